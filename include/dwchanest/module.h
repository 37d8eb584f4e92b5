// What the bindings of dwchanest._kernels share. Arrays cross by the buffer protocol, not by
// NumPy's C interface, so one build serves NumPy 1 and 2 with any pybind11.
#pragma once

#include <dwchanest/simd.h>

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <memory>

namespace dwchanest::python {

using simd::Index;
using simd::Sample;

// Each bindings file defines one constant of this type, which adds its names to the module.
struct Bindings {
    explicit Bindings(void (*bind)(pybind11::module_&));
};

// Sizes stay below this, so that no product of two overflows.
inline constexpr Index max_size = Index(1) << 30;

inline void require(bool holds, const char* complaint)
{
    if (!holds)
        throw pybind11::value_error(complaint);
}

// Returns `lanes` if this processor has them, and for 0 the most that it has.
inline int chosen(int lanes)
{
    static const std::vector<int> supported = simd::supported_lanes();
    if (lanes == 0)
        return supported.back();
    require(std::count(supported.begin(), supported.end(), lanes) > 0,
            "this processor lacks that many lanes; see supported_lanes()");
    return lanes;
}

template <class T> inline constexpr const char* buffer_format = nullptr;
template <> inline constexpr const char* buffer_format<float> = "f";
template <> inline constexpr const char* buffer_format<double> = "d";
template <> inline constexpr const char* buffer_format<Sample> = "Zf";
template <> inline constexpr const char* buffer_format<std::complex<double>> = "Zd";

// An array of T that stays in place while this lives. The last copy must go with the GIL held.
template <class T, int Layout> class Array {
public:
    // Returns whether `source` is such an array.
    bool open(pybind11::handle source)
    {
        auto view = std::make_shared<View>();
        if (PyObject_GetBuffer(source.ptr(), &view->buffer, Layout | PyBUF_FORMAT)) {
            PyErr_Clear();
            return false;
        }
        view_ = view;
        return std::strcmp(view->buffer.format, buffer_format<T>) == 0;
    }

    Index ndim() const { return view_->buffer.ndim; }
    Index shape(int axis) const { return view_->buffer.shape[axis]; }
    Index stride_bytes(int axis) const { return view_->buffer.strides[axis]; }
    Index size() const { return view_->buffer.len / Index(sizeof(T)); }
    const T* data() const { return static_cast<const T*>(view_->buffer.buf); }
    T* mutable_data() const
    {
        require(!view_->buffer.readonly, "give an array that can be written");
        return static_cast<T*>(view_->buffer.buf);
    }

private:
    struct View {
        Py_buffer buffer{};
        ~View() { PyBuffer_Release(&buffer); }
    };
    std::shared_ptr<View> view_;
};

template <class T> using Dense = Array<T, PyBUF_C_CONTIGUOUS>;
template <class T> using Strided = Array<T, PyBUF_STRIDES>;

} // namespace dwchanest::python

// An argument that is not marked `noconvert` may be anything that NumPy makes such an array of.
template <class T, int Layout>
struct pybind11::detail::type_caster<dwchanest::python::Array<T, Layout>> {
    using Array = dwchanest::python::Array<T, Layout>;
    PYBIND11_TYPE_CASTER(Array, const_name("numpy.ndarray"));

    bool load(handle source, bool convert)
    {
        if (value.open(source))
            return true;
        if (!convert)
            return false;
        // NumPy's code for a complex type is the capital of its parts' code.
        const char* format = dwchanest::python::buffer_format<T>;
        const std::string code(1, format[0] == 'Z' ? char(format[1] - 'a' + 'A') : format[0]);
        return value.open(module_::import("numpy").attr("require")(source, code, "CA"));
    }
};
