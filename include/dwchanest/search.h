// Searches of a frame's residual for more paths.
#pragma once

#include <dwchanest/frame.h>

namespace dwchanest {

// (rx directions, tx directions): the residual's energy, with a free gain on each pilot.
Rows<float> angle_energy(Frame& frame);

struct PursuitRules {
    int most_paths;
    int shortlist;            // pairs of directions, by angle_energy, on which delays are searched
    int late_shortlist;       // those on which late delays are searched too
    double provisional_share; // of both, where a strong path means that another search follows
    double late_weight;       // what the energy of a path at a late delay counts for
    double least_share;       // of the residual's energy, that a path must explain
    double least_energy;      // that a path must explain
    double depth;             // the share of the first path's energy at which to stop
    double grid_loss;         // the least share of its energy that a path shows on the grid
};

struct Found {
    Rows<double> points;
    Eigen::VectorXcd gains;
};

// Take paths out of the residual, strongest first, from one pass over the grid. Each is polished
// off the grid before it is judged and removed, so its sidelobes go with it.
// If `beside` (paths, coordinates) has rows, only their directions are searched, at usual delays.
Found pursue(Frame& frame, const PursuitRules& rules, const Rows<double>& beside);

// The energy of the residual that a path at, or next to, each point would explain.
Eigen::VectorXd energy_near(Frame& frame, const Rows<double>& points, double wanted);

} // namespace dwchanest
