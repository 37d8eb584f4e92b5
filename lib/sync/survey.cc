#include <dwchanest/sync/extremes.h>
#include <dwchanest/sync/kernels.h>

#include <algorithm>
#include <cmath>
#include <limits>

namespace dwchanest::sync {
namespace {

// Fewer samples than this share an extreme value by chance after an ADC.
constexpr Index fewest_on_rail = 4;
// Samples whose other parts differ by less than this share of the rail are copies of one another.
constexpr float copy_tolerance = 1e-4f;

// Whether enough of part[0], part[2] ... equal `rail`, beyond the copies of one sample that a
// noiseless periodic signal has at its peak.
bool is_rail(const float* part, const float* other, Index count, float rail)
{
    std::vector<float> unlike;
    for (Index i = 0; i < 2 * count && rail != 0; i += 2) {
        const auto differs = [&](float seen) {
            return std::abs(seen - std::abs(other[i])) > copy_tolerance * std::abs(rail);
        };
        if (part[i] == rail && std::all_of(unlike.begin(), unlike.end(), differs))
            unlike.push_back(std::abs(other[i]));
        if (Index(unlike.size()) == fewest_on_rail)
            return true;
    }
    return false;
}

template <int W> Index count_clipped_row(const float* parts, Index count)
{
    using Vector = typename stream::Pack<W>::Vector;
    using Counts = decltype(Vector{} == Vector{});
    // As a rule no extreme is met twice, and one pass shows that.
    Extremes<W> extremes;
    extremes.add([&](auto add) {
        for (Index at = 0; at + W <= 2 * count; at += W) {
            const Vector value =
                *reinterpret_cast<const typename stream::Pack<W>::Anywhere*>(parts + at);
            add(value);
        }
    });
    if (!extremes.repeat())
        return 0;
    // NaN is no extreme and equals nothing, so it pads the last vector.
    const auto each_vector = [&](auto visit) {
        Vector value;
        Index at = 0;
        for (; at + W <= 2 * count; at += W)
            value = *reinterpret_cast<const typename stream::Pack<W>::Anywhere*>(parts + at),
            visit(value);
        value = Vector{} + std::numeric_limits<float>::quiet_NaN();
        std::memcpy(&value, parts + at, (2 * count - at) * sizeof(float)), visit(value);
    };
    // Even lanes hold real parts and odd lanes imaginary ones, which have rails of their own.
    Vector high{}, low{};
    each_vector([&](const Vector& v) { high = v > high ? v : high, low = v < low ? v : low; });
    for (int lane = 2; lane < W; ++lane) {
        high[lane % 2] = std::max<float>(high[lane % 2], high[lane]);
        low[lane % 2] = std::min<float>(low[lane % 2], low[lane]);
    }
    for (int lane = 2; lane < W; ++lane)
        high[lane] = high[lane % 2], low[lane] = low[lane % 2];

    Counts at_high{}, at_low{};
    each_vector([&](const Vector& v) {
        at_high = v == high ? at_high + 1 : at_high, at_low = v == low ? at_low + 1 : at_low;
    });
    bool rails[2][2] = {};
    for (int part = 0; part < 2; ++part) {
        Index hits[2] = {};
        for (int lane = part; lane < W; lane += 2)
            hits[0] += at_high[lane], hits[1] += at_low[lane];
        for (int side = 0; side < 2; ++side)
            rails[part][side] =
                hits[side] >= fewest_on_rail &&
                is_rail(parts + part, parts + 1 - part, count, side ? low[part] : high[part]);
    }
    if (!(rails[0][0] || rails[0][1] || rails[1][0] || rails[1][1]))
        return 0;
    const auto on_rail = [&](int part, float value) {
        return (rails[part][0] && value == high[part]) || (rails[part][1] && value == low[part]);
    };
    Index clipped = 0;
    for (Index i = 0; i < 2 * count; i += 2)
        clipped += on_rail(0, parts[i]) || on_rail(1, parts[i + 1]);
    return clipped;
}

struct Stretch {
    std::complex<double> product;
    double energy, mismatch;
};

// Sums one stretch over all rows. Vectors hold real and imaginary parts in turn.
template <int W>
Stretch correlate_stretch(const Input& in, Index start, const Prefixes& where, const Sample* dc,
                          const float* gains)
{
    using Vector = typename stream::Pack<W>::Vector;
    using Anywhere = typename stream::Pack<W>::Anywhere;
    Vector odd, re{}, im{}, energy{};
    for (int lane = 0; lane < W; ++lane)
        odd[lane] = float(lane % 2);
    Stretch sums{};
    // What is read next: the next stretch, or more of the only one.
    const Index ahead = where.count > 1 ? Index(where.period) : 256;
    for (Index row = 0; row < in.rows; ++row) {
        const float gain = gains[row];
        if (gain == 0)
            continue;
        const Sample *const first = in.data[row] + start, *second = first + where.lag;
        const Vector offset = odd * dc[row].imag() + (1 - odd) * dc[row].real();
        Index i = 0;
        for (; i + W / 2 <= where.length; i += W / 2) {
            Vector a = *reinterpret_cast<const Anywhere*>(first + i), swapped;
            Vector b = *reinterpret_cast<const Anywhere*>(second + i);
            stream::prefetch(first, i + ahead, 1), stream::prefetch(second, i + ahead, 1);
            a = (a - offset) * gain, b = (b - offset) * gain;
            stream::swap_parts(a, swapped, std::make_integer_sequence<int, W>{});
            re += a * b, im += swapped * b, energy += a * a + b * b;
        }
        for (; i < where.length; ++i) {
            const Sample a = (first[i] - dc[row]) * gain, b = (second[i] - dc[row]) * gain;
            sums.product += Sample(b.real() * a.real() + b.imag() * a.imag(),
                                   b.imag() * a.real() - b.real() * a.imag());
            sums.energy += (a.real() * a.real() + a.imag() * a.imag() + b.real() * b.real() +
                            b.imag() * b.imag()) /
                           2;
        }
    }
    im *= 2 * odd - 1;
    float totals[3] = {};
    for (int lane = 0; lane < W; ++lane)
        totals[0] += re[lane], totals[1] += im[lane], totals[2] += energy[lane];
    sums.product += Sample(totals[0], totals[1]), sums.energy += totals[2] / 2;
    return sums;
}

} // namespace

Repetition correlate_prefixes(const Input& in, const Prefixes& where, const Sample* dc,
                              const float* gains, int lanes)
{
    std::vector<Stretch> stretches(where.count);
    stream::with_lanes(lanes, [&](auto width) {
        for (Index p = 0; p < where.count; ++p) {
            const Index start = Index(where.start + double(p) * where.period + 0.5);
            stretches[p] = correlate_stretch<width()>(in, start, where, dc, gains);
        }
    });
    // Each stretch has one vote on the shared phase, so that a burst cannot set it.
    std::complex<double> shared;
    for (auto& stretch : stretches) {
        if (!std::isfinite(stretch.energy))
            stretch = {};
        if (stretch.energy > 0)
            shared += stretch.product / stretch.energy;
    }
    shared = std::polar(1.0, -std::arg(shared));
    std::vector<double> sorted;
    for (auto& stretch : stretches) {
        stretch.mismatch = std::max(stretch.energy - (stretch.product * shared).real(), 0.0);
        sorted.push_back(stretch.mismatch);
    }
    const auto middle = sorted.begin() + where.count / 2;
    std::nth_element(sorted.begin(), middle, sorted.end());
    Repetition total{};
    const double limit = outlying_mismatch * *middle;
    for (const auto& stretch : stretches) {
        const double weight = stretch.mismatch > limit && limit > 0 ? limit / stretch.mismatch : 1;
        total.product += weight * stretch.product, total.energy += weight * stretch.energy;
    }
    total.median_mismatch = *middle / double(where.length);
    total.largest_mismatch = *std::max_element(middle, sorted.end()) / double(where.length);
    return total;
}

Index count_clipped(const Input& in, int lanes)
{
    Index clipped = 0;
    stream::with_lanes(lanes, [&](auto width) {
        for (Index row = 0; row < in.rows && in.count > 0; ++row)
            clipped +=
                count_clipped_row<width()>(reinterpret_cast<const float*>(in.data[row]), in.count);
    });
    return clipped;
}

} // namespace dwchanest::sync
