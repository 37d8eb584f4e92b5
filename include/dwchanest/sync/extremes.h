// A one-pass screen for clipping: whether any extreme value of I or Q is met more than once.
#pragma once

#include <dwchanest/simd.h>

namespace dwchanest::sync {

// The two highest and the two lowest values of each lane. Even lanes hold real parts and odd lanes
// imaginary ones. Kept as plain floats, since the caller's frame may not be aligned for vectors.
template <int W> class Extremes {
public:
    using Vector = typename simd::Pack<W>::Vector;

    // Calls `pass(add)`, which calls `add(vector)` for each. NaN counts as a repeat, which leaves
    // it to the exact count.
    template <class Pass> void add(Pass pass)
    {
        using Anywhere = typename simd::Pack<W>::Anywhere;
        Anywhere* const kept = reinterpret_cast<Anywhere*>(kept_);
        Vector high = kept[0], next_high = kept[1], low = kept[2], next_low = kept[3];
        pass([&](const Vector& v) {
            const Vector lesser = v < high ? v : high, greater = v > low ? v : low;
            next_high = lesser > next_high ? lesser : next_high;
            next_low = greater < next_low ? greater : next_low;
            high = v > high ? v : high, low = v < low ? v : low;
        });
        kept[0] = high, kept[1] = next_high, kept[2] = low, kept[3] = next_low;
    }

    bool repeat() const
    {
        for (const float* side : { kept_, kept_ + 2 * W })
            for (int part = 0; part < 2; ++part) {
                float extreme = 0;
                int met = 0;
                for (int at = part; at < 2 * W; at += 2)
                    if (std::abs(side[at]) > extreme)
                        extreme = std::abs(side[at]), met = 1;
                    else
                        met += std::abs(side[at]) == extreme;
                if (met > 1)
                    return true;
            }
        return false;
    }

private:
    float kept_[4 * W] = {};
};

} // namespace dwchanest::sync
