// One whitened frame, the atoms placed on it, and what they leave unexplained.
#pragma once

#include <dwchanest/curvature.h>

namespace dwchanest {

// Small enough to live on the stack. Columns: the atom, then its slope by each coordinate, and by
// each curvature if it has any.
constexpr int max_curved_columns = max_columns + max_curvatures;
using Projection = Eigen::Matrix<Complex, Eigen::Dynamic, 1, 0, max_curved_columns, 1>;
using Correlation = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor,
                                  max_curved_columns, max_curved_columns>;

// A path's frame at unit gain: two factors for a plane wave, and whole frames for a curved one.
struct Atom {
    Buffer tx, rx, frames;
    Eigen::RowVectorXd point, curvatures;
    bool curves() const { return curvatures.size() > 0; }
    Index columns() const { return 1 + point.size() + curvatures.size(); }
    // `serial` changes with the point, and `place` only once a curved wave is far from `anchor`.
    std::uint64_t serial = 0, place = 0;
    Eigen::RowVectorXd anchor;
    // `overlaps[path]` is the correlation with the atom of that path, as of the numbers noted.
    struct Overlap {
        std::uint64_t serial = 0, other_serial = 0, other_place = 0;
        Correlation value;
    };
    std::vector<Overlap> overlaps;
    AtomView view() const { return { tx.data(), rx.data() }; }
};

struct Survey;

// Reusable from frame to frame, by one thread at a time.
class Frame {
public:
    explicit Frame(const Dictionary& dictionary);

    // Take y, (symbols * rx chains, K), whitened and scaled to unit energy, with no atoms on it.
    // Returns the factor taken out: 0 for silence.
    double load(const Eigen::Ref<const Rows<Complex>>& y);
    // Multiply the frame and its residual by (symbols, K) phasors.
    void rotate(const Rows<Complex>& phasors);

    // Put atoms at points (paths, coordinates). The residual is stale until `explain`.
    void place(const Rows<double>& points, const Curvatures& curvatures = {});
    // Make the residual the frame less the atoms, with gains (paths, 1) or (paths, K).
    double explain(const Rows<Complex>& gains);

    void evaluate(const Eigen::RowVectorXd& point, Atom& atom);
    // Take one more atom out of the residual.
    void subtract(const Atom& atom, Complex gain);
    Projection project(const Atom& atom);
    Correlation correlate(const Atom& a, const Atom& b);
    // The same for two placed atoms, worked out again only if one has moved. For curved waves
    // that have little in common, the entries of the slopes lag behind small moves.
    const Correlation& correlate(Index a, Index b);
    // Keep the probe as spare number `index`, in case `place` is given its point.
    void set_probe_aside(Index index);

    // A placed atom, or the plane wave that touches it. That one lasts until the next call.
    const Atom& plane_wave(Index path);

    // Of plane waves, for each pilot, without the slope by delay. Rows run over atoms within each
    // column. (K, n * paths), and (K * n * paths, n * paths).
    Rows<Complex> pilot_projections();
    Rows<Complex> pilot_gram();

    // The residual's energy along a path whose gain is free for each beam, then for each pilot,
    // each followed by its number of free gains.
    Eigen::Vector4d structure(const Eigen::RowVectorXd& point);

    // Both (symbols, K), summed over the chains: the paths' inner product with the frame, and
    // their energy.
    void compare(Rows<Complex>& match, Rows<double>& energy) const;

    // Both (symbols * rx chains, K).
    Rows<Complex> whitened() const { return unpacked(whitened_); }
    Rows<Complex> residual() const { return unpacked(residual_); }
    const float* whitened_cells() const { return whitened_.data(); }
    const float* residual_cells() const { return residual_.data(); }
    double residual_energy() const;

    const Dictionary& dictionary;
    Index placed() const { return placed_; }
    const Atom& atom(Index path) const { return atoms_[path]; }

    // Work space that searches share, so that a frame allocates nothing large.
    Buffer scratch, combined;
    Atom probe;
    std::shared_ptr<Survey> survey; // the last pass over the grid, until the next `load`

private:
    Index rows() const { return Index(dictionary.view.symbols) * dictionary.view.rx_chains; }
    Rows<Complex> unpacked(const Buffer& cells) const;
    void evaluate(const Eigen::RowVectorXd& point, const Eigen::RowVectorXd& curvatures,
                  const CurvedWaves& waves, Atom& atom);
    Projection project(const Atom& atom, const float* frame);

    Buffer whitened_, residual_;
    std::vector<Atom> atoms_;
    Atom tangent_;
    Index placed_ = 0;
    std::uint64_t serials_ = 0;
};

} // namespace dwchanest
