#include <dwchanest/sync/kernels.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::sync {
namespace {

// Outputs whose inputs are turned at once: few enough to stay in the first cache.
constexpr Index chunk_len = 8 * run_len;

std::complex<double> turned_back(double turns)
{
    return std::polar(1.0, -stream::two_pi * (turns - std::floor(turns)));
}

// out[i] = (in[i] - dc) * factors[i], on interleaved floats.
void turn(const float* __restrict in, const float* __restrict factors, float* __restrict out,
          Index count, Sample dc)
{
    for (Index i = 0; i < 2 * count; i += 2) {
        const float re = in[i] - dc.real(), im = in[i + 1] - dc.imag();
        out[i] = re * factors[i] - im * factors[i + 1];
        out[i + 1] = im * factors[i] + re * factors[i + 1];
    }
}

// out[i] = in[i] * factor, likewise.
void scale(const float* __restrict in, float* __restrict out, Index count, Sample factor)
{
    for (Index i = 0; i < 2 * count; i += 2) {
        out[i] = in[i] * factor.real() - in[i + 1] * factor.imag();
        out[i + 1] = in[i + 1] * factor.real() + in[i] * factor.imag();
    }
}

// One run of a filter with real taps, which treats real and imaginary parts alike. Taps that lie
// a whole vector apart read the same vectors, so each load serves several of them.
template <int W> void filter_run(const float* in, const float* weights, Index taps, float* out)
{
    using Vector = typename stream::Pack<W>::Vector;
    constexpr int sum_count = 8, apart = W / 2, sharing = tap_group / apart;
    for (Index at = 0; at < 2 * run_len; at += W * sum_count) {
        Vector sums[sum_count] = {};
        for (Index group = 0; group < taps; group += tap_group)
            for (Index tap = group; tap < group + apart; ++tap) {
#pragma GCC unroll 16
                for (int k = 0; k < sum_count + sharing - 1; ++k) {
                    Vector value;
                    std::memcpy(&value, in + at + W * k + 2 * tap, sizeof value);
#pragma GCC unroll 8
                    for (int j = 0; j < sharing; ++j)
                        if (k >= j && k - j < sum_count)
                            sums[k - j] += value * weights[tap + j * apart];
                }
            }
#pragma GCC unroll 8
        for (int k = 0; k < sum_count; ++k)
            std::memcpy(out + at + W * k, &sums[k], sizeof sums[k]);
    }
}

// Where a run's first tap lies in the input, and which row of the table it takes.
struct Run {
    Index first, row;
};

Run run_at(Index output, const Correction& how)
{
    const double delay = how.start + (double(output) + run_len / 2) * how.drift;
    const double whole = std::floor(delay);
    return { output + Index(whole) - (how.taps / 2 - 1),
             Index((delay - whole) * double(how.phases) + 0.5) };
}

template <int W> void correct_lanes(const Input& in, const Output& out, const Correction& how)
{
    const Index span = chunk_len + how.taps + Index(chunk_len * max_drift) + 2;
    stream::Scratch scratch;
    const Index room = stream::ceil_to(2 * span, stream::max_lanes);
    float *const ramp = scratch.take(3 * room), *const factors = ramp + room;
    float* const work = factors + room;
    const auto step = turned_back(how.turns);
    double re = 1, im = 0;
    for (Index i = 0; i < 2 * span; i += 2) {
        ramp[i] = float(re), ramp[i + 1] = float(im);
        const double next = re * step.real() - im * step.imag();
        im = im * step.real() + re * step.imag(), re = next;
    }

    // On whole samples, as between radios that share a clock, there is nothing to interpolate.
    const bool on_grid = how.drift == 0 && how.start == std::floor(how.start);
    for (Index done = 0; done < out.count; done += chunk_len) {
        const Index count = std::min(chunk_len, out.count - done), place = Index(how.start) + done;
        const bool direct = on_grid && place >= 0 && place + count <= in.count;
        const Index first = direct ? place : run_at(done, how).first;
        const auto lead = turned_back(how.phase + how.turns * (double(first) - how.start));
        scale(ramp, factors, span, Sample(lead));
        const Index low = std::clamp<Index>(-first, 0, span);
        const Index high = std::clamp<Index>(in.count - first, low, span);
        for (Index row = 0; row < in.rows; ++row) {
            const Sample* const from = in.data + row * in.stride;
            if (direct) {
                turn(reinterpret_cast<const float*>(from + first), factors,
                     reinterpret_cast<float*>(out.rows[row] + done), count, how.dc[row]);
                continue;
            }
            if (high - low < span)
                std::fill_n(work, 2 * span, 0.0f);
            if (low < high)
                turn(reinterpret_cast<const float*>(from + first + low), factors + 2 * low,
                     work + 2 * low, high - low, how.dc[row]);
            for (Index at = done; at < done + count; at += run_len) {
                const Run run = run_at(at, how);
                Sample* const to = out.rows[row] + at;
                const bool whole = at + run_len <= out.count;
                float last[2 * run_len];
                filter_run<W>(work + 2 * (run.first - first), how.table + run.row * how.taps,
                              how.taps, whole ? reinterpret_cast<float*>(to) : last);
                if (!whole)
                    std::copy_n(last, 2 * (out.count - at), reinterpret_cast<float*>(to));
            }
        }
    }
}

} // namespace

void correct(const Input& in, const Output& out, const Correction& how, int lanes)
{
    stream::with_lanes(lanes, [&](auto width) { correct_lanes<width()>(in, out, how); });
}

} // namespace dwchanest::sync
