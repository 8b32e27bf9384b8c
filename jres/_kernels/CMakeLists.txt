# One library for each kind of processor. They share all but the code that runs on vectors.
cmake_minimum_required(VERSION 3.20)
project(jres_kernels LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options("$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-Wshadow;-ffp-contract=fast;-fopenmp-simd>")

if(NOT XLA_INCLUDE_DIR)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0], end='/include')"
    OUTPUT_VARIABLE XLA_INCLUDE_DIR COMMAND_ERROR_IS_FATAL ANY)
endif()

add_library(common OBJECT src/analysis.cc src/call.cc src/complete.cc src/ffi.cc src/host.cc src/long_floats.cc
                          src/memory.cc src/rank.cc src/schedule.cc src/simplices.cc src/threads.cc src/tree.cc
                          src/wider.cc)
target_include_directories(common SYSTEM PRIVATE "${XLA_INCLUDE_DIR}")

set_source_files_properties(src/expansions.cc PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

# The name is the same on every system, since only `library.py` ever opens it. The flags must agree with
# `jres_processor_level` in host.cc.
function(add_kernels level)
  add_library(kernels_${level} MODULE src/cells.cc src/expansions.cc src/fill.cc src/layout.cc src/ordering.cc
                                      src/pattern.cc src/run.cc)
  target_compile_options(kernels_${level} PRIVATE ${ARGN})
  target_link_libraries(kernels_${level} PRIVATE common)
  set_target_properties(kernels_${level} PROPERTIES PREFIX "lib" SUFFIX ".so")
  install(TARGETS kernels_${level} LIBRARY DESTINATION jres/_kernels)
endfunction()

add_kernels(0)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" IS_X86_64)
if(IS_X86_64)
  set(AVX2 -mavx2 -mfma -mbmi -mbmi2)
  add_kernels(1 ${AVX2})
  add_kernels(2 ${AVX2} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
endif()

function(add_blocks name source)
  add_library(${name} MODULE ${ARGN} ${source})
  target_include_directories(${name} SYSTEM PRIVATE "${XLA_INCLUDE_DIR}")
  set_target_properties(${name} PROPERTIES PREFIX "lib" SUFFIX ".so")
endfunction()

add_blocks(blocks_cpu src/cuda/stand_in.cc EXCLUDE_FROM_ALL)

# For Ampere and Ada, for Hopper, and as PTX for any later card. CUDAARCHS overrides that.
if("$ENV{JRES_CUDA}" STREQUAL "1")
  if(NOT DEFINED ENV{CUDAARCHS})
    set(CMAKE_CUDA_ARCHITECTURES 80-real 90)
  endif()
  enable_language(CUDA)
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)  # CMake knows this only from 3.25.2 on.
  add_blocks(blocks_cuda src/cuda/launch.cu)
  target_compile_options(blocks_cuda PRIVATE --expt-relaxed-constexpr --resource-usage --diag-suppress=1675)
  set_target_properties(blocks_cuda PROPERTIES CUDA_STANDARD 20 CUDA_EXTENSIONS OFF CUDA_VISIBILITY_PRESET hidden)
  install(TARGETS blocks_cuda LIBRARY DESTINATION jres/_kernels)
endif()
