// Inner products of atoms with frames and with each other, formed from their factors.
#pragma once

#include "vector.h"

namespace dwchanest {
namespace {

// The row of a receive factor at which `symbol` starts.
inline Size rx_row(const SoundingView& s, int block, int symbol)
{
    return (Size(block) * s.groups + (s.groups == 1 ? 0 : symbol)) * s.rx_chains;
}

template <class Body> inline void with_both_ends(const SoundingView& s, Body body)
{
    with_columns(1 + s.tx.cosines,
                 [&](auto tx) { with_columns(1 + s.rx.cosines, [&](auto rx) { body(tx, rx); }); });
}

// An atom's column i is its transmit column tx_part(i) times its receive column rx_part(i).
constexpr int tx_part(int i, int tx_columns) { return i < tx_columns ? i : 0; }
constexpr int rx_part(int i, int tx_columns) { return i < tx_columns ? 0 : i - tx_columns + 1; }

void whiten(const SoundingView& s, const float* whitener, const float* frame, float* white)
{
    const Cell* in = cells(frame);
    Cell* out = cells(white);
    for (int block = 0; block < s.blocks; ++block)
        for (int p = 0; p < s.symbols; ++p, in += s.rx_chains) {
            const float* weight = whitener + 2 * rx_row(s, 0, p) * s.rx_chains;
            for (int r = 0; r < s.rx_chains; ++r) {
                Cell sum = {};
                for (int c = 0; c < s.rx_chains; ++c, weight += 2)
                    add_product(sum, in[c], weight[0], weight[1]);
                *out++ = sum;
            }
        }
}

double energy(const float* values, Size count)
{
    // Short runs in single precision, added up in double.
    constexpr Size run = 16;
    double sum = 0;
    for (Size start = 0; start < count; start += run) {
        Real part = {};
        for (Size i = start; i < count && i < start + run; ++i)
            part += power(cells(values)[i]);
        sum += total(part);
    }
    return sum;
}

void subtract(const SoundingView& s, AtomView atom, const float* gains, float* frame)
{
    const int nt = 1 + s.tx.cosines, nr = 1 + s.rx.cosines;
    const Cell* tx = cells(atom.tx);
    Cell* out = cells(frame);
    for (int block = 0; block < s.blocks; ++block) {
        const Cell minus = { -cells(gains)[block].re, -cells(gains)[block].im };
        for (int p = 0; p < s.symbols; ++p, tx += nt) {
            const Cell sent = product(*tx, minus);
            const Cell* rx = cells(atom.rx) + rx_row(s, block, p) * nr;
            for (int r = 0; r < s.rx_chains; ++r, ++out) {
                Cell sum = *out;
                add_product(sum, sent, rx[r * nr]);
                *out = sum;
            }
        }
    }
}

void project(const SoundingView& s, AtomView atom, const float* frame, float* result)
{
    with_both_ends(s, [&](auto tx_columns, auto rx_columns) {
        constexpr int nt = tx_columns, nr = rx_columns, n = nt + nr - 1;
        const Cell *tx = cells(atom.tx), *in = cells(frame);
        for (int block = 0; block < s.blocks; ++block) {
            Cell sums[n] = {};
            for (int p = 0; p < s.symbols; ++p, tx += nt) {
                const Cell* rx = cells(atom.rx) + rx_row(s, block, p) * nr;
                Cell heard[nr] = {};
                for (int r = 0; r < s.rx_chains; ++r, ++in)
                    for (int i = 0; i < nr; ++i)
                        add_inner(heard[i], rx[r * nr + i], *in);
                for (int i = 0; i < n; ++i)
                    add_inner(sums[i], tx[tx_part(i, nt)], heard[rx_part(i, nt)]);
            }
            for (int i = 0; i < n; ++i)
                cells(result)[block * n + i] = sums[i];
        }
    });
}

template <int n> inline void add_gram(Cell (&gram)[n][n], const Cell*& a, const Cell*& b, int rows)
{
    for (int row = 0; row < rows; ++row, a += n, b += n)
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j)
                add_inner(gram[i][j], a[i], b[j]);
}

void correlate(const SoundingView& s, AtomView a, AtomView b, float* result)
{
    with_both_ends(s, [&](auto tx_columns, auto rx_columns) {
        constexpr int nt = tx_columns, nr = rx_columns, n = nt + nr - 1;
        const Cell *a_tx = cells(a.tx), *a_rx = cells(a.rx);
        const Cell *b_tx = cells(b.tx), *b_rx = cells(b.rx);
        const int group_len = s.symbols / s.groups;
        for (int block = 0; block < s.blocks; ++block) {
            Cell sums[n][n] = {};
            for (int group = 0; group < s.groups; ++group) {
                Cell tx[nt][nt] = {}, rx[nr][nr] = {};
                add_gram(rx, a_rx, b_rx, s.rx_chains);
                add_gram(tx, a_tx, b_tx, group_len);
#pragma GCC unroll 5
                for (int i = 0; i < n; ++i)
#pragma GCC unroll 5
                    for (int j = 0; j < n; ++j)
                        add_product(sums[i][j], tx[tx_part(i, nt)][tx_part(j, nt)],
                                    rx[rx_part(i, nt)][rx_part(j, nt)]);
            }
            for (int i = 0; i < n; ++i)
                for (int j = 0; j < n; ++j)
                    cells(result)[(block * n + i) * n + j] = sums[i][j];
        }
    });
}

// The sum over the pilots of delay_rate^order * values[block * stride].
template <int order> inline Pair moment(const SoundingView& s, const Cell* values, int stride)
{
    Cell sum = {};
    for (int block = 0; block < s.blocks; ++block, values += stride) {
        Real weight = Real{} + 1.f;
        for (int i = 0; i < order; ++i)
            weight *= reals(s.delay_rate)[block];
        sum.re += values->re * weight;
        sum.im += values->im * weight;
    }
    return total(sum);
}

// The slope by delay is the atom times -j * delay_rate.
void sum_projection(const SoundingView& s, const float* in, Pair* out)
{
    const int n = 1 + s.tx.cosines + s.rx.cosines;
    for (int i = 0; i < n; ++i)
        out[i] = moment<0>(s, cells(in) + i, n);
    const Pair first = moment<1>(s, cells(in), n);
    out[n] = { -first.im, first.re };
}

void sum_correlation(const SoundingView& s, const float* in, Pair* out)
{
    const int n = 1 + s.tx.cosines + s.rx.cosines;
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j)
            out[i * (n + 1) + j] = moment<0>(s, cells(in) + i * n + j, n * n);
        const Pair right = moment<1>(s, cells(in) + i * n, n * n);
        const Pair left = moment<1>(s, cells(in) + i, n * n);
        out[i * (n + 1) + n] = { right.im, -right.re };
        out[n * (n + 1) + i] = { -left.im, left.re };
    }
    out[n * (n + 1) + n] = moment<2>(s, cells(in), n * n);
}

double beamwise_energy(const SoundingView& s, AtomView atom, const float* frame, int* count)
{
    const int nt = 1 + s.tx.cosines, nr = 1 + s.rx.cosines;
    double sum = 0;
    *count = 0;
    for (int p = 0; p < s.symbols; ++p)
        for (int r = 0; r < s.rx_chains; ++r) {
            Cell inner = {};
            Real norm = {};
            for (int block = 0; block < s.blocks; ++block) {
                const Size row = Size(block) * s.symbols + p;
                const Cell a = product(cells(atom.tx)[row * nt],
                                       cells(atom.rx)[(rx_row(s, block, p) + r) * nr]);
                add_inner(inner, a, cells(frame)[row * s.rx_chains + r]);
                norm += power(a);
            }
            if (const double size = total(norm); size > 0) {
                const Pair value = total(inner);
                sum += (value.re * value.re + value.im * value.im) / size;
                ++*count;
            }
        }
    return sum;
}

} // namespace
} // namespace dwchanest
