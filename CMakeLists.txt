cmake_minimum_required(VERSION 3.18...3.31)
project(rrc_gpu LANGUAGES NONE)

option(RRC_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

install(DIRECTORY kernels/cuda DESTINATION rrc_gpu/kernels)

# Without a compiler or Python's headers the package still installs, and runs on NumPy.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python 3.11 COMPONENTS Interpreter Development.Module)
endif()
if(WIN32 OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR NOT Python_Development.Module_FOUND)
  message(WARNING "The native core needs GCC or Clang and Python's headers. It is left out.")
  return()
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NB_STATIC NOMINSIZE NOSTRIP kernels/cpu/binding.cpp kernels/cpu/threads.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)
install(TARGETS _native LIBRARY DESTINATION rrc_gpu)

if(RRC_SANITIZE)
  set(sanitizers -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_native PRIVATE ${sanitizers})
  target_compile_definitions(_native PRIVATE RRC_SANITIZE)
  target_link_options(_native PRIVATE ${sanitizers})
endif()

# One source, compiled per instruction set. The binding chooses at run time.
function(add_target name)
  add_library(${name} OBJECT kernels/cpu/target.cpp)
  target_compile_definitions(${name} PRIVATE RRC_TARGET=${name}_target
                                             $<$<BOOL:${RRC_SANITIZE}>:RRC_SANITIZE>)
  target_compile_options(${name} PRIVATE -O3 -ffp-contract=fast -fno-math-errno -fno-strict-aliasing
                                         ${sanitizers} ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_target(baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" RRC_X86)
if(RRC_X86)
  add_target(avx2 -mavx2 -mfma)
  add_target(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
  target_compile_definitions(_native PRIVATE RRC_X86_TARGETS)
endif()
