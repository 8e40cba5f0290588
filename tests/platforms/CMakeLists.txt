cmake_minimum_required(VERSION 3.18...3.31)
project(rrc_driver LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
add_subdirectory(../../kernels/cpu core)
add_executable(driver driver.cpp)
target_link_libraries(driver PRIVATE core)
