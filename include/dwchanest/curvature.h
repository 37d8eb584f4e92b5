// Curved waves between two flat arrays, as model/coupling.py defines them.
//
// The term that couples both ends keeps such an atom from factoring, so it is held as whole
// frames. That term is smooth, and a few nodes on each aperture stand for all the elements.
#pragma once

#include <dwchanest/dictionary.h>

namespace dwchanest {

// Lengths are in wavelengths at the carrier, from the array's centroid, along its own axes.
struct Aperture {
    Rows<double> places; // (elements, cosines)
    Rows<double> axes;   // (cosines, 3)
    Eigen::RowVector3d front;
};

struct ApertureNodes {
    Rows<double> places; // (nodes, cosines)
    Rows<float> weights; // (nodes, elements)
};

// Nodes that are enough for cross curvatures up to `most_cross`.
struct NodeLevel {
    double most_cross;
    ApertureNodes tx, rx;
};

// A path's curvatures are the transmit array's, the receive array's and the cross curvature's
// entries, as far as the arrays have them. Immutable once built.
class CurvedWaves {
public:
    // `steps`: the curvature, in 1 / wavelength, of one unit of each; 0 for one that is not fitted.
    // No curvature may pass `most`. `levels` rise.
    CurvedWaves(const Dictionary& dictionary, Aperture tx, Aperture rx, Eigen::VectorXd steps,
                double most, std::vector<NodeLevel> levels);
    CurvedWaves(const CurvedWaves&) = delete;

    Index size() const { return steps_.size(); }
    void confine(double* curvatures) const;
    // `frames` gets the atom, its slopes by the point's coordinates, and those by the curvatures.
    void evaluate(const Eigen::RowVectorXd& point, const Eigen::RowVectorXd& curvatures,
                  Buffer& frames, Buffer& scratch) const;

    const Dictionary& dictionary;

private:
    const Aperture tx_, rx_;
    const Eigen::VectorXd steps_;
    const double most_;
    const std::vector<NodeLevel> levels_;
    EndView band_{}; // only its nodes are set
    Buffer band_nodes_;
};

// Of each path on a frame. Without `waves`, all are plane.
struct Curvatures {
    const CurvedWaves* waves = nullptr;
    Rows<double> values;       // (paths, waves->size())
    Eigen::VectorXd variances; // of each path's, beforehand; 0 for a plane wave

    bool curves(Index path) const { return waves && variances[path] > 0; }
};

} // namespace dwchanest
