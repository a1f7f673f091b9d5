# Finds Eigen: a conda or system copy first, then the Python package cmeel-eigen. No version is
# passed to find_package, because Eigen's own version file refuses a newer major release.
find_package(Eigen3 QUIET NO_MODULE HINTS $ENV{CONDA_PREFIX})

if(NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_LESS 3.4)
  if(NOT Python_EXECUTABLE)
    find_package(Python QUIET COMPONENTS Interpreter)
  endif()
  if(Python_EXECUTABLE)
    execute_process(
      COMMAND ${Python_EXECUTABLE} -c
        "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
      OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
  if(NOT EXISTS "${eigen_prefix}/include/eigen3/Eigen/Core")
    message(FATAL_ERROR
      "dgpc needs Eigen 3.4 or later. Install it (apt install libeigen3-dev, conda install eigen "
      "or pip install cmeel-eigen), or set Eigen3_DIR.")
  endif()
  if(NOT TARGET Eigen3::Eigen)
    add_library(Eigen3::Eigen INTERFACE IMPORTED)
  endif()
  set_target_properties(Eigen3::Eigen PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${eigen_prefix}/include/eigen3")
endif()

get_target_property(eigen_headers Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
message(STATUS "dgpc uses Eigen from ${eigen_headers}")
