// Forward DFTs of a power-of-two length, one in each lane.
//
// FFT libraries vectorise within a transform. Across transforms no shuffle is needed, which suits
// the many short ones here, and no plan can change the rounding from one call to the next.
#pragma once

#include <dwchanest/stream/streams.h>

namespace dwchanest::stream {

class LaneFft {
public:
    explicit LaneFft(Index size) : size_(size), twiddles_(size), places_(size)
    {
        for (Index k = 0; k < size; ++k) {
            twiddles_[k] = Sample(std::polar(1.0, -two_pi * double(k) / double(size)));
            places_[k] = places_[k / 2] / 2 + (k % 2) * (size / 2);
        }
    }

    Index size() const { return size_; }

    // Where `run` leaves bin k: at k with its bits reversed.
    Index place(Index k) const { return places_[k]; }

    // Transforms `data`, laid out as [size][real, imaginary][W lanes], in place.
    template <int W> void run(float* data) const
    {
        Index length = size_;
        for (; length >= 4; length /= 4)
            for (Index start = 0; start < size_; start += length)
                split_in_four<W>(data + 2 * W * start, length / 4);
        if (length == 2)
            for (float* at = data; at < data + 2 * W * size_; at += 4 * W) {
                Pack<W> a, b;
                a.load(at), b.load(at + 2 * W);
                (a + b).store(at), (a - b).store(at + 2 * W);
            }
    }

private:
    // Two stages of decimation in frequency on 4 * quarter points.
    template <int W> void split_in_four(float* data, Index quarter) const
    {
        const Index gap = 2 * W * quarter, step = size_ / (4 * quarter);
        for (Index k = 0; k < quarter; ++k, data += 2 * W) {
            Pack<W> a, b, c, d;
            a.load(data), b.load(data + gap), c.load(data + 2 * gap), d.load(data + 3 * gap);
            const Pack<W> even = a + c, odd = b + d, near = a - c;
            const Pack<W> far{ b.im - d.im, d.re - b.re };
            (even + odd).store(data);
            ((even - odd) * twiddles_[2 * k * step]).store(data + gap);
            ((near + far) * twiddles_[k * step]).store(data + 2 * gap);
            ((near - far) * twiddles_[3 * k * step]).store(data + 3 * gap);
        }
    }

    Index size_;
    std::vector<Sample> twiddles_;
    std::vector<Index> places_;
};

} // namespace dwchanest::stream
