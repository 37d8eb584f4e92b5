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
    // NaN is no extreme and equals nothing, so it pads the last vector.
    const auto each_vector = [&](auto visit) {
        Vector value;
        Index at = 0;
        for (; at + W <= 2 * count; at += W)
            std::memcpy(&value, parts + at, sizeof value), visit(value);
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

// Adds one stretch's products to sums that are kept apart by place, so that the loop vectorises.
void add_stretch(const float* __restrict a, const float* __restrict b, Index length, Sample dc,
                 float gain, float* __restrict re, float* __restrict im, float* __restrict energy)
{
    for (Index i = 0; i < length; ++i) {
        const float ar = (a[2 * i] - dc.real()) * gain, ai = (a[2 * i + 1] - dc.imag()) * gain;
        const float br = (b[2 * i] - dc.real()) * gain, bi = (b[2 * i + 1] - dc.imag()) * gain;
        re[i] += br * ar + bi * ai;
        im[i] += bi * ar - br * ai;
        energy[i] += ar * ar + ai * ai + br * br + bi * bi;
    }
}

} // namespace

Repetition correlate_prefixes(const Input& in, const Prefixes& where, const Sample* dc, float gain,
                              int lanes)
{
    std::vector<float> re(where.length), im(where.length), energy(where.length);
    stream::with_lanes(lanes, [&](auto) {
        for (Index row = 0; row < in.rows; ++row)
            for (Index p = 0; p < where.count; ++p) {
                const Index at = Index(where.start + double(p) * where.period + 0.5);
                const auto* a = reinterpret_cast<const float*>(in.data + row * in.stride + at);
                add_stretch(a, a + 2 * where.lag, where.length, dc[row], gain, re.data(), im.data(),
                            energy.data());
            }
    });
    Repetition total{};
    for (Index i = 0; i < where.length; ++i)
        total.product += std::complex<double>(re[i], im[i]), total.energy += energy[i] / 2;
    return total;
}

Index count_clipped(const Input& in, int lanes)
{
    Index clipped = 0;
    stream::with_lanes(lanes, [&](auto width) {
        for (Index row = 0; row < in.rows && in.count > 0; ++row)
            clipped += count_clipped_row<width()>(
                reinterpret_cast<const float*>(in.data + row * in.stride), in.count);
    });
    return clipped;
}

} // namespace dwchanest::sync
