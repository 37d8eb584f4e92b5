// What two free-running oscillators leave in a frame after synchronisation.
//
// A residual carrier offset and phase noise turn each symbol by a common phase, and a residual
// clock offset delays each symbol a little more than the last. Switched beams would pass either
// for a change of angle, so both are fitted in turn with the paths.
#pragma once

#include <dwchanest/frame.h>

namespace dwchanest {

// The drift of one frame of two or more symbols, taken out of it as it becomes known.
class Drift {
public:
    explicit Drift(Frame& frame);

    // Fit the drift against the paths on the frame, and remove it. Returns the energy that this
    // moved, in noise variances. The residual is stale afterwards.
    double update(double noise_var);
    // Keep the drift as it stands, or go back to the one last kept.
    void accept() { accepted_ = now_; }
    void reject();
    // What the drift's parameters take from the ELBO, in nats.
    double complexity() const { return now_.complexity; }

private:
    // (symbols, K): exp(-j * (phases + slip * time * delay rate)).
    Rows<Complex> undoing(const Eigen::VectorXd& phases, double slip) const;

    Frame& frame_;
    const Eigen::VectorXd time_, rates_;
    struct State {
        Eigen::VectorXd phases;
        double slip = 0; // over the whole frame, in the delay coordinate
        double complexity = 0;
    } now_, accepted_;
};

} // namespace dwchanest
