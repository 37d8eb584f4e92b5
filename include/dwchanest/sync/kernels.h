// What the synchroniser does to every sample of a frame, and to every preamble.
#pragma once

#include <dwchanest/stream/lane_fft.h>
#include <dwchanest/stream/streams.h>

namespace dwchanest::sync {

using stream::Index;
using stream::Sample;

// Row r has `count` samples from data + r * stride.
struct Input {
    const Sample* data;
    Index rows, stride, count;
};

// Rows that may lie anywhere, as the buffers of a flowgraph do.
struct Output {
    std::vector<Sample*> rows;
    Index count;
};

// Outputs that share one set of interpolator taps. A clock 100 ppm off slips 0.006 samples in them.
inline constexpr Index run_len = 64;
inline constexpr Index tap_group = 16; // The interpolator has a multiple of this many taps.
inline constexpr double max_drift = 1e-2;

struct Correction {
    double start, drift; // Output n is the input at time start + n * (1 + drift),
    double phase, turns; // turned back by phase + turns * (time - start) whole turns,
    const Sample* dc;    // after each row has lost its entry of this.
    const float* table;  // [phases + 1][taps]; half of the taps lie after the time.
    Index phases, taps;
};

// Samples outside `in` count as zero.
void correct(const Input& in, const Output& out, const Correction& how, int lanes);

struct Prefixes {
    double start, period; // Stretch p starts at the sample nearest start + p * period,
    Index count, length;
    Index lag; // and is repeated this much later.
};

struct Repetition {
    std::complex<double> product; // The sum of repeat * conj(original).
    double energy;                // The sum of the mean of their powers.
};

// Takes each row's `dc` off, then scales by `gain`. The stretches must lie within `in`.
Repetition correlate_prefixes(const Input& in, const Prefixes& where, const Sample* dc, float gain,
                              int lanes);

// Counts the samples with a part on a rail: a row's extreme value, which unlike samples share.
Index count_clipped(const Input& in, int lanes);

struct PairFilter {
    stream::LaneFft fft;
    std::vector<Sample> spectra;     // [rising, falling][fft.size()]
    std::vector<bool> falling_first; // For each pair.
    Index prefix_len;
};

// Sums over pairs and rows, for each delay, with `first` and `second` a pair's filtered chirps.
struct PairSums {
    double* power;               // (|first|^2 + |second|^2) / 2
    std::complex<double>* agree; // second * conj(first)
    Sample* probe;               // Not summed: first + second at one delay, [pairs][rows].
};

void filter_pairs(const Input& preamble, const PairFilter& filter, float gain, Index probe_delay,
                  const PairSums& sums, int lanes);

} // namespace dwchanest::sync
