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

} // namespace

void PilotPicker::pick(const std::vector<const Sample*>& chains, Index frames, Sample* y,
                       int lanes) const
{
    with_lanes(lanes, [&](auto width) {
        constexpr int W = width();
        Scratch scratch;
        float* data = scratch.take(2 * W * fft.size());
        const Index chain_count = chains.size(), total = frames * symbols * chain_count;
        for (Index done = 0; done < total; done += W) {
            const Sample* windows[W];
            for (int lane = 0; lane < W; ++lane) {
                const Index window = std::min(done + lane, total - 1),
                            symbol = window / chain_count;
                windows[lane] = chains[window % chain_count] + symbol / symbols * frame_len +
                                symbol % symbols * symbol_len + first;
            }
            pick_lanes<W>(*this, windows, std::min<Index>(W, total - done), data,
                          y + done * bins.size());
        }
    });
}

} // namespace dwchanest::stream
