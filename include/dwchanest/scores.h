// Score tests: how much of a frame's residual each part of a larger model would explain.
// They cost a small share of a search, so that frames which need no such part pay little.
#pragma once

#include <dwchanest/frame.h>

namespace dwchanest {

// Energies that would be explained, as shares of the frame's.
struct PathScores {
    double curvature; // by quadratic phase over both apertures
    double doppler;   // by a phase ramp over the symbols
};

// For one of the paths that are placed on the frame, whose residual must be up to date.
PathScores path_scores(Frame& frame, Index path, Complex gain);

// Polynomials up to this degree, over the frame or the band, count as smooth.
constexpr int smooth_modes = 3;

struct FrameScores {
    // Energies explained by a complex gain on all paths together: one for each symbol; one, with
    // a slope over the band, for each chain; one for each pilot; and smooth ones.
    double by_symbol, by_chain, by_pilot, smooth_in_time, smooth_in_frequency;
    // Nats gained by letting symbols, chains or pilots have their own noise level.
    double uneven_noise;
};

// A symbol, chain or pilot pays `outlier_cost` nats for a noise level of its own.
FrameScores frame_scores(const Frame& frame, double outlier_cost);

} // namespace dwchanest
