#include <dwchanest/stream/pilots.h>

#include <algorithm>

namespace dwchanest::stream {
namespace {

// Which of W samples `split_parts` leaves in `lane`. Shuffles within four lanes are the fastest.
constexpr int sample_in(int lane, int W)
{
    return lane / 4 * 2 + lane % 2 + lane % 4 / 2 * (W / 2);
}

// Sets `out` to the real (`Part` 0) or imaginary parts of the samples in a and b.
template <int Part, class Vector, int... Lane>
void split_parts(const Vector& a, const Vector& b, Vector& out, std::integer_sequence<int, Lane...>)
{
    constexpr int W = sizeof...(Lane);
    shuffle<(2 * sample_in(Lane, W) + Part)...>(a, b, out);
}

// Adds the two halves of each group of lanes, of a and of b, and takes runs of the sums in turn.
template <int W, int Group, int Run, class Vector>
void fold(const Vector& a, const Vector& b, Vector& out)
{
    Vector low, high;
    interleave<Group, Run, 0>(a, b, low, std::make_integer_sequence<int, W>{});
    interleave<Group, Run, Group / 2>(a, b, high, std::make_integer_sequence<int, W>{});
    out = low + high;
}

// Sets lane i of `sums` to the sum of the lanes of row i.
template <int W, class Vector> void sum_rows(const Vector (&rows)[W], Vector& sums)
{
    Vector fours[W / 4], even, odd;
#pragma GCC unroll 4
    for (int n = 0; n < W / 4; ++n) {
        fold<W, 4, 1>(rows[4 * n], rows[4 * n + 2], even);
        fold<W, 4, 1>(rows[4 * n + 1], rows[4 * n + 3], odd);
        fold<W, 4, 1>(even, odd, fours[n]);
    }
    if constexpr (W == 16) {
        fold<W, W, 4>(fours[0], fours[2], even), fold<W, W, 4>(fours[1], fours[3], odd);
        fold<W, W, 4>(even, odd, sums);
    } else if constexpr (W == 8)
        fold<W, W, 4>(fours[0], fours[1], sums);
    else
        sums = fours[0];
}

} // namespace

PilotPicker::PilotPicker(Index fft_len, const std::vector<Index>& bins,
                         const std::vector<Sample>& weights, Index first, Index symbol_len,
                         Index symbols, Index frame_len)
    : fft_len(fft_len), bin_count(bins.size()), first(first), symbol_len(symbol_len),
      symbols(symbols), frame_len(frame_len)
{
    for (int W = 4; W <= max_lanes; W *= 2) {
        const Index padded = ceil_to(bin_count, W / 2);
        Plan plan{ LaneFft(fft_len / W), std::vector<Index>(padded),
                   std::vector<float>(2 * W * padded) };
        for (Index k = 0; k < bin_count; ++k) {
            plan.places[k] = plan.fft.place(bins[k] % plan.fft.size());
            for (int lane = 0; lane < W; ++lane) {
                const double turns = double(bins[k] * sample_in(lane, W)) / double(fft_len);
                const Sample factor = weights[k] * Sample(std::polar(1.0, -two_pi * turns));
                plan.factors[2 * W * k + lane] = factor.real();
                plan.factors[2 * W * k + W + lane] = factor.imag();
            }
        }
        plans_.push_back(std::move(plan));
    }
}

template <int W>
void PilotPicker::pick_window(const Sample* window, const Sample* next, float* data,
                              Sample* y) const
{
    using Vector = typename Pack<W>::Vector;
    constexpr std::make_integer_sequence<int, W> lanes{};
    const Plan& plan = plans_[W / 8];
    for (Index i = 0; i < fft_len; i += W) {
        Pack<W> samples, parts;
        samples.load(reinterpret_cast<const float*>(window + i));
        split_parts<0>(samples.re, samples.im, parts.re, lanes);
        split_parts<1>(samples.re, samples.im, parts.im, lanes);
        parts.store(data + 2 * i);
        prefetch(next, i, W);
    }
    plan.fft.run<W>(data);
    for (Index done = 0; done < bin_count; done += W / 2) {
        Vector terms[W], sums;
#pragma GCC unroll 8
        for (int k = 0; k < W / 2; ++k) {
            Pack<W> value, factor;
            value.load(data + 2 * W * plan.places[done + k]);
            factor.load(plan.factors.data() + 2 * W * (done + k));
            value = value * factor;
            terms[2 * k] = value.re, terms[2 * k + 1] = value.im;
        }
        sum_rows<W>(terms, sums);
        if (done + W / 2 <= bin_count)
            *reinterpret_cast<typename Pack<W>::Anywhere*>(y + done) = sums;
        else
            for (Index k = done; k < bin_count; ++k)
                y[k] = { sums[2 * (k - done)], sums[2 * (k - done) + 1] };
    }
}

// Writes the bins of `total` windows, of which number n starts at `window(n)`.
template <class Window>
void PilotPicker::pick_all(Window window, Index total, Sample* y, int lanes) const
{
    static thread_local Scratch scratch;
    float* const data = scratch.take(2 * fft_len);
    with_lanes(lanes, [&](auto width) {
        for (Index n = 0; n < total; ++n)
            pick_window<width()>(window(n), window(std::min(n + 1, total - 1)), data,
                                 y + n * bin_count);
    });
}

void PilotPicker::pick(const std::vector<const Sample*>& chains, Index frames, Sample* y,
                       int lanes) const
{
    const Index count = chains.size();
    const auto window = [&](Index n) {
        const Index symbol = n / count;
        return chains[n % count] + symbol / symbols * frame_len + symbol % symbols * symbol_len +
               first;
    };
    pick_all(window, frames * symbols * count, y, lanes);
}

void PilotPicker::pick_windows(const Sample* windows, Index pitch, Index count, Sample* y,
                               int lanes) const
{
    pick_all([&](Index n) { return windows + n * pitch; }, count, y, lanes);
}

} // namespace dwchanest::stream
