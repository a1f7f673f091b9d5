file(GLOB tests CONFIGURE_DEPENDS *.cpp)
add_executable(dgpc_tests ${tests})
target_include_directories(dgpc_tests PRIVATE ../src)
target_link_libraries(dgpc_tests PRIVATE dgpc Threads::Threads)

foreach(suite boundaries chaos closure graph grid model sampling stepper)
  add_test(NAME ${suite} COMMAND dgpc_tests ${suite})
endforeach()

# A level that the processor lacks falls back to the next one down.
foreach(level portable avx2 avx512)
  foreach(suite kernels engines lattice)
    add_test(NAME ${suite}_${level} COMMAND dgpc_tests ${suite})
    set_tests_properties(${suite}_${level} PROPERTIES ENVIRONMENT DGPC_SIMD=${level})
  endforeach()
endforeach()
