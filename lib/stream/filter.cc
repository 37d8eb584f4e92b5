#include <dwchanest/stream/block_fft.h>
#include <dwchanest/stream/filter.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::stream {
namespace {

constexpr Index bins = 2 * block_len;
// Samples worked on at once: few enough to stay in the first cache.
constexpr Index chunk = 12 * block_len;

static_assert(BlockFft<4>::size == bins);

template <int W> Pack<W> loaded(const float* at, Index gap)
{
    Pack<W> value;
    value.load(at, gap);
    return value;
}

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

// Works through one segment at a time, in chunks that start on a block.
template <int W> class Worker {
public:
    Worker(const Streams<const Sample>& in, const Streams<Sample>& out, bool clear)
        : in_(in), out_(out), cleared_(clear ? 0 : out.count)
    {
    }

    void clear_until(Index count)
    {
        for (Index r = 0; r < out_.size() && cleared_ < count; ++r)
            std::fill(reinterpret_cast<float*>(out_.rows[r] + cleared_),
                      reinterpret_cast<float*>(out_.rows[r] + count), 0.f);
        cleared_ = std::max(cleared_, count);
    }

    // `next` is fetched meanwhile: switched beams have more filters than the cache holds.
    void add(Segment segment, const Filter& next)
    {
        const Filter& filter = *segment.filter;
        ahead_ = next.spectra();
        ahead_end_ = ahead_ + next.outputs * next.inputs * next.parts * 2 * bins;
        segment.in_start = std::max(segment.in_start, in_.first);
        segment.in_stop = std::min(segment.in_stop, in_.first + in_.count);
        const Index start =
            std::max({ segment.out_start, out_.first, segment.in_start + filter.lag });
        const Index stop = std::min({ segment.out_stop, out_.first + out_.count,
                                      segment.in_stop + filter.lag + filter.length - 1 });
        if (start >= stop || segment.in_start >= segment.in_stop)
            return;
        for (Index at = floor_to(start, block_len); at < stop; at += chunk) {
            const Index count = std::min(chunk, ceil_to(stop - at, block_len));
            const Lines y = lines(sums_, filter.outputs, chunk);
            if (filter.parts)
                apply_parts(segment, at, count, y);
            if (filter.head_len)
                apply_head(segment, at, count, y);
            if (segment.turns != 0)
                rotate(segment, at, count, y);
            deliver(y, at, std::max(at, start), std::min(at + count, stop));
        }
    }

private:
    static constexpr int F = std::min(W, 8); // the FFT's lanes
    static constexpr int lines_ahead = 16;   // fetched during one FFT

    // The odd number of cache lines keeps rows from evicting each other.
    static Lines lines(Scratch& scratch, Index rows, Index count)
    {
        const Index gap = ceil_to(count, max_lanes) | max_lanes;
        return { scratch.take(2 * rows * gap), gap };
    }

    // Returns the input from `first` on, zero outside the segment.
    Lines gated_input(const Segment& segment, Index first, Index count)
    {
        const Lines x = lines(input_, in_.size(), count);
        const Index start = std::clamp<Index>(segment.in_start - first, 0, count);
        const Index stop = std::clamp<Index>(segment.in_stop - first, start, count);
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

    void apply_head(const Segment& segment, Index at, Index count, const Lines& y)
    {
        const Filter& f = *segment.filter;
        const Index now = at - f.lag;
        Lines x = gated_input(segment, now - f.head_len, count + f.head_len);
        x.data += f.head_len;
        const Convolution head{ x,          y,     f.head.data(),          f.inputs,
                                f.head_len, count, segment.in_start - now, segment.in_stop - now,
                                f.parts > 0 };
        in_row_groups(f.outputs, [&](auto rows, Index r) { convolve_rows<W, rows()>(head, r); });
    }

    // Overlap-save with the filter in parts: in each bin, a short FIR along the blocks.
    void apply_parts(const Segment& segment, Index at, Index count, const Lines& y)
    {
        const Filter& f = *segment.filter;
        const Index blocks = count / block_len, past = f.parts - 1;
        // Window n is two blocks from origin + n blocks on. Those without input are left out.
        const Index origin = at - f.lag - f.head_len - f.parts * block_len;
        const Index first =
            std::max<Index>(floor_to(segment.in_start - origin, block_len) / block_len - 1, 0);
        const Index end =
            std::min(ceil_to(segment.in_stop - origin, block_len) / block_len, past + blocks);
        const Index windows = std::max<Index>(end - first, 0);
        const Lines input =
            gated_input(segment, origin + first * block_len, (windows + 1) * block_len);
        float* const x = spectra_.take(f.inputs * windows * 2 * bins);
        for (Index n = 0; n < f.inputs * windows; ++n) {
            const float* samples = input.row(n / windows) + n % windows * block_len;
            BlockFft<F>::forward(
                [&](int i) { return loaded<F>(samples + i, input.gap); },
                [&](int k, const Pack<F>& value) { value.store(x + n * 2 * bins + k, bins); });
        }
        for (Index r = 0; r < f.outputs; ++r)
            for (Index block = 0; block < blocks; ++block) {
                alignas(64) float sums[2 * bins];
                for (int line = 0; line < lines_ahead && ahead_ < ahead_end_;
                     ++line, ahead_ += max_lanes)
                    __builtin_prefetch(ahead_, 0, 2);
                weigh(f, r, x, windows, past + block - first, sums);
                float* const out = y.row(r) + block * block_len;
                BlockFft<F>::backward([&](int k) { return loaded<F>(sums + k, bins); },
                                      [&](int i, const Pack<F>& value) {
                                          if (i >= block_len)
                                              value.store(out + (i - block_len), y.gap);
                                      });
            }
    }

    // The spectrum of output `r` in the block whose newest window is `newest`.
    static void weigh(const Filter& f, Index r, const float* x, Index windows, Index newest,
                      float* out)
    {
        constexpr int packs = 4;
        const Index first = std::max<Index>(newest - windows + 1, 0),
                    end = std::min(newest + 1, f.parts);
        for (Index k = 0; k < bins; k += packs * W) {
            Pack<W> sums[packs] = {};
            for (Index t = 0; t < f.inputs; ++t)
                for (Index part = first; part < end; ++part) {
                    const float* gains =
                        f.spectra() + ((r * f.inputs + t) * f.parts + part) * 2 * bins + k;
                    const float* values = x + (t * windows + newest - part) * 2 * bins + k;
#pragma GCC unroll 4
                    for (int p = 0; p < packs; ++p) {
                        const auto a = loaded<W>(gains + p * W, bins),
                                   b = loaded<W>(values + p * W, bins);
                        sums[p].re += a.re * b.re, sums[p].im += a.re * b.im;
                        sums[p].re -= a.im * b.im, sums[p].im += a.im * b.re;
                    }
                }
#pragma GCC unroll 4
            for (int p = 0; p < packs; ++p)
                sums[p].store(out + k + p * W, bins);
        }
    }

    // Each block's phase is worked out afresh, so no error builds up along the stream.
    void rotate(const Segment& segment, Index at, Index count, const Lines& y) const
    {
        float ramp[2 * block_len];
        const std::complex<double> step = std::polar(1.0, two_pi * segment.turns);
        std::complex<double> phasor = 1;
        for (Index i = 0; i < block_len; ++i, phasor *= step)
            ramp[i] = float(phasor.real()), ramp[block_len + i] = float(phasor.imag());
        for (Index block = 0; block < count; block += block_len) {
            const double turns = segment.turns * double(at + block - segment.origin);
            const Sample start(std::polar(1.0, two_pi * (turns - std::floor(turns))));
            for (Index i = 0; i < block_len; i += W)
                for (Index r = 0; r < out_.size(); ++r) {
                    Pack<W> turn, value;
                    turn.load(ramp + i, block_len), value.load(y.row(r) + block + i, y.gap);
                    (value * (turn * start)).store(y.row(r) + block + i, y.gap);
                }
        }
    }

    void deliver(const Lines& y, Index at, Index start, Index stop)
    {
        clear_until(stop - out_.first);
        for (Index r = 0; r < out_.size(); ++r) {
            auto* out = reinterpret_cast<float*>(out_.rows[r] + (start - out_.first));
            const float *re = y.row(r) + (start - at), *im = re + y.gap;
            for (Index i = 0; i < stop - start; ++i)
                out[2 * i] += re[i], out[2 * i + 1] += im[i];
        }
    }

    const Streams<const Sample>& in_;
    const Streams<Sample>& out_;
    Index cleared_;
    const float *ahead_ = nullptr, *ahead_end_ = nullptr;
    Scratch input_, sums_, spectra_;
};

} // namespace

Filter::Filter(const Sample* taps, Index outputs, Index inputs, Index length, Index lag,
               bool by_fft)
    : outputs(outputs), inputs(inputs), length(length), lag(lag),
      // Taps that delay by a block or more need only input from before the output's block.
      head_len(by_fft ? std::clamp<Index>(block_len - lag, 0, length) : length),
      parts(ceil_to(length - head_len, block_len) / block_len), head(outputs * inputs * head_len),
      spectra_(storage_.take(outputs * inputs * parts * 2 * bins))
{
    for (Index row = 0; row < outputs * inputs; ++row, taps += length) {
        std::copy_n(taps, head_len, head.begin() + row * head_len);
        for (Index part = 0; part < parts; ++part) {
            float padded[2 * bins] = {}, *const out = spectra_ + (row * parts + part) * 2 * bins;
            const Index first = head_len + part * block_len;
            for (Index i = 0; i < std::min(block_len, length - first); ++i)
                padded[i] = taps[first + i].real() / bins,
                padded[bins + i] = taps[first + i].imag() / bins;
            auto transform = [&](auto) {
                BlockFft<4>::forward(
                    [&](int i) { return loaded<4>(padded + i, bins); },
                    [&](int k, const Pack<4>& value) { value.store(out + k, bins); });
            };
            run_portable(transform);
        }
    }
}

std::vector<Segment> repeated(const std::vector<Segment>& segments, Index period, Index start,
                              Index stop)
{
    std::vector<Segment> copies;
    if (segments.empty())
        return copies;
    const Index first = segments[0].out_start;
    for (Index shift = floor_to(start - first, period) - period; first + shift < stop + period;
         shift += period)
        for (const Segment& p : segments)
            if (p.out_start + shift < stop && p.out_stop + shift > start)
                copies.push_back({ p.filter, p.in_start + shift, p.in_stop + shift,
                                   p.out_start + shift, p.out_stop + shift, p.turns, p.origin });
    return copies;
}

void add_segments(const std::vector<Segment>& segments, const Streams<const Sample>& in,
                  const Streams<Sample>& out, bool clear, int lanes)
{
    with_lanes(lanes, [&](auto width) {
        Worker<width()> worker(in, out, clear);
        for (std::size_t i = 0; i < segments.size(); ++i)
            worker.add(segments[i], *segments[std::min(i + 1, segments.size() - 1)].filter);
        worker.clear_until(out.count);
    });
}

} // namespace dwchanest::stream
