# The vector kernels, once for each instruction set. lanes/dispatch.cc picks one at run time.
function(add_lanes name width)
  add_library(lanes_${name} OBJECT lanes/build.cc)
  target_compile_definitions(lanes_${name} PRIVATE
    DWCHANEST_WIDTH=${width} DWCHANEST_NAME="${name}" DWCHANEST_LANES=${name}_lanes)
  target_compile_options(lanes_${name} PRIVATE -ffp-contract=fast ${ARGN})
  target_link_libraries(_kernels PRIVATE lanes_${name})
endfunction()

pybind11_add_module(_kernels NO_EXTRAS
  bindings.cc describe.cc dictionary.cc frame.cc refine.cc search.cc lanes/dispatch.cc)
target_link_libraries(_kernels PRIVATE Eigen3::Eigen)
# Every value is checked to be finite, so complex products need no rescue from NaN.
target_compile_options(_kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

add_lanes(portable 4)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_lanes(avx2 8 -mavx2 -mfma)
  add_lanes(avx512 16 -mavx512f -mavx512vl -mfma)
  target_compile_definitions(_kernels PRIVATE DWCHANEST_X86)
endif()

install(TARGETS _kernels LIBRARY DESTINATION ${DWCHANEST_PYTHON_DIR}/dwchanest)

add_subdirectory(stream)
add_subdirectory(sync)
