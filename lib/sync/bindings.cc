// Bindings of the sync kernels: they check shapes, then compute.
#include <dwchanest/module.h>
#include <dwchanest/stream/pilots.h>
#include <dwchanest/sync/kernels.h>

#include <cmath>
#include <optional>
#include <tuple>

namespace py = pybind11;
using namespace py::literals;
using namespace dwchanest::python;
using namespace dwchanest::stream;
using namespace dwchanest::sync;

namespace {

// A list of chains, or an array of shape (chains, count).
using Samples = std::vector<Dense<Sample>>;

Input rows_of(const Samples& x)
{
    Input in{ {}, Index(x.size()), x.empty() ? 0 : x[0].size() };
    for (const auto& row : x) {
        require(row.ndim() == 1 && row.size() == in.count, "give chains of equal length");
        in.data.push_back(row.data());
    }
    return in;
}

// The rows are added to `open`, which keeps them in place.
Output outputs_of(const py::sequence& y, Samples& open)
{
    Output out{};
    for (const py::object chain : y) {
        Dense<Sample>& row = open.emplace_back();
        require(row.open(chain), "give rows of complex64 without gaps");
        require(out.rows.empty() || row.size() == out.count, "give rows of equal length");
        out.rows.push_back(row.mutable_data()), out.count = row.size();
    }
    return out;
}

const Sample* offsets_of(const Dense<Sample>& dc, const Input& in)
{
    require(dc.size() == in.rows, "give one DC offset a chain");
    return dc.data();
}

// Runs `job`, which reads `samples` samples. Winning the GIL back from a busy estimator can take a
// millisecond, so it is given up only for a job that takes a fair share of that.
template <class Job> auto computed(Index samples, Job job)
{
    constexpr Index fewest_worth_releasing = 1 << 16;
    std::optional<py::gil_scoped_release> unlocked;
    if (samples >= fewest_worth_releasing)
        unlocked.emplace();
    return job();
}

Correction correction_of(const Input& in, double start, double drift, double phase, double turns,
                         const Dense<Sample>& dc, const Dense<float>& table)
{
    require(std::abs(start) < max_size && std::abs(drift) <= max_drift,
            "give a start below 2**30 and a drift of at most 0.01");
    require(std::isfinite(phase) && std::abs(turns) <= 1, "give a finite phase and turns within 1");
    require(table.ndim() == 2 && table.shape(0) > 1 && table.shape(1) > 0 &&
                table.shape(1) % tap_group == 0,
            "give the table as (phases + 1, taps), with a multiple of 16 taps");
    return {
        start,         drift, phase, turns, offsets_of(dc, in), table.data(), table.shape(0) - 1,
        table.shape(1)
    };
}

// The input and output chains; start, drift, phase and turns; and the DC offsets.
using Stretch = std::tuple<Samples, py::sequence, double, double, double, double, Dense<Sample>>;

std::vector<bool> correct_each(const std::vector<Stretch>& stretches, const Dense<float>& table,
                               int lanes)
{
    std::vector<std::tuple<Input, Output, Correction>> jobs;
    Samples written;
    Index samples = 0;
    for (const auto& [x, y, start, drift, phase, turns, dc] : stretches) {
        const Input in = rows_of(x);
        const Output out = outputs_of(y, written);
        require(Index(out.rows.size()) == in.rows, "give as many output chains as input chains");
        jobs.emplace_back(in, out, correction_of(in, start, drift, phase, turns, dc, table));
        samples += in.rows * out.count;
    }
    lanes = chosen(lanes);
    return computed(samples, [&] {
        std::vector<bool> may_be_clipped;
        for (const auto& [in, out, how] : jobs)
            may_be_clipped.push_back(correct(in, out, how, lanes));
        return may_be_clipped;
    });
}

void correct_and_pick_checked(const PilotPicker& picker, const Samples& x, Dense<Sample>& y,
                              double start, double drift, double phase, double turns,
                              const Dense<Sample>& dc, const Dense<float>& table, int lanes)
{
    const Input in = rows_of(x);
    require(in.rows > 0 && y.ndim() == 3 && y.shape(0) == picker.symbols && y.shape(1) == in.rows &&
                y.shape(2) == picker.bin_count,
            "give y as (symbols, chains, bins)");
    const Correction how = correction_of(in, start, drift, phase, turns, dc, table);
    Sample* out = y.mutable_data();
    lanes = chosen(lanes);
    computed(in.rows * picker.frame_len, [&] { correct_and_pick(in, how, picker, out, lanes); });
}

using Sums = std::tuple<std::complex<double>, double, double, double>;

// Correlates the stretches once from each of `places`.
std::vector<Sums> correlate_checked(const Samples& x, const std::vector<Index>& places,
                                    double start, double period, Index count, Index length,
                                    Index lag, const Dense<Sample>& dc, const Dense<float>& gains,
                                    int lanes)
{
    const Input in = rows_of(x);
    for (Index size : { count, length, lag })
        require(0 < size && size < max_size, "give sizes from 1 to 2**30");
    const double span = start + double(count - 1) * period + 1 + double(length + lag);
    for (Index place : places)
        require(place >= 0 && start >= 0 && period >= 0 && double(place) + span <= double(in.count),
                "the stretches reach outside the samples");
    const Sample* offsets = offsets_of(dc, in);
    require(gains.size() == in.rows, "give one gain a chain");
    lanes = chosen(lanes);
    return computed(Index(places.size()) * in.rows * count * length, [&] {
        std::vector<Sums> all;
        Input part = in;
        for (Index place : places) {
            for (Index row = 0; row < in.rows; ++row)
                part.data[row] = in.data[row] + place;
            part.count = in.count - place;
            const auto sums = correlate_prefixes(part, { start, period, count, length, lag },
                                                 offsets, gains.data(), lanes);
            all.emplace_back(sums.product, sums.energy, sums.median_mismatch,
                             sums.largest_mismatch);
        }
        return all;
    });
}

void means_checked(const Samples& x, Index first, Index period, Index count,
                   const Dense<float>& weights, double outlying, Dense<Sample>& means, int lanes)
{
    const Input in = rows_of(x);
    require(weights.ndim() == 2 && weights.shape(1) == 2, "give weights as (length, 2)");
    for (Index size : { first + 1, period, count })
        require(0 < size && size < max_size, "give sizes from 1 to 2**30");
    require(first + (count - 1) * period + weights.shape(0) <= in.count,
            "the slots reach outside the samples");
    require(means.size() == in.rows && outlying >= 1,
            "give one mean a chain, and outlying from 1 up");
    agreed_means(in, { first, period, count, weights.shape(0), weights.data() }, outlying,
                 means.mutable_data(), chosen(lanes));
}

Index count_checked(const Samples& x, int lanes)
{
    const Input in = rows_of(x);
    lanes = chosen(lanes);
    return computed(in.rows * in.count, [&] { return count_clipped(in, lanes); });
}

PairFilter make_filter(const Dense<Sample>& spectra, std::vector<bool> falling_first, Index prefix)
{
    require(spectra.ndim() == 2 && spectra.shape(0) == 2, "give spectra as (2, chirp_len)");
    const Index size = spectra.shape(1);
    require(size >= max_lanes && (size & (size - 1)) == 0,
            "give a chirp_len that is a power of two, 16 or more");
    require(!falling_first.empty() && 0 <= prefix && prefix < max_size,
            "give at least one pair, and a prefix from 0 to 2**30");
    return { LaneFft(size),
             { spectra.data(), spectra.data() + 2 * size },
             std::move(falling_first),
             prefix };
}

void filter_checked(const PairFilter& filter, const Samples& x, const Dense<float>& gains,
                    Index probe_delay, Dense<double>& power, Dense<std::complex<double>>& agree,
                    Dense<Sample>& probe, Dense<double>& energies, int lanes)
{
    const Input in = rows_of(x);
    const Index size = filter.fft.size(), pairs = filter.falling_first.size();
    require(in.count == 2 * pairs * (filter.prefix_len + size), "give one whole preamble");
    require(power.size() == size && agree.size() == size && probe.size() == pairs * in.rows,
            "give power and agree as (chirp_len,), and probe as (pairs, chains)");
    require(gains.size() == pairs * in.rows && energies.size() == 2 * pairs * in.rows,
            "give gains as (pairs, chains), and energies as (2, pairs, chains)");
    require(0 <= probe_delay && probe_delay < size, "give a probe delay below chirp_len");
    const PairSums sums{ power.mutable_data(), agree.mutable_data(), probe.mutable_data(),
                         energies.mutable_data() };
    lanes = chosen(lanes);
    computed(in.rows * in.count,
             [&] { filter_pairs(in, filter, gains.data(), probe_delay, sums, lanes); });
}

PilotPicker make_picker(Index fft_len, std::vector<Index> bins, std::vector<Sample> weights,
                        Index first, Index symbol_len, Index symbols, Index frame_len)
{
    for (Index size : { fft_len, symbol_len, symbols, frame_len, first + 1 })
        require(0 < size && size < max_size, "give sizes from 1 to 2**30");
    require(fft_len >= max_lanes && (fft_len & (fft_len - 1)) == 0,
            "give an fft_len that is a power of two, 16 or more");
    require(first + (symbols - 1) * symbol_len + fft_len <= frame_len,
            "the last window ends after the frame");
    require(bins.size() == weights.size(), "give one weight a bin");
    for (Index bin : bins)
        require(0 <= bin && bin < fft_len, "give bins from 0 to fft_len - 1");
    return { fft_len, bins, weights, first, symbol_len, symbols, frame_len };
}

void pick_checked(const PilotPicker& picker, const std::vector<Dense<Sample>>& chains,
                  Dense<Sample>& y, int lanes)
{
    require(y.ndim() == 4 && y.shape(1) == picker.symbols && y.shape(2) == Index(chains.size()) &&
                y.shape(3) == picker.bin_count,
            "give y as (frames, symbols, chains, bins)");
    const Index frames = y.shape(0);
    std::vector<const Sample*> samples;
    for (const auto& chain : chains) {
        require(chain.size() % picker.frame_len == 0 && chain.size() / picker.frame_len == frames,
                "give each chain as many whole frames as y has");
        samples.push_back(chain.data());
    }
    Sample* out = y.mutable_data();
    lanes = chosen(lanes);
    computed(Index(chains.size()) * frames * picker.frame_len,
             [&] { picker.pick(samples, frames, out, lanes); });
}

void bind_sync(py::module_& module)
{
    module.def("correct_each", &correct_each, "stretches"_a, "table"_a, "lanes"_a = 0);
    module.def("correlate_prefixes", &correlate_checked, "x"_a, "places"_a, "start"_a, "period"_a,
               "count"_a, "length"_a, "lag"_a, "dc"_a, "gains"_a, "lanes"_a = 0);
    module.def("agreed_means", &means_checked, "x"_a, "first"_a, "period"_a, "count"_a, "weights"_a,
               "outlying"_a, "means"_a.noconvert(), "lanes"_a = 0);
    module.def("count_clipped", &count_checked, "x"_a, "lanes"_a = 0);
    py::class_<PairFilter>(module, "PairFilter")
        .def(py::init(&make_filter), "spectra"_a, "falling_first"_a, "prefix_len"_a)
        .def("run", &filter_checked, "x"_a, "gains"_a, "probe_delay"_a, "power"_a.noconvert(),
             "agree"_a.noconvert(), "probe"_a.noconvert(), "energies"_a.noconvert(), "lanes"_a = 0);
    py::class_<PilotPicker>(module, "PilotPicker")
        .def(py::init(&make_picker), "fft_len"_a, "bins"_a, "weights"_a, "first"_a, "symbol_len"_a,
             "symbols"_a, "frame_len"_a)
        .def("pick", &pick_checked, "chains"_a, "y"_a.noconvert(), "lanes"_a = 0)
        .def("correct_and_pick", &correct_and_pick_checked, "x"_a, "y"_a.noconvert(), "start"_a,
             "drift"_a, "phase"_a, "turns"_a, "dc"_a, "table"_a, "lanes"_a = 0);
}

const dwchanest::python::Bindings bindings(bind_sync);

} // namespace
