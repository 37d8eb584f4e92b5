// What the kernels for sample streams share.
#pragma once

#include <dwchanest/simd.h>

namespace dwchanest::stream {

using namespace simd;

// A stretch of several streams: each row holds items `first` to `first + count`.
template <class T> struct Streams {
    std::vector<T*> rows;
    Index first, count;
    Index size() const { return Index(rows.size()); }
};

// Asks for `count` samples to be brought to the cache, which is harmless at any address. The
// processor's own prefetcher stops at each page, and rows are read about a page at a time.
inline void prefetch(const Sample* samples, Index offset, Index count)
{
    constexpr Index line_len = 64 / sizeof(Sample);
    const auto first = reinterpret_cast<std::uintptr_t>(samples) + offset * sizeof(Sample);
    for (Index i = 0; i < count; i += line_len)
        __builtin_prefetch(reinterpret_cast<const void*>(first + i * sizeof(Sample)));
    asm volatile(""); // GCC drops a call that does nothing else.
}

// Sets `out` to `in` with each real part and its imaginary part exchanged.
template <class Vector, int... Lane>
void swap_parts(const Vector& in, Vector& out, std::integer_sequence<int, Lane...>)
{
    out = Vector{ in[Lane ^ 1]... };
}

} // namespace dwchanest::stream
