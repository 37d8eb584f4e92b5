// Complex arithmetic on one block of pilots.
#pragma once

#include <dwchanest/lanes.h>
#include <dwchanest/simd.h>

namespace dwchanest::lanes {

using Size = std::size_t;
template <int W> using Cell = simd::Pack<W>;
template <int W> using Real = typename Cell<W>::Vector;

// All storage starts on a cache line and holds whole vectors.
template <int W> const Cell<W>* cells(const float* at)
{
    return reinterpret_cast<const Cell<W>*>(at);
}
template <int W> Cell<W>* cells(float* at) { return reinterpret_cast<Cell<W>*>(at); }
template <int W> const Real<W>* reals(const float* at)
{
    return reinterpret_cast<const Real<W>*>(at);
}

// One product a statement, so that each becomes a fused multiply-add.
template <int W, class T> void add_product(Cell<W>& sum, const Cell<W>& a, const T& re, const T& im)
{
    sum.re += a.re * re;
    sum.im += a.re * im;
    sum.re -= a.im * im;
    sum.im += a.im * re;
}

template <int W> void add_product(Cell<W>& sum, const Cell<W>& a, const Cell<W>& b)
{
    add_product(sum, a, b.re, b.im);
}

// sum += conj(a) * b
template <int W> void add_inner(Cell<W>& sum, const Cell<W>& a, const Cell<W>& b)
{
    sum.re += a.re * b.re;
    sum.im += a.re * b.im;
    sum.re += a.im * b.im;
    sum.im -= a.im * b.re;
}

template <int W> Real<W> power(const Cell<W>& a) { return a.re * a.re + a.im * a.im; }

// The sum of a vector's groups of four lanes.
template <class Vector> Real<4> folded(const Vector& values)
{
    Real<4> quads[sizeof values / sizeof(Real<4>)];
    std::memcpy(quads, &values, sizeof values);
    for (Size i = 1; i < std::size(quads); ++i)
        quads[0] += quads[i];
    return quads[0];
}

template <class Vector> float total(const Vector& values)
{
    const Real<4> sum = folded(values);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

template <int W> Pair total(const Cell<W>& a) { return { total(a.re), total(a.im) }; }

inline double fraction(double turns) { return turns - simd::nearest_whole<double>(turns); }

// exp(j 2 pi turns), from the Taylor series of half the angle.
template <int W> Cell<W> phasor(const Real<W>& turns)
{
    const Real<W> half = (turns - simd::nearest_whole<float>(turns)) * 3.14159265358979f;
    const Real<W> q = half * half;
    Real<W> s = q * (-1.f / 39916800) + 1.f / 362880;
    Real<W> c = q * (1.f / 479001600) - 1.f / 3628800;
    s = (((s * q - 1.f / 5040) * q + 1.f / 120) * q - 1.f / 6) * q * half + half;
    c = ((((c * q + 1.f / 40320) * q - 1.f / 720) * q + 1.f / 24) * q - 0.5f) * q + 1.f;
    return { c * c - s * s, 2.f * s * c };
}

// The row of a receive factor at which `symbol` starts.
inline Size rx_row(const SoundingView& s, int block, int symbol)
{
    return (Size(block) * s.groups + (s.groups == 1 ? 0 : symbol)) * s.rx_chains;
}

// Calls `job` with 1, 2 or 3 as a constant, so that its loops unroll.
template <class Job> void with_count(int count, Job job)
{
    if (count == 1)
        job(std::integral_constant<int, 1>());
    else if (count == 2)
        job(std::integral_constant<int, 2>());
    else
        job(std::integral_constant<int, 3>());
}

// Calls `job` with the lanes and the columns as constants.
template <class Job> void with_columns(int width, int columns, Job job)
{
    with_count(columns, [&](auto count) {
        simd::with_lanes(width, [&](auto lanes) { job(lanes, count); });
    });
}

} // namespace dwchanest::lanes
