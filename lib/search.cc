#include "matcher.h"

#include <dwchanest/search.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <functional>
#include <queue>

namespace dwchanest {
namespace {

constexpr int polish_rounds = 4;
// Polishing stops when a step would add less than this share of the energy.
constexpr double polished = 0.003;
// The main lobe ends near 1.8, and the Gauss-Newton model holds well inside that.
constexpr double longest_step = 0.8;

// A peak's energy as judged from its neighbours on the grid, times this, exceeds 99% of true ones.
constexpr double summit_margin = 1.3;
// A change by this share of the residual's energy moves each match by a fifth of the noise's
// deviation, and so a peak at the threshold by about a tenth of its power.
constexpr double small_change = 0.04;
constexpr float growth_by_small_change = 1.15f;
// A peak with this many times the energy that a path needs is sure to be taken.
constexpr double sure = 3;
// Pairs that are searched first, to learn how strong the strongest path is.
constexpr Index first_pairs = 16;
// Deviations below its mean that a path's energy on the map may lie: 1% of them lie further.
constexpr double map_margin = 2.3;

// The level that about `count` of the values reach, or `least` if that is higher.
float level_of_largest(const Rows<float>& values, Index count, float least)
{
    // The level is read from a sample. Its stride is prime, so as not to follow the grid's rows.
    const Index stride = count >= 31 * 8 ? 31 : count >= 7 * 8 ? 7 : 1;
    const std::size_t rank = count / stride;
    const auto keep_largest = [&](std::vector<float>& sample) {
        std::nth_element(sample.begin(), sample.begin() + rank, sample.end(), std::greater<>());
        sample.resize(rank + 1);
        return sample[rank];
    };
    // The level only rises, so most values are passed over at a glance.
    std::vector<float> sample;
    sample.reserve(2 * rank + 16);
    for (Index i = 0; i < values.size(); i += stride)
        if (values.data()[i] >= least) {
            sample.push_back(values.data()[i]);
            if (sample.size() == 2 * rank + 16)
                least = keep_largest(sample);
        }
    return sample.size() > rank ? keep_largest(sample) : least;
}

// The indices of the values from `low` up to, but without, `high`.
std::vector<int> between(const Rows<float>& values, float low, float high)
{
    std::vector<int> indices;
    std::size_t kept = 0;
    // A few columns at a time, so that their transmit factors stay in the cache.
    constexpr Index strip = DirectionTable::strip;
    for (Index first = 0; first < values.cols(); first += strip)
        for (Index row = 0; row < values.rows(); ++row) {
            const Index start = row * values.cols() + first,
                        length = std::min(strip, values.cols() - first);
            const float* run = values.data() + start;
            if (length == strip && Eigen::Array<float, strip, 1>::Map(run).maxCoeff() < low)
                continue;
            if (indices.size() < kept + strip)
                indices.resize(2 * kept + 16 * strip);
            for (Index i = 0; i < length; ++i) {
                indices[kept] = int(start + i);
                kept += (run[i] >= low) & (run[i] < high);
            }
        }
    indices.resize(kept);
    return indices;
}

std::vector<int> nearest_pairs(const Dictionary& d, const Rows<double>& points)
{
    const auto nearest = [&](const End& end, Index path, Index first) {
        Index best = 0;
        const Eigen::RowVectorXd at = points.row(path).segment(first, end.grid.cols());
        if (at.size())
            (end.grid.rowwise() - at).rowwise().squaredNorm().minCoeff(&best);
        return int(best);
    };
    std::vector<int> pairs;
    for (Index path = 0; path < points.rows(); ++path)
        pairs.push_back(nearest(d.rx, path, d.view.tx.cosines) * int(d.tx.grid.rows()) +
                        nearest(d.tx, path, 0));
    return pairs;
}

struct Peak {
    Eigen::RowVectorXd point;
    Complex gain;
    double energy = 0;
};

// Climb to the nearest peak by Gauss-Newton steps, unless it cannot reach `wanted`.
Peak polish(Frame& frame, Eigen::RowVectorXd point, double wanted)
{
    using Small =
        Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, max_columns, max_columns>;
    const Dictionary& d = frame.dictionary;
    const int n = d.coordinates();
    Peak best{ point, 0 };
    for (int round = 0; round < polish_rounds; ++round) {
        frame.evaluate(point, frame.probe);
        const Projection inner = frame.project(frame.probe);
        const Correlation gram = frame.correlate(frame.probe, frame.probe);
        const double norm = gram(0, 0).real() + 1e-30;
        const double energy = std::norm(inner[0]) / (norm + d.blind_energy);
        if (!(energy > best.energy)) {
            point = (point + best.point) / 2;
            continue;
        }
        const Complex gain = inner[0] / norm;
        best = { point, gain, energy };

        const Projection overlap = gram.col(0).tail(n);
        Small curvature =
            (gram.bottomRightCorner(n, n) - overlap * overlap.adjoint() / norm).real();
        curvature.diagonal().array() += 1e-3 * norm;
        curvature *= std::norm(gain);
        const Small slope = (std::conj(gain) * (inner.tail(n) - gain * overlap)).real();
        const Small step = curvature.ldlt().solve(slope);
        const double rise = slope.col(0).dot(step.col(0));
        if (!(rise > polished * energy) || energy + 2 * rise < wanted)
            break;
        point += step.transpose() * std::min(1.0, longest_step / step.cwiseAbs().maxCoeff());
        d.confine(point.data());
    }
    return best;
}

// A pair of directions with its best delay, as of when `taken` paths had been removed. Where only
// a bound on its power is known, `taken` is -1.
struct Lead {
    DelayPeak peak;
    int pair, taken;
    const DelayTables* delays;
    bool operator<(const Lead& other) const { return peak.power < other.peak.power; }
};

struct Leads : std::priority_queue<Lead> {
    // Gives them all up, in no order.
    std::vector<Lead> release() { return std::move(c); }
};

} // namespace

// What a pass over the whole shortlist left, and the residual that it was made on.
struct Survey {
    Eigen::VectorXf residual;
    std::vector<Lead> leads;
    double hopeless;
    int shortlist, late_shortlist;
};

namespace {

Eigen::Map<const Eigen::VectorXf> residual_of(const Frame& frame)
{
    const Dictionary& d = frame.dictionary;
    return { frame.residual_cells(),
             Index(d.floats(std::size_t(d.view.symbols) * d.view.rx_chains)) };
}

class Pursuit {
public:
    Pursuit(Frame& frame, const PursuitRules& rules, const Rows<double>& beside)
        : frame_(frame), rules_(rules), matcher_(frame)
    {
        if (beside.rows())
            survey(nearest_pairs(frame.dictionary, beside), frame.dictionary.grid->usual, true, 0);
        else if (!resume_survey())
            survey_grid();
    }

    std::vector<Peak> run()
    {
        while (int(taken_.size()) < rules_.most_paths) {
            const double wanted = least_energy();
            const Peak best = strongest(wanted);
            if (!(best.energy > wanted))
                break;
            frame_.evaluate(best.point, frame_.probe);
            frame_.subtract(frame_.probe, best.gain);
            frame_.set_probe_aside(Index(taken_.size()));
            matcher_.expire();
            taken_.push_back(best);
        }
        if (survey_)
            survey_->leads = leads_.release();
        return taken_;
    }

private:
    float weight(const DelayTables* delays) const
    {
        return delays == &frame_.dictionary.grid->late ? float(rules_.late_weight) : 1;
    }

    // Taking out faint paths changes the rest of the residual little, so their search's leads
    // serve the next one too.
    bool resume_survey()
    {
        const Survey* last = frame_.survey.get();
        if (!last || last->shortlist < rules_.shortlist ||
            last->late_shortlist < rules_.late_shortlist ||
            last->hopeless > rules_.grid_loss * least_energy() ||
            (residual_of(frame_) - last->residual).squaredNorm() >
                small_change * frame_.residual_energy())
            return false;
        for (Lead lead : last->leads) {
            lead.peak.power *= growth_by_small_change, lead.taken = -1;
            leads_.push(lead);
        }
        return true;
    }

    // Search the delays of the directions with the most energy. Beside a strong path, those that
    // cannot hold one within `depth` of it can wait for a later search.
    void survey_grid()
    {
        const SearchGrid& grid = *frame_.dictionary.grid;
        // A frame's first search mostly meets a strong path, and then needs few of the pairs.
        const Rows<float> map = matcher_.energy(frame_.placed() ? rules_.shortlist : 0);
        const float floor = level_of_largest(map, map.size() / 2, 0), most = map.maxCoeff();
        const float high = level_of_largest(map, std::min<Index>(first_pairs, rules_.shortlist),
                                            (floor + most) / 2);
        survey(between(map, high, INFINITY), grid.usual, true, 0);

        // On the map, a path adds its energy to a floor that is chi-squared over the pilots.
        const double top = leads_.empty() ? 0 : rules_.grid_loss * leads_.top().peak.power;
        const double faint = rules_.depth * top;
        const double variance = floor * (floor + 2 * faint) / frame_.dictionary.pilot_count;
        const float least =
            float(std::min(floor + faint - map_margin * std::sqrt(variance), top / 2));
        // The threshold falls with the residual, but no path takes more than the map shows.
        const double left =
            frame_.residual_energy() - double(rules_.most_paths) * most / rules_.grid_loss;
        const double hopeless = std::max(faint, rules_.grid_loss * rules_.least_share * left);
        // A sure path that holds much of the residual has ranked the rest by its sidelobes, and the
        // search after its removal starts anew. This one then needs only the best ranks, and those
        // that could beat that path. Beside earlier paths that cost 0.3 dB on CDL-D at 30 dB SNR.
        const double strongest = top / rules_.grid_loss;
        const bool is_provisional = rules_.provisional_share < 1 && !frame_.placed() &&
                                    strongest > sure * least_energy() &&
                                    strongest > small_change * frame_.residual_energy();
        const auto level_of = [&](int shortlist) {
            if (!is_provisional)
                return level_of_largest(map, shortlist, least);
            const float part =
                level_of_largest(map, Index(rules_.provisional_share * shortlist), least);
            if (part <= top)
                return part;
            return level_of_largest(map, shortlist, std::max(least, float(top)));
        };
        const float level = level_of(rules_.shortlist);
        survey(between(map, level, high), grid.usual, false, hopeless);
        if (!is_provisional && (level > least || least <= map.minCoeff()))
            survey_.reset(new Survey{
                residual_of(frame_), {}, hopeless, rules_.shortlist, rules_.late_shortlist });
        frame_.survey = survey_;
        if (grid.late.exact.grid.pairs && rules_.late_shortlist > 0)
            survey(between(map, level_of(rules_.late_shortlist), INFINITY), grid.late, false,
                   hopeless);
    }

    // Make leads of the pairs whose power is not `hopeless`. Unless `exact`, a bound will do.
    void survey(const std::vector<int>& pairs, const DelayTables& delays, bool exact,
                double hopeless)
    {
        exact = exact || !delays.bound;
        std::vector<DelayPeak> peaks(pairs.size());
        matcher_.peaks(pairs.data(), int(pairs.size()), exact ? delays.exact : *delays.bound,
                       peaks.data());
        for (std::size_t i = 0; i < pairs.size(); ++i)
            if (const float power = peaks[i].power * weight(&delays); !(power < hopeless))
                leads_.push({ { power, peaks[i].index }, pairs[i], exact ? 0 : -1, &delays });
    }

    double least_energy() const
    {
        return std::max({ rules_.least_share * frame_.residual_energy(), rules_.least_energy,
                          taken_.empty() ? 0 : rules_.depth * taken_[0].energy });
    }

    // Polish every lead that might hide the strongest peak. Removing a path seldom strengthens
    // another, so an old score serves as a bound and is renewed only when it comes to the top.
    Peak strongest(double wanted)
    {
        const Dictionary& d = frame_.dictionary;
        const int now = int(taken_.size());
        Peak best;
        std::vector<Lead> tried;
        std::vector<Eigen::RowVectorXd> summits;
        while (!leads_.empty() && summits.size() < most_rivals &&
               leads_.top().peak.power > rules_.grid_loss * std::max(wanted, best.energy)) {
            Lead lead = leads_.top();
            leads_.pop();
            if (lead.taken != now) {
                matcher_.peaks(&lead.pair, 1, lead.delays->exact, &lead.peak);
                lead.peak.power *= weight(lead.delays);
                lead.taken = now;
                leads_.push(lead);
                continue;
            }
            // The neighbours show how far off the grid the peak lies, for a tenth of an atom's
            // work.
            const Summit top = matcher_.summit(lead.pair, lead.delays->exact.grid, lead.peak.index);
            const double hope = summit_margin * top.energy * weight(lead.delays);
            lead.peak.power = std::min(lead.peak.power, float(rules_.grid_loss * hope));
            tried.push_back(lead);
            if (hope < std::max(wanted, best.energy))
                continue;
            Eigen::RowVectorXd start = top.point;
            d.confine(start.data());
            if (std::any_of(summits.begin(), summits.end(), [&](const auto& summit) {
                    return (summit - start).cwiseAbs().maxCoeff() < longest_step;
                }))
                continue;
            Peak peak = polish(frame_, start, std::max(wanted, best.energy));
            peak.energy *= weight(lead.delays);
            summits.push_back(peak.point);
            if (peak.energy > best.energy)
                best = peak;
        }
        for (const Lead& lead : tried)
            leads_.push(lead);
        return best;
    }

    // Bounds the work on a sounding that cannot tell many directions apart.
    static constexpr std::size_t most_rivals = 32;

    Frame& frame_;
    const PursuitRules& rules_;
    Matcher matcher_;
    Leads leads_;
    std::vector<Peak> taken_;
    std::shared_ptr<Survey> survey_; // if this search made one
};

} // namespace

Rows<float> angle_energy(Frame& frame) { return Matcher(frame).energy(0); }

Found pursue(Frame& frame, const PursuitRules& rules, const Rows<double>& beside)
{
    require(beside.cols() == frame.dictionary.coordinates() && beside.allFinite(),
            "beside must have shape (paths, coordinates), and be finite");
    require(rules.shortlist > 0, "the shortlist must not be empty");
    const std::vector<Peak> peaks = Pursuit(frame, rules, beside).run();
    Found found{ Rows<double>(peaks.size(), frame.dictionary.coordinates()),
                 Eigen::VectorXcd(peaks.size()) };
    for (std::size_t path = 0; path < peaks.size(); ++path) {
        found.points.row(path) = peaks[path].point;
        found.gains[path] = peaks[path].gain;
    }
    return found;
}

Eigen::VectorXd energy_near(Frame& frame, const Rows<double>& points, double wanted)
{
    Eigen::VectorXd energies(points.rows());
    for (Index i = 0; i < points.rows(); ++i)
        energies[i] = polish(frame, points.row(i), wanted).energy;
    return energies;
}

} // namespace dwchanest
