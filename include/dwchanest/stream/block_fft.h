// The DFT of 128 points, with the lanes inside one transform.
//
// The points are 16 rows of 8. Transforms down the columns, twiddles and a transposition are
// followed by transforms along the rows. Unlike LaneFft, it is as quick on one block as on many.
#pragma once

#include <dwchanest/stream/streams.h>

#include <array>

namespace dwchanest::stream {

template <int W> class BlockFft {
    static constexpr int rows = 16, columns = 8;
    static_assert(W <= columns);

public:
    static constexpr int size = rows * columns;

    // `in(i)` gives the W points from i on, and `out(k, bins)` takes the W bins from k on.
    template <class In, class Out> static void forward(In in, Out out)
    {
        alignas(64) float turned[2][columns][rows];
        for (int column = 0; column < columns; column += W) {
            Pack<W> values[rows];
            dft<rows, 1>([&](int row) { return in(row * columns + column); }, 0, values);
#pragma GCC unroll 16
            for (int row = 1; row < rows; ++row) {
                Pack<W> twiddle;
                twiddle.load(&twiddles_[row * columns + column], size);
                values[row] = values[row] * twiddle;
            }
#pragma GCC unroll 4
            for (int row = 0; row < rows; row += W) {
                transpose<W>([&](int i) { return &values[row + i].re; },
                             [&](int j) { return &turned[0][column + j][row]; });
                transpose<W>([&](int i) { return &values[row + i].im; },
                             [&](int j) { return &turned[1][column + j][row]; });
            }
        }
#pragma GCC unroll 2
        for (int row = 0; row < rows; row += W) {
            Pack<W> values[columns];
            const auto load = [&](int column) {
                Pack<W> value;
                value.load(&turned[0][0][0] + column * rows + row, size);
                return value;
            };
            dft<columns, 1>(load, 0, values);
#pragma GCC unroll 8
            for (int k = 0; k < columns; ++k)
                out(k * rows + row, values[k]);
        }
    }

    // `size` times the inverse: swapping the parts before and after reverses the phases.
    template <class In, class Out> static void backward(In in, Out out)
    {
        const auto swapped = [](const Pack<W>& value) { return Pack<W>{ value.im, value.re }; };
        forward([&](int k) { return swapped(in(k)); },
                [&](int i, const Pack<W>& value) { out(i, swapped(value)); });
    }

private:
    // Decimation in time, unrolled, of in(first), in(first + stride) and so on.
    template <int n, int stride, class In> static void dft(In in, int first, Pack<W>* out)
    {
        if constexpr (n == 1) {
            *out = in(first);
        } else {
            constexpr float cosines[] = { 1, 0.923879533f, 0.707106781f, 0.382683432f, 0 };
            dft<n / 2, 2 * stride>(in, first, out);
            dft<n / 2, 2 * stride>(in, first + stride, out + n / 2);
#pragma GCC unroll 8
            for (int k = 0; k < n / 2; ++k) {
                const int sixteenths = k * 16 / n, rest = sixteenths % 4;
                Pack<W> odd = out[n / 2 + k];
                if (sixteenths >= 4)
                    odd = { odd.im, -odd.re };
                if (rest)
                    odd = odd * Sample(cosines[rest], -cosines[4 - rest]);
                out[n / 2 + k] = out[k] - odd;
                out[k] = out[k] + odd;
            }
        }
    }

    // [real, imaginary][row][column]
    static inline const std::array<float, 2 * size> twiddles_ = [] {
        std::array<float, 2 * size> parts;
        for (int i = 0; i < size; ++i) {
            const auto value = std::polar(1.0, -two_pi * (i / columns) * (i % columns) / size);
            parts[i] = float(value.real()), parts[size + i] = float(value.imag());
        }
        return parts;
    }();
};

} // namespace dwchanest::stream
