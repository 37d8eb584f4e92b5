// The taps between chains that one precoder and one combiner make of a set of paths.
#pragma once

#include <dwchanest/stream/streams.h>

namespace dwchanest::stream {

// Each path has a short pulse for each of a few frequencies, its nodes.
class PulseSet {
public:
    // `pulses` is [paths][nodes][width], and path l's start at tap `places[l]`.
    PulseSet(const Sample* pulses, std::vector<Index> places, Index nodes, Index width);

    Index paths() const { return Index(places_.size()); }
    Index nodes() const { return nodes_; }
    Index length() const { return length_; }

    // Returns [outputs][inputs][length]: the sum of the pulses, each times both ends' responses.
    // `tx` is [paths][nodes][inputs] and `rx` is [paths][nodes][outputs].
    std::vector<Sample> taps(const Sample* tx, Index inputs, const Sample* rx, Index outputs,
                             int lanes) const;

private:
    std::vector<Index> places_;
    Index nodes_, padded_width_, length_;
    std::vector<float> pulses_; // [paths][nodes][real, imaginary][padded_width]
};

} // namespace dwchanest::stream
