// Inner products of atoms with frames and with each other, formed from their factors.
#include "arithmetic.h"

namespace dwchanest {
namespace {

using namespace lanes;

// Calls `job` with the lanes and both ends' columns as constants.
template <class Job> void with_both_ends(int width, const SoundingView& s, Job job)
{
    const auto run = [&](auto tx) {
        with_columns(width, 1 + s.rx.cosines, [&](auto lanes, auto rx) { job(lanes, tx, rx); });
    };
    with_count(1 + s.tx.cosines, run);
}

// An atom's column i is its transmit column tx_part(i) times its receive column rx_part(i).
constexpr int tx_part(int i, int tx_columns) { return i < tx_columns ? i : 0; }
constexpr int rx_part(int i, int tx_columns) { return i < tx_columns ? 0 : i - tx_columns + 1; }

template <int W>
void whiten(const SoundingView& s, const float* whitener, const float* frame, float* white)
{
    const Cell<W>* in = cells<W>(frame);
    Cell<W>* out = cells<W>(white);
    for (int block = 0; block < s.blocks; ++block)
        for (int p = 0; p < s.symbols; ++p, in += s.rx_chains) {
            const float* weight = whitener + 2 * rx_row(s, 0, p) * s.rx_chains;
            for (int r = 0; r < s.rx_chains; ++r) {
                Cell<W> sum = {};
                for (int c = 0; c < s.rx_chains; ++c, weight += 2)
                    add_product(sum, in[c], weight[0], weight[1]);
                *out++ = sum;
            }
        }
}

template <int W> double energy(const float* values, Size count)
{
    // Short runs in single precision, added up in double.
    constexpr Size run = 16;
    double sum = 0;
    for (Size start = 0; start < count; start += run) {
        Real<W> part = {};
        for (Size i = start; i < count && i < start + run; ++i)
            part += power(cells<W>(values)[i]);
        sum += total(part);
    }
    return sum;
}

template <int W>
void subtract(const SoundingView& s, AtomView atom, const float* gains, float* frame)
{
    const int nt = 1 + s.tx.cosines, nr = 1 + s.rx.cosines;
    const Cell<W>* tx = cells<W>(atom.tx);
    Cell<W>* out = cells<W>(frame);
    for (int block = 0; block < s.blocks; ++block) {
        const Cell<W> minus = { -cells<W>(gains)[block].re, -cells<W>(gains)[block].im };
        for (int p = 0; p < s.symbols; ++p, tx += nt) {
            const Cell<W> sent = *tx * minus;
            const Cell<W>* rx = cells<W>(atom.rx) + rx_row(s, block, p) * nr;
            for (int r = 0; r < s.rx_chains; ++r, ++out) {
                Cell<W> sum = *out;
                add_product(sum, sent, rx[r * nr]);
                *out = sum;
            }
        }
    }
}

template <int W, int nt, int nr>
void project(const SoundingView& s, AtomView atom, const float* frame, float* result)
{
    constexpr int n = nt + nr - 1;
    const Cell<W>*tx = cells<W>(atom.tx), *in = cells<W>(frame);
    for (int block = 0; block < s.blocks; ++block) {
        Cell<W> sums[n] = {};
        for (int p = 0; p < s.symbols; ++p, tx += nt) {
            const Cell<W>* rx = cells<W>(atom.rx) + rx_row(s, block, p) * nr;
            Cell<W> heard[nr] = {};
            for (int r = 0; r < s.rx_chains; ++r, ++in)
                for (int i = 0; i < nr; ++i)
                    add_inner(heard[i], rx[r * nr + i], *in);
            for (int i = 0; i < n; ++i)
                add_inner(sums[i], tx[tx_part(i, nt)], heard[rx_part(i, nt)]);
        }
        for (int i = 0; i < n; ++i)
            cells<W>(result)[block * n + i] = sums[i];
    }
}

template <int W, int n>
void add_gram(Cell<W> (&gram)[n][n], const Cell<W>*& a, const Cell<W>*& b, int rows)
{
    for (int row = 0; row < rows; ++row, a += n, b += n)
        for (int i = 0; i < n; ++i)
            for (int j = 0; j < n; ++j)
                add_inner(gram[i][j], a[i], b[j]);
}

template <int W, int nt, int nr>
void correlate(const SoundingView& s, AtomView a, AtomView b, float* result)
{
    constexpr int n = nt + nr - 1;
    const Cell<W>*a_tx = cells<W>(a.tx), *a_rx = cells<W>(a.rx);
    const Cell<W>*b_tx = cells<W>(b.tx), *b_rx = cells<W>(b.rx);
    const int group_len = s.symbols / s.groups;
    for (int block = 0; block < s.blocks; ++block) {
        Cell<W> sums[n][n] = {};
        for (int group = 0; group < s.groups; ++group) {
            Cell<W> tx[nt][nt] = {}, rx[nr][nr] = {};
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
                cells<W>(result)[(block * n + i) * n + j] = sums[i][j];
    }
}

// The sum over the pilots of delay_rate^order * values[block * stride].
template <int order, int W> Pair moment(const SoundingView& s, const Cell<W>* values, int stride)
{
    Cell<W> sum = {};
    for (int block = 0; block < s.blocks; ++block, values += stride) {
        Real<W> weight = Real<W>{} + 1.f;
        for (int i = 0; i < order; ++i)
            weight *= reals<W>(s.delay_rate)[block];
        sum.re += values->re * weight;
        sum.im += values->im * weight;
    }
    return total(sum);
}

// The slope by delay is the atom times -j * delay_rate.
template <int W> void sum_projection(const SoundingView& s, const float* in, Pair* out)
{
    const int n = 1 + s.tx.cosines + s.rx.cosines;
    for (int i = 0; i < n; ++i)
        out[i] = moment<0>(s, cells<W>(in) + i, n);
    const Pair first = moment<1>(s, cells<W>(in), n);
    out[n] = { -first.im, first.re };
}

template <int W> void sum_correlation(const SoundingView& s, const float* in, Pair* out)
{
    const int n = 1 + s.tx.cosines + s.rx.cosines;
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j)
            out[i * (n + 1) + j] = moment<0>(s, cells<W>(in) + i * n + j, n * n);
        const Pair right = moment<1>(s, cells<W>(in) + i * n, n * n);
        const Pair left = moment<1>(s, cells<W>(in) + i, n * n);
        out[i * (n + 1) + n] = { right.im, -right.re };
        out[n * (n + 1) + i] = { -left.im, left.re };
    }
    out[n * (n + 1) + n] = moment<2>(s, cells<W>(in), n * n);
}

template <int W>
double beamwise_energy(const SoundingView& s, AtomView atom, const float* frame, int* count)
{
    const int nt = 1 + s.tx.cosines, nr = 1 + s.rx.cosines;
    double sum = 0;
    *count = 0;
    for (int p = 0; p < s.symbols; ++p)
        for (int r = 0; r < s.rx_chains; ++r) {
            Cell<W> inner = {};
            Real<W> norm = {};
            for (int block = 0; block < s.blocks; ++block) {
                const Size row = Size(block) * s.symbols + p;
                const Cell<W> a =
                    cells<W>(atom.tx)[row * nt] * cells<W>(atom.rx)[(rx_row(s, block, p) + r) * nr];
                add_inner(inner, a, cells<W>(frame)[row * s.rx_chains + r]);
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

void Lanes::whiten(const SoundingView& s, const float* whitener, const float* in, float* out) const
{
    simd::with_lanes(width, [&](auto lanes) { dwchanest::whiten<lanes()>(s, whitener, in, out); });
}

double Lanes::energy(const float* values, Size count) const
{
    double sum = 0;
    simd::with_lanes(width, [&](auto lanes) { sum = dwchanest::energy<lanes()>(values, count); });
    return sum;
}

void Lanes::subtract(const SoundingView& s, AtomView atom, const float* gains, float* frame) const
{
    simd::with_lanes(width,
                     [&](auto lanes) { dwchanest::subtract<lanes()>(s, atom, gains, frame); });
}

void Lanes::project(const SoundingView& s, AtomView atom, const float* frame, float* out) const
{
    with_both_ends(width, s, [&](auto lanes, auto tx, auto rx) {
        dwchanest::project<lanes(), tx(), rx()>(s, atom, frame, out);
    });
}

void Lanes::correlate(const SoundingView& s, AtomView a, AtomView b, float* out) const
{
    with_both_ends(width, s, [&](auto lanes, auto tx, auto rx) {
        dwchanest::correlate<lanes(), tx(), rx()>(s, a, b, out);
    });
}

void Lanes::sum_projection(const SoundingView& s, const float* in, Pair* out) const
{
    simd::with_lanes(width, [&](auto lanes) { dwchanest::sum_projection<lanes()>(s, in, out); });
}

void Lanes::sum_correlation(const SoundingView& s, const float* in, Pair* out) const
{
    simd::with_lanes(width, [&](auto lanes) { dwchanest::sum_correlation<lanes()>(s, in, out); });
}

double Lanes::beamwise_energy(const SoundingView& s, AtomView atom, const float* frame,
                              int* count) const
{
    double sum = 0;
    simd::with_lanes(width, [&](auto lanes) {
        sum = dwchanest::beamwise_energy<lanes()>(s, atom, frame, count);
    });
    return sum;
}

const Lanes* const* available_lanes()
{
    static const Lanes all[] = { { "portable", 4 }, { "avx2", 8 }, { "avx512", 16 } };
    static const std::vector<const Lanes*> found = [] {
        std::vector<const Lanes*> widest_first;
        for (Size count = simd::supported_lanes().size(); count > 0; --count)
            widest_first.push_back(&all[count - 1]);
        widest_first.push_back(nullptr);
        return widest_first;
    }();
    return found.data();
}

} // namespace dwchanest
