// The search over pairs of directions. A lane is a pilot.
#include "bytes.h"

#include <dwchanest/grid.h>

namespace dwchanest {
namespace {

using namespace lanes;

// Where the beams pass less than this share of their mean power, noise would pass for a path of
// huge gain. Adding it to every atom's energy is a prior against that.
constexpr double blind_share = 0.001;
// The receive factors seldom stay in the cache. They are asked for so many vectors early.
constexpr int fetched_ahead = 48;
// Directions whose sums are in registers together.
constexpr int tx_tile = 4, rx_tile = 2, tx_strip = DirectionTable::strip;

// Both ends are rows [block][direction] of vectors: the value of one step of the bytes, the weight
// of their squares in the energy, then a column or its data.
struct Layout {
    static constexpr int step = 0, weight = 1, terms = 2;
    Layout(const SoundingView& s, int count, int tile)
        : chunks(s.symbols), directions(simd::ceil_to(count, tile)),
          length(terms + chunks.terms + chunks.count)
    {
    }
    Size row(int block, int direction) const { return (block * directions + direction) * length; }
    Chunks chunks;
    Size directions, length;
};

// The sums of `energy` are vectors [block][strip][rx direction][tx direction in the strip].
struct SumLayout {
    SumLayout(int tx_count, int rx_count)
        : rx(simd::ceil_to(rx_count, rx_tile)), block(simd::ceil_to(tx_count, tx_strip) * rx)
    {
    }
    Size at(Size u, Size v) const { return (u / tx_strip * rx + v) * tx_strip + u % tx_strip; }
    Size rx, block;
};

// (|re| + |im|)^2
template <int W> Real<W> parts_squared(const Cell<W>& value)
{
    return power(value) + Real<W>(Words<W>(2.f * value.re * value.im) & 0x7fffffff);
}

// Round one direction's values on one block of pilots, each pilot to its own scale.
template <int W, bool is_table>
void quantise(const Cell<W>* values, const Chunks& chunks, const Real<W>& weight, Words<W>* row)
{
    const float norm = norm_before_rounding(byte_norm, chunks.end(0));
    Real<W> step_squared = Real<W>{} + 1e-30f;
    for (int chunk = 0; chunk < chunks.count; ++chunk) {
        Real<W> sum = {}, most = {};
        for (int p = chunk * Chunks::length; p < chunks.end(chunk); ++p)
            sum += power(values[p]),
                raise<W>(most, is_table ? parts_squared(values[p]) : power(values[p]));
        raise<W>(step_squared, sum * (1 / (norm * norm)));
        raise<W>(step_squared, most * (1 / (byte_peak * byte_peak)));
    }
    // Halving the exponent's bits gives a square root that is up to 6% high, and never low.
    Real<W> step = Real<W>((Words<W>(step_squared) >> 1) + 0x1fc00001);
    const Real<W> scale = 1.f / step;
    for (int p = 0; p < chunks.terms; ++p) {
        const int offset = is_table ? 0 : byte_offset;
        const Words<W> re = to_bytes<W>(values[p].re * scale, offset);
        const Words<W> im = to_bytes<W>(values[p].im * scale, offset);
        // The sums are then the parts of conj(table) * data.
        const Words<W> low = re | im << 8, high = is_table ? (-im & 255) | re << 8 : low;
        row[Layout::terms + p] = low | high << 16;
    }
    if (is_table) {
        finish_column<W>(row + Layout::terms, chunks);
        step *= float(1 << chunks.shift);
    }
    row[Layout::step] = Words<W>(step);
    row[Layout::weight] = Words<W>(step * step * weight);
}

// The receive factors are the largest table, so each part keeps only a float's upper half.
template <int W> Words<W> narrowed(const Cell<W>& value)
{
    return ((Words<W>(value.re) + 0x8000) & 0xffff0000) | (Words<W>(value.im) + 0x8000) >> 16;
}

template <int W> Cell<W> widened(const Words<W>& value)
{
    return { Real<W>(value & 0xffff0000), Real<W>(value << 16) };
}

// Adds one block's energies of a tile of pairs to `out`, whose rows are `stride` apart.
template <int W>
void add_energy_tile(const Words<W>* tx, const Words<W>* rx, const Layout& layout, float* out,
                     Size stride, Words<W>* kept)
{
    Halves<W> sums[rx_tile][tx_tile];
    const Size length = layout.length;
    const auto data = [&](int v, Size p) { return rx[v * length + Layout::terms + p]; };
    dot_tile<W>(tx + Layout::terms, length, layout.chunks, data, sums);
#pragma GCC unroll 2
    for (int v = 0; v < rx_tile; ++v, out += stride) {
        Real<4> parts[tx_tile], sum;
#pragma GCC unroll 4
        for (int u = 0; u < tx_tile; ++u) {
            if (kept)
                kept[v * tx_strip + u] = Words<W>(sums[v][u]);
            Signed<W> square;
            ByteProducts<W>::square(square, sums[v][u]);
            parts[u] = folded(__builtin_convertvector(square, Real<W>) *
                              Real<W>(tx[u * length + Layout::weight]) *
                              Real<W>(rx[v * length + Layout::weight]));
        }
        const auto part = [&](int u) { return &parts[u]; };
        simd::transpose<4>(part, part);
        std::memcpy(&sum, out, sizeof sum);
        sum += (parts[0] + parts[1]) + (parts[2] + parts[3]);
        std::memcpy(out, &sum, sizeof sum);
    }
}

// Sets `out`, [block][group][lane], to the power of a factor's cells [block][row].
void sum_power(const float* in, int rows, const SoundingView& s, int width, float* out)
{
    const int parts = 2 * rows / s.groups;
    for (Size sum = 0; sum < Size(s.blocks) * s.groups; ++sum, out += width) {
        std::fill_n(out, width, 0.f);
        for (int part = 0; part < parts; ++part, in += width)
            for (int lane = 0; lane < width; ++lane)
                out[lane] += in[lane] * in[lane];
    }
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

} // namespace

DirectionTable::DirectionTable(const Dictionary& d)
    : view_(d.view), width_(d.lanes.width), tx_count_(int(d.tx.grid.rows())),
      rx_count_(int(d.rx.grid.rows()))
{
    const SoundingView& s = view_;
    const Layout layout(s, tx_count_, tx_tile);
    const Size rx_words = Size(s.blocks) * s.rx.beams;
    Buffer scratch(d.scratch_floats()), factor(d.floats(std::max(s.symbols, s.rx.beams)));
    Rows<float> sent(tx_count_, Index(s.blocks) * s.groups * width_), heard(rx_count_, sent.cols());
    tx_bytes_.resize(layout.row(s.blocks, 0) * width_);
    rx_factors_.resize(rx_count_ * rx_words * width_);
    for (int u = 0; u < tx_count_; ++u) {
        d.tx_factor(d.tx.grid.row(u).data(), 0, 1, factor.data(), scratch.data());
        sum_power(factor.data(), s.symbols, s, width_, &sent(u, 0));
        simd::with_lanes(width_, [&](auto lanes) {
            constexpr int W = lanes();
            for (int block = 0; block < s.blocks; ++block)
                quantise<W, true>(cells<W>(factor.data()) + Size(block) * s.symbols, layout.chunks,
                                  Real<W>{} + 1.f,
                                  words<W>(tx_bytes_.data()) + layout.row(block, u));
        });
    }
    for (int v = 0; v < rx_count_; ++v) {
        d.rx_factor(d.rx.grid.row(v).data(), 1, factor.data(), scratch.data());
        sum_power(factor.data(), s.rx.beams, s, width_, &heard(v, 0));
        simd::with_lanes(width_, [&](auto lanes) {
            constexpr int W = lanes();
            for (Size i = 0; i < rx_words; ++i)
                words<W>(rx_factors_.data())[v * rx_words + i] =
                    narrowed<W>(cells<W>(factor.data())[i]);
        });
    }

    const Buffer tx_weights = inverse_power(sent, s, width_, 1);
    const float* weight = tx_weights.data();
    for (int u = 0; u < tx_count_; ++u)
        for (int block = 0; block < s.blocks; ++block)
            for (int lane = 0; lane < width_; ++lane)
                tx_bytes_[(layout.row(block, u) + Layout::weight) * width_ + lane] *= *weight++;
    rx_weights_ = inverse_power(heard, s, width_, 1.f / s.groups);
    atom_energy.resize(Size(rx_count_) * tx_count_);
    Eigen::Map<Rows<float>> energy(atom_energy.data(), rx_count_, tx_count_);
    energy.noalias() = heard * sent.transpose();
    blind_energy = blind_share * energy.cast<double>().mean() + 1e-30;
    energy.array() += float(blind_energy);
}

Size DirectionTable::combined_floats() const
{
    return Layout(view_, rx_count_, rx_tile).row(view_.blocks, 0) * width_;
}

void DirectionTable::combine(const float* frame, int v, Combined& out, Buffer& scratch) const
{
    const SoundingView& s = view_;
    const Layout layout(s, rx_count_, rx_tile);
    out.resize(std::max(out.size(), combined_floats()));
    scratch.resize(std::max(scratch.size(), 2 * Size(s.symbols) * width_));
    simd::with_lanes(width_, [&](auto lanes) {
        constexpr int W = lanes();
        const Words<W>* factor = words<W>(rx_factors_.data()) + Size(v) * s.blocks * s.rx.beams;
        const Cell<W>* in = cells<W>(frame);
        Cell<W>* const sums = cells<W>(scratch.data());
        const int symbols = s.symbols, chains = s.rx_chains, stride = s.groups == 1 ? 0 : chains;
        for (int block = 0; block < s.blocks; ++block) {
            const Words<W>* rx = factor + rx_row(s, block, 0);
            for (int p = 0; p < symbols; ++p, rx += stride) {
                Cell<W> sum = {};
                for (int r = 0; r < chains; ++r) {
                    __builtin_prefetch(rx + r + fetched_ahead);
                    add_inner(sum, widened<W>(rx[r]), *in++);
                }
                sums[p] = sum;
            }
            quantise<W, false>(sums, layout.chunks,
                               reals<W>(rx_weights_.data())[Size(v) * s.blocks + block],
                               words<W>(out.data()) + layout.row(block, v));
        }
    });
}

Size DirectionTable::sum_floats() const
{
    return SumLayout(tx_count_, rx_count_).block * view_.blocks * width_;
}

Rows<float> DirectionTable::energy(const Combined& frame, float* sums) const
{
    const Layout tx(view_, tx_count_, tx_tile), rx(view_, rx_count_, rx_tile);
    const SumLayout kept(tx_count_, rx_count_);
    Rows<float> map = Rows<float>::Zero(rx.directions, tx.directions);
    simd::with_lanes(width_, [&](auto lanes) {
        constexpr int W = lanes();
        for (int block = 0; block < view_.blocks; ++block)
            for (int first = 0; first < tx_count_; first += tx_strip)
                for (int v = 0; v < rx_count_; v += rx_tile)
                    for (int u = first; u < std::min(first + tx_strip, tx_count_); u += tx_tile)
                        add_energy_tile<W>(
                            words<W>(tx_bytes_.data()) + tx.row(block, u),
                            words<W>(frame.data()) + rx.row(block, v), tx, &map(v, u),
                            tx.directions,
                            sums ? words<W>(sums) + block * kept.block + kept.at(u, v) : nullptr);
    });
    return map.topLeftCorner(rx_count_, tx_count_);
}

void DirectionTable::pilot_products(const Combined& frame, const float* sums, const int* pairs,
                                    int count, float* out) const
{
    const Layout tx(view_, tx_count_, tx_tile), rx(view_, rx_count_, rx_tile);
    const SumLayout kept(tx_count_, rx_count_);
    Size tx_rows[batch], rx_rows[batch], places[batch];
    for (int i = 0; i < count; ++i) {
        const int u = pairs[i] % tx_count_, v = pairs[i] / tx_count_;
        tx_rows[i] = tx.row(0, u), rx_rows[i] = rx.row(0, v), places[i] = kept.at(u, v);
    }
    simd::with_lanes(width_, [&](auto lanes) {
        constexpr int W = lanes();
        const Size blocks = view_.blocks;
        const auto each = [&](auto sum_of) {
            for (Size block = 0; block < blocks; ++block) {
                const Words<W>* sent = words<W>(tx_bytes_.data()) + tx.row(block, 0);
                const Words<W>* heard = words<W>(frame.data()) + rx.row(block, 0);
                for (int i = 0; i < count; ++i) {
                    const Words<W>*a = sent + tx_rows[i], *b = heard + rx_rows[i];
                    const Cell<W> value = to_cell<W>(sum_of(a, b, block * kept.block + places[i]));
                    const auto step = Real<W>(a[Layout::step]), other = Real<W>(b[Layout::step]);
                    cells<W>(out)[i * blocks + block] = { value.re * step * other,
                                                          value.im * step * other };
                }
            }
        };
        if (sums)
            return each([&](auto, auto, Size at) { return Halves<W>(words<W>(sums)[at]); });
        each([&](const Words<W>* a, const Words<W>* b, Size) {
            Halves<W> sum[1][1];
            const auto data = [&](int, Size p) { return b[Layout::terms + p]; };
            dot_tile<W>(a + Layout::terms, 0, tx.chunks, data, sum);
            return sum[0][0];
        });
    });
}

} // namespace dwchanest
