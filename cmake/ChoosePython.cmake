# The blocks are of use only to the Python that imports GNU Radio, which is often not the first on
# PATH. Unless Python_EXECUTABLE is given, take the first that does.
if(NOT Python_EXECUTABLE)
  string(REPLACE ":" ";" folders "$ENV{PATH}")
  foreach(folder IN LISTS folders)
    execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed EQUAL 0)
      set(Python_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python to install for")
      break()
    endif()
  endforeach()
endif()
if(NOT Python_EXECUTABLE)
  message(WARNING "No python3 on PATH imports GNU Radio, so only the library will work. "
                  "Install GNU Radio, or name its Python with -DPython_EXECUTABLE=...")
endif()
