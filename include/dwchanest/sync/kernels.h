// What the synchroniser does to every sample of a frame, and to every preamble.
#pragma once

#include <dwchanest/stream/lane_fft.h>
#include <dwchanest/stream/pilots.h>
#include <dwchanest/stream/resample.h>

namespace dwchanest::sync {

using stream::Index;
using stream::max_drift;
using stream::run_len;
using stream::Sample;
using stream::tap_group;

// Row r has `count` samples from data[r]. Rows may lie anywhere, as the buffers of a flowgraph do.
struct Input {
    std::vector<const Sample*> data;
    Index rows, count;
};

struct Output {
    std::vector<Sample*> rows;
    Index count;
};

struct Correction {
    double start, drift; // Output n is the input at time start + n * (1 + drift),
    double phase, turns; // turned back by phase + turns * (time - start) whole turns,
    const Sample* dc;    // after each row has lost its entry of this.
    const float* table;  // [phases + 1][taps]; half of the taps lie after the time.
    Index phases, taps;
};

// Samples outside `in` count as zero. Returns false if the samples read are plainly not clipped.
bool correct(const Input& in, const Output& out, const Correction& how, int lanes);

// Does as `correct` and then `picker.pick` on one frame, but corrects only the FFT windows, a
// symbol at a time, so that they never leave the cache. `y` is [symbols][rows][bins].
void correct_and_pick(const Input& in, const Correction& how, const stream::PilotPicker& picker,
                      Sample* y, int lanes);

struct Prefixes {
    double start, period; // Stretch p starts at the sample nearest start + p * period,
    Index count, length;
    Index lag; // and is repeated this much later.
};

// A stretch's mismatch is half the mean squared difference between it and its repeat, once the
// phase that all share is taken out. It is the noise power wherever the stretch does repeat.
struct Repetition {
    std::complex<double> product; // The sum of repeat * conj(original).
    double energy;                // The sum of the mean of their powers.
    double median_mismatch, largest_mismatch;
};

// A stretch with more than this many times the median mismatch is hit by a burst or a break, and
// counts for less in `product` and `energy`.
inline constexpr double outlying_mismatch = 4;

// Takes each row's `dc` off, then scales it by its gain. The stretches must lie within `in`.
Repetition correlate_prefixes(const Input& in, const Prefixes& where, const Sample* dc,
                              const float* gains, int lanes);

struct Slots {
    Index first, period, count, length;
    const float* weights; // [length][2]: each twice, for a sample's two parts.
};

// Sets `out` to each row's mean of the slots' weighted sums, or to NaN if any is not finite. A sum
// is left out if its median distance from the others is over `outlying` times the least.
void agreed_means(const Input& in, const Slots& where, double outlying, Sample* out, int lanes);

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
    double* energies; // Summed over delays instead: `power` and |`agree`|, [2][pairs][rows].
};

// Each pair of each row is first scaled by its entry of `gains`, [pairs][rows].
void filter_pairs(const Input& preamble, const PairFilter& filter, const float* gains,
                  Index probe_delay, const PairSums& sums, int lanes);

} // namespace dwchanest::sync
