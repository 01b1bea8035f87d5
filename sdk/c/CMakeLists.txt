# The package `devsbridge`, with the targets devsbridge::c and devsbridge::cpp.
cmake_minimum_required(VERSION 3.21)

get_filename_component(workspace "${CMAKE_CURRENT_SOURCE_DIR}/../.." ABSOLUTE)
file(STRINGS "${workspace}/Cargo.toml" version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" version "${version}")
project(devsbridge VERSION ${version} LANGUAGES C)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(DEVSBRIDGE_LIBRARY "$ENV{DEVSBRIDGE_LIBRARY}" CACHE FILEPATH
  "A libdevsbridge_c.a that is built already; if empty, cargo builds it")

add_library(devsbridge_c INTERFACE)
if(DEVSBRIDGE_LIBRARY)
  set(library "${DEVSBRIDGE_LIBRARY}")
else()
  find_program(DEVSBRIDGE_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
  if(NOT DEVSBRIDGE_CARGO)
    message(FATAL_ERROR "cargo is missing; install Rust 1.93 or later, or set DEVSBRIDGE_LIBRARY to a libdevsbridge_c.a")
  endif()
  set(library "${workspace}/target/release/libdevsbridge_c.a")
  # The same packages as in `make build`: with fewer, cargo would compile the dependencies again with other features.
  add_custom_target(devsbridge_cargo ALL
    COMMAND "${DEVSBRIDGE_CARGO}" build --release --locked --lib --bins --examples --target-dir "${workspace}/target"
    BYPRODUCTS "${library}"
    WORKING_DIRECTORY "${workspace}"
    USES_TERMINAL VERBATIM)
  add_dependencies(devsbridge_c devsbridge_cargo)
endif()

target_include_directories(devsbridge_c INTERFACE
  "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_link_libraries(devsbridge_c INTERFACE
  "$<BUILD_INTERFACE:${library}>"
  "$<INSTALL_INTERFACE:$<INSTALL_PREFIX>/${CMAKE_INSTALL_LIBDIR}/libdevsbridge_c.a>"
  pthread ${CMAKE_DL_LIBS} m)
target_link_options(devsbridge_c INTERFACE "$<$<PLATFORM_ID:Linux>:LINKER:--gc-sections>")

add_library(devsbridge_cpp INTERFACE)
target_link_libraries(devsbridge_cpp INTERFACE devsbridge_c)
target_compile_features(devsbridge_cpp INTERFACE cxx_std_17)

foreach(language c cpp)
  add_library(devsbridge::${language} ALIAS devsbridge_${language})
  set_target_properties(devsbridge_${language} PROPERTIES EXPORT_NAME ${language})
endforeach()

set(package "${CMAKE_INSTALL_LIBDIR}/cmake/devsbridge")
write_basic_package_version_file(devsbridge-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES "${library}" TYPE LIB RENAME libdevsbridge_c.a)
install(DIRECTORY include/ TYPE INCLUDE)
install(FILES "${workspace}/LICENSE-APACHE" "${workspace}/LICENSE-MIT"
  DESTINATION "${CMAKE_INSTALL_DATAROOTDIR}/doc/devsbridge")
install(TARGETS devsbridge_c devsbridge_cpp EXPORT devsbridge)
install(EXPORT devsbridge NAMESPACE devsbridge:: FILE devsbridge-config.cmake DESTINATION "${package}")
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/devsbridge-config-version.cmake" DESTINATION "${package}")
