// From a few frequencies to all the pilots.
#pragma once

#include "arithmetic.h"

#include <algorithm>

namespace dwchanest::lanes {

// `tile` rows on `span` blocks of pilots, from their values at the nodes. Blocks are `rows` apart.
// `packed` rows share each known cell, one after the other.
template <int W, int tile, int span, int packed>
void interpolate_tile(int nodes, const Real<W>* basis, const Cell<W>* known, Size rows,
                      Cell<W>* out)
{
    Cell<W> sums[span][tile] = {};
    for (int first = 0; first < nodes; first += W, known += rows) {
        const float* value = reinterpret_cast<const float*>(known);
        for (int node = first; node < std::min(first + W, nodes); ++node, ++value)
#pragma GCC unroll 8
            for (int i = 0; i < tile; ++i)
#pragma GCC unroll 2
                for (int b = 0; b < span; ++b) {
                    const float* own = value + i / packed * 2 * W + i % packed * (W / packed);
                    sums[b][i].re += basis[b * nodes + node] * own[0];
                    sums[b][i].im += basis[b * nodes + node] * own[W];
                }
    }
#pragma GCC unroll 2
    for (int b = 0; b < span; ++b)
#pragma GCC unroll 8
        for (int i = 0; i < tile; ++i)
            out[b * rows + i] = sums[b][i];
}

template <int W, int span, int packed = 1>
void interpolate(const EndView& end, int block, const Cell<W>* known, Size rows, Cell<W>* out)
{
    constexpr int tile = ((W == 16 ? 8 : 4) / span + packed - 1) / packed * packed;
    const Real<W>* basis = reals<W>(end.node_basis) + Size(block) * end.nodes;
    Size row = 0;
    for (; row + tile <= rows; row += tile)
        interpolate_tile<W, tile, span, packed>(end.nodes, basis, known + row / packed, rows,
                                                out + row);
    for (; row < rows; row += packed)
        interpolate_tile<W, packed, span, packed>(end.nodes, basis, known + row / packed, rows,
                                                  out + row);
}

template <int W> Cell<W> delay_phasor(const double* turns, double delay)
{
    Real<W> lag;
    for (int k = 0; k < W; ++k)
        lag[k] = float(fraction(-turns[k] * delay));
    return phasor<W>(lag);
}

} // namespace dwchanest::lanes
