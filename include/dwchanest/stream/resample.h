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
inline constexpr Index run_reach = 4;
inline constexpr double max_drift = 1e-2;

// Sets `out` to the upper half of `a`, and then the lower half of `b`.
template <class Vector, int... Lane>
void join_halves(const Vector& a, const Vector& b, Vector& out, std::integer_sequence<int, Lane...>)
{
    shuffle<(Lane + int(sizeof...(Lane)) / 2)...>(a, b, out);
}

// One run of a filter with real taps, which treats real and imaginary parts alike. It reads
// `run_reach` samples beyond those under its taps.
//
// Loads across cache lines cost more than the products, so each serves all the taps that lie a
// whole vector apart. In the widest vectors it also serves those half-way between, whose sums are
// shifted by half a vector at the end.
template <int W> void filter_run(const float* in, const float* weights, Index taps, float* out)
{
    using Anywhere = typename Pack<W>::Anywhere;
    using Vector = typename Pack<W>::Vector;
    constexpr bool halves = W == 16;
    constexpr int sum_count = 8, apart = W / 2, sharing = tap_group / apart;
    constexpr int shifts = halves ? apart / 2 : apart;
    for (Index at = 0; at < 2 * run_len; at += W * sum_count) {
        Vector sums[sum_count] = {}, between[sum_count + 1] = {};
        for (Index group = 0; group < taps; group += tap_group)
            for (Index tap = group; tap < group + shifts; ++tap) {
#pragma GCC unroll 16
                for (int k = 0; k < sum_count + sharing - 1 + halves; ++k) {
                    // Volatile, or the compiler loads it again for each product.
                    const Vector value =
                        *reinterpret_cast<const volatile Anywhere*>(in + at + W * k + 2 * tap);
#pragma GCC unroll 8
                    for (int j = 0; j < sharing; ++j) {
                        if (k >= j && k - j < sum_count)
                            sums[k - j] += value * weights[tap + j * apart];
                        if (halves && k >= j && k - j <= sum_count)
                            between[k - j] += value * weights[tap + j * apart + shifts];
                    }
                }
            }
#pragma GCC unroll 8
        for (int k = 0; k < sum_count; ++k) {
            if constexpr (halves) {
                Vector late;
                join_halves(between[k], between[k + 1], late, std::make_integer_sequence<int, W>{});
                sums[k] += late;
            }
            *reinterpret_cast<Anywhere*>(out + at + W * k) = sums[k];
        }
    }
}

inline constexpr Index resampler_taps = 32;

// Output n is the input at time n + n * drift, the same to the bit however the stream is cut.
// Throws unless `in` holds the samples under each output's taps, and one more on each side.
void resample(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
              const float* table, Index phases, int lanes);

} // namespace dwchanest::stream
