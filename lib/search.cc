#include <dwchanest/search.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <functional>
#include <queue>

namespace dwchanest {
namespace {

constexpr int polish_rounds = 4;
// Polishing stops when a step promises less than this share of the energy.
constexpr double polished = 0.003;
// The main lobe ends near 1.8, and the Gauss-Newton model holds well inside that.
constexpr double longest_step = 0.8;

// The residual turned toward each receive direction, kept up to date one direction at a time.
class Looks {
public:
    explicit Looks(Frame& frame)
        : frame_(frame), d_(frame.dictionary), size_(d_.floats(d_.view.symbols)),
          fresh_(d_.rx.grid.rows())
    {
        frame.looks.resize(size_ * fresh_.size());
    }

    void expire() { std::fill(fresh_.begin(), fresh_.end(), false); }

    void refresh(std::size_t v)
    {
        if (!fresh_[v])
            d_.lanes.look(d_.view, &d_.rx_factors[v * d_.floats(d_.view.rx.beams)],
                          frame_.residual_cells(), &frame_.looks[v * size_]);
        fresh_[v] = true;
    }

    Rows<float> energy()
    {
        for (std::size_t v = 0; v < fresh_.size(); ++v)
            refresh(v);
        Rows<float> map(d_.rx.grid.rows(), d_.tx.grid.rows());
        d_.lanes.angle_energy(d_.view, tx(), rx(), map.data());
        return map;
    }

    // Each peak's power is the energy that its grid atom would explain.
    void peaks(const int* pairs, int count, const DelayTable& delays, DelayPeak* out)
    {
        for (int i = 0; i < count; ++i)
            refresh(pairs[i] / d_.tx.grid.rows());
        d_.lanes.delay_peaks(d_.view, tx(), rx(), delays.view, pairs, count, out,
                             frame_.scratch.data());
        for (int i = 0; i < count; ++i)
            out[i].power /= d_.grid_energy[pairs[i]];
    }

private:
    TableView tx() const
    {
        return { int(d_.tx.grid.rows()), d_.tx_factors.data(), d_.tx_weights.data() };
    }
    TableView rx() const
    {
        return { int(d_.rx.grid.rows()), frame_.looks.data(), d_.rx_weights.data() };
    }

    Frame& frame_;
    const Dictionary& d_;
    const std::size_t size_;
    std::vector<bool> fresh_;
};

// The indices of about `count` of the largest values, none below `least`.
std::vector<int> largest(const Rows<float>& values, Index count, float least)
{
    // The level is read from a sample. Its stride is prime, so as not to follow the grid's rows.
    const Index stride = count >= 31 * 32 ? 31 : count >= 7 * 32 ? 7 : 1;
    std::vector<float> sample;
    for (Index i = 0; i < values.size(); i += stride)
        sample.push_back(values.data()[i]);
    float level = least;
    if (count < values.size()) {
        std::nth_element(sample.begin(), sample.begin() + count / stride, sample.end(),
                         std::greater<>());
        level = std::max(sample[count / stride], least);
    }
    std::vector<int> indices(values.size() + 1);
    std::size_t kept = 0;
    // A few columns at a time, so that their transmit factors stay in the cache.
    constexpr Index strip = 8;
    for (Index first = 0; first < values.cols(); first += strip)
        for (Index row = 0; row < values.rows(); ++row)
            for (Index column = first; column < std::min(first + strip, values.cols()); ++column) {
                indices[kept] = int(row * values.cols() + column);
                kept += values(row, column) >= level;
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
        const double promise = slope.col(0).dot(step.col(0));
        if (!(promise > polished * energy) || energy + 2 * promise < wanted)
            break;
        point += step.transpose() * std::min(1.0, longest_step / step.cwiseAbs().maxCoeff());
        d.confine(point.data());
    }
    return best;
}

// A pair of directions with its best delay, as of when `taken` paths had been removed.
struct Lead {
    DelayPeak peak;
    int pair, taken;
    const DelayTable* delays;
    bool operator<(const Lead& other) const { return peak.power < other.peak.power; }
};

class Pursuit {
public:
    Pursuit(Frame& frame, const PursuitRules& rules, const Rows<double>& beside)
        : frame_(frame), rules_(rules), looks_(frame)
    {
        const Dictionary& d = frame.dictionary;
        std::vector<Lead> leads;
        if (beside.rows()) {
            survey(nearest_pairs(d, beside), d.usual, leads);
        } else {
            const Rows<float> map = looks_.energy();
            // No path explains more than its direction's energy, so those far below the top can
            // wait for a later search.
            const float least = float(rules.grid_loss * rules.depth / 2) * map.maxCoeff();
            survey(largest(map, rules.shortlist, least), d.usual, leads);
            if (d.late.grid.pairs && rules.late_shortlist > 0)
                survey(largest(map, rules.late_shortlist, least), d.late, leads);
        }
        float top = 0;
        for (const Lead& lead : leads)
            top = std::max(top, lead.peak.power);
        // Unless a path is about to be found, the bar will not fall below where it stands.
        if (top < rules.grid_loss * bar())
            return;
        const double hopeless = rules.grid_loss * std::min(bar(), top * rules.depth);
        leads.erase(std::remove_if(leads.begin(), leads.end(),
                                   [&](const Lead& lead) { return lead.peak.power < hopeless; }),
                    leads.end());
        leads_ = std::priority_queue<Lead>({}, std::move(leads));
    }

    std::vector<Peak> run()
    {
        while (int(taken_.size()) < rules_.most_paths) {
            const double wanted = bar();
            const Peak best = strongest(wanted);
            if (!(best.energy > wanted))
                break;
            frame_.evaluate(best.point, frame_.probe);
            frame_.subtract(frame_.probe, best.gain);
            looks_.expire();
            taken_.push_back(best);
        }
        return taken_;
    }

private:
    float weight(const DelayTable* delays) const
    {
        return delays == &frame_.dictionary.late ? float(rules_.late_weight) : 1;
    }

    void survey(const std::vector<int>& pairs, const DelayTable& delays, std::vector<Lead>& leads)
    {
        std::vector<DelayPeak> peaks(pairs.size());
        looks_.peaks(pairs.data(), int(pairs.size()), delays, peaks.data());
        for (std::size_t i = 0; i < pairs.size(); ++i)
            leads.push_back(
                { { peaks[i].power * weight(&delays), peaks[i].index }, pairs[i], 0, &delays });
    }

    double bar() const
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
                looks_.peaks(&lead.pair, 1, *lead.delays, &lead.peak);
                lead.peak.power *= weight(lead.delays);
                lead.taken = now;
                leads_.push(lead);
                continue;
            }
            tried.push_back(lead);
            const Eigen::RowVectorXd start =
                d.grid_point(lead.pair, lead.delays->grid, lead.peak.index);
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
    Looks looks_;
    std::priority_queue<Lead> leads_;
    std::vector<Peak> taken_;
};

} // namespace

Rows<float> angle_energy(Frame& frame) { return Looks(frame).energy(); }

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
