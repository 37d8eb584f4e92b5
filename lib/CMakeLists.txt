include_directories(${PROJECT_SOURCE_DIR}/include)
# Wide vectors never cross a library's boundary, so the note about their ABI does not apply.
add_compile_options(-Wall -Wextra -Wno-psabi -ffp-contract=fast)
if(DWCHANEST_SANITIZE)
  add_compile_options(-O1 -g1 -UNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
list(FILTER sources EXCLUDE REGEX "lanes/build.cc$")
pybind11_add_module(_kernels NO_EXTRAS ${sources})
set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/kernels)
install(TARGETS _kernels LIBRARY DESTINATION ${DWCHANEST_PYTHON_DIR}/dwchanest)
target_link_libraries(_kernels PRIVATE Eigen3::Eigen)
# No kernel tells an infinite product from NaN, so complex products need no rescue from it.
target_compile_options(_kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

# The estimator's vector kernels, once for each instruction set. dispatch.cc picks at run time.
function(add_lanes name width)
  add_library(lanes_${name} OBJECT lanes/build.cc)
  target_compile_definitions(lanes_${name} PRIVATE
    DWCHANEST_WIDTH=${width} DWCHANEST_NAME="${name}" DWCHANEST_LANES=${name}_lanes)
  target_compile_options(lanes_${name} PRIVATE ${ARGN})
  target_link_libraries(_kernels PRIVATE lanes_${name})
endfunction()

add_lanes(portable 4)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_lanes(avx2 8 -mavx2 -mfma)
  add_lanes(avx512 16 -mavx512f -mavx512vl -mfma)
  target_compile_definitions(_kernels PRIVATE DWCHANEST_X86)
endif()
