# The library, its headers and its CMake package. In a wheel the prefix is the Python package.
if(SKBUILD)
  set(CMAKE_INSTALL_LIBDIR lib)
endif()
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/dgpc)

install(TARGETS dgpc EXPORT dgpc INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cpp/include/dgpc TYPE INCLUDE)
install(EXPORT dgpc NAMESPACE dgpc:: FILE dgpcTargets.cmake DESTINATION ${package_dir})
write_basic_package_version_file(dgpcConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/dgpcConfig.cmake ${PROJECT_BINARY_DIR}/dgpcConfigVersion.cmake
  DESTINATION ${package_dir})
