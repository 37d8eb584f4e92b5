// The module dwchanest._kernels. It uses no GNU Radio type.
#include <dwchanest/module.h>

namespace dwchanest::python {
namespace {

std::vector<void (*)(pybind11::module_&)>& registered()
{
    static std::vector<void (*)(pybind11::module_&)> functions;
    return functions;
}

} // namespace

Bindings::Bindings(void (*bind)(pybind11::module_&)) { registered().push_back(bind); }

} // namespace dwchanest::python

PYBIND11_MODULE(_kernels, module)
{
    module.doc() = "The C++ kernels. `lanes=0` takes the widest vectors at hand.";
    module.def("supported_lanes", &dwchanest::simd::supported_lanes);
    for (const auto bind : dwchanest::python::registered())
        bind(module);
}
