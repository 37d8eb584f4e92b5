#include <dwchanest/stream/resample.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace dwchanest::stream {
namespace {

template <int W>
void resample_lanes(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
                    const float* table, Index phases)
{
    for (Index n = out.first; n < out.first + out.count; ++n) {
        const double shift = double(n) * drift, whole = std::floor(shift);
        const Index first = n + Index(whole) - (resampler_taps / 2 - 1) - in.first;
        if (first < 0 || first + resampler_taps > in.count)
            throw std::invalid_argument("the input does not cover the samples to interpolate");
        const double phase = (shift - whole) * double(phases);
        const Index row = std::min(Index(phase), phases - 1);
        const float *low = table + row * resampler_taps, share = float(phase - double(row));
        // Each weight stands twice, for the real and the imaginary part of a sample.
        float weights[2 * resampler_taps];
        for (Index k = 0; k < resampler_taps; ++k)
            weights[2 * k] = weights[2 * k + 1] =
                low[k] + share * (low[resampler_taps + k] - low[k]);
        for (Index r = 0; r < in.size(); ++r) {
            const auto* x = reinterpret_cast<const float*>(in.rows[r] + first);
            typename Pack<W>::Vector sums{};
            for (Index k = 0; k < 2 * resampler_taps; k += 2 * W) {
                Pack<W> samples, taps;
                samples.load(x + k), taps.load(weights + k);
                sums += samples.re * taps.re + samples.im * taps.im;
            }
            Sample sum = 0;
            for (int lane = 0; lane < W; lane += 2)
                sum += Sample(sums[lane], sums[lane + 1]);
            out.rows[r][n - out.first] = sum;
        }
    }
}

} // namespace

void resample(const Streams<const Sample>& in, const Streams<Sample>& out, double drift,
              const float* table, Index phases, int lanes)
{
    with_lanes(lanes, [&](auto width) { resample_lanes<width()>(in, out, drift, table, phases); });
}

} // namespace dwchanest::stream
