# The parent finds pybind11 and installs the module beside dwchanest/__init__.py.
pybind11_add_module(_sync_kernels bindings.cc correct.cc pairs.cc survey.cc)
target_include_directories(_sync_kernels PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/../../include)
target_compile_features(_sync_kernels PRIVATE cxx_std_17)
# Wide vectors never cross a library's boundary, so the note about their ABI does not apply.
target_compile_options(_sync_kernels PRIVATE -ffp-contract=fast -Wall -Wextra -Wno-psabi)
