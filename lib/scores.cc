#include <dwchanest/scores.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

using Eigen::ArrayXd;

// Second derivatives of an atom come from its slopes this far away, in a coordinate's units.
constexpr double difference_step = 0.05;
// The variance of x * x over a uniform aperture on which x has unit variance.
constexpr double square_variance = 0.8;

// Sums over the samples of each symbol, chain or pilot. Columns are the fields below.
enum { match_re, match_im, model_energy, residual_energy, samples, fields };
using Margin = Eigen::Array<double, Eigen::Dynamic, fields>;

double free_gain_energy(const Margin& m)
{
    const ArrayXd power = m.col(match_re).square() + m.col(match_im).square();
    return (m.col(model_energy) > 0).select(power / m.col(model_energy), 0).sum();
}

// The energy explained by a gain that is a polynomial in `place`, less its constant part.
double polynomial_energy(const Margin& m, const ArrayXd& place, int order)
{
    const ArrayXd weights = m.col(model_energy);
    ArrayXd before = ArrayXd::Zero(place.size()), now = ArrayXd::Ones(place.size());
    now /= std::sqrt(weights.sum() + 1e-300);
    double energy = 0;
    for (int degree = 1; degree <= std::min<Index>(order, place.size() - 1); ++degree) {
        ArrayXd next = place * now;
        next -= (weights * next * now).sum() * now + (weights * next * before).sum() * before;
        const double norm = std::sqrt((weights * next.square()).sum());
        if (!(norm > 1e-6))
            break;
        before = now;
        now = next / norm;
        energy += std::norm(Complex((now * m.col(match_re)).sum(), (now * m.col(match_im)).sum()));
    }
    return energy;
}

double uneven_noise(const Margin& m, double outlier_cost)
{
    const double mean = m.col(residual_energy).sum() / m.col(samples).sum();
    double gain = 0;
    for (Index i = 0; i < m.rows(); ++i) {
        const double count = m(i, samples), ratio = m(i, residual_energy) / (count * mean);
        // x - 1 - ln x is at most (x - 1)^2 / x, which spares most of the logarithms.
        if (count > 0 && count * (ratio - 1) * (ratio - 1) > outlier_cost * ratio)
            gain += std::max(count * (ratio - 1 - std::log(ratio)) - outlier_cost, 0.0);
    }
    return gain;
}

} // namespace

PathScores path_scores(Frame& frame, Index path, Complex gain)
{
    require(path >= 0 && path < frame.placed(), "path must be one of those placed");
    const Dictionary& d = frame.dictionary;
    const Atom& atom = frame.plane_wave(path);
    const Projection base = frame.project(atom);
    const double norm = frame.correlate(atom, atom)(0, 0).real() + 1e-300;
    const Complex quadrature = std::polar(1.0, -std::arg(gain)) * Complex(0, -1);

    double curvature = 0;
    for (Index i = 0; i + 1 < d.coordinates(); ++i) {
        Eigen::RowVectorXd point = atom.point;
        point[i] += difference_step;
        frame.probe.tx = atom.tx, frame.probe.rx = atom.rx, frame.probe.point = atom.point;
        frame.evaluate(point, frame.probe);
        const Projection second = (frame.project(frame.probe) - base) / difference_step;
        for (Index j = i; j + 1 < d.coordinates(); ++j)
            curvature +=
                std::pow((quadrature * second[1 + j]).real(), 2) / (i == j ? square_variance : 1);
    }

    // Weighting the transmit factor by time gives the slope by Doppler shift.
    frame.probe.tx = atom.tx, frame.probe.rx = atom.rx, frame.probe.point = atom.point;
    frame.probe.point.resize(0);
    const int symbols = d.view.symbols;
    const std::size_t run = atom.tx.size() / (std::size_t(d.view.blocks) * symbols);
    const float unit = float(std::sqrt(12 / std::max(double(symbols) * symbols - 1, 1.0)));
    float* value = frame.probe.tx.data();
    for (int block = 0; block < d.view.blocks; ++block)
        for (int p = 0; p < symbols; ++p, value += run)
            Eigen::Map<Eigen::ArrayXf>(value, run) *= unit * (p - 0.5f * (symbols - 1));
    const double ramp = (quadrature * frame.project(frame.probe)[0]).real();
    return { curvature / norm, ramp * ramp / norm };
}

FrameScores frame_scores(const Frame& frame, double outlier_cost)
{
    const Dictionary& d = frame.dictionary;
    const SoundingView& s = d.view;
    const int width = d.lanes.width;
    Margin by_symbol = Margin::Zero(s.symbols, fields),
           by_pilot = Margin::Zero(d.pilot_count, fields);
    std::vector<Margin> by_chain_and_pilot(s.rx_chains, by_pilot);

    // Four pilots at a time, which every instruction set's width divides into.
    using Quad = Eigen::Array4f;
    using Sums = Eigen::Array<float, 4, fields>;
    std::vector<Sums> symbol_sums(s.symbols, Sums::Zero());
    for (int first = 0; first < d.pilot_count; first += 4)
        for (int r = 0; r < s.rx_chains; ++r) {
            Sums sums = Sums::Zero(), terms;
            for (int p = 0; p < s.symbols; ++p) {
                const Index cell = (Index(first / width) * s.symbols + p) * s.rx_chains + r;
                const Index at = cell * 2 * width + first % width;
                const Quad re(frame.residual_cells() + at), im(frame.residual_cells() + at + width);
                const Quad a = Quad(frame.whitened_cells() + at) - re;
                const Quad b = Quad(frame.whitened_cells() + at + width) - im;
                terms.col(match_re) = a * re + b * im;
                terms.col(match_im) = a * im - b * re;
                terms.col(model_energy) = a * a + b * b;
                terms.col(residual_energy) = re * re + im * im;
                terms.col(samples) = (terms.col(residual_energy) * 1e36f).min(1.f);
                sums += terms;
                symbol_sums[p] += terms;
            }
            const int used = std::min(4, d.pilot_count - first);
            by_chain_and_pilot[r].middleRows(first, used) = sums.topRows(used).cast<double>();
        }
    for (int p = 0; p < s.symbols; ++p)
        by_symbol.row(p) = symbol_sums[p].colwise().sum().cast<double>();

    const ArrayXd band =
        Eigen::Map<const Eigen::ArrayXf>(s.delay_rate, d.pilot_count).cast<double>();
    Margin by_chain(s.rx_chains, fields);
    double chain_slopes = 0;
    for (int r = 0; r < s.rx_chains; ++r) {
        by_pilot += by_chain_and_pilot[r];
        by_chain.row(r) = by_chain_and_pilot[r].colwise().sum();
        chain_slopes += polynomial_energy(by_chain_and_pilot[r], band, 1);
    }
    return { free_gain_energy(by_symbol),
             free_gain_energy(by_chain) + chain_slopes,
             free_gain_energy(by_pilot),
             polynomial_energy(by_symbol, ArrayXd::LinSpaced(s.symbols, -1, 1), smooth_modes),
             polynomial_energy(by_pilot, band, smooth_modes),
             std::max({ uneven_noise(by_symbol, outlier_cost), uneven_noise(by_chain, outlier_cost),
                        uneven_noise(by_pilot, outlier_cost) }) };
}

} // namespace dwchanest
