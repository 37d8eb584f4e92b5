#include <dwchanest/sync/kernels.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace dwchanest::sync {

void agreed_means(const Input& in, const Slots& where, double outlying, Sample* out, int lanes)
{
    std::vector<Sample> means(where.count);
    std::vector<float> apart(where.count), usual(where.count);
    for (Index row = 0; row < in.rows; ++row) {
        stream::with_lanes(lanes, [&](auto width) {
            constexpr int W = width();
            using Anywhere = typename stream::Pack<W>::Anywhere;
            for (Index slot = 0; slot < where.count; ++slot) {
                const Sample* const samples = in.data[row] + where.first + slot * where.period;
                typename stream::Pack<W>::Vector sums{};
                Index i = 0;
                for (; i + W / 2 <= where.length; i += W / 2)
                    sums += *reinterpret_cast<const Anywhere*>(samples + i) *
                            *reinterpret_cast<const Anywhere*>(where.weights + 2 * i);
                Sample mean;
                for (; i < where.length; ++i)
                    mean += samples[i] * where.weights[2 * i];
                for (int lane = 0; lane < W; lane += 2)
                    mean += Sample(sums[lane], sums[lane + 1]);
                means[slot] = mean;
            }
        });
        if (!std::isfinite(std::abs(std::accumulate(means.begin(), means.end(), Sample())))) {
            out[row] = { NAN, NAN };
            continue;
        }
        for (Index slot = 0; slot < where.count; ++slot) {
            for (Index other = 0; other < where.count; ++other)
                apart[other] = std::abs(means[slot] - means[other]);
            std::nth_element(apart.begin(), apart.begin() + where.count / 2, apart.end());
            usual[slot] = apart[where.count / 2];
        }
        const double limit = outlying * *std::min_element(usual.begin(), usual.end());
        Sample sum;
        float kept = 0;
        for (Index slot = 0; slot < where.count; ++slot)
            if (usual[slot] <= limit)
                sum += means[slot], ++kept;
        out[row] = sum / kept;
    }
}

} // namespace dwchanest::sync
