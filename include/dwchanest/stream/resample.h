// Interpolation between samples, for a clock that runs slightly fast or slow.
//
// Outputs come in runs that share one row of a table of taps, [phases + 1][taps]. Row p weighs the
// samples around a time p / phases after a sample: half of them up to that sample, half after it.
// The synchroniser takes the nearest row for a run. `resample` blends a few, to be exact.
#pragma once

#include <dwchanest/stream/streams.h>

namespace dwchanest::stream {

inline constexpr Index run_len = 64;   // A clock 100 ppm off slips 0.006 samples in a run.
inline constexpr Index tap_group = 16; // A table has a multiple of this many taps.
inline constexpr double max_drift = 1e-2;

// One run of a filter with real taps, which treats real and imaginary parts alike. Taps that lie
// a whole vector apart read the same vectors, so each load serves several of them.
template <int W> void filter_run(const float* in, const float* weights, Index taps, float* out)
{
    using Anywhere = typename Pack<W>::Anywhere;
    using Vector = typename Pack<W>::Vector;
    constexpr int sum_count = 8, apart = W / 2, sharing = tap_group / apart;
    for (Index at = 0; at < 2 * run_len; at += W * sum_count) {
        Vector sums[sum_count] = {};
        for (Index group = 0; group < taps; group += tap_group)
            for (Index tap = group; tap < group + apart; ++tap) {
#pragma GCC unroll 16
                for (int k = 0; k < sum_count + sharing - 1; ++k) {
                    const Vector value =
                        *reinterpret_cast<const Anywhere*>(in + at + W * k + 2 * tap);
#pragma GCC unroll 8
                    for (int j = 0; j < sharing; ++j)
                        if (k >= j && k - j < sum_count)
                            sums[k - j] += value * weights[tap + j * apart];
                }
            }
#pragma GCC unroll 8
        for (int k = 0; k < sum_count; ++k)
            *reinterpret_cast<Anywhere*>(out + at + W * k) = sums[k];
    }
}

inline constexpr Index resampler_taps = 32;

// Output n is the input at time n + n * drift, the same to the bit however the stream is cut.
// Throws unless `in` holds the samples under each output's taps, and one more on each side.
void resample(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
              const float* table, Index phases, int lanes);

} // namespace dwchanest::stream
