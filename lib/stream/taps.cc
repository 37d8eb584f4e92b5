#include <dwchanest/stream/taps.h>

#include <algorithm>

namespace dwchanest::stream {

PulseSet::PulseSet(const Sample* pulses, std::vector<Index> places, Index nodes, Index width)
    : places_(std::move(places)), nodes_(nodes), padded_width_(ceil_to(width, max_lanes)),
      length_(*std::max_element(places_.begin(), places_.end()) + width),
      pulses_(paths() * nodes * 2 * padded_width_)
{
    for (Index row = 0; row < paths() * nodes; ++row)
        for (Index m = 0; m < width; ++m) {
            pulses_[2 * row * padded_width_ + m] = pulses[row * width + m].real();
            pulses_[(2 * row + 1) * padded_width_ + m] = pulses[row * width + m].imag();
        }
}

std::vector<Sample> PulseSet::taps(const Sample* tx, Index inputs, const Sample* rx, Index outputs,
                                   int lanes) const
{
    const Index gap = length_ + max_lanes;
    std::vector<Sample> taps(outputs * inputs * length_), weights(nodes_);
    std::vector<float> sums(2 * gap);
    with_lanes(lanes, [&](auto width) {
        constexpr int W = width();
        for (Index row = 0; row < outputs * inputs; ++row) {
            std::fill(sums.begin(), sums.end(), 0.f);
            for (Index path = 0; path < paths(); ++path) {
                const Index first = path * nodes_;
                for (Index q = 0; q < nodes_; ++q)
                    weights[q] = rx[(first + q) * outputs + row / inputs] *
                                 tx[(first + q) * inputs + row % inputs];
                for (Index m = 0; m < padded_width_; m += W) {
                    Pack<W> shaped{}, pulse, before;
                    for (Index q = 0; q < nodes_; ++q) {
                        pulse.load(&pulses_[2 * (first + q) * padded_width_ + m], padded_width_);
                        shaped.add_product(pulse, weights[q]);
                    }
                    before.load(&sums[places_[path] + m], gap);
                    (before + shaped).store(&sums[places_[path] + m], gap);
                }
            }
            for (Index k = 0; k < length_; ++k)
                taps[row * length_ + k] = { sums[k], sums[gap + k] };
        }
    });
    return taps;
}

} // namespace dwchanest::stream
