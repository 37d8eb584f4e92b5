// A curved wave's atom and slopes as whole frames, and inner products of such frames.
#include "band.h"

namespace dwchanest {
namespace {

using namespace lanes;

Size frame_cells(const SoundingView& s) { return Size(s.blocks) * s.symbols * s.rx_chains; }
// Frames a power of two apart would all fall on the same lines of the cache.
Size stride_cells(const SoundingView& s) { return frame_cells(s) + 5; }

// Rows of cells, `stride` apart.
template <int W> struct Table {
    const Cell<W>* first;
    int rows;
    Size stride;
    // A tile that hangs over the end repeats the last row.
    const Cell<W>* row(int i) const { return first + std::min(i, rows - 1) * stride; }
};

// Calls `use(i, j, sum)` with the product of each row of `a`, conjugated or not, and each of `b`.
template <bool conjugate, int across, int W, int down = (W == 16 ? 8 : 4) / across, class Use>
void row_products(Table<W> a, Table<W> b, int length, Use use)
{
    for (int i = 0; i < a.rows; i += down)
        for (int j = 0; j < b.rows; j += across) {
            const Cell<W>*left[down], *right[across];
#pragma GCC unroll 8
            for (int u = 0; u < down; ++u)
                left[u] = a.row(i + u);
#pragma GCC unroll 2
            for (int v = 0; v < across; ++v)
                right[v] = b.row(j + v);
            Cell<W> sums[down][across] = {};
            for (int n = 0; n < length; ++n)
#pragma GCC unroll 8
                for (int u = 0; u < down; ++u)
#pragma GCC unroll 2
                    for (int v = 0; v < across; ++v)
                        if constexpr (conjugate)
                            add_inner(sums[u][v], left[u][n], right[v][n]);
                        else
                            add_product(sums[u][v], left[u][n], right[v][n]);
#pragma GCC unroll 8
            for (int u = 0; u < down; ++u)
#pragma GCC unroll 2
                for (int v = 0; v < across; ++v)
                    if (i + u < a.rows && j + v < b.rows)
                        use(i + u, j + v, sums[u][v]);
        }
}

// out[beam][node]: what each beam takes from the elements that a node stands for.
template <int W>
void gather_nodes(const EndView& end, const CurvedEnd& curved, const Real<W>& squint, Cell<W>* out,
                  Cell<W>* steering)
{
    constexpr int beams = W == 16 ? 4 : 2, nodes = 3;
    const int elements = end.elements;
    Cell<W>* const weighted = steering + elements;
    for (int n = 0; n < elements; ++n)
        steering[n] = phasor<W>(squint * float(curved.leads[n]) + float(fraction(curved.leads[n])));
    for (int first = 0; first < end.beams; first += beams) {
        for (int b = 0; b < beams; ++b) {
            const float* weight =
                end.weights + 2 * Size(std::min(first + b, end.beams - 1)) * elements;
            for (int n = 0; n < elements; ++n)
                weighted[n * beams + b] =
                    steering[n] * simd::Sample(weight[2 * n], weight[2 * n + 1]);
        }
        for (int node = 0; node < curved.nodes; node += nodes) {
            const float* shares[nodes];
            for (int m = 0; m < nodes; ++m)
                shares[m] = curved.weights + Size(std::min(node + m, curved.nodes - 1)) * elements;
            Cell<W> sums[beams][nodes] = {};
            for (int n = 0; n < elements; ++n)
#pragma GCC unroll 4
                for (int b = 0; b < beams; ++b)
#pragma GCC unroll 3
                    for (int m = 0; m < nodes; ++m) {
                        sums[b][m].re += weighted[n * beams + b].re * shares[m][n];
                        sums[b][m].im += weighted[n * beams + b].im * shares[m][n];
                    }
#pragma GCC unroll 4
            for (int b = 0; b < beams; ++b)
#pragma GCC unroll 3
                for (int m = 0; m < nodes; ++m)
                    if (first + b < end.beams && node + m < curved.nodes)
                        out[Size(first + b) * curved.nodes + node + m] = sums[b][m];
        }
    }
}

// Where each step keeps its cells in the scratch.
struct Places {
    int columns, groups, band_blocks;
    Size rows, steering = 0, sent, heard, core, arriving, known, on_pilots, end;

    Places(const SoundingView& s, const CurvedView& c, int width)
        : columns(1 + c.slopes), groups(std::max(s.groups, s.tx.beams / s.tx_chains)),
          band_blocks(c.band.nodes ? (c.band.nodes + width - 1) / width : s.blocks),
          rows(Size(groups) * s.tx_chains * s.rx_chains * columns)
    {
        sent = 5 * Size(std::max(s.tx.elements, s.rx.elements));
        heard = sent + Size(s.tx.beams) * c.tx.nodes;
        core = heard + Size(s.rx.beams) * c.rx.nodes;
        arriving = core + Size(columns) * c.rx.nodes * c.tx.nodes;
        known = arriving + Size(s.tx.beams) * columns * c.rx.nodes;
        on_pilots = known + band_blocks * rows;
        end = on_pilots + rows;
    }
};

// out[group][tx chain][rx chain][column]: the channel between the beams, at one block of squints.
template <int W>
void between_beams(const SoundingView& s, const CurvedView& c, const Places& at,
                   const Real<W>& squint, Cell<W>* out, Cell<W>* scratch)
{
    Cell<W>*const sent = scratch + at.sent, *const heard = scratch + at.heard;
    Cell<W>*const core = scratch + at.core, *const arriving = scratch + at.arriving;
    gather_nodes<W>(s.tx, c.tx, squint, sent, scratch);
    gather_nodes<W>(s.rx, c.rx, squint, heard, scratch);
    const int pairs = c.tx.nodes * c.rx.nodes, wide = at.columns * c.rx.nodes;
    for (int pair = 0; pair < pairs; ++pair) {
        const Cell<W> value = core[pair] = phasor<W>((squint + 1.f) * c.between[pair]);
        for (int i = 1; i < at.columns; ++i) {
            const Real<W> rate =
                (squint + 1.f) * (float(simd::two_pi) * c.between[i * pairs + pair]);
            core[i * pairs + pair] = { -rate * value.im, rate * value.re };
        }
    }
    row_products<false, 2, W>(
        { sent, s.tx.beams, Size(c.tx.nodes) }, { core, wide, Size(c.tx.nodes) }, c.tx.nodes,
        [&](int beam, int j, const Cell<W>& sum) { arriving[Size(beam) * wide + j] = sum; });
    for (int row = 0; row < at.groups * s.tx_chains; ++row, out += s.rx_chains * at.columns) {
        const Size first_beam = rx_row(s, 0, row / s.tx_chains);
        row_products<false, 2, W>(
            { heard + first_beam * c.rx.nodes, s.rx_chains, Size(c.rx.nodes) },
            { arriving + Size(row % s.tx.beams) * wide, at.columns, Size(c.rx.nodes) }, c.rx.nodes,
            [&](int r, int i, const Cell<W>& sum) { out[r * at.columns + i] = sum; });
    }
}

// Sends one block of pilots through `channel`, as `between_beams` orders it.
template <int W>
void send(const SoundingView& s, const CurvedView& c, const Places& at, int block,
          const Cell<W>* channel, Cell<W>* frames)
{
    const Size rows = Size(s.symbols) * s.rx_chains, frame = stride_cells(s);
    const int by_delay = 1 + s.tx.cosines + s.rx.cosines, per_chain = s.rx_chains * at.columns;
    const Cell<W> lag = delay_phasor<W>(s.delay_turns + block * W, c.delay);
    const Real<W> rate = reals<W>(s.delay_rate)[block];
    const Cell<W>* pilots = cells<W>(s.pilots) + Size(block) * s.symbols * s.tx_chains;
    for (int p = 0; p < s.symbols; ++p, pilots += s.tx_chains) {
        const Cell<W>* own = channel + Size(at.groups == 1 ? 0 : p) * s.tx_chains * per_chain;
        Cell<W>* const out = frames + block * rows + Size(p) * s.rx_chains;
        for (int t = 0; t < s.tx_chains; ++t, own += per_chain) {
            const Cell<W> pilot = pilots[t] * lag;
            for (int i = 0; i < at.columns; ++i)
                for (int r = 0; r < s.rx_chains; ++r) {
                    Cell<W>& to = out[(i + (i >= by_delay)) * frame + r];
                    const Cell<W> term = own[r * at.columns + i] * pilot;
                    to = t ? to + term : term;
                }
        }
        for (int r = 0; r < s.rx_chains; ++r)
            out[by_delay * frame + r] = { rate * out[r].im, -rate * out[r].re };
    }
}

template <int W>
void curved_atom(const SoundingView& s, const CurvedView& c, Cell<W>* out, Cell<W>* scratch)
{
    const Places at(s, c, W);
    Cell<W>*const known = scratch + at.known, *const on_pilots = scratch + at.on_pilots;
    const Real<W>* squints = reals<W>(c.band.nodes ? c.band.node_squint : s.squint);
    for (int block = 0; block < at.band_blocks; ++block)
        between_beams<W>(s, c, at, squints[block], known + block * at.rows, scratch);
    for (int block = 0; block < s.blocks; ++block) {
        if (c.band.nodes)
            interpolate<W, 1>(c.band, block, known, at.rows, on_pilots);
        send<W>(s, c, at, block, c.band.nodes ? on_pilots : known + block * at.rows, out);
    }
}

template <int W> void inner_products(Size length, Table<W> a, Table<W> b, Pair* out, Cell<W>* sums)
{
    // So many cells of every frame stay in the cache together.
    constexpr Size run = 512 / W;
    std::fill_n(sums, a.rows * b.rows, Cell<W>{});
    const auto add = [&](int i, int j, const Cell<W>& sum) {
        sums[i * b.rows + j] = sums[i * b.rows + j] + sum;
    };
    for (Size done = 0; done < length; done += run, a.first += run, b.first += run)
        if (a.rows == 1)
            row_products<true, 1, W, 1>(a, b, int(std::min(run, length - done)), add);
        else if (b.rows == 1)
            row_products<true, 1, W>(a, b, int(std::min(run, length - done)), add);
        else
            row_products<true, 2, W>(a, b, int(std::min(run, length - done)), add);
    for (int i = 0; i < a.rows * b.rows; ++i)
        out[i] = total(sums[i]);
}

} // namespace

Size Lanes::frame_stride(const SoundingView& s) const { return stride_cells(s) * 2 * width; }

Size Lanes::curved_scratch(const SoundingView& s, const CurvedView& c) const
{
    return Places(s, c, width).end * 2 * width;
}

void Lanes::curved_atom(const SoundingView& s, const CurvedView& c, float* out,
                        float* scratch) const
{
    simd::with_lanes(width, [&](auto lanes) {
        constexpr int W = lanes();
        dwchanest::curved_atom<W>(s, c, cells<W>(out), cells<W>(scratch));
    });
}

void Lanes::inner_products(const SoundingView& s, const float* a, int a_count, const float* b,
                           int b_count, Pair* out, float* scratch) const
{
    simd::with_lanes(width, [&](auto lanes) {
        constexpr int W = lanes();
        const Size stride = stride_cells(s);
        dwchanest::inner_products<W>(frame_cells(s), { cells<W>(a), a_count, stride },
                                     { cells<W>(b), b_count, stride }, out, cells<W>(scratch));
    });
}

void Lanes::add_scaled(const SoundingView& s, const float* in, Pair factor, float* frame) const
{
    simd::with_lanes(width, [&](auto lanes) {
        constexpr int W = lanes();
        const float re = float(factor.re), im = float(factor.im);
        for (Size i = 0, length = frame_cells(s); i < length; ++i) {
            Cell<W> sum = cells<W>(frame)[i];
            add_product(sum, cells<W>(in)[i], re, im);
            cells<W>(frame)[i] = sum;
        }
    });
}

} // namespace dwchanest
