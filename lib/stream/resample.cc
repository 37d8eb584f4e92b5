#include <dwchanest/stream/resample.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace dwchanest::stream {
namespace {

// The error allowed to the blend, at half the sample rate, and the rows that max_drift then needs.
constexpr double blend_error = 1e-5;
constexpr int most_rows = 8;
// A run's inputs: its taps, and the slip between its first and last row.
constexpr Index window_len = run_len + resampler_taps + 2;

// A polynomial through `rows` rows of the table, `gap` apart, covers the slip within a run.
struct Blend {
    Blend(double drift, Index phases)
    {
        const double slip = std::abs(drift) * double(run_len * phases) + 1;
        do
            gap = Index(std::ceil(slip / rows++));
        while (rows < most_rows &&
               std::pow(two_pi / 2 * double(gap) / double(phases), rows) > 4 * rows * blend_error);
    }

    // The weights of one row for a run's floats, when its first output lies `place` gaps after row
    // 0 and each further one `step` more.
    void weigh(int row, float place, float step, float* weights) const
    {
        std::fill_n(weights, 2 * run_len, 1.f);
        for (int other = 0; other < rows; ++other)
            for (int i = 0; i < 2 * run_len && other != row; ++i)
                weights[i] *=
                    (place + step * float(i / 2) - float(other)) * (1.f / float(row - other));
    }

    int rows = 1;
    Index gap;
};

template <int W>
void resample_run(const Streams<const Sample>& in, const Streams<Sample>& out, Index run,
                  double drift, const float* table, Index phases, const Blend& blend)
{
    const double slip = double(run) * drift * double(phases), step = drift * double(phases);
    const auto first_row = Index(std::floor(std::min(slip, slip + step * (run_len - 1))));
    const Index whole = floor_to(first_row, phases);
    float weights[most_rows][2 * run_len];
    for (int row = 0; row < blend.rows; ++row)
        blend.weigh(row, float((slip - double(first_row)) / double(blend.gap)),
                    float(step / double(blend.gap)), weights[row]);

    const Index first = run + whole / phases - (resampler_taps / 2 - 1) - in.first;
    const Index low = std::max<Index>(-first, 0), high = std::min(window_len, in.count - first);
    const Index start = std::max(run, out.first),
                stop = std::min(run + run_len, out.first + out.count);
    for (Index r = 0; r < in.size(); ++r) {
        // Zeros stand in for samples that only the run's unwanted outputs read.
        Sample window[window_len + run_reach] = {};
        std::copy_n(in.rows[r] + (first + low), high - low, window + low);
        float sums[2 * run_len] = {}, part[2 * run_len];
        for (int row = 0; row < blend.rows; ++row) {
            const Index place = first_row - whole + row * blend.gap;
            filter_run<W>(reinterpret_cast<const float*>(window + place / phases),
                          table + place % phases * resampler_taps, resampler_taps, part);
            for (int i = 0; i < 2 * run_len; ++i)
                sums[i] += weights[row][i] * part[i];
        }
        std::copy(sums + 2 * (start - run), sums + 2 * (stop - run),
                  reinterpret_cast<float*>(out.rows[r] + (start - out.first)));
    }
}

} // namespace

void resample(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
              const float* table, Index phases, int lanes)
{
    if (!out.count)
        return;
    const Index last = out.first + out.count - 1;
    const auto place = [&](Index n) { return n + Index(std::floor(double(n) * drift)) - in.first; };
    if (place(out.first) < resampler_taps / 2 || place(last) + resampler_taps / 2 + 1 >= in.count)
        throw std::invalid_argument("the input does not cover the samples to interpolate");
    const Blend blend(drift, phases);
    with_lanes(lanes, [&](auto width) {
        for (Index run = floor_to(out.first, run_len); run <= last; run += run_len)
            resample_run<width()>(in, out, run, drift, table, phases, blend);
    });
}

} // namespace dwchanest::stream
