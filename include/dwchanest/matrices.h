// Eigen's matrices to and from NumPy's arrays, for the bindings of the estimators.
#pragma once

#include <dwchanest/buffer.h>
#include <dwchanest/module.h>

#include <cstring>
#include <string>

namespace dwchanest::matrices {

namespace py = pybind11;

template <class T> inline constexpr const char* dtype_name = "float64";
template <> inline constexpr const char* dtype_name<float> = "float32";
template <> inline constexpr const char* dtype_name<std::int16_t> = "int16";
template <> inline constexpr const char* dtype_name<long long> = "int64";
template <> inline constexpr const char* dtype_name<std::complex<float>> = "complex64";
template <> inline constexpr const char* dtype_name<Complex> = "complex128";

// Holds a C-ordered buffer, whose last axis is the columns of a matrix.
template <class T> class Input {
public:
    Input(const py::handle& array, int axes, const char* name)
    {
        if (PyObject_GetBuffer(array.ptr(), &view_, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT))
            throw py::error_already_set();
        if (view_.ndim != axes || py::format_descriptor<T>::format() != view_.format) {
            PyBuffer_Release(&view_);
            throw py::value_error(std::string(name) + " must be " + dtype_name<T> + " with " +
                                  std::to_string(axes) + " axes");
        }
    }
    Input(const Input&) = delete;
    ~Input() { PyBuffer_Release(&view_); }

    Eigen::Map<const Rows<T>> map() const
    {
        Index rows = 1;
        for (int axis = 0; axis + 1 < view_.ndim; ++axis)
            rows *= view_.shape[axis];
        return { static_cast<const T*>(view_.buf), rows, view_.shape[view_.ndim - 1] };
    }

private:
    Py_buffer view_;
};

template <class T> Rows<T> matrix(const py::handle& array, const char* name, int axes = 2)
{
    return Input<T>(array, axes, name).map();
}

template <class T>
Eigen::Matrix<T, Eigen::Dynamic, 1> vector(const py::handle& array, const char* name)
{
    return Input<T>(array, 1, name).map().transpose();
}

// A new NumPy array with the values of a row-major matrix or a vector.
template <class Matrix, class... Sizes> py::object array(const Matrix& values, Sizes... shape)
{
    using T = typename Matrix::Scalar;
    static const py::handle empty =
        py::object(py::module_::import("numpy").attr("empty")).release();
    static const py::handle dtype =
        py::object(py::module_::import("numpy").attr(dtype_name<T>)).release();
    py::object result = empty(py::make_tuple(shape...), dtype);
    Py_buffer view;
    if (PyObject_GetBuffer(result.ptr(), &view, PyBUF_WRITABLE))
        throw py::error_already_set();
    if (view.len)
        std::memcpy(view.buf, values.data(), view.len);
    PyBuffer_Release(&view);
    return result;
}

template <class T> py::object array(const Rows<T>& values)
{
    return array(values, values.rows(), values.cols());
}

template <class Work> auto unlocked(Work work)
{
    py::gil_scoped_release release;
    return work();
}

} // namespace dwchanest::matrices
