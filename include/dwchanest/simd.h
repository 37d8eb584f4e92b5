// The SIMD layer: vectors of floats, as wide as the processor that runs the code allows.
//
// A kernel is a template on the number of lanes, called through `with_lanes`. Every lane does the
// same arithmetic, so a result never depends on the lane that it fell in.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>
#include <vector>

// DWCHANEST_PLAIN_LANES builds every width from the compiler's plain vectors, so that any processor
// can test the code of the widest.
#if defined(__x86_64__) && !defined(DWCHANEST_PLAIN_LANES)
#define DWCHANEST_X86
#define DWCHANEST_AVX2 __attribute__((target("avx2,fma")))
#define DWCHANEST_AVX512 __attribute__((target("avx512f,avx512bw,avx512vl,avx2,fma")))
#else
#define DWCHANEST_AVX2
#define DWCHANEST_AVX512
#endif

namespace dwchanest::simd {

using Sample = std::complex<float>;
using Index = std::int64_t;

inline constexpr int max_lanes = 16;
inline constexpr double two_pi = 6.283185307179586476925286766559;

// The nearest whole number to a scalar, or to each of a vector of them, below 2^22 for floats and
// 2^51 for doubles. Adding and removing 1.5 * 2^mantissa rounds without a call or an instruction
// that some processors lack.
template <class Scalar, class Values> auto nearest_whole(const Values& values)
{
    static_assert(std::is_same_v<Scalar, float> || std::is_same_v<Scalar, double>);
    constexpr Scalar shift = std::is_same_v<Scalar, float> ? 0x1.8p23 : 0x1.8p52;
    return (values + shift) - shift;
}

// One complex number a lane.
template <int W> struct Pack {
    typedef float Vector __attribute__((vector_size(W * sizeof(float))));
    // For loads and stores at any address. GCC would split a memcpy into halves, through the stack.
    typedef float Anywhere __attribute__((vector_size(W * sizeof(float)), aligned(4), may_alias));
    Vector re, im;

    // Real parts are at `at`, and imaginary parts `gap` floats later.
    void load(const float* at, Index gap = W)
    {
        re = *reinterpret_cast<const Anywhere*>(at);
        im = *reinterpret_cast<const Anywhere*>(at + gap);
    }
    void store(float* at, Index gap = W) const
    {
        *reinterpret_cast<Anywhere*>(at) = re;
        *reinterpret_cast<Anywhere*>(at + gap) = im;
    }
    void add_product(const Pack& value, const Sample& factor)
    {
        re += factor.real() * value.re, im += factor.real() * value.im;
        re -= factor.imag() * value.im, im += factor.imag() * value.re;
    }
    Pack operator+(const Pack& other) const { return { re + other.re, im + other.im }; }
    Pack operator-(const Pack& other) const { return { re - other.re, im - other.im }; }
    Pack operator*(const Pack& other) const
    {
        return { re * other.re - im * other.im, re * other.im + im * other.re };
    }
    Pack operator*(const Sample& factor) const
    {
        return { re * factor.real() - im * factor.imag(), re * factor.imag() + im * factor.real() };
    }
};

// Sets each lane of `out` to lane `Source` of a, or counting on, of b.
template <int... Source, class Vector> void shuffle(const Vector& a, const Vector& b, Vector& out)
{
#if defined(__clang__)
    out = __builtin_shufflevector(a, b, Source...);
#else
    out = __builtin_shuffle(a, b, decltype(a < b){ Source... });
#endif
}

// Within each group of `Group` lanes, takes runs of `Run` lanes from a and b in turn, from lane
// `First` of the group on.
template <int Group, int Run, int First, class Vector, int... Lane>
void interleave(const Vector& a, const Vector& b, Vector& out, std::integer_sequence<int, Lane...>)
{
    constexpr int W = sizeof...(Lane);
    constexpr auto source = [](int lane) {
        const int run = lane % Group / Run;
        return lane / Group * Group + First + run / 2 * Run + lane % Run + run % 2 * W;
    };
    shuffle<source(Lane)...>(a, b, out);
}

// Transposes each square of Group / Run runs by as many rows, which are `Run` apart.
template <int W, int Group, int Run, class Vector> void transpose_runs(Vector (&rows)[W])
{
    constexpr std::make_integer_sequence<int, W> lanes{};
#pragma GCC unroll 2
    for (int round = Run; round < Group; round *= 2) {
        Vector mixed[W];
#pragma GCC unroll 8
        for (int n = 0; n < W / 2; ++n) {
            const int group = n / (Group / 2) * Group, i = n % (Group / 2);
            const Vector &a = rows[group + i], &b = rows[group + i + Group / 2];
            Vector* const to = mixed + group + i / Run * 2 * Run + i % Run;
            interleave<Group, Run, 0>(a, b, to[0], lanes);
            interleave<Group, Run, Group / 2>(a, b, to[Run], lanes);
        }
#pragma GCC unroll 16
        for (int i = 0; i < W; ++i)
            rows[i] = mixed[i];
    }
}

// Copies a square of W by W floats, so that row i at from(i) becomes column i of the rows at to(j).
// Squares of four go first, since processors shuffle fastest within four lanes.
template <int W, class From, class To> void transpose(From from, To to)
{
    typename Pack<W>::Vector rows[W];
#pragma GCC unroll 16
    for (int i = 0; i < W; ++i)
        rows[i] = *reinterpret_cast<const typename Pack<W>::Anywhere*>(from(i));
    transpose_runs<W, 4, 1>(rows);
    if constexpr (W > 4)
        transpose_runs<W, W, 4>(rows);
#pragma GCC unroll 16
    for (int j = 0; j < W; ++j)
        *reinterpret_cast<typename Pack<W>::Anywhere*>(to(j)) = rows[j];
}

// Working memory that starts on a cache line.
class Scratch {
public:
    // Returns room for `count` floats. Earlier pointers are void.
    float* take(Index count)
    {
        const auto wanted = static_cast<std::size_t>(count + max_lanes);
        if (floats_.size() < wanted)
            floats_.resize(wanted);
        const auto place = reinterpret_cast<std::uintptr_t>(floats_.data()) / sizeof(float);
        return floats_.data() + (max_lanes - place % max_lanes) % max_lanes;
    }

private:
    std::vector<float> floats_;
};

// The lane counts that this processor runs, narrowest first.
inline std::vector<int> supported_lanes()
{
    std::vector<int> counts{ 4 };
#ifdef DWCHANEST_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        counts.push_back(8);
        if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
            counts.push_back(16);
    }
#elif defined(DWCHANEST_PLAIN_LANES)
    counts.insert(counts.end(), { 8, 16 });
#endif
    return counts;
}

// `flatten` compiles the whole job into these, and so with their instructions.
template <class Job> DWCHANEST_AVX512 __attribute__((flatten)) void run_avx512(Job& job)
{
    job(std::integral_constant<int, 16>{});
}

template <class Job> DWCHANEST_AVX2 __attribute__((flatten)) void run_avx2(Job& job)
{
    job(std::integral_constant<int, 8>{});
}

template <class Job> __attribute__((flatten)) void run_portable(Job& job)
{
    job(std::integral_constant<int, 4>{});
}

// Calls `job` with `lanes`, one of supported_lanes(), as a compile-time constant.
template <class Job> void with_lanes([[maybe_unused]] int lanes, Job job)
{
#if defined(DWCHANEST_X86) || defined(DWCHANEST_PLAIN_LANES)
    if (lanes == 16)
        return run_avx512(job);
    if (lanes == 8)
        return run_avx2(job);
#endif
    run_portable(job);
}

inline Index floor_to(Index value, Index step) { return value - (value % step + step) % step; }
inline Index ceil_to(Index value, Index step) { return floor_to(value + step - 1, step); }

} // namespace dwchanest::simd
