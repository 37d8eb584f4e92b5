// The posterior of all paths, carried from frame to frame.
//
// A path's m parameters end with its delay, its log amplitude and its phase. Each has its own
// Motion. The correlation of their errors is carried beside them, because the errors of close
// paths cancel in the channel only if they are treated together.
//
// Unlocked radios add one timing, gain or phase to all paths of a frame. So each of those three is
// also followed relative to a reference path, and the evidence chooses between the two.
#pragma once

#include <dwchanest/buffer.h>
#include <dwchanest/tracking/motion.h>

#include <array>

namespace dwchanest {

constexpr int nuisances = 3;

// Parameters run path by path.
struct Joint {
    Eigen::VectorXd mean;
    Eigen::MatrixXd covariance;
};

// What one frame alone says: the parameters are at + step, with this covariance.
struct Measurement {
    Eigen::VectorXd at, step;
    Eigen::MatrixXd covariance;
};

// A measurement joined with the past, but not yet committed.
struct Update {
    Measurement measured;
    Joint posterior;
    Eigen::MatrixXd correlation;
    // How far the posterior lies from the measurement, squared, in its deviations.
    double distance = 0;
    // The frame's log evidence for each path, and for each nuisance so far.
    Eigen::VectorXd presence;
    std::array<double, nuisances> unlocking{};
};

class Tracks {
public:
    // A path's phase falls by one radian as its delay grows by `delay_per_radian`.
    Tracks(Index parameters, double delay_per_radian);

    const Index parameters;
    Index size() const { return Index(paths_.size()); }

    // Add paths at the present time; all four have shape (paths, m). One whose variance is
    // infinite waits for its first measurement, and a rate of infinite variance is unknown.
    void add(const Rows<double>& means, const Rows<double>& variances, const Rows<double>& rates,
             const Rows<double>& rate_variances, bool still);
    void keep(const std::vector<Index>& paths);

    void advance(double elapsed_s, double interval_s);
    Update weigh(Measurement measured) const;
    // The same where the measurement stands as it is, and the filters only learn from it.
    Update impose(Measurement measured) const;
    void commit(const Update& update);

    // The last posterior mean, moved to the present time.
    const Eigen::VectorXd& mean() const { return now_.mean; }
    Joint forecast(double ahead_s) const;
    Eigen::VectorXd rates(double ahead_s) const;
    // The paths that recent frames speak against.
    std::vector<Index> absent() const;
    bool unlocked(int nuisance) const;
    Index reference() const { return reference_; }

private:
    struct Path {
        std::vector<Motion> motions; // the m parameters, then the three relative to the reference
        double presence;
    };
    using Unlocking = std::array<double, nuisances>;

    Index index(Index path, int nuisance) const { return (path + 1) * parameters - 3 + nuisance; }
    bool is_relative(Index parameter, const Unlocking& unlocking) const;
    const Motion& motion(Index parameter, const Unlocking& unlocking) const;
    // Add `sign` times the reference's value to each relative parameter.
    template <class Vector> void refer(Vector&& values, double sign, const Unlocking&) const;
    void refer_both(Eigen::MatrixXd& covariance, double sign, const Unlocking&) const;
    Reading reading(const Measurement& measured, Index parameter, bool relative) const;
    double turn_odds(const Measurement& measured, Index path, const Unlocking&) const;
    Unlocking unlocking_after(const Measurement& measured) const;
    Joint change(double ahead_s, bool with_covariance) const;
    void check(const Measurement& measured) const;
    Index best_known() const;
    void choose_reference();
    void share_stillness(Index path);

    const double delay_per_radian_;
    std::vector<Path> paths_;
    Joint now_;
    // Of the filters' errors; empty when it is to be taken from the next measurement.
    Eigen::MatrixXd correlation_;
    Unlocking unlocking_{};
    Index reference_ = -1;
    double interval_s_ = 1;
};

} // namespace dwchanest
