// The inner loop of the coherent estimator: variational EM on a fixed number of paths.
#pragma once

#include <dwchanest/frame.h>

namespace dwchanest {

struct RefineRules {
    int most_rounds;
    double tolerance;   // stop when a step would gain less than this many noise variances
    double least_noise; // the floor of the noise variance
};

// Energies are shares of the frame's. Every vector has one entry for each path.
struct Solution {
    Rows<double> points;
    Eigen::VectorXcd gains;
    // (paths * m, m): each path's own block, over its coordinates and its gain's two parts.
    Rows<double> covariance;
    // The joint covariance is noise_var / 2 times root' * root. Its order is that of the blocks
    // above, and then the curvatures of each path that has any.
    Rows<double> root;
    // (paths, paths): inner products of the paths' frames, gains included.
    Rows<Complex> overlap;
    // How much the residual would grow without the path, were the others free to adjust.
    Eigen::VectorXd evidence;
    double residual_energy = 0, noise_var = 0;
    // The ELBO in nats, without the prior of the set of paths. See estimators/core/elbo.py.
    double log_evidence = 0;
    Eigen::VectorXd gain_precision;
    // Summaries, which spare the caller a look at the arrays when all is well.
    double least_evidence = 1, most_correlation = 0;
    Index strongest = 0;
    // With their prior variances as learnt, and the log Bayes factor of each path's.
    Curvatures curvatures{};
    Eigen::VectorXd curvature_evidence{};
};

// Each gain has a Gaussian prior whose precision is learnt, plus `ridge` times its atom's
// energy. The frame is left with the solution's residual.
Solution refine(Frame& frame, const Rows<double>& points, const Eigen::VectorXcd& gains,
                const Eigen::VectorXd& ridge, const RefineRules& rules,
                const Curvatures& curvatures = {});

} // namespace dwchanest
