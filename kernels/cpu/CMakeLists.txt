# The static library `core`: everything but the Python binding.
find_package(Threads REQUIRED)

add_library(core STATIC processor.cpp threads.cpp)
target_include_directories(core PUBLIC .)
target_compile_options(core PRIVATE ${sanitizers})
target_link_libraries(core PUBLIC Threads::Threads)
if(MINGW)
  target_link_options(core PUBLIC -static) # Python does not look for MinGW's DLLs on the PATH
endif()

# One source, compiled per instruction set. processor.cpp chooses at run time.
function(add_target name)
  set(options -O3 -ffp-contract=fast -fno-math-errno -fno-strict-aliasing ${ARGN})
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    # GCC spills wide vectors with aligned moves, to a stack that it aligns to only 16 bytes.
    list(APPEND options -Wa,-muse-unaligned-vector-move)
  endif()
  add_library(${name} OBJECT target.cpp)
  target_compile_definitions(${name} PRIVATE RRC_TARGET=${name}_target)
  target_compile_options(${name} PRIVATE ${options} ${sanitizers})
  target_sources(core PRIVATE $<TARGET_OBJECTS:${name}>)
endfunction()

add_target(baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" RRC_X86)
if(RRC_X86)
  add_target(avx2 -mavx2 -mfma)
  add_target(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
  target_compile_definitions(core PRIVATE RRC_X86_TARGETS)
endif()
