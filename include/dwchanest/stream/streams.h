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

} // namespace dwchanest::stream
