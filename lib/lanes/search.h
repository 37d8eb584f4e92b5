// Matching a frame against a grid of directions and delays, which is never stored whole.
#pragma once

#include "products.h"

namespace dwchanest {
namespace {

void look(const SoundingView& s, const float* factor, const float* frame, float* result)
{
    const Cell* in = cells(frame);
    Cell* out = cells(result);
    for (int block = 0; block < s.blocks; ++block)
        for (int p = 0; p < s.symbols; ++p) {
            const Cell* rx = cells(factor) + rx_row(s, block, p);
            Cell sum = {};
            for (int r = 0; r < s.rx_chains; ++r)
                add_inner(sum, rx[r], *in++);
            *out++ = sum;
        }
}

inline const Cell* row_of(const SoundingView& s, TableView table, int direction, int block)
{
    return cells(table.factors) + (Size(direction) * s.blocks + block) * s.symbols;
}

inline Real weight_of(const SoundingView& s, TableView table, int direction, int block)
{
    return reals(table.weights)[Size(direction) * s.blocks + block];
}

template <int nu, int nv>
void add_energy_tile(const SoundingView& s, TableView tx, TableView looks, int u, int v, int block,
                     float* out)
{
    const Cell *a = row_of(s, tx, u, block), *b = row_of(s, looks, v, block);
    const Size stride = Size(s.blocks) * s.symbols;
    Cell sums[nv][nu] = {};
    for (int p = 0; p < s.symbols; ++p)
#pragma GCC unroll 4
        for (int i = 0; i < nu; ++i)
#pragma GCC unroll 4
            for (int j = 0; j < nv; ++j)
                add_inner(sums[j][i], a[i * stride + p], b[j * stride + p]);
#pragma GCC unroll 4
    for (int j = 0; j < nv; ++j)
#pragma GCC unroll 4
        for (int i = 0; i < nu; ++i)
            out[Size(v + j) * tx.count + u + i] +=
                total(power(sums[j][i]) * weight_of(s, tx, u + i, block) *
                      weight_of(s, looks, v + j, block));
}

template <int nv>
void add_energy_rows(const SoundingView& s, TableView tx, TableView looks, int v, int block,
                     float* out)
{
    constexpr int nu = width == 16 ? 4 : 2;
    int u = 0;
    for (; u + nu <= tx.count; u += nu)
        add_energy_tile<nu, nv>(s, tx, looks, u, v, block, out);
    for (; u < tx.count; ++u)
        add_energy_tile<1, nv>(s, tx, looks, u, v, block, out);
}

void angle_energy(const SoundingView& s, TableView tx, TableView looks, float* out)
{
    constexpr int nv = width == 16 ? 3 : 2;
    for (Size i = 0; i < Size(tx.count) * looks.count; ++i)
        out[i] = 0;
    for (int block = 0; block < s.blocks; ++block) {
        int v = 0;
        for (; v + nv <= looks.count; v += nv)
            add_energy_rows<nv>(s, tx, looks, v, block, out);
        for (; v < looks.count; ++v)
            add_energy_rows<1>(s, tx, looks, v, block, out);
    }
}

// One pair of directions' gain on each pilot, with the delay grid's centre removed.
void pilot_gains(const SoundingView& s, TableView tx, TableView looks, DelayView delays, int pair,
                 Cell* out)
{
    for (int block = 0; block < s.blocks; ++block) {
        const Cell* a = row_of(s, tx, pair % tx.count, block);
        const Cell* b = row_of(s, looks, pair / tx.count, block);
        Cell even = {}, odd = {};
        int p = 0;
        for (; p + 1 < s.symbols; p += 2) {
            add_inner(even, a[p], b[p]);
            add_inner(odd, a[p + 1], b[p + 1]);
        }
        if (p < s.symbols)
            add_inner(even, a[p], b[p]);
        out[block] = product({ even.re + odd.re, even.im + odd.im }, cells(delays.centre)[block]);
    }
}

// Here a lane is a delay.
template <int tile>
void peak_tile(const SoundingView& s, DelayView delays, const float* gains, DelayPeak* out)
{
    Real best[tile] = {};
    Mask where[tile] = {}, index;
    for (int lane = 0; lane < width; ++lane)
        index[lane] = lane;
    const Cell* table = cells(delays.table);
    for (int d = 0; d < delays.blocks; ++d, index += width) {
        Cell by_cos[tile] = {}, by_sin[tile] = {};
        for (int block = 0; block < s.blocks; ++block)
            for (int k = 0; k < width; ++k, ++table)
#pragma GCC unroll 4
                for (int i = 0; i < tile; ++i) {
                    const float* gain = gains + (Size(i) * s.blocks + block) * 2 * width + k;
                    by_cos[i].re += table->re * gain[0];
                    by_cos[i].im += table->re * gain[width];
                    by_sin[i].re += table->im * gain[0];
                    by_sin[i].im += table->im * gain[width];
                }
#pragma GCC unroll 4
        for (int i = 0; i < tile; ++i) {
            const Cell c = by_cos[i], q = by_sin[i];
            const Real later = power({ c.re - q.im, c.im + q.re });
            const Real earlier = power({ c.re + q.im, c.im - q.re });
            const Real higher = later > earlier ? later : earlier;
            where[i] = higher > best[i] ? (later > earlier ? index : ~index) : where[i];
            best[i] = higher > best[i] ? higher : best[i];
        }
    }
    for (int i = 0; i < tile; ++i) {
        int top = 0;
        float most = best[i][0];
        for (int lane = 1; lane < width; ++lane) {
            top = best[i][lane] > most ? lane : top;
            most = best[i][lane] > most ? best[i][lane] : most;
        }
        out[i] = { most, where[i][top] };
    }
}

void delay_peaks(const SoundingView& s, TableView tx, TableView looks, DelayView delays,
                 const int* pairs, int count, DelayPeak* out, float* scratch)
{
    constexpr int tile = width == 16 ? 4 : 2;
    for (int done = 0; done < count;) {
        const int batch = count - done >= tile ? tile : 1;
        for (int i = 0; i < batch; ++i)
            pilot_gains(s, tx, looks, delays, pairs[done + i], cells(scratch) + i * s.blocks);
        (batch == tile ? peak_tile<tile> : peak_tile<1>)(s, delays, scratch, out + done);
        done += batch;
    }
}

} // namespace
} // namespace dwchanest
