include_directories(${PROJECT_SOURCE_DIR}/include)
# Wide vectors never cross a library's boundary, so the note about their ABI does not apply.
add_compile_options(-Wall -Wextra -Wno-psabi -ffp-contract=fast)
if(DWCHANEST_SANITIZE)
  add_compile_options(-O1 -g1 -UNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
pybind11_add_module(_kernels NO_EXTRAS ${sources})
set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/kernels)
install(TARGETS _kernels LIBRARY DESTINATION ${DWCHANEST_PYTHON_DIR}/dwchanest)
target_link_libraries(_kernels PRIVATE Eigen3::Eigen)
# No kernel tells an infinite product from NaN, so complex products need no rescue from it.
target_compile_options(_kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
