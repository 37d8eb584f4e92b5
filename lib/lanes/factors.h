// A path's transmit and receive factors, squint included.
#pragma once

#include "vector.h"

namespace dwchanest {
namespace {

// out[element][column]: the steering vector and its slopes.
template <int columns> void steer(const EndView& end, const double* at, Real squint, Cell* out)
{
    const Real radians = (squint + 1.f) * 6.28318530717959f;
    for (int n = 0; n < end.elements; ++n, out += columns) {
        const double* rates = end.turns + n * end.cosines;
        double turns = 0;
        for (int i = 0; i < end.cosines; ++i)
            turns += rates[i] * at[i];
        const Cell a = phasor(squint * float(turns) + float(fraction(turns)));
        out[0] = a;
        for (int i = 1; i < columns; ++i) {
            const Real rate = radians * float(rates[i - 1]);
            out[i] = { -rate * a.im, rate * a.re };
        }
    }
}

template <int columns, int tile>
void form_tile(int elements, const float* weights, const Cell* steering, Cell* out)
{
    Cell sums[tile][columns] = {};
    for (int n = 0; n < elements; ++n)
#pragma GCC unroll 12
        for (int b = 0; b < tile; ++b) {
            const float* weight = weights + 2 * (Size(b) * elements + n);
            for (int i = 0; i < columns; ++i)
                add_product(sums[b][i], steering[n * columns + i], weight[0], weight[1]);
        }
#pragma GCC unroll 12
    for (int b = 0; b < tile; ++b)
        for (int i = 0; i < columns; ++i)
            out[b * columns + i] = sums[b][i];
}

// out[beam][column]: each beam's response on one block of pilots.
template <int columns>
void respond(const EndView& end, const double* at, Real squint, Cell* out, Cell* steering)
{
    constexpr int tile = sums_in_registers / columns < 4 ? sums_in_registers / columns : 4;
    steer<columns>(end, at, squint, steering);
    const Size stride = 2 * Size(end.elements);
    int b = 0;
    for (; b + tile <= end.beams; b += tile)
        form_tile<columns, tile>(end.elements, end.weights + b * stride, steering,
                                 out + b * columns);
    for (; b < end.beams; ++b)
        form_tile<columns, 1>(end.elements, end.weights + b * stride, steering, out + b * columns);
}

Cell delay_phasor(const double* turns, double delay)
{
    Real lag;
    for (int k = 0; k < width; ++k)
        lag[k] = float(fraction(-turns[k] * delay));
    return phasor(lag);
}

void tx_factor(const SoundingView& s, const double* at, double delay, int count, float* factor,
               float* scratch)
{
    with_columns(count, [&](auto constant) {
        constexpr int columns = constant;
        Cell* const beams = cells(scratch);
        Cell* out = cells(factor);
        const Cell* pilots = cells(s.pilots);
        const int stride = s.tx.beams == s.tx_chains ? 0 : s.tx_chains * columns;
        for (int block = 0; block < s.blocks; ++block) {
            respond<columns>(s.tx, at, reals(s.squint)[block], beams, beams + s.tx.beams * columns);
            const Cell lag = delay_phasor(s.delay_turns + block * width, delay);
            for (int p = 0; p < s.symbols; ++p) {
                Cell sums[columns] = {};
                for (int t = 0; t < s.tx_chains; ++t, ++pilots)
                    for (int i = 0; i < columns; ++i)
                        add_product(sums[i], *pilots, beams[p * stride + t * columns + i]);
                for (int i = 0; i < columns; ++i)
                    *out++ = product(sums[i], lag);
            }
        }
    });
}

void rx_factor(const SoundingView& s, const double* at, int count, float* factor, float* scratch)
{
    with_columns(count, [&](auto constant) {
        constexpr int columns = constant;
        for (int block = 0; block < s.blocks; ++block)
            respond<columns>(s.rx, at, reals(s.squint)[block],
                             cells(factor) + Size(block) * s.rx.beams * columns, cells(scratch));
    });
}

} // namespace
} // namespace dwchanest
