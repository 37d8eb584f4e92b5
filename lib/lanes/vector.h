// Complex arithmetic on one block of pilots, in the compiler's portable vector types.
#pragma once

#include <dwchanest/lanes.h>

namespace dwchanest {
namespace {

constexpr int width = DWCHANEST_WIDTH;
// How many complex sums fit in registers beside their operands.
constexpr int sums_in_registers = width == 16 ? 12 : 4;

using Real = float __attribute__((vector_size(4 * width), aligned(4), may_alias));
using Mask = int __attribute__((vector_size(4 * width), aligned(4)));
using Size = std::size_t;

struct __attribute__((may_alias)) Cell {
    Real re, im;
};

inline const Cell* cells(const float* values) { return reinterpret_cast<const Cell*>(values); }
inline Cell* cells(float* values) { return reinterpret_cast<Cell*>(values); }
inline const Real* reals(const float* values) { return reinterpret_cast<const Real*>(values); }

// One product a statement, so that each becomes a fused multiply-add.
template <class T> inline void add_product(Cell& sum, const Cell& a, T re, T im)
{
    sum.re += a.re * re;
    sum.im += a.re * im;
    sum.re -= a.im * im;
    sum.im += a.im * re;
}

inline void add_product(Cell& sum, const Cell& a, const Cell& b)
{
    add_product(sum, a, b.re, b.im);
}

// sum += conj(a) * b
inline void add_inner(Cell& sum, const Cell& a, const Cell& b)
{
    sum.re += a.re * b.re;
    sum.im += a.re * b.im;
    sum.re += a.im * b.im;
    sum.im -= a.im * b.re;
}

inline Cell product(const Cell& a, const Cell& b)
{
    return { a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re };
}

inline Real power(const Cell& a) { return a.re * a.re + a.im * a.im; }

inline float total(Real values)
{
    using Quad = float __attribute__((vector_size(16)));
    union {
        Real whole;
        Quad quads[width / 4];
    } parts = { values };
    Quad sum = parts.quads[0];
    for (int i = 1; i < width / 4; ++i)
        sum += parts.quads[i];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

inline Pair total(const Cell& a) { return { total(a.re), total(a.im) }; }

// Adding and removing 1.5 * 2^mantissa rounds to a whole number.
inline double fraction(double turns) { return turns - ((turns + 0x1.8p52) - 0x1.8p52); }

// exp(j 2 pi turns), from the Taylor series of half the angle.
inline Cell phasor(Real turns)
{
    const Real half = (turns - ((turns + 0x1.8p23f) - 0x1.8p23f)) * 3.14159265358979f;
    const Real q = half * half;
    Real s = q * (-1.f / 39916800) + 1.f / 362880;
    Real c = q * (1.f / 479001600) - 1.f / 3628800;
    s = (((s * q - 1.f / 5040) * q + 1.f / 120) * q - 1.f / 6) * q * half + half;
    c = ((((c * q + 1.f / 40320) * q - 1.f / 720) * q + 1.f / 24) * q - 0.5f) * q + 1.f;
    return { c * c - s * s, 2.f * s * c };
}

template <int value> struct Constant {
    constexpr operator int() const { return value; }
};

// Call `body` with 1, 2 or 3 as a constant, so that its inner loops unroll.
template <class Body> inline void with_columns(int columns, Body body)
{
    if (columns == 1)
        body(Constant<1>());
    else if (columns == 2)
        body(Constant<2>());
    else
        body(Constant<3>());
}

} // namespace
} // namespace dwchanest
