#include <dwchanest/drift.h>

#include <cmath>
#include <limits>

namespace dwchanest {
namespace {

using Eigen::VectorXd;

// Variances of the phase's step from symbol to symbol, in rad^2, among which the evidence chooses.
constexpr double walk_variances[] = { 1e-9, 1e-5, 1e-4, 4e-4, 1.6e-3, 6e-3, 2.5e-2, 1e-1 };
// The prior variance of the whole frame's turn, and of its slip.
constexpr double ramp_variance = 4;

// The posterior precision of a random walk seen with `weights`, factored by a forward sweep.
class Walk {
public:
    Walk(const VectorXd& weights, double variance) : carry_(weights.size()), pivots_(weights.size())
    {
        double known = 0; // the precision with which earlier symbols predict this one
        for (Index p = 0; p < weights.size(); ++p) {
            known += weights[p];
            const bool last = p + 1 == weights.size();
            carry_[p] = last ? 0 : 1 / (1 + variance * known);
            pivots_[p] = last ? known : known + 1 / variance;
            occam += std::log(last ? known : 1 + variance * known);
            known *= carry_[p];
        }
    }

    VectorXd solve(VectorXd values) const
    {
        for (Index p = 1; p < values.size(); ++p)
            values[p] += carry_[p - 1] * values[p - 1];
        double next = 0;
        for (Index p = values.size() - 1; p >= 0; --p)
            next = values[p] = values[p] / pivots_[p] + carry_[p] * next;
        return values;
    }

    double occam = 0; // the log determinant, less the prior's

private:
    VectorXd carry_, pivots_;
};

// The posterior mean of a ramp plus a random walk, less its mean over the frame.
VectorXd smooth(const VectorXd& measured, const VectorXd& weights, const VectorXd& time,
                double& complexity)
{
    const VectorXd pull = weights.cwiseProduct(measured), lever = weights.cwiseProduct(time);
    VectorXd best = measured;
    double least_cost = std::numeric_limits<double>::infinity();
    for (const double variance : walk_variances) {
        const Walk walk(weights, variance);
        const VectorXd followed = walk.solve(pull), unfollowed_time = time - walk.solve(lever);
        const double precision = std::abs(lever.dot(unfollowed_time)) + 1 / ramp_variance;
        const double ramp = pull.dot(unfollowed_time) / precision;
        const double cost = pull.dot(measured - followed) - ramp * ramp * precision + walk.occam +
                            std::log(precision);
        if (cost < least_cost) {
            least_cost = cost;
            best = followed + ramp * unfollowed_time;
        }
    }
    // The common phase belongs to the gains, which pay for it.
    const double misfit = weights.dot((measured - best).cwiseAbs2());
    complexity = (least_cost - misfit + std::log(ramp_variance / weights.sum())) / 2;
    return best.array() - best.mean();
}

} // namespace

Drift::Drift(Frame& frame)
    : frame_(frame), time_(VectorXd::LinSpaced(frame.dictionary.view.symbols, -0.5, 0.5)),
      rates_(Eigen::Map<const Eigen::VectorXf>(frame.dictionary.view.delay_rate,
                                               frame.dictionary.pilot_count)
                 .cast<double>()),
      now_{ VectorXd::Zero(time_.size()) }, accepted_(now_)
{
    require(time_.size() > 1, "drift must have two symbols or more");
}

Rows<Complex> Drift::undoing(const VectorXd& phases, double slip) const
{
    Rows<Complex> phasors(time_.size(), rates_.size());
    Eigen::RowVectorXcd lag(rates_.size()), step(rates_.size());
    for (Index k = 0; k < rates_.size(); ++k) {
        lag[k] = std::polar(1.0, -slip * time_[0] * rates_[k]);
        step[k] = std::polar(1.0, -slip * (time_[1] - time_[0]) * rates_[k]);
    }
    for (Index p = 0; p < time_.size(); ++p, lag.array() *= step.array())
        phasors.row(p) = lag * std::polar(1.0, -phases[p]);
    return phasors;
}

void Drift::reject()
{
    if (accepted_.phases != now_.phases)
        frame_.rotate(undoing(accepted_.phases - now_.phases, accepted_.slip - now_.slip));
    now_ = accepted_;
}

double Drift::update(double noise_var)
{
    require(noise_var > 0, "noise_var must be positive");
    Rows<Complex> match;
    Rows<double> weights; // the information that each symbol and pilot holds about its phase
    frame_.compare(match, weights);
    match *= 2 / noise_var;
    weights *= 2 / noise_var;

    const Eigen::VectorXcd common = match.rowwise().sum(), tilted = match.lazyProduct(rates_);
    double slope = -now_.slip / ramp_variance;
    for (Index p = 0; p < time_.size(); ++p)
        slope += time_[p] * (tilted[p] * std::polar(1.0, -std::arg(common[p]))).imag();
    const double curvature = time_.cwiseAbs2().dot(weights.lazyProduct(rates_.cwiseAbs2()));
    const double slip = slope / (curvature + 1 / ramp_variance);

    const VectorXd none = VectorXd::Zero(time_.size());
    const VectorXd errors = match.cwiseProduct(undoing(none, slip)).rowwise().sum().array().arg();
    const VectorXd information = weights.rowwise().sum().array() + 1e-6;
    const VectorXd turns =
        smooth(now_.phases + errors, information, time_, now_.complexity) - now_.phases;
    frame_.rotate(undoing(turns, slip));
    now_.phases += turns;
    now_.slip += slip;
    now_.complexity +=
        (now_.slip * now_.slip / ramp_variance + std::log1p(curvature * ramp_variance)) / 2;

    const double mean = information.dot(turns) / information.sum();
    return (information.dot((turns.array() - mean).square().matrix()) + slip * slip * curvature) /
           2;
}

} // namespace dwchanest
