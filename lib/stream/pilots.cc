#include <dwchanest/stream/pilots.h>

#include <algorithm>

namespace dwchanest::stream {
namespace {

// Transforms W windows and writes the bins of the first `used` of them.
template <int W>
void pick_lanes(const PilotPicker& p, const Sample* const* windows, Index used, float* data,
                Sample* y)
{
    // W floats of a window are W / 2 samples, and transposed they are laid out as the FFT wants.
    Index i = 0;
    for (; i + W / 2 <= p.fft.size(); i += W / 2)
        transpose<W>([&](int lane) { return windows[lane] + i; },
                     [&](int row) { return data + W * (2 * i + row); });
    for (; i < p.fft.size(); ++i)
        for (int lane = 0; lane < W; ++lane) {
            data[2 * W * i + lane] = windows[lane][i].real();
            data[2 * W * i + W + lane] = windows[lane][i].imag();
        }
    p.fft.run<W>(data);
    for (std::size_t k = 0; k < p.bins.size(); ++k) {
        Pack<W> value;
        value.load(data + 2 * W * p.fft.place(p.bins[k]));
        value = value * p.weights[k];
        for (Index lane = 0; lane < used; ++lane)
            y[lane * p.bins.size() + k] = { value.re[lane], value.im[lane] };
    }
}

// Writes the bins of `total` windows, of which number n starts at `window(n)`.
template <class Window>
void pick_all(const PilotPicker& p, Window window, Index total, Sample* y, int lanes)
{
    static thread_local Scratch scratch;
    float* const data = scratch.take(2 * lanes * p.fft.size());
    with_lanes(lanes, [&](auto width) {
        constexpr int W = width();
        for (Index done = 0; done < total; done += W) {
            const Sample* windows[W];
            for (int lane = 0; lane < W; ++lane)
                windows[lane] = window(std::min(done + lane, total - 1));
            pick_lanes<W>(p, windows, std::min<Index>(W, total - done), data,
                          y + done * p.bins.size());
        }
    });
}

} // namespace

void PilotPicker::pick(const std::vector<const Sample*>& chains, Index frames, Sample* y,
                       int lanes) const
{
    const Index count = chains.size();
    const auto window = [&](Index n) {
        const Index symbol = n / count;
        return chains[n % count] + symbol / symbols * frame_len + symbol % symbols * symbol_len +
               first;
    };
    pick_all(*this, window, frames * symbols * count, y, lanes);
}

void PilotPicker::pick_windows(const Sample* windows, Index pitch, Index count, Sample* y,
                               int lanes) const
{
    pick_all(
        *this, [&](Index n) { return windows + n * pitch; }, count, y, lanes);
}

} // namespace dwchanest::stream
