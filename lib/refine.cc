#include <dwchanest/refine.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>
#include <utility>

namespace dwchanest {
namespace {

using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;
constexpr int max_parameters = max_curved_columns + 1;
using PathVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, max_parameters, 1>;
using PathMatrix =
    Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, max_parameters, max_parameters>;

constexpr double pi = 3.141592653589793;
// Inner products come in single precision. This share on a diagonal keeps it positive.
constexpr double rounding = 1e-6;
constexpr double first_damping = 1e-4, most_damping = 1e3;
// A path moves no farther in one step than its main lobe is wide.
constexpr double longest_step = 1.0;
// A path stays where it is if its move is worth less than this share of its tolerance.
constexpr double idle_share = 0.25;
// A flat prior on the coordinates, far wider than any search, bounds what cannot be seen.
constexpr double unseen_variance = 1e12;
// A curvature's variance falls in steps, so that one that has not moved yet is not shut out.
constexpr double steepest_variance_fall = 30, least_variance = 1e-14;

// A path's parameters are its n coordinates, its gain's real and imaginary parts, and any
// curvatures. In the joint system, the curvatures of all paths come last.
class Refiner {
public:
    Refiner(Frame& frame, const Rows<double>& points, const VectorXcd& gains, const VectorXd& ridge,
            const RefineRules& rules, const Curvatures& curvatures)
        : frame_(frame), d_(frame.dictionary), rules_(rules), paths_(points.rows()),
          n_(d_.coordinates()), m_(n_ + 2), c_(curvatures.values.cols()), points_(points),
          curvatures_(curvatures), gains_(gains), ridge_(ridge), prior_(VectorXd::Zero(paths_)),
          atoms_(paths_, paths_), products_(paths_), curved_at_(paths_)
    {
        Index size = paths_ * m_;
        for (Index path = 0; path < paths_; ++path)
            if (curvatures_.curves(path))
                curved_at_[path] = std::exchange(size, size + c_);
        hessian_.resize(size, size), slope_.resize(size);
    }

    Solution run()
    {
        move_to(points_, curvatures_.values);
        if (!paths_) { // Eigen's solvers do not take empty matrices.
            noise_ = std::max(energy_ / d_.samples, rules_.least_noise);
            Solution none{
                points_, gains_, Rows<double>(0, m_), {}, {}, {}, energy_, noise_, 0, {}
            };
            none.log_evidence = log_likelihood();
            none.curvatures = curvatures_;
            return none;
        }
        update_precisions();
        update_gains();
        int round = 0;
        do {
            update_precisions();
            linearise();
        } while (round++ < rules_.most_rounds && descend());
        return report();
    }

private:
    void move_to(const Rows<double>& points, const Rows<double>& curvatures)
    {
        points_ = points, curvatures_.values = curvatures;
        frame_.place(points_, curvatures_);
        for (Index a = 0; a < paths_; ++a)
            for (Index b = 0; b <= a; ++b)
                atoms_(b, a) = std::conj(atoms_(a, b) = frame_.correlate(a, b)(0, 0));
        energy_ = frame_.explain(gains_);
    }

    Eigen::LLT<MatrixXcd> gain_precision() const
    {
        MatrixXcd precision = atoms_;
        precision.diagonal() += prior_ + rounding * atoms_.diagonal().real() +
                                VectorXd::Constant(paths_, rounding * d_.blind_energy);
        return precision.llt();
    }

    // E-step for the gains. It corrects them from the residual, which keeps full accuracy.
    void update_gains()
    {
        VectorXcd inner(paths_);
        for (Index path = 0; path < paths_; ++path) {
            products_[path] = frame_.project(frame_.atom(path));
            inner[path] = products_[path][0] - prior_[path] * gains_[path];
        }
        const VectorXcd change = gain_precision().solve(inner);
        if (!change.allFinite())
            return;
        gains_ += change;
        energy_ = frame_.explain(gains_);
        for (Index a = 0; a < paths_; ++a)
            for (Index b = 0; b <= a; ++b) {
                const Correlation& block = frame_.correlate(a, b);
                products_[a] -= change[b] * block.col(0);
                if (b < a)
                    products_[b] -= change[a] * block.row(0).adjoint();
            }
    }

    // E-step for the noise precision and each gain's. prior_ is their ratio.
    void update_precisions()
    {
        const double freedom = std::max(d_.samples - 0.5 * m_ * paths_, 1.0);
        noise_ = std::max(energy_ / freedom, rules_.least_noise);
        const MatrixXcd root =
            gain_precision().matrixL().solve(MatrixXcd::Identity(paths_, paths_));
        const VectorXd variances = noise_ * root.colwise().squaredNorm();
        prior_ = noise_ * (gains_.cwiseAbs2() + variances).cwiseInverse() +
                 ridge_.cwiseProduct(atoms_.diagonal().real());
    }

    // Half the curvatures' square distance from their prior mean.
    double curvature_penalty() const
    {
        double sum = 0;
        for (Index path = 0; path < paths_; ++path)
            if (curvatures_.curves(path))
                sum += curvatures_.values.row(path).squaredNorm() / curvatures_.variances[path];
        return sum / 2;
    }

    double cost() const
    {
        return energy_ + prior_.dot(gains_.cwiseAbs2()) + noise_ * curvature_penalty();
    }

    Index parameters(Index path) const { return m_ + c_ * curvatures_.curves(path); }
    Index index(Index path, Index i) const
    {
        return i < m_ ? path * m_ + i : curved_at_[path] + i - m_;
    }
    // The frame's derivative by a path's parameter i is factor(i) times its atom's column(i).
    Index column(Index i) const { return i < n_ ? i + 1 : i < m_ ? 0 : i - 1; }
    Complex factor(Index path, Index i) const
    {
        return i == n_ ? Complex(1, 0) : i == n_ + 1 ? Complex(0, 1) : gains_[path];
    }

    PathMatrix own_hessian(Index path) const
    {
        PathMatrix own(parameters(path), parameters(path));
        for (Index i = 0; i < own.rows(); ++i)
            for (Index j = 0; j <= i; ++j)
                own(i, j) = own(j, i) = hessian_(index(path, i), index(path, j));
        return own;
    }

    // The Gauss-Newton system; only its lower triangle is filled.
    void linearise()
    {
        for (Index a = 0; a < paths_; ++a) {
            for (Index b = 0; b <= a; ++b) {
                const Correlation& block = frame_.correlate(a, b);
                for (Index j = 0; j < parameters(b); ++j) {
                    const Index across = index(b, j), source = column(j);
                    const Complex right = factor(b, j);
                    for (Index i = 0; i < parameters(a); ++i) {
                        const auto [first, last] = std::minmax({ index(a, i), across });
                        hessian_(last, first) =
                            (std::conj(factor(a, i)) * right * block(column(i), source)).real();
                    }
                }
            }
            for (Index i = 0; i < parameters(a); ++i)
                slope_[index(a, i)] = (std::conj(factor(a, i)) * products_[a][column(i)]).real();
            auto diagonal = hessian_.diagonal().segment(a * m_, m_).array();
            diagonal.head(n_) += noise_ / unseen_variance;
            diagonal.tail(2) += prior_[a];
            diagonal *= 1 + rounding;
            slope_[a * m_ + n_] -= prior_[a] * gains_[a].real();
            slope_[a * m_ + n_ + 1] -= prior_[a] * gains_[a].imag();
            if (curvatures_.curves(a))
                add_curvature_prior(a);
        }
    }

    // Its variance first goes to its fixed point, as a gain's does, with the other paths held.
    void add_curvature_prior(Index path)
    {
        double& variance = curvatures_.variances[path];
        const auto values = curvatures_.values.row(path);
        if (const double square = values.squaredNorm(); square > 0) {
            PathMatrix own = own_hessian(path);
            own.diagonal().tail(c_).array() += noise_ / (2 * variance);
            const PathMatrix inverse = own.ldlt().solve(PathMatrix::Identity(m_ + c_, m_ + c_));
            const double determined =
                double(c_) - noise_ / (2 * variance) * inverse.diagonal().tail(c_).sum();
            variance = std::max({ square / std::max(determined, 1e-2),
                                  variance / steepest_variance_fall, least_variance });
        }
        auto diagonal = hessian_.diagonal().segment(curved_at_[path], c_).array();
        diagonal = diagonal * (1 + rounding) + noise_ / (2 * variance);
        slope_.segment(curved_at_[path], c_) -= noise_ / (2 * variance) * values.transpose();
    }

    // Hold a path that presses against end-fire, or the edge of the view, from moving outward.
    void hold_at_edge(const End& end, Index path, Index first, MatrixXd& system) const
    {
        const Index count = end.reach.size(), at = path * m_ + first;
        const double* place = points_.row(path).data() + first;
        if (!end.limit &&
            Eigen::Map<const VectorXd>(place, count).cwiseQuotient(end.reach).norm() < 1 - 1e-9)
            return;
        const VectorXd outward = end.edge_normal(place, slope_.segment(at, count));
        if (!outward.isZero(0))
            system.block(at, at, count, count) += system.diagonal().segment(at, count).sum() /
                                                  rounding * outward * outward.transpose();
    }

    VectorXd damped_step() const
    {
        MatrixXd system = hessian_.triangularView<Eigen::Lower>();
        for (Index path = 0; path < paths_; ++path) {
            // The atom's energy stands in where a coordinate has no curvature of its own.
            const double least = 1e-2 * std::norm(gains_[path]) * atoms_(path, path).real();
            auto diagonal = system.diagonal().segment(path * m_, n_).array();
            diagonal += damping_ * diagonal.max(least) + 1e-2 * noise_;
            hold_at_edge(d_.tx, path, 0, system);
            hold_at_edge(d_.rx, path, d_.view.tx.cosines, system);
        }
        system.diagonal().tail(system.rows() - paths_ * m_) *= 1 + damping_;
        const Eigen::LLT<Eigen::Ref<MatrixXd>> factors(system);
        return factors.info() == Eigen::Success ? VectorXd(factors.solve(slope_)) : VectorXd();
    }

    // A path that stays keeps its atom, and its correlations with the others that stay.
    bool is_worth_moving(Index path, const VectorXd& step) const
    {
        PathVector move(parameters(path));
        for (Index i = 0; i < move.size(); ++i)
            move[i] = column(i) ? step[index(path, i)] : 0;
        return move.dot(own_hessian(path).lazyProduct(move)) >
               idle_share * rules_.tolerance * noise_ / double(paths_);
    }

    // M-step: move all paths together, damping the step until it lowers the cost.
    bool descend()
    {
        const Rows<double> start = points_, start_curvatures = curvatures_.values;
        const VectorXcd start_gains = gains_;
        const double start_cost = cost();
        for (; damping_ < most_damping; damping_ *= 8) {
            const VectorXd step = damped_step();
            if (step.size() != slope_.size() || !step.allFinite())
                continue;
            if (step.dot(slope_) < rules_.tolerance * noise_)
                break;
            const Eigen::Map<const Rows<double>> moves(step.data(), paths_, m_);
            if (moves.leftCols(n_).cwiseAbs().maxCoeff() > longest_step ||
                (step.tail(step.size() - moves.size()).array().abs() > longest_step).any())
                continue;
            Rows<double> moved = start, curved = start_curvatures;
            for (Index path = 0; path < paths_; ++path) {
                if (is_worth_moving(path, step)) {
                    moved.row(path) += moves.row(path).head(n_);
                    if (curvatures_.curves(path)) {
                        curved.row(path) += step.segment(curved_at_[path], c_);
                        curvatures_.waves->confine(&curved(path, 0));
                    }
                }
                d_.confine(&moved(path, 0));
                gains_[path] = start_gains[path] + Complex(moves(path, n_), moves(path, n_ + 1));
            }
            move_to(moved, curved);
            update_gains();
            if (cost() < start_cost) {
                damping_ = std::max(damping_ / 4, rounding);
                return true;
            }
            gains_ = start_gains;
        }
        if (points_ != start || curvatures_.values != start_curvatures)
            move_to(start, start_curvatures);
        return false;
    }

    // The inverse of the Hessian's Cholesky factor, loading the diagonal if rounding needs it.
    MatrixXd inverse_root() const
    {
        MatrixXd system = hessian_.triangularView<Eigen::Lower>();
        Eigen::LLT<MatrixXd> factors(system);
        for (double load = rounding; factors.info() != Eigen::Success && load < 1e3; load *= 10)
            factors.compute(system + MatrixXd(load * system.diagonal().asDiagonal()));
        const Index size = system.rows();
        MatrixXd root = MatrixXd::Identity(size, size);
        // The inverse is triangular too, so each panel needs only the corner below it.
        for (Index first = 0; first < size; first += 32) {
            const Index rest = size - first;
            factors.matrixLLT()
                .bottomRightCorner(rest, rest)
                .triangularView<Eigen::Lower>()
                .solveInPlace(root.block(first, first, rest, std::min<Index>(32, rest)));
        }
        return root;
    }

    double log_likelihood() const { return -d_.samples * std::log(pi * noise_) - energy_ / noise_; }

    // What the posterior's distance from the prior takes from the ELBO, with the covariance's
    // share of the expected residual. Each coordinate is known to about a main lobe beforehand.
    double complexity() const
    {
        MatrixXd precision = hessian_.triangularView<Eigen::Lower>();
        precision *= 2 / noise_;
        for (Index path = 0; path < paths_; ++path)
            precision.diagonal().segment(path * m_, n_).array() += 1;
        Eigen::LLT<MatrixXd> factors(precision);
        for (double load = rounding; factors.info() != Eigen::Success && load < 1e3; load *= 10)
            factors.compute(precision + MatrixXd(load * precision.diagonal().asDiagonal()));
        const auto variances = curvatures_.variances.array();
        return factors.matrixLLT().diagonal().array().log().sum() + curvature_penalty() +
               0.5 * double(c_) * (variances > 0).select(variances, 1).log().sum() -
               (2 / noise_ * prior_).array().log().sum() + prior_.dot(gains_.cwiseAbs2()) / noise_;
    }

    // By Savage and Dickey: the prior's density at a plane wave over the posterior's.
    double curvature_evidence(Index path, const MatrixXd& root) const
    {
        const auto panel = root.middleCols(curved_at_[path], c_);
        const Eigen::LDLT<PathMatrix> own(noise_ / 2 * panel.transpose().lazyProduct(panel));
        const PathVector values = curvatures_.values.row(path);
        return (values.dot(own.solve(values)) +
                (own.vectorD().array().abs() / curvatures_.variances[path]).log().sum()) /
               2;
    }

    Solution report() const
    {
        const MatrixXd root = inverse_root();
        Solution s{ points_,
                    gains_,
                    Rows<double>(paths_ * m_, m_),
                    root,
                    gains_.conjugate().asDiagonal() * atoms_ * gains_.asDiagonal(),
                    VectorXd(paths_),
                    energy_,
                    noise_,
                    log_likelihood() - complexity(),
                    prior_ / noise_ };
        s.curvatures = curvatures_;
        s.curvature_evidence.setZero(curvatures_.variances.size());
        for (Index path = 0; path < paths_; ++path) {
            if (curvatures_.curves(path))
                s.curvature_evidence[path] = curvature_evidence(path, root);
            const auto panel = root.block(path * m_, path * m_, root.rows() - path * m_, m_);
            const PathMatrix own = panel.transpose().lazyProduct(panel);
            s.covariance.middleRows(path * m_, m_) = noise_ / 2 * own;
            PathVector gain = PathVector::Zero(m_);
            gain.tail(2) << gains_[path].real(), gains_[path].imag();
            s.evidence[path] = gain.dot(own.ldlt().solve(gain));
            s.least_evidence = std::min(s.least_evidence, s.evidence[path]);
            if (s.overlap(path, path).real() > s.overlap(s.strongest, s.strongest).real())
                s.strongest = path;
            for (Index other = 0; other < path; ++other)
                s.most_correlation = std::max(
                    s.most_correlation, std::norm(atoms_(path, other)) /
                                            (atoms_(path, path) * atoms_(other, other)).real());
        }
        s.most_correlation = std::sqrt(s.most_correlation);
        return s;
    }

    Frame& frame_;
    const Dictionary& d_;
    const RefineRules& rules_;
    const Index paths_, n_, m_, c_;
    Rows<double> points_;
    Curvatures curvatures_;
    VectorXcd gains_;
    const VectorXd& ridge_;
    VectorXd prior_;
    MatrixXcd atoms_; // their inner products
    MatrixXd hessian_;
    VectorXd slope_;
    // Of each atom's columns with the residual, as of `update_gains`.
    std::vector<Projection> products_;
    std::vector<Index> curved_at_;
    double energy_ = 0, noise_ = 0, damping_ = first_damping;
};

} // namespace

Solution refine(Frame& frame, const Rows<double>& points, const VectorXcd& gains,
                const VectorXd& ridge, const RefineRules& rules, const Curvatures& curvatures)
{
    require(gains.size() == points.rows() && ridge.size() == points.rows(),
            "gains and ridge must hold one value for each point");
    require(gains.allFinite() && (ridge.array() >= 0).all() && rules.least_noise > 0,
            "gains must be finite, ridge not negative, and the noise floor positive");
    require(!curvatures.waves || curvatures.variances.size() == points.rows(),
            "curvatures must hold one row for each point");
    return Refiner(frame, points, gains, ridge, rules, curvatures).run();
}

} // namespace dwchanest
