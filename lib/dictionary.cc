#include <dwchanest/grid.h>

#include <algorithm>
#include <cmath>

namespace dwchanest {
namespace {

constexpr double two_pi = 6.283185307179586;
// The error allowed to an interpolated phasor, which is that of single precision over a frame.
constexpr double node_error = 3e-6;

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
    return { int(end.turns.rows()),
             int(end.turns.cols()),
             int(end.beams.rows()),
             end.turns.data(),
             beams.data(),
             0,
             nullptr,
             nullptr };
}

// The Chebyshev nodes that interpolate exp(j radians t) for t from -1 to 1, but at most `most`.
int nodes_needed(double radians, double error, int most)
{
    int nodes = 1;
    for (double log_error = std::log(radians); log_error > std::log(error) && nodes < most;)
        log_error += std::log(radians / 2 / ++nodes);
    return nodes;
}

// (beams * columns, K), from an end that responds by itself.
Rows<Complex> responses(const End& end, const double* at, int columns, Index pilots)
{
    const Rows<Complex> all = end.respond(at);
    const Index given = 1 + end.reach.size();
    require(all.rows() == end.beams.rows() * given && all.cols() == pilots,
            "respond must return shape (beams * (1 + cosines), pilots)");
    Rows<Complex> wanted(end.beams.rows() * columns, pilots);
    for (Index beam = 0; beam < end.beams.rows(); ++beam)
        wanted.middleRows(beam * columns, columns) = all.middleRows(beam * given, columns);
    return wanted;
}

} // namespace

void End::confine(double* at) const
{
    if (limit)
        return limit(at);
    Eigen::Map<Eigen::VectorXd> part(at, reach.size());
    part /= std::max(part.cwiseQuotient(reach).norm(), 1.0);
}

Eigen::VectorXd End::edge_normal(const double* at, const Eigen::VectorXd& way) const
{
    constexpr double probe = 1e-6;
    const Eigen::VectorXd tried =
        Eigen::Map<const Eigen::VectorXd>(at, reach.size()) + probe * way.normalized();
    Eigen::VectorXd allowed = tried;
    confine(allowed.data());
    // A longer way back is a turn of azimuth, not an edge.
    const double back = (tried - allowed).norm();
    return (tried - allowed) * (back > 1e-3 * probe && back < 1 ? 1 / back : 0);
}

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
    if (tx.respond)
        pilot_rows_ = pilots;
    view.squint = squint_.data();
    view.delay_rate = delay_rate_.data();
    view.delay_turns = delay_turns_.data();
    view.pilots = pilots_.data();
    squints_ = squint;
    choose_nodes(tx.most_turns(), node_error, view.tx.elements, view.tx, tx_nodes_);
    choose_nodes(rx.most_turns(), node_error, view.rx.elements, view.rx, rx_nodes_);
    grid.reset(new SearchGrid{ DirectionTable(*this),
                               { *this, usual_ },
                               { *this, late_ },
                               Neighbours(tx.grid),
                               Neighbours(rx.grid) });
    blind_energy = grid->directions.blind_energy;
}

void Dictionary::choose_nodes(double turns, double error, int elements, EndView& end,
                              Buffer& storage) const
{
    const Eigen::VectorXd& squint = squints_;
    const int width = lanes.width;
    const double middle = (squint.maxCoeff() + squint.minCoeff()) / 2;
    const double half = squint.maxCoeff() - middle;
    // The slopes grow in proportion to frequency, which acts as one more radian.
    const int nodes = nodes_needed((two_pi * turns + 1) * half + 1e-30, error, pilot_count);
    const Index blocks = (squint.size() + width - 1) / width, own = (nodes + width - 1) / width;
    if (2 * own * elements + blocks * nodes >= 2 * blocks * elements)
        return;
    storage.resize((own + blocks * nodes) * width);
    float* const basis = &storage[own * width];
    for (int node = 0; node < nodes; ++node)
        storage[node] = float(middle + half * std::cos(two_pi / 2 * (node + 0.5) / nodes));
    for (Index k = 0; k < squint.size(); ++k)
        for (int node = 0; node < nodes; ++node) {
            double weight = 1;
            for (int other = 0; other < nodes; ++other)
                if (other != node)
                    weight *=
                        (squint[k] - storage[other]) / (double(storage[node]) - storage[other]);
            basis[(k / width * nodes + node) * width + k % width] = float(weight);
        }
    end.nodes = nodes, end.node_squint = storage.data(), end.node_basis = basis;
}

std::size_t Dictionary::scratch_floats() const
{
    constexpr int columns = max_columns + max_curvatures;
    return std::max(lanes.factor_scratch(view), floats(columns * columns));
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

void Dictionary::tx_factor(const double* at, double delay, int columns, float* out,
                           float* scratch) const
{
    if (!tx.respond)
        return lanes.tx_factor(view, at, delay, columns, out, scratch);
    const Rows<Complex> beams = responses(tx, at, columns, pilot_count);
    Rows<Complex> sent = Rows<Complex>::Zero(Index(view.symbols) * columns, pilot_count);
    for (Index row = 0; row < pilot_rows_.rows(); ++row)
        sent.middleRows(row / view.tx_chains * columns, columns) +=
            beams.middleRows(row % tx.beams.rows() * columns, columns) *
            pilot_rows_.row(row).asDiagonal();
    for (int k = 0; k < pilot_count; ++k)
        sent.col(k) *= std::polar(1.0, -two_pi * delay_turns_[k] * delay);
    pack(sent.data(), sent.rows(), 1, out);
}

void Dictionary::rx_factor(const double* at, int columns, float* out, float* scratch) const
{
    if (!rx.respond)
        return lanes.rx_factor(view, at, columns, out, scratch);
    const Rows<Complex> beams = responses(rx, at, columns, pilot_count);
    pack(beams.data(), beams.rows(), 1, out);
}

void Dictionary::confine(double* point) const
{
    tx.confine(point);
    rx.confine(point + view.tx.cosines);
}

Eigen::RowVectorXd Dictionary::grid_point(int pair, const DelayGrid& delays, int delay_index) const
{
    Eigen::RowVectorXd point(coordinates());
    point.head(view.tx.cosines) = tx.grid.row(pair % tx.grid.rows());
    point.segment(view.tx.cosines, view.rx.cosines) = rx.grid.row(pair / tx.grid.rows());
    point[coordinates() - 1] = delays.centre + (delay_index + 0.5) * delays.step;
    return point;
}

} // namespace dwchanest
