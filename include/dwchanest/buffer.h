// Storage for the vector kernels, and the matrix types of the solvers.
#pragma once

#include <Eigen/Core>

#include <complex>
#include <new>
#include <stdexcept>
#include <vector>

namespace dwchanest {

using Complex = std::complex<double>;
using Index = Eigen::Index;
template <class T> using Rows = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Starts on a cache line, so that no vector straddles two.
template <class T> struct LineAllocator {
    using value_type = T;
    static constexpr std::align_val_t line{ 64 };

    LineAllocator() = default;
    template <class U> LineAllocator(const LineAllocator<U>&) {}
    T* allocate(std::size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), line)); }
    void deallocate(T* p, std::size_t) { ::operator delete(p, line); }
    bool operator==(const LineAllocator&) const { return true; }
    bool operator!=(const LineAllocator&) const { return false; }
};

using Buffer = std::vector<float, LineAllocator<float>>;

// Reaches Python as ValueError.
inline void require(bool holds, const char* message)
{
    if (!holds)
        throw std::invalid_argument(message);
}

} // namespace dwchanest
