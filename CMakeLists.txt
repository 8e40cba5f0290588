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
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR (WIN32 AND NOT MINGW)
   OR NOT Python_Development.Module_FOUND)
  message(WARNING "The native core is left out. It needs Python's headers, and GCC or Clang "
                  "(on Windows, MinGW-w64).")
  return()
endif()
if(MINGW AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  add_compile_definitions(MS_WIN64=) # Python 3.11's headers define it only for MSVC
endif()

if(RRC_SANITIZE)
  set(sanitizers -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_compile_definitions(RRC_SANITIZE)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_subdirectory(kernels/cpu)
find_package(nanobind CONFIG REQUIRED)
nanobind_add_module(_native NB_STATIC NOMINSIZE NOSTRIP kernels/cpu/binding.cpp)
target_link_libraries(_native PRIVATE core)
target_compile_options(_native PRIVATE ${sanitizers})
target_link_options(_native PRIVATE ${sanitizers})
install(TARGETS _native LIBRARY DESTINATION rrc_gpu)
