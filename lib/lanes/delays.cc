// The search over delays. A lane is a mirror pair of delays, and a term holds two pilots: the same
// lane of two neighbouring blocks.
#include "bytes.h"

#include <dwchanest/grid.h>

namespace dwchanest {
namespace {

using namespace lanes;

// A delay's place in its segment rides in the lowest bits of its power.
constexpr int place_bits = 9, most_pairs = 1 << (place_bits - 1), places = 1 << place_bits;
// Rows of pilot products that share each load of the table.
constexpr int tile = 4;
// Two pilots' cosines must stay within 128 together.
constexpr float most_amplitude = 63;
// More bands bound the power so loosely that too many pairs need the exact search as well.
constexpr int most_bands = 4;
// Bands pay for their own sums if they widen the grid's step by this much.
constexpr double least_widening = 1.6;

// Bands are whole pairs of blocks.
int blocks_in_band(int blocks, int bands) { return (blocks + 2 * bands - 1) / (2 * bands) * 2; }

Chunks chunks_of(int band_blocks, int width) { return Chunks(band_blocks / 2 * width); }

// The standard deviation of the pilots' frequencies in the widest band.
double widest_deviation(const Dictionary& d, int bands)
{
    const int length = blocks_in_band(d.view.blocks, bands) * d.lanes.width;
    double widest = 0;
    for (int first = 0; first < d.pilot_count; first += length) {
        const Eigen::Map<const Eigen::ArrayXd> turns(d.view.delay_turns + first,
                                                     std::min(length, d.pilot_count - first));
        widest = std::max(widest, std::sqrt((turns - turns.mean()).square().mean()));
    }
    return widest;
}

// What to multiply one row of pilot products by, so that no chunk's norm is above `byte_peak`.
template <int W> float byte_scale(const Cell<W>* products, int blocks, int band_blocks)
{
    constexpr int chunk_blocks = 2 * Chunks::length / W;
    float most = 1e-36f;
    for (int band = 0; band < blocks; band += band_blocks) {
        const int end = std::min(band + band_blocks, blocks);
        for (int first = band; first < end; first += chunk_blocks) {
            Real<W> sum = {};
            for (int block = first; block < std::min(first + chunk_blocks, end); ++block)
                sum += power(products[block]);
            most = std::max(most, total(sum));
        }
    }
    return byte_peak / std::sqrt(most);
}

// Writes the terms of one row, with a segment's centre removed, and zeros up to `padded` blocks.
template <int W>
void quantise(const Cell<W>* products, const Cell<W>* centre, int blocks, int padded, float scale,
              Words<W>* out)
{
    const auto bytes = [&](int block) {
        const Cell<W> value = block < blocks ? products[block] * centre[block] : Cell<W>{};
        return to_bytes<W>(value.re * scale, byte_offset) |
               to_bytes<W>(value.im * scale, byte_offset) << 16;
    };
    for (int block = 0; block < padded; block += 2)
        *out++ = bytes(block) | bytes(block + 1) << 8;
}

// Adds one band's powers at a block of mirror pairs. The rows of `data` are `stride` apart.
template <int W, int rows>
void add_powers(const Words<W>* table, const Chunks& chunks, const float* data, Size stride,
                Signed<W> (&later)[rows], Signed<W> (&earlier)[rows])
{
    const auto spread = [&](int r, Size term) {
        std::uint32_t word;
        std::memcpy(&word, data + r * stride + term, sizeof word);
        Words<W> all;
        ByteProducts<W>::spread(all, word);
        return all;
    };
    Halves<W> sums[rows][2];
    dot_tile<W>(table, chunks.terms + chunks.count, chunks, spread, sums);
#pragma GCC unroll 4
    for (int r = 0; r < rows; ++r) {
        const auto sine = Words<W>(sums[r][1]);
        const auto turned = Halves<W>(sine << 16 | sine >> 16);
        Signed<W> square;
        ByteProducts<W>::square(square, sums[r][0] + turned);
        later[r] += square;
        ByteProducts<W>::square(square, sums[r][0] - turned);
        earlier[r] += square;
    }
}

} // namespace

DelayTables::DelayTables(const Dictionary& d, DelayGrid grid) : exact(d, grid)
{
    const double whole = widest_deviation(d, 1), band = widest_deviation(d, most_bands);
    if (grid.pairs <= d.lanes.width || whole <= least_widening * band)
        return;
    const int pairs = std::max(int(std::ceil(grid.pairs * band / whole)), 1);
    bound.emplace(d, DelayGrid{ grid.centre, grid.step * grid.pairs / pairs, pairs }, most_bands);
}

DelayTable::DelayTable(const Dictionary& d, DelayGrid grid_, int bands)
    : grid(grid_), width_(d.lanes.width), blocks_(d.view.blocks),
      band_blocks_(blocks_in_band(blocks_, bands)), bands_((blocks_ - 1) / band_blocks_ + 1)
{
    if (!grid.pairs)
        return;
    const int segments = (grid.pairs + most_pairs - 1) / most_pairs;
    pairs_ = (grid.pairs + segments - 1) / segments;
    const auto lag = [&](int k, double delay) {
        return std::polar(1.0, simd::two_pi * d.view.delay_turns[k] * delay);
    };
    centres_.resize(d.floats(segments));
    std::vector<Complex> centre(d.pilot_count);
    for (int segment = 0; segment < segments; ++segment) {
        // The last segment overlaps its neighbour, so as to end where the grid does.
        shifts_.push_back(std::min((2 * segment + 1) * pairs_ - grid.pairs, grid.pairs - pairs_));
        for (int k = 0; k < d.pilot_count; ++k)
            centre[k] = lag(k, grid.centre + shifts_.back() * grid.step);
        d.pack(centre.data(), 1, 1, &centres_[d.floats(segment)]);
    }

    // The table may have what the data leave of the range, shared among the bands.
    const Chunks chunks = chunks_of(band_blocks_, width_);
    const int count = 2 * chunks.end(0);
    const float norm =
        byte_norm * byte_norm / (byte_peak + std::sqrt(count / 2.f)) / std::sqrt(float(bands_));
    amplitude_ =
        std::min(norm_before_rounding(norm, count) / std::sqrt(float(count)), most_amplitude);

    // Columns [block of pairs][band][cosine, sine]. The sine's second half is negated, so that
    // swapping the halves of its sums multiplies them by j.
    const Size length = chunks.terms + chunks.count,
               columns = 2 * bands_ * ((pairs_ + width_ - 1) / width_);
    std::vector<std::uint32_t> table(columns * length * width_);
    for (int k = 0; k < d.pilot_count; ++k) {
        const int band = k / width_ / band_blocks_, block = k / width_ % band_blocks_;
        const int term = block / 2 * width_ + k % width_;
        const auto bytes = [&](double low, double high) {
            const auto byte = [](double value) { return std::uint32_t(std::lrint(value) & 255); };
            return (byte(low) | byte(high) << 16) << block % 2 * 8;
        };
        const Complex step = lag(k, grid.step);
        Complex phasor = double(amplitude_) * lag(k, grid.step / 2);
        for (int i = 0; i < pairs_; ++i, phasor *= step) {
            const Size at =
                ((i / width_ * bands_ + band) * 2 * length + term) * width_ + i % width_;
            table[at] |= bytes(phasor.real(), phasor.real());
            table[at + length * width_] |= bytes(phasor.imag(), -phasor.imag());
        }
    }
    table_.resize(table.size());
    std::memcpy(table_.data(), table.data(), table.size() * sizeof(float));
    simd::with_lanes(width_, [&](auto lanes) {
        for (Size column = 0; column < columns; ++column)
            finish_column<lanes()>(words<lanes()>(table_.data()) + column * length, chunks);
    });
}

Size DelayTable::scratch_floats() const
{
    return tile * Size(bands_) * chunks_of(band_blocks_, width_).terms;
}

template <int W, int rows>
void DelayTable::peak_tile(const float* products, DelayPeak* out, float* scratch) const
{
    const Chunks chunks = chunks_of(band_blocks_, W);
    const Size length = chunks.terms + chunks.count, terms = Size(bands_) * chunks.terms;
    const auto row = [&](int r) { return cells<W>(products) + Size(r) * blocks_; };
    float scales[rows];
    int best[rows];
    for (int r = 0; r < rows; ++r)
        scales[r] = byte_scale<W>(row(r), blocks_, band_blocks_), best[r] = -1;

    for (Size segment = 0; segment < shifts_.size(); ++segment) {
        for (int r = 0; r < rows; ++r)
            quantise<W>(row(r), cells<W>(centres_.data()) + segment * blocks_, blocks_,
                        bands_ * band_blocks_, scales[r], words<W>(scratch + r * terms));
        // Of equal powers the lowest pair wins, so that padding never does.
        Signed<W> keys[rows] = {}, place;
        for (int lane = 0; lane < W; ++lane)
            place[lane] = places - 2 - 2 * lane;
        const Words<W>* table = words<W>(table_.data());
        for (int first = 0; first < pairs_; first += W, place -= 2 * W) {
            Signed<W> later[rows] = {}, earlier[rows] = {};
            for (Size start = 0; start < terms; start += chunks.terms, table += 2 * length)
                add_powers<W>(table, chunks, scratch + start, terms, later, earlier);
#pragma GCC unroll 4
            for (int r = 0; r < rows; ++r) {
                raise<W>(keys[r], (later[r] & -places) | (place + 1));
                raise<W>(keys[r], (earlier[r] & -places) | place);
            }
        }
        for (int r = 0; r < rows; ++r) {
            int key = 0;
            for (int lane = 0; lane < W; ++lane)
                key = std::max<int>(key, keys[r][lane]);
            const int pair = (places - 1 - key % places) / 2;
            if (key / places > best[r])
                best[r] = key / places, out[r].index = shifts_[segment] + (key % 2 ? pair : ~pair);
        }
    }
    for (int r = 0; r < rows; ++r) {
        const double step = double(1 << chunks.shift) / (double(scales[r]) * amplitude_);
        out[r].power = float(double(best[r]) * places * bands_ * step * step);
    }
}

void DelayTable::peaks(const float* products, int count, DelayPeak* out, float* scratch) const
{
    const Size stride = 2 * Size(blocks_) * width_;
    simd::with_lanes(width_, [&](auto lanes) {
        int row = 0;
        for (; row + tile <= count; row += tile)
            peak_tile<lanes(), tile>(products + row * stride, out + row, scratch);
        for (; row < count; ++row)
            peak_tile<lanes(), 1>(products + row * stride, out + row, scratch);
    });
}

} // namespace dwchanest
