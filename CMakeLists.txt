# Installs gr-afdm as any out-of-tree module: the package, the GRC files, the examples and apps/.
# There is nothing to compile, so it needs neither a compiler nor GNU Radio's headers.
# gr_modtool knows a module by the words find_package(Gnuradio), which is why they stand here.
cmake_minimum_required(VERSION 3.16)
project(gr-afdm LANGUAGES NONE)

set(PYTHON_EXECUTABLE "" CACHE FILEPATH "The Python to install for; by default GNU Radio's")
set(GR_PYTHON_DIR "" CACHE STRING "The package's folder; by default the one that Python searches")

# The first python3 on the PATH is often not the one that GNU Radio was built for.
if(PYTHON_EXECUTABLE)
  set(candidates "${PYTHON_EXECUTABLE}")
else()
  string(REPLACE ":" ";" candidates "$ENV{PATH}:/usr/bin")
  list(TRANSFORM candidates APPEND "/python3")
endif()
foreach(candidate IN LISTS candidates)
  execute_process(
    COMMAND "${candidate}" -c
            "import sys; from gnuradio import gr; assert sys.version_info >= (3, 11); print(sys.executable)"
    RESULT_VARIABLE status OUTPUT_VARIABLE python OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  if(status EQUAL 0)
    break()
  endif()
endforeach()
if(NOT status EQUAL 0)
  message(FATAL_ERROR "Found no Python 3.11 or later that imports GNU Radio. "
                      "Install GNU Radio 3.10, or name its Python with -DPYTHON_EXECUTABLE=...")
endif()
message(STATUS "Python: ${python}")

set(packages "${GR_PYTHON_DIR}")
if(NOT packages)
  execute_process(
    COMMAND "${python}" "${PROJECT_SOURCE_DIR}/cmake/package_folder.py" "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE packages OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
get_filename_component(full_packages "${packages}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "The package goes to ${full_packages}")

execute_process(
  COMMAND "${python}" -B -c "from gr_afdm.doctor.packages import advice; print(advice())"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}/python"
  OUTPUT_VARIABLE advice OUTPUT_STRIP_TRAILING_WHITESPACE)
if(advice)
  # The leading space keeps CMake from wrapping the command over several lines.
  message(WARNING " ${advice}")
endif()

install(DIRECTORY python/gr_afdm DESTINATION "${packages}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(FILES MANIFEST.yml DESTINATION share/gnuradio/manifests RENAME MANIFEST-afdm.yml)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/afdm
        FILES_MATCHING PATTERN "*.grc" PATTERN __pycache__ EXCLUDE)

# Each app starts under the Python found above, and the launcher learns where the package is.
file(RELATIVE_PATH from_bin "${CMAKE_INSTALL_PREFIX}/bin" "${full_packages}")
set(interpreter "${python}")
if(python MATCHES " ")
  set(interpreter "/usr/bin/env -S \"${python}\"")
endif()
file(GLOB apps LIST_DIRECTORIES false CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/apps/*")
foreach(app IN LISTS apps)
  get_filename_component(name "${app}" NAME)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${app}")
  file(READ "${app}" text)
  string(REPLACE "#!/usr/bin/env python3" "#!${interpreter}" text "${text}")
  string(REPLACE "PACKAGES = \"../python\"" "PACKAGES = \"${from_bin}\"" text "${text}")
  file(WRITE "${PROJECT_BINARY_DIR}/bin/${name}" "${text}")
  install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/${name}" DESTINATION bin)
endforeach()

add_custom_target(
  uninstall
  COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
          -P "${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake"
  VERBATIM)
