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

// out[i] = (in[i] - dc) * lead * ramp[i], on interleaved floats.
void turn(const float* __restrict in,
          const float* __restrict ramp,
          float* __restrict out,
          Index count,
          Sample dc,
          Sample lead)
{
    for (Index i = 0; i < 2 * count; i += 2) {
        const float c = ramp[i] * lead.real() - ramp[i + 1] * lead.imag();
        const float s = ramp[i + 1] * lead.real() + ramp[i] * lead.imag();
        const float re = in[i] - dc.real(), im = in[i + 1] - dc.imag();
        out[i] = re * c - im * s;
        out[i + 1] = im * c + re * s;
    }
}

// One run of a filter with real taps, which treats real and imaginary parts alike.
template <int W>
void filter_run(const float* in, const float* weights, Index taps, float* out)
{
    constexpr int packs = 4;
    for (Index at = 0; at < 2 * run_len; at += 2 * W * packs) {
        stream::Pack<W> sums[packs] = {};
        for (Index tap = 0; tap < taps; ++tap)
            for (int k = 0; k < packs; ++k) {
                stream::Pack<W> value;
                value.load(in + at + 2 * W * k + 2 * tap);
                sums[k].re += value.re * weights[tap];
                sums[k].im += value.im * weights[tap];
            }
        for (int k = 0; k < packs; ++k)
            sums[k].store(out + at + 2 * W * k);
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

template <int W>
void correct_lanes(const Input& in, const Output& out, const Correction& how)
{
    const Index span = chunk_len + how.taps + Index(chunk_len * max_drift) + 2;
    std::vector<Sample> ramp(span), turned(span);
    const auto step = turned_back(how.turns);
    double re = 1, im = 0;
    for (auto& value : ramp) {
        value = { float(re), float(im) };
        const double next = re * step.real() - im * step.imag();
        im = im * step.real() + re * step.imag(), re = next;
    }
    const auto floats = [](const Sample* at) { return reinterpret_cast<const float*>(at); };
    float* const work = reinterpret_cast<float*>(turned.data());

    for (Index done = 0; done < out.count; done += chunk_len) {
        const Index first = run_at(done, how).first;
        const Sample lead(turned_back(how.phase + how.turns * (double(first) - how.start)));
        const Index low = std::clamp<Index>(-first, 0, span);
        const Index high = std::clamp<Index>(in.count - first, low, span);
        for (Index row = 0; row < in.rows; ++row) {
            if (high - low < span)
                std::fill(turned.begin(), turned.end(), Sample());
            if (low < high)
                turn(floats(in.data + row * in.stride + first + low), floats(&ramp[low]),
                     work + 2 * low, high - low, how.dc[row], lead);
            for (Index at = done; at < std::min(done + chunk_len, out.count); at += run_len) {
                const Run run = run_at(at, how);
                Sample* const to = out.data + row * out.stride + at;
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
