#include <dwchanest/simd.h>
#include <dwchanest/tracking/motion.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Values = Motion::Values;
using simd::two_pi;

struct Model {
    int order;         // how many derivatives it keeps
    double qx, qv, qa; // process noise of each in one usual interval, in variances of a reading
    // The prior variances of a new path's rate and acceleration, as shares of the broadest step's.
    double first_rate, first_acceleration;
    double prior;       // its weight in a new path
    double noise_share; // of its error in the steady state
};

// Each step of process noise shortens a filter's memory about fourfold.
enum { still, tied, turn = Motion::models - 2, erratic };
constexpr Model table[Motion::models] = {
    { 0, 0, 0, 0, 0, 0, 1, 1 },
    // A delay that moves as the Doppler shift says, or an amplitude that holds while its path
    // moves.
    { 0, 0, 0, 0, 0, 0, 15, 1 },
    // Random walks: fading and phase noise.
    { 0, 0.1, 0, 0, 0, 0, 0.2, 0.5 },
    { 1, 3, 3e-3, 0, 1, 0, 0.2, 0.5 },
    { 1, 300, 0.3, 0, 1, 0, 0.2, 0.5 },
    // Steady rates, from fast to slow, and rates that wander.
    { 1, 0, 0, 0, 1, 0, 1.5, 1 },
    { 1, 0, 0, 0, 1e-2, 0, 2, 1 },
    { 1, 0, 0, 0, 1e-4, 0, 1, 1 },
    { 1, 0, 2e-3, 0, 1e-1, 0, 0.5, 0.75 },
    { 1, 0, 0.3, 0, 1, 0, 0.3, 0.75 },
    // Steady accelerations, large and small, and ones that wander.
    { 2, 0, 0, 0, 1, 3e-5, 1.5, 1 },
    { 2, 0, 0, 0, 1e-2, 1e-7, 1.5, 1 },
    { 2, 0, 0, 1e-4, 1, 1e-3, 0.3, 0.8 },
    { 2, 0, 0, 3, 1, 1e-2, 0.3, 0.8 },
    { 1, 0, 0, 0, 1, 0, 1e-2, 0 }, // a sudden turn: any new rate
    { 0, 0, 0, 0, 0, 0, 1e-3, 0 }, // erratic: any new value
};

template <class Field> Values column(Field field)
{
    Values values;
    for (int k = 0; k < Motion::models; ++k)
        values[k] = field(table[k]);
    return values;
}

const Values has_rate = column([](const Model& m) { return m.order > 0; });
const Values has_acceleration = column([](const Model& m) { return m.order > 1; });
const Values qx = column([](const Model& m) { return m.qx; });
const Values qv = column([](const Model& m) { return m.qv; });
const Values qa = column([](const Model& m) { return m.qa; });
const Values first_rate = column([](const Model& m) { return m.first_rate; });
const Values first_acceleration = column([](const Model& m) { return m.first_acceleration; });
const Values first_weight = column([](const Model& m) { return m.prior; });
const Values noise_share = column([](const Model& m) { return m.noise_share; });

// The chance in each frame that the motion changes to a given model.
constexpr double switching = 5e-4;
// A model whose weight is this far below that chance starts again from the best one.
constexpr double refuted = 1.0 / 30;
// A weight below this may come from that chance alone, and is no evidence.
constexpr double only_revived = 0.005;
// Models lighter than this are left out of forecasts, where their variance would swamp the rest.
constexpr double least_forecast_weight = 2e-3;
// A faint path moves no more than a clear one, so process noise stops rising with a reading's.
constexpr double most_noise = 0.01;
// Variances of the broadest step from frame to frame, and of an erratic value.
constexpr double broad_phase_step = 2, broad_other_step = 0.1, erratic_variance = 3;
// The odds that a parameter seen to be still is so.
constexpr double still_odds = 100;

template <class Phases> Phases wrapped(const Phases& phases)
{
    return phases - two_pi * simd::nearest_whole<double>(phases * (1 / two_pi));
}

} // namespace

Values Motion::prior() const
{
    Values weight = first_weight;
    weight[tied] *= kind_ == delay || kind_ == amplitude;
    return weight * (1 / weight.sum());
}

Values Motion::reported_weight() const
{
    Values weight = weight_;
    weight[still] *= still_odds_;
    return weight * (1 / weight.sum());
}

double Motion::stillness() const
{
    return started_ ? std::max(weight_[still] - only_revived, 0.0) / prior()[still] : 1;
}

void Motion::start(Gaussian value, Gaussian rate, bool is_still)
{
    started_ = true;
    still_odds_ = 1;
    rate_unknown_ = !std::isfinite(rate.variance);
    noise_ = std::min(value.variance, most_noise);
    x_.setConstant(value.mean);
    xx_.setConstant(value.variance);
    v_ = has_rate * rate.mean;
    vv_ = has_rate * (rate_unknown_ ? 0 : rate.variance);
    a_ = xv_ = xa_ = va_ = Values::Zero();
    aa_ = has_acceleration * vv_.square() / value.variance;
    weight_ = prior();
    if (rate.mean != 0)
        weight_ *= has_rate + (1 - has_rate) * std::exp(-rate.mean * rate.mean / rate.variance / 2);
    if (is_still)
        weight_[still] *= still_odds;
    weight_ *= 1 / weight_.sum();
}

double Motion::broad_step() const { return kind_ == phase ? broad_phase_step : broad_other_step; }

void Motion::revive(double interval_s)
{
    int best = 0;
    weight_.maxCoeff(&best);
    // A turn is over in one frame, and any motion may follow it.
    const double chance = best == turn ? 1.0 / models : switching;
    // What a model gains in freedom, it knows as well as a fit to the same memory would.
    const double memory = std::min(xx_[best] / noise_, 1.0);
    const double rate_variance =
        (best == erratic ? broad_step() : 12 * xx_[best] * memory * memory) / interval_s /
        interval_s;
    for (int k = 0; k < models; ++k) {
        if (k == best || weight_[k] > chance * (k < turn ? refuted : 1))
            continue;
        const double rate = has_rate[k], acceleration = has_acceleration[k];
        weight_[k] = chance;
        x_[k] = x_[best];
        v_[k] = rate * v_[best];
        a_[k] = acceleration * a_[best];
        xx_[k] = xx_[best];
        xv_[k] = rate * xv_[best];
        xa_[k] = acceleration * xa_[best];
        va_[k] = acceleration * va_[best];
        vv_[k] = rate * (has_rate[best] ? vv_[best] : rate_variance);
        aa_[k] = acceleration * (has_acceleration[best]
                                     ? aa_[best]
                                     : vv_[k] * memory * memory / interval_s / interval_s);
    }
    weight_ *= 1 / weight_.sum();
}

// The process noise that `steps` usual intervals add to the value, a turn's apart.
Values Motion::added_variance(double steps) const
{
    const double square = steps * steps;
    Values added = noise_ * steps * (qx + square * (qv / 3 + square / 20 * qa));
    added[erratic] = erratic_variance;
    return added;
}

void Motion::advance(double t, double interval_s)
{
    if (!started_)
        return;
    if (rate_unknown_) {
        vv_ = first_rate * (broad_step() / t / t);
        aa_ = first_acceleration * (broad_step() / t / t / t / t);
        rate_unknown_ = false;
    }
    revive(interval_s);
    vv_[turn] += broad_step() / t / t;
    elapsed_s_ = t;

    const double h = t * t / 2, rate = 1 / interval_s, cube = rate * rate * rate;
    const Values sv = noise_ * cube * t * qv, sa = noise_ * cube * rate * rate * t * qa;
    const Values xv = xv_ + t * vv_ + h * va_, xa = xa_ + t * va_ + h * aa_;
    xx_ += t * (xv_ + xv) + h * (xa_ + xa) + added_variance(t * rate);
    xv_ = xv + t * xa + t / 2 * sv + t * h / 4 * sa;
    xa_ = xa + h / 3 * sa;
    vv_ += t * (2 * va_ + t * aa_) + sv + t * t / 3 * sa;
    va_ += t * aa_ + t / 2 * sa;
    aa_ += sa;
    x_ += t * v_ + h * a_;
    v_ += t * a_;
}

Gaussian Motion::change(double t, double interval_s) const
{
    if (!started_)
        return { 0, 0 };
    const double steps = std::abs(t) / interval_s, h = t * t / 2;
    if (rate_unknown_)
        return { 0, broad_step() * steps * steps };
    Values weight = reported_weight();
    weight = (weight > least_forecast_weight).select(weight, 0);
    weight *= 1 / weight.sum();
    const Values moved = t * v_ + h * a_;
    Values added = t * (2 * xv_ + t * vv_) + h * (2 * xa_ + 2 * t * va_ + h * aa_);
    added += added_variance(steps);
    added[erratic] *= std::min(steps, 1.0);
    const double mean = (weight * moved).sum();
    return { mean, std::max((weight * (added + (moved - mean).square())).sum(), 0.0) };
}

Motion::Innovation Motion::innovation(const Reading& reading, const Values& weight) const
{
    Innovation in;
    in.error = reading.at - x_;
    if (kind_ == phase)
        in.error = wrapped(in.error);
    in.error += reading.step;
    in.prior_variance = xx_;
    // An erratic value has no scale: it is as broad as it needs to be.
    in.prior_variance[erratic] =
        std::max(xx_[erratic], kind_ == phase ? 0 : in.error.square()[erratic]);
    in.precision = (in.prior_variance + reading.variance).inverse();
    const Values exponent = -0.5 * in.error.square() * in.precision;
    const double top = exponent.maxCoeff();
    in.weight = weight;
    in.weight[turn] += reading.turn_odds;
    // Weights need no more than single precision, in which these take a third of the time.
    using Single = Eigen::Array<float, models, 1>;
    const Single shares = (in.precision * reading.variance).max(1e-36).cast<float>();
    const Single falls = (exponent - top).max(-80).cast<float>();
    const Single widths = shares.sqrt(), heights = falls.exp();
    in.weight *= widths.cast<double>() * heights.cast<double>();
    const double total = in.weight.sum();
    in.weight *= 1 / total;
    in.evidence = total / (1 + reading.turn_odds);
    in.exponent = top + reading.step * reading.step / reading.variance / 2;
    return in;
}

Belief Motion::weigh(const Reading& reading) const
{
    const double value = reading.at + reading.step;
    if (!started_)
        return { { value, reading.variance }, 0, 1 };
    const Innovation in = innovation(reading, reported_weight());
    const Values left = in.precision * reading.variance;
    const Values offset = -left * in.error, own = left * in.prior_variance;
    const double mean = (in.weight * offset).sum();
    const double variance = (in.weight * (own + (offset - mean).square())).sum();
    return { { value + mean, variance },
             std::log(in.evidence) + in.exponent,
             (in.weight * own * noise_share).sum() / variance };
}

double Motion::surprise(const Reading& reading) const
{
    if (!started_)
        return 0;
    return std::max((innovation(reading, weight_).weight - weight_).tail<2>().sum(), 0.0);
}

double Motion::update(const Reading& reading)
{
    const double value = reading.at + reading.step;
    if (!started_) {
        start({ value, reading.variance }, { 0, INFINITY }, false);
        return 0;
    }
    const Innovation in = innovation(reading, weight_);
    const Values left = in.precision * reading.variance, pull = in.precision * in.error;
    x_ = value - left * in.error;
    v_ += xv_ * pull;
    a_ += xa_ * pull;
    vv_ = (vv_ - xv_.square() * in.precision).max(0);
    va_ -= xv_ * xa_ * in.precision;
    aa_ = (aa_ - xa_.square() * in.precision).max(0);
    xx_ = in.prior_variance * left;
    xv_ *= left;
    xa_ *= left;
    weight_ = in.weight;
    noise_ = std::min(reading.variance, most_noise);
    if (kind_ == phase && elapsed_s_ > 0)
        v_[turn] = wrapped(v_[turn] * elapsed_s_) / elapsed_s_;
    return (weight_ * (1 - left) * in.error).sum();
}

void Motion::drive(double shift, double rate)
{
    x_[tied] += shift;
    v_[tied] = rate;
}

double Motion::rate(double ahead_s) const
{
    if (!started_)
        return 0;
    return (reported_weight() * (v_ + ahead_s * a_)).sum();
}

} // namespace dwchanest
