#include <dwchanest/refine.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;
using PathVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, max_columns + 1, 1>;
using PathMatrix =
    Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, max_columns + 1, max_columns + 1>;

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

class Refiner {
public:
    Refiner(Frame& frame, const Rows<double>& points, const VectorXcd& gains, const VectorXd& ridge,
            const RefineRules& rules)
        : frame_(frame), d_(frame.dictionary), rules_(rules), paths_(points.rows()),
          n_(d_.coordinates()), m_(n_ + 2), points_(points), gains_(gains), ridge_(ridge),
          prior_(VectorXd::Zero(paths_)), gram_(paths_ * (n_ + 1), paths_ * (n_ + 1)),
          atoms_(paths_, paths_), curvature_(paths_ * m_, paths_ * m_), slope_(paths_ * m_),
          products_(gram_.rows())
    {
    }

    Solution run()
    {
        move_to(points_);
        if (!paths_) { // Eigen's solvers do not take empty matrices.
            noise_ = std::max(energy_ / d_.samples, rules_.least_noise);
            Solution none{
                points_, gains_, Rows<double>(0, m_), {}, {}, {}, energy_, noise_, 0, {}
            };
            none.log_evidence = log_likelihood();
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
    void move_to(const Rows<double>& points)
    {
        points_ = points;
        frame_.place(points_);
        for (Index a = 0; a < paths_; ++a)
            for (Index b = 0; b <= a; ++b) {
                block(a, b) = frame_.correlate(a, b);
                atoms_(b, a) = std::conj(atoms_(a, b) = block(a, b)(0, 0));
            }
        energy_ = frame_.explain(gains_);
    }

    Eigen::Block<MatrixXcd> block(Index a, Index b)
    {
        return gram_.block(a * (n_ + 1), b * (n_ + 1), n_ + 1, n_ + 1);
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
            products_.segment(path * (n_ + 1), n_ + 1) = frame_.project(frame_.atom(path));
            inner[path] = products_[path * (n_ + 1)] - prior_[path] * gains_[path];
        }
        const VectorXcd change = gain_precision().solve(inner);
        if (!change.allFinite())
            return;
        gains_ += change;
        energy_ = frame_.explain(gains_);
        for (Index a = 0; a < paths_; ++a)
            for (Index b = 0; b < paths_; ++b)
                for (Index i = 0; i <= n_; ++i)
                    products_[a * (n_ + 1) + i] -=
                        change[b] * (b <= a ? block(a, b)(i, 0) : std::conj(block(b, a)(0, i)));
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

    double cost() const { return energy_ + prior_.dot(gains_.cwiseAbs2()); }

    // A path's parameters are its coordinates, then its gain's real and imaginary parts. The
    // frame's derivative by parameter i is factor(i) times the atom's column(i).
    Index column(Index i) const { return i < n_ ? i + 1 : 0; }
    Complex factor(Index path, Index i) const
    {
        return i < n_ ? gains_[path] : i == n_ ? Complex(1, 0) : Complex(0, 1);
    }

    // The Gauss-Newton system; only its lower triangle is filled.
    void linearise()
    {
        for (Index a = 0; a < paths_; ++a) {
            const auto inner = products_.segment(a * (n_ + 1), n_ + 1);
            for (Index i = 0; i < m_; ++i) {
                const Complex left = std::conj(factor(a, i));
                slope_[a * m_ + i] = (left * inner[column(i)]).real();
                for (Index b = 0; b <= a; ++b)
                    for (Index j = 0; j < m_; ++j)
                        curvature_(a * m_ + i, b * m_ + j) =
                            (left * block(a, b)(column(i), column(j)) * factor(b, j)).real();
            }
            auto diagonal = curvature_.diagonal().segment(a * m_, m_).array();
            diagonal.head(n_) += noise_ / unseen_variance;
            diagonal.tail(2) += prior_[a];
            diagonal *= 1 + rounding;
            slope_[a * m_ + n_] -= prior_[a] * gains_[a].real();
            slope_[a * m_ + n_ + 1] -= prior_[a] * gains_[a].imag();
        }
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
        MatrixXd system = curvature_.triangularView<Eigen::Lower>();
        for (Index path = 0; path < paths_; ++path) {
            // The atom's energy stands in where a coordinate has no curvature of its own.
            const double least = 1e-2 * std::norm(gains_[path]) * atoms_(path, path).real();
            auto diagonal = system.diagonal().segment(path * m_, n_).array();
            diagonal += damping_ * diagonal.max(least) + 1e-2 * noise_;
            hold_at_edge(d_.tx, path, 0, system);
            hold_at_edge(d_.rx, path, d_.view.tx.cosines, system);
        }
        const Eigen::LLT<Eigen::Ref<MatrixXd>> factors(system);
        return factors.info() == Eigen::Success ? VectorXd(factors.solve(slope_)) : VectorXd();
    }

    // A path that stays keeps its atom, and its correlations with the others that stay.
    bool is_worth_moving(Index path, const PathVector& move) const
    {
        const PathMatrix own = curvature_.block(path * m_, path * m_, n_, n_);
        return move.dot(own * move) > idle_share * rules_.tolerance * noise_ / double(paths_);
    }

    // M-step: move all paths together, damping the step until it lowers the cost.
    bool descend()
    {
        const Rows<double> start = points_;
        const VectorXcd start_gains = gains_;
        const double start_cost = cost();
        for (; damping_ < most_damping; damping_ *= 8) {
            const VectorXd step = damped_step();
            if (step.size() != slope_.size() || !step.allFinite())
                continue;
            if (step.dot(slope_) < rules_.tolerance * noise_)
                break;
            const Eigen::Map<const Rows<double>> moves(step.data(), paths_, m_);
            if (moves.leftCols(n_).cwiseAbs().maxCoeff() > longest_step)
                continue;
            Rows<double> moved = start;
            for (Index path = 0; path < paths_; ++path) {
                if (is_worth_moving(path, moves.row(path).head(n_).transpose()))
                    moved.row(path) += moves.row(path).head(n_);
                d_.confine(&moved(path, 0));
                gains_[path] = start_gains[path] + Complex(moves(path, n_), moves(path, n_ + 1));
            }
            move_to(moved);
            update_gains();
            if (cost() < start_cost) {
                damping_ = std::max(damping_ / 4, rounding);
                return true;
            }
            gains_ = start_gains;
        }
        if (points_ != start)
            move_to(start);
        return false;
    }

    // The inverse of the curvature's Cholesky factor, loading the diagonal if rounding needs it.
    MatrixXd inverse_root() const
    {
        MatrixXd system = curvature_.triangularView<Eigen::Lower>();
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
        MatrixXd precision = curvature_.triangularView<Eigen::Lower>();
        precision *= 2 / noise_;
        for (Index path = 0; path < paths_; ++path)
            precision.diagonal().segment(path * m_, n_).array() += 1;
        Eigen::LLT<MatrixXd> factors(precision);
        for (double load = rounding; factors.info() != Eigen::Success && load < 1e3; load *= 10)
            factors.compute(precision + MatrixXd(load * precision.diagonal().asDiagonal()));
        return factors.matrixLLT().diagonal().array().log().sum() -
               (2 / noise_ * prior_).array().log().sum() + prior_.dot(gains_.cwiseAbs2()) / noise_;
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
        for (Index path = 0; path < paths_; ++path) {
            const auto panel = root.block(path * m_, path * m_, (paths_ - path) * m_, m_);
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
    const Index paths_, n_, m_;
    Rows<double> points_;
    VectorXcd gains_;
    const VectorXd& ridge_;
    VectorXd prior_;
    MatrixXcd gram_, atoms_; // with slopes (lower blocks), and of the atoms alone
    MatrixXd curvature_;
    VectorXd slope_;
    VectorXcd products_; // of each atom's columns with the residual, as of `update_gains`
    double energy_ = 0, noise_ = 0, damping_ = first_damping;
};

} // namespace

Solution refine(Frame& frame, const Rows<double>& points, const VectorXcd& gains,
                const VectorXd& ridge, const RefineRules& rules)
{
    require(gains.size() == points.rows() && ridge.size() == points.rows(),
            "gains and ridge must hold one value for each point");
    require(gains.allFinite() && (ridge.array() >= 0).all() && rules.least_noise > 0,
            "gains must be finite, ridge not negative, and the noise floor positive");
    return Refiner(frame, points, gains, ridge, rules).run();
}

} // namespace dwchanest
