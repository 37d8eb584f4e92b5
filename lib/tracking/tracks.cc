#include <dwchanest/tracking/tracks.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
enum { delay, amplitude, phase };

// Evidence is in nats, and bounded so that a change is seen within a few frames.
constexpr double most_unlocking = 20, unlocked_above = 4;
constexpr double first_presence = 10, most_presence = 20;
// The reference changes when another path's phase has this many times less variance.
constexpr double better_reference = 10;
// The prior odds that a path is still as a whole, over those of one parameter alone.
constexpr double still_path_odds = 10, most_still_odds = 300;
// A filter that leaves more than this share of a reading's variance has no memory to speak of.
constexpr double most_gain = 0.999;
// The posterior is kept within this many deviations of the distance that noise puts between a
// measurement and the truth. As with the James-Stein estimator, no past can then do much harm.
constexpr double farthest_deviations = 2.5;
// The odds of a turn in a path's directions and delay when its phase is sure of one. They make up
// for the turn's broad prior, under which a change of a few deviations would go unseen.
constexpr double most_turn_odds = 100;

bool shares_choice(const std::array<double, nuisances>& a, const std::array<double, nuisances>& b)
{
    return std::equal(a.begin(), a.end(), b.begin(), [](double x, double y) {
        return (x > unlocked_above) == (y > unlocked_above);
    });
}

} // namespace

Tracks::Tracks(Index parameters_, double delay_per_radian)
    : parameters(parameters_), delay_per_radian_(delay_per_radian)
{
    require(parameters >= nuisances, "a path needs a delay, an amplitude and a phase");
}

bool Tracks::unlocked(int nuisance) const { return unlocking_.at(nuisance) > unlocked_above; }

bool Tracks::is_relative(Index parameter, const Unlocking& unlocking) const
{
    const Index nuisance = parameter % parameters + nuisances - parameters;
    return nuisance >= 0 && unlocking[nuisance] > unlocked_above && reference_ >= 0 &&
           parameter / parameters != reference_;
}

const Motion& Tracks::motion(Index parameter, const Unlocking& unlocking) const
{
    const Index offset = is_relative(parameter, unlocking) ? nuisances : 0;
    return paths_[parameter / parameters].motions[parameter % parameters + offset];
}

template <class Vector> void Tracks::refer(Vector&& values, double sign, const Unlocking& u) const
{
    for (int nuisance = 0; nuisance < nuisances && reference_ >= 0; ++nuisance)
        if (u[nuisance] > unlocked_above)
            for (Index path = 0; path < size(); ++path)
                if (path != reference_)
                    values[index(path, nuisance)] += sign * values[index(reference_, nuisance)];
}

void Tracks::refer_both(MatrixXd& covariance, double sign, const Unlocking& unlocking) const
{
    for (Index i = 0; i < covariance.cols(); ++i)
        refer(covariance.col(i), sign, unlocking);
    for (Index i = 0; i < covariance.rows(); ++i)
        refer(covariance.row(i), sign, unlocking);
}

void Tracks::add(const Rows<double>& means, const Rows<double>& variances,
                 const Rows<double>& rates, const Rows<double>& rate_variances, bool still)
{
    const Index count = means.rows(), before = now_.mean.size(), added = count * parameters;
    for (const Rows<double>* table : { &means, &variances, &rates, &rate_variances })
        require(table->rows() == count && table->cols() == parameters,
                "new paths must have shape (paths, parameters)");
    require(means.allFinite() && rates.allFinite() && (variances.array() > 0).all() &&
                (rate_variances.array() > 0).all(),
            "new paths must be finite, with positive variances");
    if (!count)
        return;
    VectorXd all_rates(before + added);
    all_rates << this->rates(0), rates.reshaped<Eigen::RowMajor>();
    now_.mean.conservativeResize(before + added);
    now_.mean.tail(added) = means.reshaped<Eigen::RowMajor>();
    now_.covariance.conservativeResizeLike(MatrixXd::Zero(before + added, before + added));
    now_.covariance.diagonal().tail(added) = variances.reshaped<Eigen::RowMajor>().cwiseMin(1);
    correlation_.resize(0, 0);
    if (reference_ < 0)
        reference_ = best_known();
    for (Index row = 0; row < count; ++row) {
        Path path{ {}, first_presence };
        for (Index i = 0; i < parameters + nuisances; ++i) {
            const Index own = i < parameters ? i : i - nuisances;
            Motion& motion = path.motions.emplace_back(Motion::Kind(
                std::max<Index>(own - parameters + Motion::phase + 1, Motion::direction)));
            Gaussian value{ means(row, own), variances(row, own) };
            Gaussian rate{ rates(row, own), rate_variances(row, own) };
            if (i != own) {
                value.mean -= now_.mean[reference_ * parameters + own];
                rate.mean -= all_rates[reference_ * parameters + own];
            }
            if (std::isfinite(value.variance))
                motion.start(value, rate, still);
        }
        paths_.push_back(std::move(path));
    }
}

void Tracks::keep(const std::vector<Index>& kept)
{
    std::vector<Index> rows;
    std::vector<Path> paths;
    for (const Index path : kept) {
        require(0 <= path && path < size(), "there is no such path");
        paths.push_back(paths_[path]);
        for (Index i = 0; i < parameters; ++i)
            rows.push_back(path * parameters + i);
    }
    paths_ = std::move(paths);
    now_ = Joint{ now_.mean(rows), now_.covariance(rows, rows) };
    correlation_.resize(0, 0);
    const auto found = std::find(kept.begin(), kept.end(), reference_);
    reference_ = found == kept.end() ? -1 : found - kept.begin();
    if (reference_ < 0)
        choose_reference();
}

Index Tracks::best_known() const
{
    Index path = 0;
    const auto delays = Eigen::seq(parameters - 1, now_.covariance.rows() - 1, parameters);
    now_.covariance.diagonal()(delays).minCoeff(&path);
    return path;
}

// Take the path whose phase is best known, and start the relative filters again if it is new.
void Tracks::choose_reference()
{
    if (!size())
        return;
    const auto variance = [&](Index i) { return now_.covariance(i, i); };
    const Index best = best_known();
    if (reference_ >= 0 &&
        variance(index(reference_, phase)) <= better_reference * variance(index(best, phase)))
        return;
    reference_ = best;
    correlation_.resize(0, 0);
    for (Index path = 0; path < size(); ++path)
        for (int nuisance = 0; nuisance < nuisances; ++nuisance) {
            const Index i = index(path, nuisance), r = index(best, nuisance);
            Motion& relative = paths_[path].motions[parameters + nuisance];
            if (path != best && relative.started())
                relative.start({ now_.mean[i] - now_.mean[r], variance(i) + variance(r) },
                               { 0, INFINITY }, false);
        }
}

Joint Tracks::change(double ahead_s, bool with_covariance) const
{
    const Index count = now_.mean.size();
    VectorXd mean(count), variance(count);
    for (Index i = 0; i < count; ++i) {
        const Gaussian moved = motion(i, unlocking_).change(ahead_s, interval_s_);
        mean[i] = moved.mean;
        variance[i] = moved.variance;
    }
    refer(mean, 1, unlocking_);
    if (!with_covariance)
        return { mean, {} };
    MatrixXd covariance = variance.asDiagonal();
    refer_both(covariance, 1, unlocking_);
    return { mean, covariance };
}

Joint Tracks::forecast(double ahead_s) const
{
    if (ahead_s == 0)
        return now_;
    const Joint moved = change(ahead_s, true);
    return { now_.mean + moved.mean, now_.covariance + moved.covariance };
}

void Tracks::advance(double elapsed_s, double interval_s)
{
    require(elapsed_s > 0 && interval_s > 0, "time must pass");
    interval_s_ = interval_s;
    now_.mean += change(elapsed_s, false).mean;
    for (Path& path : paths_)
        for (Motion& motion : path.motions)
            motion.advance(elapsed_s, interval_s);
}

Reading Tracks::reading(const Measurement& m, Index i, bool relative) const
{
    if (!relative)
        return { m.at[i], m.step[i], m.covariance(i, i) };
    const Index r = reference_ * parameters + i % parameters;
    const double sum = m.covariance(i, i) + m.covariance(r, r);
    return { m.at[i] - m.at[r], m.step[i] - m.step[r],
             std::max(sum - 2 * m.covariance(i, r), 1e-9 * sum) };
}

// A path's phase shows a turn long before its other parameters do.
double Tracks::turn_odds(const Measurement& measured, Index path, const Unlocking& u) const
{
    const Index i = index(path, phase);
    const double surprise = motion(i, u).surprise(reading(measured, i, is_relative(i, u)));
    return most_turn_odds * std::pow(surprise, 4);
}

Tracks::Unlocking Tracks::unlocking_after(const Measurement& measured) const
{
    Unlocking after = unlocking_;
    for (int nuisance = 0; nuisance < nuisances; ++nuisance) {
        for (Index path = 0; path < size(); ++path) {
            const Motion* own = &paths_[path].motions[parameters - nuisances + nuisance];
            if (path == reference_ || !own->started())
                continue;
            for (const bool relative : { false, true }) {
                const Reading r = reading(measured, index(path, nuisance), relative);
                const double density = own[relative * nuisances].weigh(r).log_evidence -
                                       (r.step * r.step / r.variance + std::log(r.variance)) / 2;
                after[nuisance] += relative ? density : -density;
            }
        }
        after[nuisance] = std::clamp(after[nuisance], -most_unlocking, most_unlocking);
    }
    return after;
}

void Tracks::check(const Measurement& measured) const
{
    const Index count = now_.mean.size();
    require(count > 0 && measured.at.size() == count && measured.step.size() == count &&
                measured.covariance.rows() == count && measured.covariance.cols() == count,
            "a measurement must hold every parameter of one or more paths");
    require(measured.at.allFinite() && measured.step.allFinite() &&
                measured.covariance.allFinite() && measured.covariance.diagonal().minCoeff() > 0,
            "a measurement must be finite, with positive variances");
}

Update Tracks::impose(Measurement measured) const
{
    check(measured);
    Update u;
    u.posterior = { measured.at + measured.step, measured.covariance };
    u.presence = VectorXd::Constant(size(), most_presence);
    u.unlocking = unlocking_after(measured);
    u.measured = std::move(measured);
    return u;
}

// Each filter's belief, divided by its reading, is a prior. The priors, with the correlation of
// their errors, are then joined with the whole measurement. All is in the readings' deviations.
Update Tracks::weigh(Measurement measured) const
{
    const Index count = now_.mean.size();
    check(measured);
    Update u;
    u.unlocking = unlocking_after(measured);
    u.presence = VectorXd::Zero(size());
    VectorXd deviation(count), gain(count), shared(count), innovation(count);
    double odds = 0;
    for (Index i = 0; i < count; ++i) {
        if (i % parameters == 0)
            odds = turn_odds(measured, i / parameters, u.unlocking);
        Reading r = reading(measured, i, is_relative(i, u.unlocking));
        r.turn_odds = i % parameters < parameters - 2 ? odds : 0;
        const Belief belief = motion(i, u.unlocking).weigh(r);
        deviation[i] = std::sqrt(r.variance);
        gain[i] = std::min(belief.variance / r.variance, most_gain);
        shared[i] = gain[i] < most_gain ? std::sqrt(belief.noise_share) : 0;
        innovation[i] = (r.at + r.step - belief.mean) / deviation[i] / (1 - gain[i]);
        u.presence[i / parameters] += belief.log_evidence;
    }
    // Were a path absent, its log amplitude would step by -1.
    for (Index path = 0; path < size(); ++path) {
        const Reading r = reading(measured, index(path, amplitude), false);
        u.presence[path] += (r.step + 0.5) / r.variance;
    }

    const auto scaled = [](const VectorXd& by, const MatrixXd& matrix) -> MatrixXd {
        return by.asDiagonal() * matrix * by.asDiagonal();
    };
    MatrixXd noise = measured.covariance;
    refer_both(noise, -1, u.unlocking);
    noise = scaled(deviation.cwiseInverse(), noise);
    const bool carried = correlation_.size() && shares_choice(u.unlocking, unlocking_);
    MatrixXd prior = scaled(shared, carried ? correlation_ : noise);
    prior.diagonal().setOnes();
    const VectorXd left = 1 - gain.array();
    u.correlation = scaled(left.cwiseSqrt(), prior) + scaled(gain.cwiseSqrt(), noise);

    const Eigen::LLT<MatrixXd> total(noise + scaled(gain.cwiseQuotient(left).cwiseSqrt(), prior));
    VectorXd pull = VectorXd::Zero(count);
    MatrixXd covariance = noise;
    if (total.info() == Eigen::Success) {
        const VectorXd weighted = total.solve(innovation);
        pull = noise * weighted;
        const double distance = weighted.dot(pull);
        const double farthest = count + farthest_deviations * std::sqrt(2.0 * count);
        const double trust = distance > farthest ? farthest / distance : 1;
        pull *= trust;
        u.distance = trust * trust * distance;
        total.matrixL().solveInPlace(noise);
        covariance.selfadjointView<Eigen::Lower>().rankUpdate(noise.transpose(), -trust);
    }
    pull.array() *= deviation.array();
    refer(pull, 1, u.unlocking);
    u.posterior.mean = measured.at + measured.step - pull;
    u.posterior.covariance = scaled(deviation, covariance.selfadjointView<Eigen::Lower>());
    refer_both(u.posterior.covariance, 1, u.unlocking);
    u.measured = std::move(measured);
    return u;
}

void Tracks::commit(const Update& u)
{
    require(u.posterior.mean.size() == now_.mean.size(), "the paths have changed since");
    for (Index path = 0; path < size(); ++path) {
        Path& own = paths_[path];
        own.presence = std::min(own.presence + u.presence[path], most_presence);
        const double odds = turn_odds(u.measured, path, u.unlocking);
        for (const bool relative : { false, true }) {
            if (relative && path == reference_)
                continue;
            Motion* motions = own.motions.data() + relative * nuisances;
            const auto read = [&](Index i) {
                Reading r = reading(u.measured, path * parameters + i, relative);
                r.turn_odds = i < parameters - 2 ? odds : 0;
                return r;
            };
            Motion &lag = motions[parameters - 3], &turn = motions[parameters - 1];
            const bool known = turn.started();
            const double turned = turn.update(read(parameters - 1));
            if (known)
                lag.drive(-delay_per_radian_ * turned,
                          -delay_per_radian_ * turn.rate(interval_s_ / 2));
            for (Index i = relative ? parameters - nuisances : 0; i < parameters - 1; ++i)
                motions[i].update(read(i));
        }
    }
    now_ = u.posterior;
    correlation_ = u.correlation;
    unlocking_ = u.unlocking;
    choose_reference();
    for (Index path = 0; path < size(); ++path)
        share_stillness(path);
}

// A path is mostly either still in all its parameters or moving in all. Its directions and its
// phase tell which; the delay and the amplitude change too slowly.
void Tracks::share_stillness(Index path)
{
    const auto own = [&](Index i) -> Motion& {
        const bool relative = is_relative(path * parameters + i, unlocking_);
        return paths_[path].motions[i + relative * nuisances];
    };
    const auto tells = [&](Index i) {
        return i < parameters - nuisances ||
               (i == parameters - 1 && !(path == reference_ && unlocked(phase)));
    };
    double odds = still_path_odds;
    for (Index i = 0; i < parameters; ++i)
        odds *= tells(i) ? own(i).stillness() : 1;
    for (Index i = 0; i < parameters; ++i) {
        const double factor = own(i).stillness();
        own(i).favour_stillness(
            1 + (factor > 0 ? std::min(odds / (tells(i) ? factor : 1), most_still_odds) : 0));
    }
}

VectorXd Tracks::rates(double ahead_s) const
{
    VectorXd rates(now_.mean.size());
    for (Index i = 0; i < rates.size(); ++i)
        rates[i] = motion(i, unlocking_).rate(ahead_s);
    refer(rates, 1, unlocking_);
    return rates;
}

std::vector<Index> Tracks::absent() const
{
    std::vector<Index> gone;
    for (Index path = 0; path < size(); ++path)
        if (paths_[path].presence < 0)
            gone.push_back(path);
    return gone;
}

} // namespace dwchanest
