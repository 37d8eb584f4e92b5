// How one parameter of one path changes with time: a bank of Kalman filters, one for each model of
// motion, weighed by their evidence. The parameter is in radians of the frame's phase, or nepers.
#pragma once

#include <Eigen/Core>

namespace dwchanest {

struct Gaussian {
    double mean, variance;
};

// A linearised measurement, at + step. Of a phase, only `at` is ambiguous by whole turns.
struct Reading {
    double at, step, variance;
    double turn_odds = 0; // that the path has just turned, from its other parameters
};

// What a reading makes of the parameter.
struct Belief : Gaussian {
    // The reading's log evidence, over that of a parameter known to equal `at`.
    double log_evidence;
    // The share of the variance that comes from the noise of readings, and not from motion.
    double noise_share;
};

class Motion {
public:
    static constexpr int models = 16;
    using Values = Eigen::Array<double, models, 1>;

    enum Kind { direction, delay, amplitude, phase };

    explicit Motion(Kind kind) : kind_(kind) {}

    // Forget the past. The rate is per second; one of infinite variance is unknown. A parameter
    // that is `still` has been seen not to move.
    void start(Gaussian value, Gaussian rate, bool still);
    bool started() const { return started_; }

    // Move on by `elapsed_s`. Frames are usually `interval_s` apart.
    void advance(double elapsed_s, double interval_s);
    // The change over `ahead_s` if the present motion goes on, and the variance that it adds.
    Gaussian change(double ahead_s, double interval_s) const;

    Belief weigh(const Reading& reading) const;
    // By how much the reading raises the chance that the motion has suddenly changed.
    double surprise(const Reading& reading) const;
    // Returns how far the reading moved the mean.
    double update(const Reading& reading);
    // Move the model in which a delay follows its path's phase.
    void drive(double shift, double rate);

    double rate(double ahead_s = 0) const;
    // The Bayes factor of standing still. What the path's other parameters say of that multiplies
    // its odds in all that is reported, but not in what is learnt.
    double stillness() const;
    void favour_stillness(double odds) { still_odds_ = odds; }

private:
    struct Innovation {
        Values error, prior_variance, precision, weight;
        double evidence, exponent; // The reading's evidence is the first times exp(the second).
    };
    Innovation innovation(const Reading& reading, const Values& weight) const;
    Values prior() const;
    Values reported_weight() const;
    void revive(double interval_s);
    double broad_step() const;
    Values added_variance(double steps) const;

    // Value, rate and acceleration under each model, and their covariance.
    Values x_, v_, a_, xx_, xv_, xa_, vv_, va_, aa_, weight_;
    double noise_ = 0; // the variance of a reading, to which process noise is scaled
    double elapsed_s_ = 0;
    double still_odds_ = 1;
    Kind kind_;
    bool started_ = false, rate_unknown_ = false;
};

} // namespace dwchanest
