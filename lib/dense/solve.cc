#include <dwchanest/dense/kernels.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::dense {
namespace {

using simd::Pack;

template <int W> Pack<W> load(const float* at)
{
    Pack<W> value;
    value.load(at);
    return value;
}

template <int W> Pack<W> broadcast(Sample value)
{
    const typename Pack<W>::Vector zero{};
    return { value.real() - zero, value.imag() - zero };
}

template <int W> double total(const typename Pack<W>::Vector& values)
{
    using Quad = typename Pack<4>::Vector;
    Quad quads[W / 4];
    std::memcpy(quads, &values, sizeof quads);
    for (int i = 1; i < W / 4; ++i)
        quads[0] += quads[i];
    return (quads[0][0] + quads[0][2]) + (quads[0][1] + quads[0][3]);
}

// sum += a * b, or conj(a) * b. One product a statement, so that each is a fused multiply-add.
template <bool Conjugate, int W> void add(Pack<W>& sum, const Pack<W>& a, const Pack<W>& b)
{
    sum.re += a.re * b.re, sum.im += a.re * b.im;
    if constexpr (Conjugate)
        sum.re += a.im * b.im, sum.im -= a.im * b.re;
    else
        sum.re -= a.im * b.im, sum.im += a.im * b.re;
}

// A matrix product in every lane, two rows by two columns at a time. An odd last row or column
// is done twice, so `out` must overwrite.
template <bool Conjugate, int W, class A, class B, class Out>
void multiply(Index rows, Index inner, Index columns, A a, B b, Out out)
{
    for (Index m = 0; m < rows; m += 2)
        for (Index n = 0; n < columns; n += 2) {
            const Index m1 = std::min(m + 1, rows - 1), n1 = std::min(n + 1, columns - 1);
            Pack<W> s00{}, s01{}, s10{}, s11{};
            for (Index k = 0; k < inner; ++k) {
                const Pack<W> a0 = a(m, k), a1 = a(m1, k), b0 = b(k, n), b1 = b(k, n1);
                add<Conjugate>(s00, a0, b0), add<Conjugate>(s01, a0, b1);
                add<Conjugate>(s10, a1, b0), add<Conjugate>(s11, a1, b1);
            }
            s00.store(out(m, n)), s01.store(out(m, n1));
            s10.store(out(m1, n)), s11.store(out(m1, n1));
        }
}

// Rows of a block of a table, or of work space, as a matrix.
template <int W> struct Matrix {
    float* first;
    Index row_step, column_step;
    float* at(Index row, Index column) const
    {
        return first + (row * row_step + column * column_step) * 2 * W;
    }
    Pack<W> operator()(Index row, Index column) const { return load<W>(at(row, column)); }
    Matrix transposed() const { return { first, column_step, row_step }; }
    auto places() const
    {
        return [*this](Index row, Index column) { return at(row, column); };
    }
};

thread_local simd::Scratch scratch;

// Fills the rows [beam][mode] of `out` with each beam's response to each tapered plane wave.
void respond(const Link& link, const Beams& beams, Tapers tapers, Table& out)
{
    std::vector<Sample> values(beams.elements * out.pilots);
    for (Index n = 0; n < beams.elements; ++n)
        for (Index k = 0; k < out.pilots; ++k) {
            const double turns = tapers.phases[n] * (1 + link.squints[k]) / simd::two_pi;
            const double whole = simd::nearest_whole<double>(turns);
            values[n * out.pilots + k] = std::polar(1.f, float(simd::two_pi * (turns - whole)));
        }
    const Table wave(values.data(), beams.elements, out.pilots, out.lanes);
    float* room = scratch.take(beams.elements * tapers.count * 2 * out.lanes);
    simd::with_lanes(out.lanes, [&](auto width) {
        constexpr int W = width();
        const Matrix<W> modes{ room, 1, beams.elements };
        for (Index block = 0; block < out.blocks; ++block) {
            for (Index n = 0; n < beams.elements; ++n)
                for (Index i = 0; i < tapers.count; ++i)
                    (load<W>(wave.at(block, n)) * tapers.values[n * tapers.count + i])
                        .store(modes.at(n, i));
            multiply<false, W>(
                beams.count, beams.elements, tapers.count,
                [&](Index b, Index n) {
                    return broadcast<W>(beams.weights[b * beams.elements + n]);
                },
                modes, Matrix<W>{ out.at(block, 0), tapers.count, 1 }.places());
        }
    });
}

// One block of a term's tables, and work space for its gains on those pilots.
template <int W> struct View {
    View(const Factors& f, Index block, float* room)
        : link(f.link), tx{ f.tx.at(block, 0), f.tx_modes, 1 }, rx{ f.rx.at(block, 0), f.rx_modes,
                                                                    1 },
          sent{ room, f.rx_modes, 1 }, gains{ sent.at(link.symbols + block * f.tx_modes, 0),
                                              f.rx_modes, 1 }
    {
    }
    static Index floats(const Factors& f)
    {
        return (f.link.symbols + f.tx.blocks * f.tx_modes) * f.rx_modes * 2 * W;
    }
    Index first_beam(Index symbol) const
    {
        return link.rx.count > link.rx.chains ? symbol * link.rx.chains : 0;
    }

    const Link& link;
    const Matrix<W> tx, rx, sent, gains;
};

// frame += A gains
template <int W> void forward(const Term& term, const Complex* gains, Table& frame)
{
    const Factors& f = *term.factors;
    const Index delays = term.delay_modes.rows, chains = f.link.rx.chains;
    float* room = scratch.take(View<W>::floats(f));
    for (Index block = 0; block < frame.blocks; ++block) {
        const View<W> v(f, block, room);
        for (Index mode = 0; mode < f.tx_modes * f.rx_modes; ++mode) {
            Pack<W> sum{};
            for (Index l = 0; l < delays; ++l)
                sum.add_product(load<W>(term.delay_modes.at(block, l)),
                                Sample(gains[mode * delays + l]));
            sum.store(v.gains.at(0, mode));
        }
        multiply<false, W>(f.link.symbols, f.tx_modes, f.rx_modes, v.tx, v.gains, v.sent.places());
        for (Index p = 0; p < f.link.symbols; ++p)
            for (Index r = 0; r < chains; ++r) {
                Pack<W> sum = load<W>(frame.at(block, p * chains + r));
                for (Index j = 0; j < f.rx_modes; ++j)
                    add<false>(sum, v.rx(v.first_beam(p) + r, j), v.sent(p, j));
                sum.store(frame.at(block, p * chains + r));
            }
    }
}

// gains = A^H frame * scale
template <int W> void adjoint(const Term& term, const Table& frame, double scale, Complex* gains)
{
    const Factors& f = *term.factors;
    const Index delays = term.delay_modes.rows, chains = f.link.rx.chains;
    const Index modes = f.tx_modes * f.rx_modes;
    float* room = scratch.take(View<W>::floats(f));
    for (Index block = 0; block < frame.blocks; ++block) {
        const View<W> v(f, block, room);
        for (Index p = 0; p < f.link.symbols; ++p)
            for (Index j = 0; j < f.rx_modes; ++j) {
                Pack<W> sum{};
                for (Index r = 0; r < chains; ++r)
                    add<true>(sum, v.rx(v.first_beam(p) + r, j),
                              load<W>(frame.at(block, p * chains + r)));
                sum.store(v.sent.at(p, j));
            }
        multiply<true, W>(f.tx_modes, f.link.symbols, f.rx_modes, v.tx.transposed(), v.sent,
                          v.gains.places());
    }
    const Matrix<W> by_block{ View<W>(f, 0, room).gains.first, modes, 1 };
    for (Index mode = 0; mode < modes; ++mode)
        for (Index l = 0; l < delays; ++l) {
            Pack<W> sum{};
            for (Index block = 0; block < frame.blocks; ++block)
                add<true>(sum, load<W>(term.delay_modes.at(block, l)), by_block(block, mode));
            gains[mode * delays + l] = scale * Complex(total<W>(sum.re), total<W>(sum.im));
        }
}

Index size_of(const Term& term)
{
    return term.factors->tx_modes * term.factors->rx_modes * term.delay_modes.rows;
}

template <int W>
int conjugate_gradients(const std::vector<Term>& terms, const Problem& problem, Table& residual,
                        Complex* gains, Complex* matched)
{
    Index size = 0;
    for (const Term& term : terms)
        size += size_of(term);
    // The frames of the preconditioned gradient, and of the direction of search.
    Table fresh(residual.rows, residual.pilots, W), image(residual.rows, residual.pilots, W);
    float *const left = residual.at(0, 0), *const added = fresh.at(0, 0);
    float* const seen = image.at(0, 0);
    std::vector<Complex> ascent(size), direction(size);
    std::vector<double> precision(size);
    for (Index i = 0; i < size; ++i)
        precision[i] = 1 / problem.prior[i];

    Index first = 0;
    for (const Term& term : terms)
        forward<W>(term, gains + first, image), first += size_of(term);
    double length = 1, before = INFINITY, gained = INFINITY;
    for (int step = 0;; ++step) {
        const bool last = step == problem.most_steps || gained < problem.tolerance;
        for (Index i = 0; i < image.floats(); ++i)
            left[i] -= float(length) * seen[i], added[i] = 0;
        // Each term goes back and forth at once, while its tables are in the cache.
        double slope = 0, curvature = 0;
        first = 0;
        for (const Term& term : terms) {
            adjoint<W>(term, residual, 1 / problem.noise_var, matched + first);
            for (Index i = first, end = first + size_of(term); i < end; ++i) {
                const Complex gradient = matched[i] - gains[i] * precision[i];
                ascent[i] = problem.preconditioner[i] * gradient;
                slope += problem.preconditioner[i] * std::norm(gradient);
            }
            if (!last)
                forward<W>(term, &ascent[first], fresh);
            first += size_of(term);
        }
        if (last || !(slope > 0))
            return step;

        const double turn = slope / before;
        for (Index i = 0; i < size; ++i) {
            direction[i] = ascent[i] + turn * direction[i];
            curvature += std::norm(direction[i]) * precision[i];
        }
        for (Index i = 0; i < image.floats(); i += 2 * W) {
            const Pack<W> value = load<W>(added + i) + load<W>(seen + i) * Sample(turn);
            value.store(seen + i);
            curvature += total<W>(value.re * value.re + value.im * value.im) / problem.noise_var;
        }
        length = slope / curvature, gained = length * slope, before = slope;
        for (Index i = 0; i < size; ++i)
            gains[i] += length * direction[i];
    }
}

} // namespace

Table::Table(Index rows_, Index pilots_, int lanes_)
    : rows(rows_), pilots(pilots_), blocks((pilots + lanes_ - 1) / lanes_), lanes(lanes_),
      data_(memory_.take(floats()))
{
}

Table::Table(const Sample* values, Index rows_, Index pilots_, int lanes_)
    : Table(rows_, pilots_, lanes_)
{
    for (Index row = 0; row < rows; ++row)
        for (Index block = 0, k = 0; block < blocks; ++block)
            for (int lane = 0; lane < lanes && k < pilots; ++lane, ++k) {
                at(block, row)[lane] = values[row * pilots + k].real();
                at(block, row)[lane + lanes] = values[row * pilots + k].imag();
            }
}

void Table::unpack(Sample* values) const
{
    for (Index row = 0; row < rows; ++row)
        for (Index block = 0, k = 0; block < blocks; ++block)
            for (int lane = 0; lane < lanes && k < pilots; ++lane, ++k)
                values[row * pilots + k] = { at(block, row)[lane], at(block, row)[lane + lanes] };
}

Factors::Factors(const Link& link_, Tapers tx_tapers, Tapers rx_tapers)
    : link(link_), tx_modes(tx_tapers.count), rx_modes(rx_tapers.count),
      tx(link.symbols * tx_modes, link.pilots.pilots, link.pilots.lanes),
      rx(link.rx.count * rx_modes, tx.pilots, tx.lanes), energy(tx_modes * rx_modes)
{
    Table beams(link.tx.count * tx_modes, tx.pilots, tx.lanes);
    respond(link, link.tx, tx_tapers, beams);
    respond(link, link.rx, rx_tapers, rx);
    float* room = scratch.take((tx_modes + 1) * rx_modes * tx.lanes);
    std::fill_n(room, (tx_modes + 1) * rx_modes * tx.lanes, 0.f);
    simd::with_lanes(tx.lanes, [&](auto width) {
        constexpr int W = width();
        using Vector = typename Pack<W>::Vector;
        Vector *const heard = reinterpret_cast<Vector*>(room), *const sums = heard + rx_modes;
        const auto power = [](const Pack<W>& a) { return a.re * a.re + a.im * a.im; };
        for (Index block = 0; block < tx.blocks; ++block)
            for (Index p = 0; p < link.symbols; ++p) {
                const Index first_tx = link.tx.count > link.tx.chains ? p * link.tx.chains : 0;
                const Index first_rx = link.rx.count > link.rx.chains ? p * link.rx.chains : 0;
                for (Index j = 0; j < rx_modes; ++j) {
                    heard[j] = Vector{};
                    for (Index r = first_rx; r < first_rx + link.rx.chains; ++r)
                        heard[j] += power(load<W>(rx.at(block, r * rx_modes + j)));
                }
                for (Index i = 0; i < tx_modes; ++i) {
                    Pack<W> sent{};
                    for (Index t = 0; t < link.tx.chains; ++t)
                        add<false>(sent, load<W>(beams.at(block, (first_tx + t) * tx_modes + i)),
                                   load<W>(link.pilots.at(block, p * link.tx.chains + t)));
                    sent.store(tx.at(block, p * tx_modes + i));
                    for (Index j = 0; j < rx_modes; ++j)
                        sums[i * rx_modes + j] += power(sent) * heard[j];
                }
            }
        for (Index mode = 0; mode < tx_modes * rx_modes; ++mode)
            energy[mode] = total<W>(sums[mode]);
    });
}

int solve(const std::vector<Term>& terms, const Problem& problem, Table& frame, Complex* gains,
          Complex* matched)
{
    int steps = 0;
    simd::with_lanes(frame.lanes, [&](auto width) {
        steps = conjugate_gradients<width()>(terms, problem, frame, gains, matched);
    });
    return steps;
}

} // namespace dwchanest::dense
