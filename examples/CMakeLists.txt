# cmake -S examples -B build -DONNXRUNTIME_INCLUDE_DIR=... -DONNXRUNTIME_LIBRARY=... && cmake --build build
# Both settings can be left out where ONNX Runtime is installed system-wide or under CMAKE_PREFIX_PATH.
cmake_minimum_required(VERSION 3.18)
project(surrogate_hosts C)
set(CMAKE_C_STANDARD 11)

find_path(ONNXRUNTIME_INCLUDE_DIR onnxruntime_c_api.h PATH_SUFFIXES onnxruntime REQUIRED)
find_library(ONNXRUNTIME_LIBRARY onnxruntime REQUIRED)

# Python's wheel has libonnxruntime.so.1.X.Y but not the name that the loader asks for.
if(ONNXRUNTIME_LIBRARY MATCHES "\\.so\\.1\\.")
  file(CREATE_LINK "${ONNXRUNTIME_LIBRARY}" "${CMAKE_BINARY_DIR}/libonnxruntime.so.1" SYMBOLIC)
  set(CMAKE_BUILD_RPATH "${CMAKE_BINARY_DIR}")
endif()

add_library(surrogate STATIC c/surrogate.c)
target_include_directories(surrogate PUBLIC c)
target_include_directories(surrogate SYSTEM PRIVATE "${ONNXRUNTIME_INCLUDE_DIR}")
target_link_libraries(surrogate PUBLIC "${ONNXRUNTIME_LIBRARY}" m)

add_executable(nutrient_c c/nutrient.c)
target_link_libraries(nutrient_c PRIVATE surrogate)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  add_executable(nutrient_fortran fortran/surrogate.f90 fortran/nutrient.f90)
  target_link_libraries(nutrient_fortran PRIVATE surrogate)
endif()
