# Builds every loop that flatloop has generated into this folder. Once you edit it, it is yours.
cmake_minimum_required(VERSION 3.15)
project(generated_loops C)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
    enable_testing()
    set(FLATLOOP_PROGRAMS ON) # the examples, shared libraries and self-tests too
    if(NOT CMAKE_BUILD_TYPE)
        set(CMAKE_BUILD_TYPE Release)
    endif()
endif()

file(GLOB loops CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/*.flatloop.cmake")
foreach(loop IN LISTS loops)
    include("${loop}")
endforeach()
