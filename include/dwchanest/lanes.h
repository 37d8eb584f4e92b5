// The vector kernels, and the choice among their builds.
//
// A lane is a pilot. The K pilots are padded with zeros to whole blocks of `width` lanes, and a
// "cell" below is one block of complex values: `width` real parts, then `width` imaginary ones.
// The kernels are built once for each instruction set. They share only the plain structures
// here, so that no inline function built for one set can be linked into another.
#pragma once

#include <cstddef>

namespace dwchanest {

constexpr int max_cosines = 2;
// An atom and its slopes by the cosines of both ends, and by delay.
constexpr int max_columns = 2 + 2 * max_cosines;

struct Pair {
    double re, im;
};

// One end's array and beams.
struct EndView {
    int elements, cosines, beams;
    const double* turns;  // [element][cosine]: phase per unit of the coordinate, at the carrier
    const float* weights; // [beam][element][re, im]
};

// A whitened sounding. The combiner changes `groups` times a frame: once, or every symbol.
struct SoundingView {
    int blocks, symbols, groups, tx_chains, rx_chains;
    EndView tx, rx;
    const float* squint;       // [pilot]: offset over carrier
    const float* delay_rate;   // [pilot]: radians of lag per unit of the delay coordinate
    const double* delay_turns; // [pilot]: the same in turns
    const float* pilots;       // cells [block][symbol][tx chain]
};

// A path's frame is tx[symbol] * rx[group][chain]. Each factor is followed by its slopes.
struct AtomView {
    const float* tx; // cells [block][symbol][1 + tx cosines], delay included
    const float* rx; // cells [block][group][chain][1 + rx cosines]
};

// Factors without slopes on a grid of directions, and their inverse energy on each pilot.
struct TableView {
    int count;
    const float* factors; // cells [direction][block][symbol]
    const float* weights; // [direction][pilot]
};

// Delays come in mirror pairs about a centre, which halves the work of transforming to them.
struct DelayView {
    int blocks;          // of pairs
    const float* centre; // cells [block]: removes the centre's phase
    const float* table;  // cells [block of pairs][pilot]: cosine and sine
};

struct DelayPeak {
    float power;
    int index; // i stands for centre + (i + 1/2) steps, and may be negative
};

struct Lanes {
    const char* name;
    int width;

    // `scratch` holds 3 * (elements + beams) cells. `columns` is 1, or 1 + cosines with slopes.
    void (*tx_factor)(const SoundingView&, const double* at, double delay, int columns, float* out,
                      float* scratch);
    void (*rx_factor)(const SoundingView&, const double* at, int columns, float* out,
                      float* scratch);

    // Frames are cells [block][symbol][chain].
    void (*whiten)(const SoundingView&, const float* whitener, const float* in, float* out);
    double (*energy)(const float* values, std::size_t cells);
    void (*subtract)(const SoundingView&, AtomView, const float* gains, float* frame);

    // Per pilot, with n = 1 + cosines of both ends: cells [block][n] and [block][n][n].
    void (*project)(const SoundingView&, AtomView, const float* frame, float* out);
    void (*correlate)(const SoundingView&, AtomView, AtomView, float* out);
    // Their sums over the pilots, with the slope by delay added last: [n + 1], [n + 1][n + 1].
    void (*sum_projection)(const SoundingView&, const float* in, Pair* out);
    void (*sum_correlation)(const SoundingView&, const float* in, Pair* out);

    // The frame's energy along the atom when the gain is free for each symbol and chain.
    double (*beamwise_energy)(const SoundingView&, AtomView, const float* frame, int* count);

    // Turn a frame toward one receive direction: cells [block][symbol].
    void (*look)(const SoundingView&, const float* rx_factor, const float* frame, float* out);
    // out[rx][tx]: the energy toward each pair of directions, summed over the pilots.
    void (*angle_energy)(const SoundingView&, TableView tx, TableView looks, float* out);
    // The best delay for pairs of directions, given as rx * tx.count + tx.
    // `scratch` holds 4 * blocks cells.
    void (*delay_peaks)(const SoundingView&, TableView tx, TableView looks, DelayView,
                        const int* pairs, int count, DelayPeak* out, float* scratch);
};

extern const Lanes portable_lanes, avx2_lanes, avx512_lanes;

// The builds that this processor runs, widest first, ending with a null pointer.
const Lanes* const* available_lanes();

} // namespace dwchanest
