// The estimators' vector kernels.
//
// A lane is a pilot. The K pilots are padded with zeros to whole blocks of `width` lanes, and a
// "cell" below is one block of complex values: `width` real parts, then `width` imaginary ones.
#pragma once

#include <cstddef>

namespace dwchanest {

constexpr int max_cosines = 2;
// An atom and its slopes by the cosines of both ends, and by delay.
constexpr int max_columns = 2 + 2 * max_cosines;
constexpr int max_curvatures = 2 + max_cosines * max_cosines;

struct Pair {
    double re, im;
};

// One end's array and beams.
struct EndView {
    int elements, cosines, beams;
    const double* turns;  // [element][cosine]: phase per unit of the coordinate, at the carrier
    const float* weights; // [beam][element][re, im]
    // A beam's response is smooth over the band. Unless `nodes` is 0, it is worked out at so many
    // squints, and interpolated to the pilots.
    int nodes;
    const float* node_squint; // [node], padded to whole blocks
    const float* node_basis;  // [block][node][lane]: the node's weight on each pilot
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

// One end of a curved wave.
struct CurvedEnd {
    int nodes;
    const double* leads;  // [element]: turns at the carrier
    const float* weights; // [node][element]
};

struct CurvedView {
    CurvedEnd tx, rx;
    int slopes; // by everything but the delay
    // [1 + slopes][rx node][tx node]: the coupling's lead in turns, then the whole lead's slopes.
    const float* between;
    double delay;
    const EndView& band; // the nodes of both ends together
};

struct Lanes {
    const char* name;
    int width;

    std::size_t factor_scratch(const SoundingView&) const;
    // `scratch` holds `factor_scratch` floats. `columns` is 1, or 1 + cosines with slopes.
    void tx_factor(const SoundingView&, const double* at, double delay, int columns, float* out,
                   float* scratch) const;
    void rx_factor(const SoundingView&, const double* at, int columns, float* out,
                   float* scratch) const;

    // Frames are cells [block][symbol][chain].
    // Where several follow each other, they are so many floats apart.
    std::size_t frame_stride(const SoundingView&) const;
    std::size_t curved_scratch(const SoundingView&, const CurvedView&) const;
    // The atom and its slopes as frames, with that by delay after those by the cosines.
    void curved_atom(const SoundingView&, const CurvedView&, float* out, float* scratch) const;
    // out[i][j]: the inner product of frames a[i] and b[j]. `scratch` holds as many cells.
    void inner_products(const SoundingView&, const float* a, int a_count, const float* b,
                        int b_count, Pair* out, float* scratch) const;
    void add_scaled(const SoundingView&, const float* in, Pair factor, float* frame) const;
    void whiten(const SoundingView&, const float* whitener, const float* in, float* out) const;
    double energy(const float* values, std::size_t cells) const;
    void subtract(const SoundingView&, AtomView, const float* gains, float* frame) const;

    // Per pilot, with n = 1 + cosines of both ends: cells [block][n] and [block][n][n].
    void project(const SoundingView&, AtomView, const float* frame, float* out) const;
    void correlate(const SoundingView&, AtomView, AtomView, float* out) const;
    // Their sums over the pilots, with the slope by delay added last: [n + 1], [n + 1][n + 1].
    void sum_projection(const SoundingView&, const float* in, Pair* out) const;
    void sum_correlation(const SoundingView&, const float* in, Pair* out) const;
    // The sum of each of up to 9 rows, cells [row][block], with the phase of a delay taken out.
    void sum_at_delay(const SoundingView&, const float* in, int rows, double delay,
                      Pair* out) const;

    // The frame's energy along the atom when the gain is free for each symbol and chain.
    double beamwise_energy(const SoundingView&, AtomView, const float* frame, int* count) const;
};

// The widths that this processor runs, widest first, ending with a null pointer.
const Lanes* const* available_lanes();

} // namespace dwchanest
