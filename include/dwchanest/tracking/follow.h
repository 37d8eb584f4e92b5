// One frame's plane waves, fitted with the tracks as their prior.
#pragma once

#include <dwchanest/frame.h>
#include <dwchanest/tracking/tracks.h>

namespace dwchanest {

struct FollowRules {
    int most_rounds;
    double least_noise;    // the floor of the noise variance
    double most_residual;  // with more left by the gains alone, the frame is another scene's
    double least_evidence; // a path that falls far short of its prediction needs this to stay
};

// Energies are shares of the frame's.
struct Followed {
    bool converged = false;
    std::vector<Index> vanished; // if there are any, nothing was fitted
    Update update;               // empty if nothing was fitted
    Rows<double> mean;           // where the fit ended, shaped as it started
    Index strongest = 0;
    Rows<Complex> overlap; // inner products of the paths' frames, gains included
    double residual_energy = 1, noise_var = 0;
};

// Iterate the filter's update from `start`, (paths, coordinates + 2), on a frame that was loaded
// at `level`. The frame is left with the residual.
Followed follow(Frame& frame, double level, const Tracks& tracks, Rows<double> start,
                const FollowRules& rules);

// Paths as `refine` gives them, on a frame of unit energy.
struct Cartesian {
    Rows<double> points;
    Eigen::VectorXcd gains;
    Rows<double> covariance; // (paths * m, m): each path's own block
    Rows<double> root;       // the joint covariance is root' * root
};

Cartesian cartesian(const Joint& paths, Index parameters, double level);

} // namespace dwchanest
