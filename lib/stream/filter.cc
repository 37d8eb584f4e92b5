#include <dwchanest/stream/filter.h>
#include <dwchanest/stream/lane_fft.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::stream {
namespace {

constexpr Index bins = 2 * block_len;
// Samples worked on at once: enough blocks to fill the lanes, few enough to stay in cache.
constexpr Index direct_chunk = 16 * block_len, fft_chunk = 64 * block_len;

const LaneFft block_fft(bins);

// Complex rows with the parts apart: row r's real parts, then `gap` floats on, its imaginary ones.
struct Lines {
    float* data;
    Index gap;
    float* row(Index r) const { return data + 2 * gap * r; }
};

// y[r][i] = the sum over t and k of taps[r][t][k] x[t][i - k], with x zero outside start to stop.
// With `adds`, the sum is added to y.
struct Convolution {
    Lines x, y;
    const Sample* taps;
    Index inputs, length, count, start, stop;
    bool adds;
};

// Computes `Rows` outputs from `first_row` on, with enough sums in registers to hide their latency.
template <int W, int Rows> void convolve_rows(const Convolution& c, Index first_row)
{
    constexpr int packs = std::min(4, (W == 16 ? 8 : 4) / Rows);
    const Index row_taps = c.inputs * c.length;
    for (Index i = 0; i < c.count; i += packs * W) {
        Pack<W> sums[Rows][packs] = {};
#pragma GCC unroll 8
        for (int n = 0; n < Rows * packs; ++n)
            if (c.adds)
                sums[n / packs][n % packs].load(c.y.row(first_row + n / packs) + i + n % packs * W,
                                                c.y.gap);
        const Index first_tap = std::max<Index>(i - c.stop + 1, 0);
        const Index last_tap = std::min(i + packs * W - c.start, c.length);
        for (Index t = 0; t < c.inputs; ++t) {
            const Sample* taps = c.taps + first_row * row_taps + t * c.length;
            for (Index k = first_tap; k < last_tap; ++k) {
                Pack<W> x[packs];
#pragma GCC unroll 4
                for (int p = 0; p < packs; ++p)
                    x[p].load(c.x.row(t) + (i + p * W - k), c.x.gap);
#pragma GCC unroll 4
                for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 4
                    for (int p = 0; p < packs; ++p)
                        sums[r][p].add_product(x[p], taps[r * row_taps + k]);
            }
        }
#pragma GCC unroll 4
        for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 4
            for (int p = 0; p < packs; ++p)
                sums[r][p].store(c.y.row(first_row + r) + i + p * W, c.y.gap);
    }
}

// Calls `job` with a constant count of rows and the first of them, until all are done. Rows that
// are worked on together share their loads of the input.
template <class Job> void in_row_groups(Index rows, Job job)
{
    Index row = 0;
    for (; row + 4 <= rows; row += 4)
        job(std::integral_constant<int, 4>{}, row);
    for (; row + 2 <= rows; row += 2)
        job(std::integral_constant<int, 2>{}, row);
    if (row < rows)
        job(std::integral_constant<int, 1>{}, row);
}

// Works through one passage at a time, in chunks that start on a block.
template <int W> class Worker {
public:
    Worker(const Streams<const Sample>& in, const Streams<Sample>& out) : in_(in), out_(out) {}

    void add(Passage passage)
    {
        const Filter& filter = *passage.filter;
        passage.in_start = std::max(passage.in_start, in_.first);
        passage.in_stop = std::min(passage.in_stop, in_.first + in_.count);
        const Index start =
            std::max({ passage.out_start, out_.first, passage.in_start + filter.lag });
        const Index stop = std::min({ passage.out_stop, out_.first + out_.count,
                                      passage.in_stop + filter.lag + filter.length - 1 });
        if (start >= stop || passage.in_start >= passage.in_stop)
            return;
        const Index chunk = filter.parts ? fft_chunk : direct_chunk;
        for (Index at = floor_to(start, block_len); at < stop; at += chunk) {
            const Index count = std::min(chunk, ceil_to(stop - at, block_len));
            const Lines y = lines(sums_, filter.outputs, chunk);
            if (filter.parts)
                apply_parts(passage, at, count, y);
            if (filter.head_len)
                apply_head(passage, at, count, y);
            if (passage.turns != 0)
                rotate(passage, at, count, y);
            deliver(y, at, std::max(at, start), std::min(at + count, stop));
        }
    }

private:
    static constexpr Index fft_floats = 2 * W * bins + max_lanes;

    // The odd number of cache lines keeps rows from evicting each other.
    static Lines lines(Scratch& scratch, Index rows, Index count)
    {
        const Index gap = ceil_to(count, max_lanes) | max_lanes;
        return { scratch.take(2 * rows * gap), gap };
    }

    // Returns the input from `first` on, zero outside the passage.
    Lines gated_input(const Passage& passage, Index first, Index count)
    {
        const Lines x = lines(input_, in_.size(), count);
        const Index start = std::clamp<Index>(passage.in_start - first, 0, count);
        const Index stop = std::clamp<Index>(passage.in_stop - first, start, count);
        for (Index t = 0; t < in_.size(); ++t) {
            float *re = x.row(t), *im = re + x.gap;
            for (float* part : { re, im })
                std::fill(part, part + start, 0.f), std::fill(part + stop, part + count, 0.f);
            const Sample* row = in_.rows[t];
            const Index shift = first - in_.first;
            for (Index i = start; i < stop; ++i)
                re[i] = row[shift + i].real(), im[i] = row[shift + i].imag();
        }
        return x;
    }

    void apply_head(const Passage& passage, Index at, Index count, const Lines& y)
    {
        const Filter& f = *passage.filter;
        const Index now = at - f.lag;
        Lines x = gated_input(passage, now - f.head_len, count + f.head_len);
        x.data += f.head_len;
        const Convolution head{ x,          y,     f.head.data(),          f.inputs,
                                f.head_len, count, passage.in_start - now, passage.in_stop - now,
                                f.parts > 0 };
        in_row_groups(f.outputs, [&](auto rows, Index r) { convolve_rows<W, rows()>(head, r); });
    }

    // Overlap-save with the filter in parts: in each bin, a short FIR along the blocks.
    void apply_parts(const Passage& passage, Index at, Index count, const Lines& y)
    {
        const Filter& f = *passage.filter;
        const Index blocks = count / block_len, past = f.parts - 1;
        const Index windows = ceil_to(past + blocks, W);
        const Lines input = gated_input(passage, at - f.lag - f.head_len - f.parts * block_len,
                                        (windows + 1) * block_len);
        const Lines x = lines(spectra_, bins * f.inputs, windows + W);
        for (Index t = 0; t < f.inputs; ++t)
            for (Index first = 0; first < windows; first += W)
                to_spectra(input.row(t) + first * block_len, input.gap,
                           { x.row(t * bins) + first, x.gap });
        for (Index first = 0; first < blocks; first += W)
            in_row_groups(f.outputs, [&](auto rows, Index r) {
                float* data = fft_.take(rows() * fft_floats);
                weigh<rows()>(f, r, { x.data + past + first, x.gap }, data);
                for (int n = 0; n < rows(); ++n)
                    to_blocks(data + n * fft_floats, { y.row(r + n) + first * block_len, y.gap });
            });
    }

    // Transforms W windows, a block apart, into one row a bin.
    void to_spectra(const float* samples, Index gap, const Lines& x)
    {
        float* data = fft_.take(fft_floats);
        for (Index part = 0; part < 2; ++part)
            for (Index i = 0; i < bins; i += W)
                transpose<W>([&](int lane) { return samples + part * gap + lane * block_len + i; },
                             [&](int row) { return data + W * (2 * (i + row) + part); });
        block_fft.run<W>(data);
        for (Index bin = 0; bin < bins; ++bin) {
            Pack<W> value;
            value.load(data + 2 * W * block_fft.place(bin));
            value.store(x.row(bin), x.gap);
        }
    }

    // Writes the spectra of W blocks for `Rows` outputs from `r` on, with the bins in reverse
    // order.
    template <int Rows> static void weigh(const Filter& f, Index r, const Lines& x, float* data)
    {
        const Index terms = f.inputs * f.parts;
        for (Index bin = 0; bin < bins; ++bin) {
            Pack<W> sums[Rows] = {}, value;
            const Sample* gains = &f.spectra[(bin * f.outputs + r) * terms];
            for (Index t = 0; t < f.inputs; ++t)
                for (Index part = 0; part < f.parts; ++part, ++gains) {
                    value.load(x.row(t * bins + bin) - part, x.gap);
#pragma GCC unroll 4
                    for (int n = 0; n < Rows; ++n)
                        sums[n].add_product(value, gains[n * terms]);
                }
#pragma GCC unroll 4
            for (int n = 0; n < Rows; ++n)
                sums[n].store(data + n * fft_floats + 2 * W * ((bins - bin) % bins));
        }
    }

    // The forward DFT of bins in reverse order is the inverse DFT. Its second half is kept.
    static void to_blocks(float* data, const Lines& y)
    {
        block_fft.run<W>(data);
        for (Index part = 0; part < 2; ++part)
            for (Index i = 0; i < block_len; i += W)
                transpose<W>(
                    [&](int row) {
                        return data + W * (2 * block_fft.place(block_len + i + row) + part);
                    },
                    [&](int lane) { return y.data + part * y.gap + lane * block_len + i; });
    }

    // Each block's phase is worked out afresh, so no error builds up along the stream.
    void rotate(const Passage& passage, Index at, Index count, const Lines& y) const
    {
        float ramp[2 * block_len];
        const std::complex<double> step = std::polar(1.0, two_pi * passage.turns);
        std::complex<double> phasor = 1;
        for (Index i = 0; i < block_len; ++i, phasor *= step)
            ramp[i] = float(phasor.real()), ramp[block_len + i] = float(phasor.imag());
        for (Index block = 0; block < count; block += block_len) {
            const double turns = passage.turns * double(at + block - passage.origin);
            const Sample start(std::polar(1.0, two_pi * (turns - std::floor(turns))));
            for (Index i = 0; i < block_len; i += W)
                for (Index r = 0; r < out_.size(); ++r) {
                    Pack<W> turn, value;
                    turn.load(ramp + i, block_len), value.load(y.row(r) + block + i, y.gap);
                    (value * (turn * start)).store(y.row(r) + block + i, y.gap);
                }
        }
    }

    void deliver(const Lines& y, Index at, Index start, Index stop) const
    {
        for (Index r = 0; r < out_.size(); ++r) {
            auto* out = reinterpret_cast<float*>(out_.rows[r] + (start - out_.first));
            const float *re = y.row(r) + (start - at), *im = re + y.gap;
            for (Index i = 0; i < stop - start; ++i)
                out[2 * i] += re[i], out[2 * i + 1] += im[i];
        }
    }

    const Streams<const Sample>& in_;
    const Streams<Sample>& out_;
    Scratch input_, sums_, spectra_, fft_;
};

} // namespace

Filter::Filter(const Sample* taps, Index outputs, Index inputs, Index length, Index lag,
               bool by_fft)
    : outputs(outputs), inputs(inputs), length(length), lag(lag),
      // Taps that delay by a block or more need only input from before the output's block.
      head_len(by_fft ? std::clamp<Index>(block_len - lag, 0, length) : length),
      parts(ceil_to(length - head_len, block_len) / block_len), head(outputs * inputs * head_len),
      spectra(bins * outputs * inputs * parts)
{
    for (Index row = 0; row < outputs * inputs; ++row, taps += length) {
        std::copy_n(taps, head_len, head.begin() + row * head_len);
        for (Index part = 0; part < parts; ++part) {
            Sample padded[bins] = {};
            const Index first = head_len + part * block_len;
            std::copy_n(taps + first, std::min(block_len, length - first), padded);
            block_fft.run<1>(reinterpret_cast<float*>(padded));
            for (Index bin = 0; bin < bins; ++bin)
                spectra[(bin * outputs * inputs + row) * parts + part] =
                    padded[block_fft.place(bin)] / float(bins);
        }
    }
}

void add_passages(const std::vector<Passage>& passages, const Streams<const Sample>& in,
                  const Streams<Sample>& out, int lanes)
{
    with_lanes(lanes, [&](auto width) {
        Worker<width()> worker(in, out);
        for (const Passage& passage : passages)
            worker.add(passage);
    });
}

} // namespace dwchanest::stream
