// Chosen bins of the DFTs of many OFDM symbols.
//
// Each of W lanes transforms every Wth sample of a window. The last stages, which would join the
// lanes, are done for the chosen bins alone: each is a weighted sum across one vector.
#pragma once

#include <dwchanest/stream/lane_fft.h>

namespace dwchanest::stream {

class PilotPicker {
public:
    // `fft_len` is a power of two, at least `max_lanes`. Each bin is multiplied by its weight.
    PilotPicker(Index fft_len, const std::vector<Index>& bins, const std::vector<Sample>& weights,
                Index first, Index symbol_len, Index symbols, Index frame_len);

    const Index fft_len, bin_count;
    const Index first, symbol_len, symbols, frame_len; // `first` is where symbol 0's window starts

    // Each of `chains` points to `frames` frames, back to back. `y` is
    // [frames][symbols][chains][bins].
    void pick(const std::vector<const Sample*>& chains, Index frames, Sample* y, int lanes) const;

    // Likewise for `count` FFT windows that lie `pitch` samples apart. `y` is [count][bins].
    void pick_windows(const Sample* windows, Index pitch, Index count, Sample* y, int lanes) const;

private:
    // For one width. Bins are padded to whole vectors of samples.
    struct Plan {
        LaneFft fft;
        std::vector<Index> places;  // Where `fft` leaves each bin's vector.
        std::vector<float> factors; // [bins][real, imaginary][lanes]
    };

    template <int W>
    void pick_window(const Sample* window, const Sample* next, float* data, Sample* y) const;
    template <class Window> void pick_all(Window window, Index total, Sample* y, int lanes) const;

    std::vector<Plan> plans_; // For 4, 8 and 16 lanes.
};

} // namespace dwchanest::stream
