# What `cmake --install` puts under the prefix, and the `uninstall` target.
include(GNUInstallDirs)
option(DWCHANEST_FETCH_MISSING "Install missing Python packages privately, with pip" ON)

execute_process(
  COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/python_setup.py site ${CMAKE_INSTALL_PREFIX}
  OUTPUT_VARIABLE site OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go, if not where Python looks")
if(GR_PYTHON_DIR)
  set(DWCHANEST_PYTHON_DIR ${GR_PYTHON_DIR})
else()
  set(DWCHANEST_PYTHON_DIR ${site})
endif()

set(sources FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY python/dwchanest python/gnuradio DESTINATION ${DWCHANEST_PYTHON_DIR} ${sources})
install(DIRECTORY grc/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/dwchanest
        PATTERN "__pycache__" EXCLUDE)

# The command finds the packages from its own place, so it works under any prefix.
get_filename_component(packages ${DWCHANEST_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH packages_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${packages})
configure_file(cmake/dwchanest.in bin/dwchanest @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/dwchanest DESTINATION ${CMAKE_INSTALL_BINDIR})

# Not every distribution packages what we need: Debian 12 has no sigmf. Whatever is missing goes
# into a folder of our own, which `import dwchanest` searches last.
if(DWCHANEST_FETCH_MISSING)
  add_custom_target(python_packages ALL
    COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/python_setup.py fetch
            ${PROJECT_BINARY_DIR}/_private)
  install(DIRECTORY ${PROJECT_BINARY_DIR}/_private DESTINATION ${DWCHANEST_PYTHON_DIR}/dwchanest)
endif()

install(CODE "message(STATUS \"Check the installation: \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR}/dwchanest doctor\")")
add_custom_target(uninstall
  COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/python_setup.py uninstall
          ${PROJECT_BINARY_DIR}/install_manifest.txt)
