# Builds the kernels. Under pip, it adds only the blocks. Run by hand, it also installs the
# library and the command, as for any out-of-tree module.
cmake_minimum_required(VERSION 3.19)
project(gr-dwchanest LANGUAGES CXX)
list(APPEND CMAKE_MODULE_PATH ${PROJECT_SOURCE_DIR}/cmake)

option(DWCHANEST_SANITIZE "Build the kernels with AddressSanitizer and UBSan" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The type of build" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "The kernels use the vector types of GCC and Clang, which "
                      "${CMAKE_CXX_COMPILER_ID} lacks. On Windows, build with Clang or under WSL.")
endif()

if(SKBUILD)
  set(DWCHANEST_PYTHON_DIR .)
else()
  include(ChoosePython)
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.9 CONFIG REQUIRED)
find_package(Eigen3 CONFIG QUIET)
if(NOT Eigen3_FOUND)
  message(FATAL_ERROR "Eigen is missing. Install it: sudo apt install libeigen3-dev, "
                      "or conda install -c conda-forge eigen")
endif()

if(NOT SKBUILD)
  include(InstallModule)
elseif(NOT SKBUILD_STATE STREQUAL "editable")
  install(DIRECTORY python/gnuradio DESTINATION . PATTERN "__pycache__" EXCLUDE)
  install(DIRECTORY grc/ DESTINATION ${SKBUILD_DATA_DIR}/share/gnuradio/grc/blocks)
endif()
add_subdirectory(lib)
