// Bindings of the stream kernels: they check shapes, then compute without the GIL.
#include <dwchanest/module.h>
#include <dwchanest/stream/filter.h>
#include <dwchanest/stream/resample.h>
#include <dwchanest/stream/taps.h>

#include <cmath>
#include <tuple>

namespace py = pybind11;
using namespace py::literals;
using namespace dwchanest::python;
using namespace dwchanest::stream;

namespace {

using Samples = std::vector<Dense<Sample>>;
using SegmentTuple = std::tuple<std::shared_ptr<Filter>, Index, Index, Index, Index, double, Index>;

// Sample numbers stay below this, so that no sum of a few overflows. It is 20 years at 1.76 GS/s.
constexpr Index max_index = Index(1) << 60;

Index checked(Index index)
{
    require(-max_index < index && index < max_index, "a sample number is beyond 2**60");
    return index;
}

template <class T> Streams<T> streams(Samples& rows, Index first)
{
    require(!rows.empty(), "give at least one stream");
    Streams<T> found{ {}, checked(first), rows[0].size() };
    for (auto& row : rows) {
        require(row.ndim() == 1 && row.size() == found.count, "give streams of one length");
        if constexpr (std::is_const_v<T>)
            found.rows.push_back(row.data());
        else
            found.rows.push_back(row.mutable_data());
    }
    return found;
}

std::shared_ptr<Filter> make_filter(const Dense<Sample>& taps, Index lag, bool by_fft)
{
    require(taps.ndim() == 3 && taps.size() > 0, "give taps as (outputs, inputs, length)");
    require(checked(lag) >= 0, "give a lag of 0 or more");
    return std::make_shared<Filter>(taps.data(), taps.shape(0), taps.shape(1), taps.shape(2), lag,
                                    by_fft);
}

PulseSet make_pulses(const Dense<Sample>& pulses, const std::vector<Index>& places)
{
    require(pulses.ndim() == 3 && pulses.size() > 0 && pulses.shape(0) == Index(places.size()),
            "give pulses as (paths, nodes, width), and one place a path");
    for (Index place : places)
        require(0 <= place && place < max_size, "give places from 0 to 2**30");
    return { pulses.data(), places, pulses.shape(1), pulses.shape(2) };
}

// This keeps the GIL: it is over sooner than another thread would hand the GIL back.
std::shared_ptr<Filter> shape_filter(const PulseSet& pulses, const Dense<Sample>& tx,
                                     const Dense<Sample>& rx, Index lag, bool by_fft, int lanes)
{
    for (const auto* end : { &tx, &rx })
        require(end->ndim() == 3 && end->shape(0) == pulses.paths() &&
                    end->shape(1) == pulses.nodes() && end->shape(2) > 0,
                "give responses as (paths, nodes, chains)");
    require(checked(lag) >= 0, "give a lag of 0 or more");
    const Index inputs = tx.shape(2), outputs = rx.shape(2);
    const auto taps = pulses.taps(tx.data(), inputs, rx.data(), outputs, chosen(lanes));
    return std::make_shared<Filter>(taps.data(), outputs, inputs, pulses.length(), lag, by_fft);
}

// Segments that keep their filters alive, and come again every `period` samples unless that is 0.
struct Segments {
    Segments(const std::vector<SegmentTuple>& tuples, Index period) : period(period)
    {
        require(0 <= period && period < max_size, "give a period from 0 to 2**30");
        for (const auto& [filter, in_start, in_stop, out_start, out_stop, turns, origin] : tuples) {
            require(filter && std::isfinite(turns), "give a filter and finite turns");
            filters.push_back(filter);
            list.push_back({ filter.get(), checked(in_start), checked(in_stop), checked(out_start),
                             checked(out_stop), turns, checked(origin) });
        }
    }
    std::vector<std::shared_ptr<Filter>> filters;
    std::vector<Segment> list;
    Index period;
};

void add_segments_checked(const Segments& segments, Samples x, Index x_first, Samples y,
                          Index y_first, int lanes, bool clear)
{
    const auto in = streams<const Sample>(x, x_first);
    const auto out = streams<Sample>(y, y_first);
    for (const auto& filter : segments.filters)
        require(filter->inputs == in.size() && filter->outputs == out.size(),
                "a filter's inputs and outputs differ from the streams given");
    lanes = chosen(lanes);
    py::gil_scoped_release unlocked;
    add_segments(segments.period
                     ? repeated(segments.list, segments.period, out.first, out.first + out.count)
                     : segments.list,
                 in, out, clear, lanes);
}

void resample_checked(Samples x, Index x_first, Samples y, Index y_first, double drift,
                      const Dense<float>& table, int lanes)
{
    const auto in = streams<const Sample>(x, x_first);
    const auto out = streams<Sample>(y, y_first);
    require(in.size() == out.size(), "give as many output streams as input streams");
    require(std::abs(drift) <= 1.1 * max_drift, "give a drift of at most 0.011");
    require(table.ndim() == 2 && table.shape(0) > 64 && table.shape(1) == resampler_taps,
            "give the table as (phases + 1, RESAMPLER_TAPS), with 64 phases or more");
    require(std::abs(double(y_first)) * double(table.shape(0)) < 0x1p62, "give fewer phases");
    const Index phases = table.shape(0) - 1;
    lanes = chosen(lanes);
    py::gil_scoped_release unlocked;
    resample(in, out, drift, table.data(), phases, lanes);
}

void bind_stream(py::module_& module)
{
    module.attr("BLOCK_LEN") = block_len;
    module.attr("EXTRA_HISTORY") = extra_history;
    module.attr("RESAMPLER_TAPS") = resampler_taps;
    py::class_<Filter, std::shared_ptr<Filter>>(module, "Filter")
        .def(py::init(&make_filter), "taps"_a, "lag"_a, "by_fft"_a);
    py::class_<PulseSet>(module, "PulseSet")
        .def(py::init(&make_pulses), "pulses"_a, "places"_a)
        .def("filter", &shape_filter, "tx"_a, "rx"_a, "lag"_a, "by_fft"_a, "lanes"_a = 0);
    py::class_<Segments>(module, "Segments")
        .def(py::init<const std::vector<SegmentTuple>&, Index>(), "segments"_a, "period"_a = 0);
    module.def("add_segments", &add_segments_checked, "segments"_a, "x"_a, "x_first"_a,
               "y"_a.noconvert(), "y_first"_a, "lanes"_a = 0, "clear"_a = false);
    module.def("resample", &resample_checked, "x"_a, "x_first"_a, "y"_a.noconvert(), "y_first"_a,
               "drift"_a, "table"_a, "lanes"_a = 0);
}

const dwchanest::python::Bindings bindings(bind_stream);

} // namespace
