// A path's transmit and receive factors, squint included.
#include "band.h"

#include <algorithm>

namespace dwchanest {
namespace {

using namespace lanes;

// out[element][column]: the steering vector and its slopes.
template <int W, int columns>
void steer(const EndView& end, const double* at, const Real<W>& squint, Cell<W>* out)
{
    const Real<W> radians = (squint + 1.f) * float(simd::two_pi);
    for (int n = 0; n < end.elements; ++n, out += columns) {
        const double* rates = end.turns + n * end.cosines;
        double turns = 0;
        for (int i = 0; i < end.cosines; ++i)
            turns += rates[i] * at[i];
        const Cell<W> a = phasor<W>(squint * float(turns) + float(fraction(turns)));
        out[0] = a;
        for (int i = 1; i < columns; ++i) {
            const Real<W> rate = radians * float(rates[i - 1]);
            out[i] = { -rate * a.im, rate * a.re };
        }
    }
}

template <int W, int columns, int tile>
void form_tile(int elements, const float* weights, const Cell<W>* steering, Cell<W>* out)
{
    Cell<W> sums[tile][columns] = {};
    for (int n = 0; n < elements; ++n)
#pragma GCC unroll 8
        for (int b = 0; b < tile; ++b) {
            const float* weight = weights + 2 * (Size(b) * elements + n);
#pragma GCC unroll 3
            for (int i = 0; i < columns; ++i)
                add_product(sums[b][i], steering[n * columns + i], weight[0], weight[1]);
        }
#pragma GCC unroll 8
    for (int b = 0; b < tile; ++b)
#pragma GCC unroll 3
        for (int i = 0; i < columns; ++i)
            out[b * columns + i] = sums[b][i];
}

// out[beam][column]: each beam's response to `steering`.
template <int W, int columns> void form(const EndView& end, const Cell<W>* steering, Cell<W>* out)
{
    constexpr int sums_in_registers = W == 16 ? 12 : 4;
    constexpr int tile = std::min(sums_in_registers / columns, columns == 1 ? 8 : 4);
    const Size stride = 2 * Size(end.elements);
    int b = 0;
    for (; b + tile <= end.beams; b += tile)
        form_tile<W, columns, tile>(end.elements, end.weights + b * stride, steering,
                                    out + b * columns);
    for (; b < end.beams; ++b)
        form_tile<W, columns, 1>(end.elements, end.weights + b * stride, steering,
                                 out + b * columns);
}

template <int W, int packed>
void interpolate_all(const SoundingView& s, const EndView& end, const Cell<W>* known, Size rows,
                     Cell<W>* out)
{
    int block = 0;
    for (; block + 2 <= s.blocks; block += 2)
        interpolate<W, 2, packed>(end, block, known, rows, out + block * rows);
    if (block < s.blocks)
        interpolate<W, 1, packed>(end, block, known, rows, out + block * rows);
}

// Moves the lower half of each slope into the upper half of its value, which halves the cells.
template <int W, int... Lane>
void pack_slopes(Cell<W>* steering, int elements, std::integer_sequence<int, Lane...>)
{
    for (int n = 0; n < elements; ++n) {
        const Cell<W> value = steering[2 * n], slope = steering[2 * n + 1];
        simd::shuffle<(Lane < W / 2 ? Lane : Lane + W / 2)...>(value.re, slope.re, steering[n].re);
        simd::shuffle<(Lane < W / 2 ? Lane : Lane + W / 2)...>(value.im, slope.im, steering[n].im);
    }
}

// out[block][beam][column]: each beam's response on every pilot.
template <int W, int columns>
void respond_on_pilots(const SoundingView& s, const EndView& end, const double* at, Cell<W>* out,
                       Cell<W>* scratch)
{
    const Size rows = Size(end.beams) * columns;
    Cell<W>* const known = end.nodes ? scratch + end.elements * columns : out;
    const Real<W>* squints = reals<W>(end.nodes ? end.node_squint : s.squint);
    if constexpr (columns == 2)
        if (end.nodes && 2 * end.nodes <= W) {
            steer<W, 2>(end, at, squints[0], scratch);
            pack_slopes<W>(scratch, end.elements, std::make_integer_sequence<int, W>{});
            form<W, 1>(end, scratch, known);
            return interpolate_all<W, 2>(s, end, known, rows, out);
        }
    for (int block = 0; block < (end.nodes ? (end.nodes + W - 1) / W : s.blocks); ++block) {
        steer<W, columns>(end, at, squints[block], scratch);
        form<W, columns>(end, scratch, known + block * rows);
    }
    if (end.nodes)
        interpolate_all<W, 1>(s, end, known, rows, out);
}

void respond_on_pilots(int width, int columns, const SoundingView& s, const EndView& end,
                       const double* at, float* out, float* scratch)
{
    with_columns(width, columns, [&](auto lanes, auto count) {
        constexpr int W = lanes();
        respond_on_pilots<W, count()>(s, end, at, cells<W>(out), cells<W>(scratch));
    });
}

// out[block][symbol][column]: the pilots, sent through the beams and delayed.
template <int W, int columns>
void send(const SoundingView& s, const Cell<W>* beams, double delay, Cell<W>* out)
{
    const Cell<W>* pilots = cells<W>(s.pilots);
    const int stride = s.tx.beams == s.tx_chains ? 0 : s.tx_chains * columns;
    for (int block = 0; block < s.blocks; ++block, beams += s.tx.beams * columns) {
        const Cell<W> lag = delay_phasor<W>(s.delay_turns + block * W, delay);
        for (int p = 0; p < s.symbols; ++p) {
            Cell<W> sums[columns] = {};
            for (int t = 0; t < s.tx_chains; ++t, ++pilots)
#pragma GCC unroll 3
                for (int i = 0; i < columns; ++i)
                    add_product(sums[i], *pilots, beams[p * stride + t * columns + i]);
#pragma GCC unroll 3
            for (int i = 0; i < columns; ++i)
                *out++ = sums[i] * lag;
        }
    }
}

} // namespace

Size Lanes::factor_scratch(const SoundingView& s) const
{
    const auto own = [&](const EndView& end) {
        return end.elements + Size(end.beams) * ((end.nodes + width - 1) / width);
    };
    const Size rows = std::max(own(s.tx) + Size(s.tx.beams) * s.blocks, own(s.rx));
    return rows * (1 + max_cosines) * 2 * width;
}

void Lanes::tx_factor(const SoundingView& s, const double* at, double delay, int columns,
                      float* out, float* scratch) const
{
    respond_on_pilots(width, columns, s, s.tx, at, scratch,
                      scratch + Size(s.blocks) * s.tx.beams * columns * 2 * width);
    with_columns(width, columns, [&](auto lanes, auto count) {
        constexpr int W = lanes();
        send<W, count()>(s, cells<W>(scratch), delay, cells<W>(out));
    });
}

void Lanes::sum_at_delay(const SoundingView& s, const float* in, int rows, double delay,
                         Pair* out) const
{
    simd::with_lanes(width, [&](auto lanes) {
        constexpr int W = lanes();
        Cell<W> sums[1 + 4 * max_cosines] = {};
        for (int block = 0; block < s.blocks; ++block) {
            const Cell<W> lag = delay_phasor<W>(s.delay_turns + block * W, delay);
            for (int row = 0; row < rows; ++row)
                add_inner(sums[row], lag, cells<W>(in)[Size(row) * s.blocks + block]);
        }
        for (int row = 0; row < rows; ++row)
            out[row] = total(sums[row]);
    });
}

void Lanes::rx_factor(const SoundingView& s, const double* at, int columns, float* out,
                      float* scratch) const
{
    respond_on_pilots(width, columns, s, s.rx, at, out, scratch);
}

} // namespace dwchanest
