// Inner products in 8-bit integers, for ranking a grid at four times the rate of floats.
//
// A lane holds four bytes. Their products with a table's four are added in pairs, to two 16-bit
// sums: the parts of a complex number. Both operands are scaled to a norm below 178, so by Cauchy
// and Schwarz no sum leaves 16 bits, and rounding acts as noise about 35 dB below the data. Long
// sums go in chunks, which are averaged.
#pragma once

#include "arithmetic.h"

#include <algorithm>
#include <cmath>

#ifdef DWCHANEST_X86
#include <immintrin.h>
#endif

namespace dwchanest::lanes {

template <int W> struct Integers {
    typedef std::int32_t Signed __attribute__((vector_size(4 * W), may_alias));
    typedef std::uint32_t Words __attribute__((vector_size(4 * W), may_alias));
    typedef std::int16_t SignedHalves __attribute__((vector_size(4 * W)));
    typedef std::uint16_t Halves __attribute__((vector_size(4 * W)));
};
template <int W> using Signed = typename Integers<W>::Signed;
template <int W> using Words = typename Integers<W>::Words;
template <int W> using SignedHalves = typename Integers<W>::SignedHalves;
template <int W> using Halves = typename Integers<W>::Halves;

template <int W> const Words<W>* words(const float* at)
{
    return reinterpret_cast<const Words<W>*>(at);
}
template <int W> Words<W>* words(float* at) { return reinterpret_cast<Words<W>*>(at); }

inline constexpr float byte_norm = 178;
// Data are stored with this added, since processors multiply unsigned bytes by signed ones.
inline constexpr int byte_offset = 128;
// The largest magnitude of data. A table's two parts must keep to it together, or x86 saturates.
inline constexpr float byte_peak = 127;

// How a sum of `terms` is cut up.
struct Chunks {
    static constexpr int length = 128;
    explicit Chunks(int terms_) : terms(terms_), count((terms + length - 1) / length)
    {
        while (1 << shift < count)
            ++shift;
    }
    int end(int chunk) const { return std::min((chunk + 1) * length, terms); }
    int terms, count, shift = 0; // `dot_tile` gives the sum over 2^shift
};

// The norm to which `count` complex values may be scaled, since rounding may add to it.
inline float norm_before_rounding(float norm, int count) { return norm - std::sqrt(count / 2.f); }

template <int W> struct ByteProducts {
    static void spread(Words<W>& out, std::uint32_t word) { out = Words<W>{} + word; }
    static void add(Halves<W>& sums, const Words<W>& data, const Words<W>& table)
    {
        const auto d = Halves<W>(data), t = Halves<W>(table);
        sums += (d & 255) * Halves<W>(SignedHalves<W>(t << 8) >> 8) +
                (d >> 8) * Halves<W>(SignedHalves<W>(t) >> 8);
    }
    static void square(Signed<W>& out, const Halves<W>& sums)
    {
        const Signed<W> re = Signed<W>(Words<W>(sums) << 16) >> 16, im = Signed<W>(sums) >> 16;
        // A tile's padding holds any value, and wraps as it does on x86.
        out = Signed<W>(Words<W>(re * re) + Words<W>(im * im));
    }
};

#ifdef DWCHANEST_X86
template <> struct ByteProducts<8> {
    DWCHANEST_AVX2 static void spread(Words<8>& out, std::uint32_t word)
    {
        out = Words<8>(_mm256_set1_epi32(int(word)));
    }
    DWCHANEST_AVX2 static void add(Halves<8>& sums, const Words<8>& data, const Words<8>& table)
    {
        sums += Halves<8>(_mm256_maddubs_epi16(__m256i(data), __m256i(table)));
    }
    DWCHANEST_AVX2 static void square(Signed<8>& out, const Halves<8>& sums)
    {
        out = Signed<8>(_mm256_madd_epi16(__m256i(sums), __m256i(sums)));
    }
};

template <> struct ByteProducts<16> {
    DWCHANEST_AVX512 static void spread(Words<16>& out, std::uint32_t word)
    {
        out = Words<16>(_mm512_set1_epi32(int(word)));
    }
    DWCHANEST_AVX512 static void add(Halves<16>& sums, const Words<16>& data,
                                     const Words<16>& table)
    {
        sums += Halves<16>(_mm512_maddubs_epi16(__m512i(data), __m512i(table)));
    }
    DWCHANEST_AVX512 static void square(Signed<16>& out, const Halves<16>& sums)
    {
        out = Signed<16>(_mm512_madd_epi16(__m512i(sums), __m512i(sums)));
    }
};
#endif

// The nearest whole numbers plus `offset`, modulo 256.
template <int W> Words<W> to_bytes(const Real<W>& values, int offset = 0)
{
    return Words<W>(values + (0x1.8p23f + float(offset))) & 255;
}

template <int W> Cell<W> to_cell(const Halves<W>& sums)
{
    return { __builtin_convertvector(Signed<W>(Words<W>(sums) << 16) >> 16, Real<W>),
             __builtin_convertvector(Signed<W>(sums) >> 16, Real<W>) };
}

// Raises `most` to `value`. Floats must not be negative: they then sort as their bits do.
template <int W, class Vector> void raise(Vector& most, const Vector& value)
{
    const auto a = Signed<W>(most), b = Signed<W>(value);
    most = Vector(a > b ? a : b);
}

// A table's column is its terms, then for each chunk the value at which its sums start. That
// takes out the data's offset, and rounds the average.
template <int W> void finish_column(Words<W>* column, const Chunks& chunks)
{
    for (int chunk = 0; chunk < chunks.count; ++chunk) {
        Halves<W> sums = {};
        for (int term = chunk * Chunks::length; term < chunks.end(chunk); ++term)
            ByteProducts<W>::add(sums, Words<W>{} + 0x01010101u * byte_offset, column[term]);
        const auto half = std::uint16_t((1 << std::min(chunks.shift, 10)) / 2);
        column[chunks.terms + chunk] = Words<W>(half - sums);
    }
}

// out[row][column]: the products of `data(row, term)` with columns of a table, `stride` apart.
template <int W, int rows, int columns, class Data>
void dot_tile(const Words<W>* table, Size stride, const Chunks& chunks, Data data,
              Halves<W> (&out)[rows][columns])
{
    const auto sum_chunk = [&](int chunk, Halves<W>(&sums)[rows][columns]) {
#pragma GCC unroll 16
        for (int n = 0; n < rows * columns; ++n)
            sums[n / columns][n % columns] =
                Halves<W>(table[n % columns * stride + chunks.terms + chunk]);
        const Size end = chunks.end(chunk);
#pragma GCC unroll 2
        for (Size term = chunk * Chunks::length; term < end; ++term)
#pragma GCC unroll 4
            for (int r = 0; r < rows; ++r) {
                const Words<W> value = data(r, term);
#pragma GCC unroll 4
                for (int c = 0; c < columns; ++c)
                    ByteProducts<W>::add(sums[r][c], value, table[c * stride + term]);
            }
    };
    if (chunks.count == 1)
        return sum_chunk(0, out);
    Halves<W> mean[rows][columns] = {}, part[rows][columns];
    for (int chunk = 0; chunk < chunks.count; ++chunk) {
        sum_chunk(chunk, part);
#pragma GCC unroll 16
        for (int n = 0; n < rows * columns; ++n)
            mean[n / columns][n % columns] +=
                Halves<W>(SignedHalves<W>(part[n / columns][n % columns]) >> chunks.shift);
    }
#pragma GCC unroll 16
    for (int n = 0; n < rows * columns; ++n)
        out[n / columns][n % columns] = mean[n / columns][n % columns];
}

} // namespace dwchanest::lanes
