#include <dwchanest/tracking/follow.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;

// This share on the information's diagonal bounds what two paths in one place can do.
constexpr double ridge = 1e-4;
// The information on a coordinate that the sounding cannot see, over that on the phase.
constexpr double unseen = 1e-8;
// The fit is linearised again while a path moves by more than this, in noise variances.
constexpr double converged_rise = 8;
// A path moves no farther in one step than its main lobe is wide.
constexpr double longest_step = 1;
// Noise puts a gain this many variances from the truth once in 8,000 frames.
constexpr double unlikely = 9;

class Follower {
public:
    Follower(Frame& frame, double level, const Tracks& tracks, Rows<double> start,
             const FollowRules& rules)
        : frame_(frame), tracks_(tracks), rules_(rules), log_level_(std::log(level)),
          paths_(start.rows()), n_(frame.dictionary.coordinates()), m_(n_ + 2),
          at_(std::move(start)), gains_(paths_), gram_(paths_ * (n_ + 1), paths_ * (n_ + 1)),
          atoms_(paths_, paths_), inner_(paths_ * (n_ + 1))
    {
    }

    Followed run()
    {
        evaluate();
        if (!fit_gains())
            return result_;
        for (int round = 0; round < rules_.most_rounds && update(); ++round) {
            if ((result_.converged = move()))
                break;
            evaluate();
        }
        if (result_.converged)
            frame_.explain(gains_);
        result_.overlap = gains_.conjugate().asDiagonal() * atoms_ * gains_.asDiagonal();
        result_.overlap.diagonal().real().maxCoeff(&result_.strongest);
        result_.mean = std::move(at_);
        return std::move(result_);
    }

private:
    Index row(Index path) const { return path * (n_ + 1); }
    double freedom() const { return std::max(frame_.dictionary.samples - 0.5 * m_ * paths_, 1.0); }

    void read_gains()
    {
        // No path is a million times its frame, and beyond that single precision would overflow.
        for (Index path = 0; path < paths_; ++path)
            gains_[path] = std::polar(std::exp(std::clamp(at_(path, n_) - log_level_, -50.0, 14.0)),
                                      at_(path, n_ + 1));
    }

    void evaluate()
    {
        for (Index path = 0; path < paths_; ++path)
            frame_.dictionary.confine(&at_(path, 0));
        frame_.place(at_.leftCols(n_));
        for (Index a = 0; a < paths_; ++a)
            for (Index b = 0; b <= a; ++b) {
                const Correlation block = frame_.correlate(frame_.atom(a), frame_.atom(b));
                gram_.block(row(b), row(a), n_ + 1, n_ + 1) = block.adjoint();
                gram_.block(row(a), row(b), n_ + 1, n_ + 1) = block;
                atoms_(b, a) = std::conj(atoms_(a, b) = block(0, 0));
            }
        project();
    }

    void project()
    {
        read_gains();
        energy_ = frame_.explain(gains_);
        for (Index path = 0; path < paths_; ++path)
            inner_.segment(row(path), n_ + 1) = frame_.project(frame_.atom(path));
    }

    // A gain may have turned by any angle, so it starts from the frame's own value wherever that
    // contradicts the prediction. Returns whether the fit can go on.
    bool fit_gains()
    {
        MatrixXcd precision = atoms_;
        precision.diagonal() =
            (1 + ridge) * atoms_.diagonal().array() + ridge * frame_.dictionary.blind_energy;
        const MatrixXcd inverse = precision.llt().solve(MatrixXcd::Identity(paths_, paths_));
        const VectorXcd inner = inner_(Eigen::seqN(0, paths_, n_ + 1)), change = inverse * inner;
        result_.residual_energy = energy_ - inner.dot(change).real();
        if (!(result_.residual_energy < rules_.most_residual))
            return false;
        const double noise = std::max(result_.residual_energy / freedom(), rules_.least_noise);

        const VectorXcd own = gains_ + change;
        const Index reference = tracks_.reference();
        const Complex common = std::log(own[reference] / gains_[reference] + 1e-30);
        const Complex nuisance(tracks_.unlocked(1) * common.real(),
                               tracks_.unlocked(2) * common.imag());
        const Rows<double> before = at_;
        for (Index path = 0; path < paths_; ++path) {
            const double variance = noise * inverse(path, path).real();
            const Complex expected = gains_[path] * std::exp(nuisance);
            Complex shift = nuisance;
            if (std::norm(own[path] - expected) > unlikely * variance) {
                const double fall = std::abs(expected) - std::abs(own[path]);
                if (std::norm(own[path]) > rules_.least_evidence * variance)
                    shift += std::log(own[path] / expected);
                else if (fall > std::sqrt(unlikely * variance))
                    result_.vanished.push_back(path);
            }
            at_(path, n_) += shift.real();
            at_(path, n_ + 1) += shift.imag();
        }
        if (at_ != before)
            project();
        return result_.vanished.empty();
    }

    // The frame's derivative by parameter i is factor(i) times the atom's column(i).
    Index column(Index path, Index i) const { return row(path) + (i < n_ ? i + 1 : 0); }
    Complex factor(Index path, Index i) const
    {
        return i <= n_ ? gains_[path] : Complex(0, 1) * gains_[path];
    }

    // Measure the parameters from the frame alone, and join that with the tracks.
    bool update()
    {
        const Index count = paths_ * m_;
        MatrixXd information(count, count);
        VectorXd slope(count);
        for (Index a = 0; a < paths_; ++a)
            for (Index i = 0; i < m_; ++i) {
                const Complex left = std::conj(factor(a, i));
                slope[a * m_ + i] = (left * inner_[column(a, i)]).real();
                for (Index b = 0; b <= a; ++b)
                    for (Index j = 0; j < m_; ++j)
                        information(a * m_ + i, b * m_ + j) =
                            (left * gram_(column(a, i), column(b, j)) * factor(b, j)).real();
                double& diagonal = information(a * m_ + i, a * m_ + i);
                const double energy = atoms_(a, a).real() + frame_.dictionary.blind_energy;
                diagonal += ridge * diagonal + unseen * std::norm(gains_[a]) * energy;
            }
        weights_ = information.diagonal();
        const Eigen::LLT<Eigen::Ref<MatrixXd>> factors(information);
        if (factors.info() != Eigen::Success)
            return false;
        MatrixXd root = MatrixXd::Identity(count, count);
        factors.matrixL().solveInPlace(root);
        Measurement measured{ at_.reshaped<Eigen::RowMajor>(), factors.solve(slope), {} };
        const double least = std::max(energy_ - measured.step.dot(slope), 0.0);
        result_.noise_var = std::max(least / freedom(), rules_.least_noise);
        measured.covariance = root.triangularView<Eigen::Lower>().transpose() * root;
        measured.covariance *= result_.noise_var / 2;
        if (!measured.step.allFinite() || !measured.covariance.allFinite())
            return false;
        result_.update = tracks_.weigh(std::move(measured));
        result_.residual_energy = least + result_.update.distance * result_.noise_var / 2;
        return true;
    }

    // Go to the posterior mean; return whether that is too near to change the linearisation.
    bool move()
    {
        Eigen::Map<Rows<double>> target(result_.update.posterior.mean.data(), paths_, m_);
        for (Index path = 0; path < paths_; ++path)
            frame_.dictionary.confine(&target(path, 0));
        const Rows<double> step = target - at_;
        const Eigen::Map<const Rows<double>> weights(weights_.data(), paths_, m_);
        const double longest = step.cwiseAbs().maxCoeff();
        at_ += step * std::min(1.0, longest_step / longest);
        read_gains();
        return longest < longest_step &&
               step.cwiseAbs2().cwiseProduct(weights).rowwise().sum().maxCoeff() <
                   converged_rise * result_.noise_var;
    }

    Frame& frame_;
    const Tracks& tracks_;
    const FollowRules& rules_;
    const double log_level_;
    const Index paths_, n_, m_;
    Rows<double> at_;
    VectorXcd gains_;
    MatrixXcd gram_, atoms_; // with slopes, and of the atoms alone
    VectorXcd inner_;        // of the atoms and their slopes with the residual
    VectorXd weights_;       // the information's diagonal
    double energy_ = 0;
    Followed result_;
};

} // namespace

Followed follow(Frame& frame, double level, const Tracks& tracks, Rows<double> start,
                const FollowRules& rules)
{
    require(tracks.size() > 0 && tracks.parameters == frame.dictionary.coordinates() + 2 &&
                start.rows() == tracks.size() && start.cols() == tracks.parameters,
            "start must have shape (tracks, coordinates + 2), with one track or more");
    require(level > 0 && rules.least_noise > 0 && start.allFinite(),
            "the level and the noise floor must be positive, and the start finite");
    return Follower(frame, level, tracks, std::move(start), rules).run();
}

Cartesian cartesian(const Joint& joint, Index m, double level)
{
    const Index paths = joint.mean.size() / m, n = m - 2;
    const Eigen::Map<const Rows<double>> mean(joint.mean.data(), paths, m);
    Cartesian out{ mean.leftCols(n), VectorXcd(paths), Rows<double>(paths * m, m), {} };
    if (!paths)
        return out;
    // Rounding can leave the covariance of close paths just short of positive.
    MatrixXd loaded = joint.covariance;
    Eigen::LLT<MatrixXd> factors(loaded);
    for (double load = 1e-9; factors.info() != Eigen::Success && load < 1e3; load *= 10) {
        loaded.diagonal() = (1 + load) * joint.covariance.diagonal().cwiseAbs();
        factors.compute(loaded);
    }
    out.root = factors.matrixU();
    for (Index path = 0; path < paths; ++path) {
        const Complex gain =
            std::polar(std::exp(mean(path, n) - std::log(level)), mean(path, n + 1));
        Eigen::Matrix2d turn;
        turn << gain.real(), gain.imag(), -gain.imag(), gain.real();
        auto panel = out.root.block(0, path * m, (path + 1) * m, m);
        panel.rightCols<2>() = (panel.rightCols<2>().lazyProduct(turn)).eval();
        out.covariance.middleRows(path * m, m) = panel.transpose().lazyProduct(panel);
        out.gains[path] = gain;
    }
    return out;
}

} // namespace dwchanest
