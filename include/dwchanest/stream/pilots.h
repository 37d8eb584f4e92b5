// Chosen bins of the DFTs of many OFDM symbols.
#pragma once

#include <dwchanest/stream/lane_fft.h>

namespace dwchanest::stream {

struct PilotPicker {
    LaneFft fft;
    std::vector<Index> bins;
    std::vector<Sample> weights;                 // one a bin
    Index first, symbol_len, symbols, frame_len; // `first` is where symbol 0's window starts

    // Each of `chains` points to `frames` frames, back to back. `y` is
    // [frames][symbols][chains][bins].
    void pick(const std::vector<const Sample*>& chains, Index frames, Sample* y, int lanes) const;

    // Likewise for `count` FFT windows that lie `pitch` samples apart. `y` is [count][bins].
    void pick_windows(const Sample* windows, Index pitch, Index count, Sample* y, int lanes) const;
};

} // namespace dwchanest::stream
