# cmake -S examples/cpp -B build/example -Ddgpc_DIR="$(dgpc cmake-dir)"
# cmake --build build/example && build/example/cubic
cmake_minimum_required(VERSION 3.16)
project(dgpc_example LANGUAGES CXX)

find_package(dgpc REQUIRED)
add_executable(cubic cubic.cpp)
target_link_libraries(cubic PRIVATE dgpc::dgpc)
