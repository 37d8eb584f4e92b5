pybind11_add_module(_stream_kernels NO_EXTRAS bindings.cc filter.cc pilots.cc resample.cc taps.cc)
target_include_directories(_stream_kernels PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/../../include)
target_compile_features(_stream_kernels PRIVATE cxx_std_17)
# Wide vectors never cross a library's boundary, so the note about their ABI does not apply.
target_compile_options(_stream_kernels PRIVATE -ffp-contract=fast -Wall -Wextra -Wno-psabi)

install(TARGETS _stream_kernels LIBRARY DESTINATION ${DWCHANEST_PYTHON_DIR}/dwchanest)
