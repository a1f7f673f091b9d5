cmake_minimum_required(VERSION 3.21)
file(STRINGS python/dgpc/__init__.py version REGEX "^__version__ = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(dgpc VERSION ${version} LANGUAGES CXX)

option(DGPC_PYTHON "Build the Python module dgpc._core" OFF)
option(DGPC_TESTS "Build the C++ tests" OFF)
option(DGPC_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM" OR MSVC)
  message(FATAL_ERROR "dgpc's kernels need GCC or Clang, not ${CMAKE_CXX_COMPILER_ID}")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Lets calls within position-independent code be inlined.
add_compile_options(-Wall -Wextra $<$<CXX_COMPILER_ID:GNU>:-fno-semantic-interposition>)
if(DGPC_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Threads REQUIRED)
if(DGPC_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/eigen.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/src/*.cpp)
list(FILTER sources EXCLUDE REGEX "/kernel_level\\.cpp$")
add_library(dgpc STATIC ${sources})
add_library(dgpc::dgpc ALIAS dgpc)
target_compile_features(dgpc PUBLIC cxx_std_17)
target_include_directories(dgpc
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
  PRIVATE cpp/src)
target_link_libraries(dgpc PRIVATE Threads::Threads $<BUILD_INTERFACE:Eigen3::Eigen>)

# Each folder is compiled as one file, since most of a build is spent on the headers they share.
# A compiler cache does better with single files.
if(NOT DEFINED CMAKE_UNITY_BUILD AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_UNITY_BUILD ON)
endif()
set_target_properties(dgpc PROPERTIES UNITY_BUILD "${CMAKE_UNITY_BUILD}" UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()

function(dgpc_add_kernels level)
  add_library(dgpc_${level} OBJECT cpp/src/numerics/kernel_level.cpp)
  target_include_directories(dgpc_${level} PRIVATE cpp/src)
  target_compile_definitions(dgpc_${level} PRIVATE DGPC_LEVEL=${level})
  target_compile_options(dgpc_${level} PRIVATE
    $<$<NOT:$<CONFIG:Debug>>:-O3> -fno-math-errno -ffp-contract=fast ${ARGN})
  set_target_properties(dgpc_${level} PROPERTIES UNITY_BUILD OFF)
  target_sources(dgpc PRIVATE $<TARGET_OBJECTS:dgpc_${level}>)
endfunction()

# Asks the compiler, since the host's processor says nothing about a cross-build.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ cstddef DGPC_X86_64)
dgpc_add_kernels(portable)
if(DGPC_X86_64)
  dgpc_add_kernels(avx2 -mavx2 -mfma)
  dgpc_add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512vl -mavx512dq)
  target_compile_definitions(dgpc PRIVATE DGPC_X86_KERNELS)
endif()

if(DGPC_PYTHON)
  execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
    OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
  file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_include_directories(_core PRIVATE cpp/src)
  target_link_libraries(_core PRIVATE dgpc)
  if(SKBUILD)
    install(TARGETS _core LIBRARY DESTINATION .)
  endif()
endif()

if(DGPC_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()

include(cmake/install.cmake)
