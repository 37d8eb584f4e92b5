#include <dwchanest/sync/kernels.h>

#include <algorithm>
#include <cmath>

namespace dwchanest::sync {
namespace {

using stream::Pack;

// Filters one chirp in each lane, cyclically. Delay d is left at fft.place(d) of `taps`.
template <int W>
void filter_chirps(const Sample* const* chirps, const stream::LaneFft& fft, const Sample* spectrum,
                   const typename Pack<W>::Vector& gain, float* bins, float* taps)
{
    const Index size = fft.size();
    for (Index i = 0; i < size; i += W / 2)
        stream::transpose<W>([&](int lane) { return chirps[lane] + i; },
                             [&](int row) { return bins + W * (2 * i + row); });
    fft.run<W>(bins);
    // The forward transform of a mirrored spectrum is the inverse transform.
    for (Index k = 0; k < size; ++k) {
        Pack<W> value;
        value.load(bins + 2 * W * fft.place(k));
        value.re *= gain, value.im *= gain;
        (value * spectrum[k]).store(taps + 2 * W * ((size - k) & (size - 1)));
    }
    fft.run<W>(taps);
}

// Adds the first `used` lanes of `taps`, [rising, falling], to the sums. `order` is -1 in the lanes
// whose falling chirp came first, and 1 in the others.
template <int W>
void add_lanes(float* const* taps, const stream::LaneFft& fft,
               const typename Pack<W>::Vector& order, Index used, const PairSums& sums,
               double* power, double* agreement)
{
    using Vector = typename Pack<W>::Vector;
    Vector by_lane[3] = {};
    for (Index first = 0; first < fft.size(); first += W) {
        Vector parts[3][W], totals[3] = {};
        for (int i = 0; i < W; ++i) {
            Pack<W> up, down;
            up.load(taps[0] + 2 * W * fft.place(first + i));
            down.load(taps[1] + 2 * W * fft.place(first + i));
            parts[0][i] = up.re * up.re + up.im * up.im + down.re * down.re + down.im * down.im;
            parts[1][i] = down.re * up.re + down.im * up.im;
            parts[2][i] = (down.im * up.re - down.re * up.im) * order;
            for (int part = 0; part < 3; ++part)
                by_lane[part] += parts[part][i];
        }
        for (int part = 0; part < 3; ++part) {
            const auto row = [&](int i) { return &parts[part][i]; };
            stream::transpose<W>(row, row);
            for (Index lane = 0; lane < used; ++lane)
                totals[part] += parts[part][lane];
        }
        for (int i = 0; i < W; ++i) {
            sums.power[first + i] += totals[0][i] / 2;
            sums.agree[first + i] += std::complex<double>(totals[1][i], totals[2][i]);
        }
    }
    for (Index lane = 0; lane < used; ++lane) {
        power[lane] = by_lane[0][lane] / 2;
        agreement[lane] = std::hypot(double(by_lane[1][lane]), double(by_lane[2][lane]));
    }
}

template <int W>
void filter_pairs_lanes(const Input& in, const PairFilter& filter, const float* gains,
                        Index probe_delay, const PairSums& sums)
{
    const Index size = filter.fft.size(), slot_len = filter.prefix_len + size;
    const Index total = Index(filter.falling_first.size()) * in.rows;
    static thread_local stream::Scratch scratch;
    float* const bins = scratch.take(3 * 2 * W * size);
    float* const taps[2] = { bins + 2 * W * size, bins + 4 * W * size };

    for (Index done = 0; done < total; done += W) {
        const Index used = std::min<Index>(W, total - done);
        const Sample* chirps[2][W];
        typename Pack<W>::Vector order{}, gain{};
        for (int lane = 0; lane < W; ++lane) {
            const Index item = std::min(done + lane, total - 1), pair = item / in.rows;
            const bool falling_first = filter.falling_first[pair];
            const Sample* at = in.data[item % in.rows] + 2 * pair * slot_len;
            chirps[falling_first][lane] = at + filter.prefix_len;
            chirps[!falling_first][lane] = at + filter.prefix_len + slot_len;
            order[lane] = falling_first ? -1 : 1;
            gain[lane] = gains[item];
        }
        for (int way = 0; way < 2; ++way)
            filter_chirps<W>(chirps[way], filter.fft, &filter.spectra[way * size], gain, bins,
                             taps[way]);

        add_lanes<W>(taps, filter.fft, order, used, sums, sums.energies + done,
                     sums.energies + total + done);
        Pack<W> up, down;
        up.load(taps[0] + 2 * W * filter.fft.place(probe_delay));
        down.load(taps[1] + 2 * W * filter.fft.place(probe_delay));
        for (Index lane = 0; lane < used; ++lane)
            sums.probe[done + lane] = { (up + down).re[lane], (up + down).im[lane] };
    }
}

} // namespace

void filter_pairs(const Input& preamble, const PairFilter& filter, const float* gains,
                  Index probe_delay, const PairSums& sums, int lanes)
{
    std::fill_n(sums.power, filter.fft.size(), 0.0);
    std::fill_n(sums.agree, filter.fft.size(), 0.0);
    // Half as many lanes work in half the cache, which pays unless the wide ones would be full.
    const bool few = Index(filter.falling_first.size()) * preamble.rows <= 24;
    stream::with_lanes(few ? std::min(lanes, 8) : lanes, [&](auto width) {
        filter_pairs_lanes<width()>(preamble, filter, gains, probe_delay, sums);
    });
}

} // namespace dwchanest::sync
