#include <dwchanest/dictionary.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

constexpr double two_pi = 6.283185307179586;
// Where the beams pass less than this share of their mean power, noise would pass for a path of
// huge gain. Adding it to every atom's energy is a prior against that.
constexpr double blind_share = 0.001;

Buffer interleaved(const Rows<Complex>& matrix)
{
    const double* values = reinterpret_cast<const double*>(matrix.data());
    return Buffer(values, values + 2 * matrix.size());
}

void check(const End& end)
{
    require(end.turns.rows() > 0 && end.turns.cols() <= max_cosines,
            "turns must have shape (elements, 0 to 2 cosines)");
    require(end.beams.rows() > 0 && end.beams.cols() == end.turns.rows(),
            "beams must have shape (beams, elements)");
    require(end.reach.size() == end.turns.cols() && (end.reach.array() > 0).all(),
            "reach must hold one positive value for each cosine");
    require(end.grid.rows() > 0 && end.grid.cols() == end.turns.cols(),
            "grid must have shape (directions, cosines)");
}

EndView view_of(const End& end, const Buffer& beams)
{
    return { int(end.turns.rows()), int(end.turns.cols()), int(end.beams.rows()), end.turns.data(),
             beams.data() };
}

// Each direction's power, (directions, [block][group][lane]), from cells [direction][block][row].
Rows<float> group_power(const Buffer& factors, Index directions, const SoundingView& s, int width)
{
    Rows<float> power = Rows<float>::Zero(directions, Index(s.blocks) * s.groups * width);
    const Index parts = Index(factors.size()) / power.size();
    const float* in = factors.data();
    for (float* out = power.data(); out < power.data() + power.size(); out += width)
        for (Index part = 0; part < parts; ++part, in += width)
            for (int lane = 0; lane < width; ++lane)
                out[lane] += in[lane] * in[lane];
    return power;
}

// 1 / (scale * power summed over the groups), [direction][pilot].
Buffer inverse_power(const Rows<float>& power, const SoundingView& s, int width, float scale)
{
    Buffer sums(power.size() / s.groups);
    for (Index row = 0; row < power.size() / width; ++row)
        for (int lane = 0; lane < width; ++lane)
            sums[row / s.groups * width + lane] += power.data()[row * width + lane];
    const float blind = float(blind_share) * power.mean() * s.groups + 1e-30f;
    for (float& sum : sums)
        sum = 1 / (scale * (sum + blind));
    return sums;
}

void confine_end(const End& end, double* at)
{
    Eigen::Map<Eigen::VectorXd> part(at, end.reach.size());
    part /= std::max(part.cwiseQuotient(end.reach).norm(), 1.0);
}

} // namespace

Dictionary::Dictionary(const Lanes& lanes_, End tx_, End rx_, int symbols,
                       const Rows<Complex>& pilots, const Rows<Complex>& whitener_,
                       const Eigen::VectorXd& squint, const Eigen::VectorXd& delay_turns,
                       DelayGrid usual_, DelayGrid late_)
    : lanes(lanes_), tx(std::move(tx_)), rx(std::move(rx_)), pilot_count(int(pilots.cols()))
{
    check(tx);
    check(rx);
    require(symbols > 0 && pilots.size() > 0 && pilots.rows() % symbols == 0,
            "pilots must have shape (symbols * tx chains, pilots)");
    require(squint.size() == pilot_count && delay_turns.size() == pilot_count,
            "squint and delay_turns must hold one value for each pilot");
    const Index tx_chains = pilots.rows() / symbols, rx_chains = whitener_.cols();
    require(tx.beams.rows() == tx_chains || tx.beams.rows() == pilots.rows(),
            "there must be one transmit beam for each chain, or for each symbol and chain");
    require(rx.beams.rows() == whitener_.rows() &&
                (rx.beams.rows() == rx_chains || rx.beams.rows() == symbols * rx_chains),
            "there must be one receive beam for each chain, or for each symbol and chain");
    require(usual_.pairs > 0 && late_.pairs >= 0, "the usual delay grid must not be empty");
    require(tx.grid.rows() * rx.grid.rows() < Index(1) << 30, "the grid is too large");

    view.blocks = (pilot_count + lanes.width - 1) / lanes.width;
    view.symbols = symbols;
    view.groups = int(rx.beams.rows() / rx_chains);
    view.tx_chains = int(tx_chains);
    view.rx_chains = int(rx_chains);
    view.tx = view_of(tx, tx_beams_ = interleaved(tx.beams));
    view.rx = view_of(rx, rx_beams_ = interleaved(rx.beams));
    whitener = interleaved(whitener_);
    samples = double((whitener_.rowwise().squaredNorm().array() > 0).count()) * pilot_count *
              (symbols / view.groups);

    const int padded = view.blocks * lanes.width;
    squint_.resize(padded);
    delay_rate_.resize(padded);
    delay_turns_.resize(padded);
    for (int k = 0; k < pilot_count; ++k) {
        squint_[k] = float(squint[k]);
        delay_rate_[k] = float(two_pi * delay_turns[k]);
        delay_turns_[k] = delay_turns[k];
    }
    pilots_.resize(floats(pilots.rows()));
    pack(pilots.data(), pilots.rows(), 1, pilots_.data());
    view.squint = squint_.data();
    view.delay_rate = delay_rate_.data();
    view.delay_turns = delay_turns_.data();
    view.pilots = pilots_.data();
    tabulate_directions();
    tabulate(usual_, usual);
    tabulate(late_, late);
}

std::size_t Dictionary::scratch_floats() const
{
    const std::size_t steering = std::max(view.tx.elements + view.tx.beams, view.rx.elements);
    return std::max(3 * steering * 2 * lanes.width, floats(max_columns * max_columns));
}

void Dictionary::pack(const Complex* rows, Index count, double scale, float* cells) const
{
    const int width = lanes.width;
    for (int first = 0; first < pilot_count; first += width) {
        const int used = std::min(width, pilot_count - first);
        for (Index row = 0; row < count; ++row, cells += 2 * width) {
            const Complex* in = rows + row * pilot_count + first;
            for (int lane = 0; lane < used; ++lane) {
                cells[lane] = float(in[lane].real() * scale);
                cells[width + lane] = float(in[lane].imag() * scale);
            }
            for (int lane = used; lane < width; ++lane)
                cells[lane] = cells[width + lane] = 0;
        }
    }
}

void Dictionary::unpack(const float* cells, Index count, Complex* rows) const
{
    const int width = lanes.width;
    for (int first = 0; first < pilot_count; first += width)
        for (Index row = 0; row < count; ++row, cells += 2 * width)
            for (int lane = 0; lane < std::min(width, pilot_count - first); ++lane)
                rows[row * pilot_count + first + lane] = { cells[lane], cells[width + lane] };
}

void Dictionary::confine(double* point) const
{
    confine_end(tx, point);
    confine_end(rx, point + view.tx.cosines);
}

Eigen::RowVectorXd Dictionary::grid_point(int pair, const DelayGrid& delays, int delay_index) const
{
    Eigen::RowVectorXd point(coordinates());
    point.head(view.tx.cosines) = tx.grid.row(pair % tx.grid.rows());
    point.segment(view.tx.cosines, view.rx.cosines) = rx.grid.row(pair / tx.grid.rows());
    point[coordinates() - 1] = delays.centre + (delay_index + 0.5) * delays.step;
    return point;
}

void Dictionary::tabulate_directions()
{
    Buffer scratch(scratch_floats());
    const std::size_t tx_size = floats(view.symbols), rx_size = floats(view.rx.beams);
    tx_factors.resize(tx_size * tx.grid.rows());
    rx_factors.resize(rx_size * rx.grid.rows());
    for (Index u = 0; u < tx.grid.rows(); ++u)
        lanes.tx_factor(view, tx.grid.data() + u * tx.grid.cols(), 0, 1, &tx_factors[u * tx_size],
                        scratch.data());
    for (Index v = 0; v < rx.grid.rows(); ++v)
        lanes.rx_factor(view, rx.grid.data() + v * rx.grid.cols(), 1, &rx_factors[v * rx_size],
                        scratch.data());

    const Rows<float> sent = group_power(tx_factors, tx.grid.rows(), view, lanes.width);
    const Rows<float> heard = group_power(rx_factors, rx.grid.rows(), view, lanes.width);
    tx_weights = inverse_power(sent, view, lanes.width, 1);
    rx_weights = inverse_power(heard, view, lanes.width, 1.f / view.groups);
    grid_energy.resize(heard.rows() * sent.rows());
    Eigen::Map<Rows<float>> energy(grid_energy.data(), heard.rows(), sent.rows());
    energy.noalias() = heard * sent.transpose();
    blind_energy = blind_share * energy.cast<double>().mean() + 1e-30;
    energy.array() += float(blind_energy);
}

void Dictionary::tabulate(DelayGrid grid, DelayTable& delays) const
{
    const int width = lanes.width, padded = view.blocks * width;
    std::vector<Complex> centre(pilot_count);
    for (int k = 0; k < pilot_count; ++k)
        centre[k] = std::polar(1.0, two_pi * delay_turns_[k] * grid.centre);
    delays.centre.resize(floats(1));
    pack(centre.data(), 1, 1, delays.centre.data());

    const int blocks = (grid.pairs + width - 1) / width;
    delays.table.resize(std::size_t(blocks) * padded * 2 * width);
    for (int k = 0; k < pilot_count; ++k) {
        const Complex half_step = std::polar(1.0, two_pi * delay_turns_[k] * grid.step / 2);
        Complex phasor = half_step;
        for (int i = 0; i < grid.pairs; ++i, phasor *= half_step * half_step) {
            float* cell = &delays.table[(std::size_t(i / width) * padded + k) * 2 * width];
            cell[i % width] = float(phasor.real());
            cell[width + i % width] = float(phasor.imag());
        }
    }
    delays.grid = grid;
    delays.view = { blocks, delays.centre.data(), delays.table.data() };
}

} // namespace dwchanest
