# find_package(v4l2-tape) gives:
#
#   v4l2-tape::v4l2-tape   The program.
#   v4l2-tape::camera      The headers v4l2_tape/camera.h and v4l2_tape/gtest.h.
#
#   v4l2_tape_add_test(NAME name COMMAND program [argument...]
#                      [MODE mock|replay] [TRACES trace...] [CAMERAS n] [SOURCES [node=]path...]
#                      [FAULTS [node=]spec...] [OPTIONS option...] [WORKING_DIRECTORY folder])
#
# It is add_test, with the command under `v4l2-tape mock` or `v4l2-tape replay`. The program may be
# a target. TRACES and SOURCES start at the current source folder. OPTIONS go to v4l2-tape.

get_filename_component(_v4l2_tape_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_v4l2_tape_prefix "${_v4l2_tape_prefix}/../../.." ABSOLUTE)

if(NOT TARGET v4l2-tape::camera)
  add_executable(v4l2-tape::v4l2-tape IMPORTED)
  set_target_properties(v4l2-tape::v4l2-tape PROPERTIES
    IMPORTED_LOCATION "${_v4l2_tape_prefix}/bin/v4l2-tape")
  add_library(v4l2-tape::camera INTERFACE IMPORTED)
  set_target_properties(v4l2-tape::camera PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_v4l2_tape_prefix}/include"
    INTERFACE_COMPILE_DEFINITIONS "V4L2_TAPE_PROGRAM=\"${_v4l2_tape_prefix}/bin/v4l2-tape\""
    INTERFACE_COMPILE_FEATURES cxx_std_17)
endif()
unset(_v4l2_tape_prefix)

cmake_policy(VERSION 3.12...3.25)

function(v4l2_tape_add_test)
  cmake_parse_arguments(PARSE_ARGV 0 test "" "NAME;MODE;CAMERAS;WORKING_DIRECTORY"
                        "COMMAND;TRACES;SOURCES;FAULTS;OPTIONS")
  if(DEFINED test_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "v4l2_tape_add_test does not know ${test_UNPARSED_ARGUMENTS}")
  endif()
  if(NOT DEFINED test_NAME OR NOT DEFINED test_COMMAND)
    message(FATAL_ERROR "v4l2_tape_add_test needs NAME and COMMAND")
  endif()
  if("" IN_LIST test_COMMAND)
    message(FATAL_ERROR "v4l2_tape_add_test cannot pass an empty argument; use sh -c")
  endif()
  if(NOT DEFINED test_MODE)
    set(test_MODE mock)
  elseif(NOT test_MODE MATCHES "^(mock|replay)$")
    message(FATAL_ERROR "v4l2_tape_add_test: MODE is mock or replay, not ${test_MODE}")
  endif()
  if(NOT DEFINED test_WORKING_DIRECTORY)
    set(test_WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
  endif()

  set(words ${test_MODE} ${test_OPTIONS})
  if(DEFINED test_CAMERAS)
    list(APPEND words "--cameras=${test_CAMERAS}")
  endif()
  foreach(source IN LISTS test_SOURCES)
    string(REGEX MATCH "^((/dev/[^=]+|(video|media|v4l-subdev)[0-9]+)=)?(.*)$" source "${source}")
    get_filename_component(path "${CMAKE_MATCH_4}" ABSOLUTE)
    list(APPEND words "--source=${CMAKE_MATCH_1}${path}")
  endforeach()
  foreach(fault IN LISTS test_FAULTS)
    list(APPEND words "--fault=${fault}")
  endforeach()
  foreach(trace IN LISTS test_TRACES)
    get_filename_component(path "${trace}" ABSOLUTE)
    list(APPEND words "${path}")
  endforeach()

  # A target may be defined after its test.
  list(GET test_COMMAND 0 program)
  if(program MATCHES "^[A-Za-z0-9_.+-]+(::[A-Za-z0-9_.+-]+)*$")
    set(type "$<$<TARGET_EXISTS:${program}>:$<TARGET_PROPERTY:${program},TYPE>>")
    set(is_target "$<STREQUAL:${type},EXECUTABLE>")
    string(REGEX REPLACE "^[^;]+(.*)$"
           "$<${is_target}:$<TARGET_FILE:${program}>>$<$<NOT:${is_target}>:${program}>\\1"
           test_COMMAND "${test_COMMAND}")
  endif()
  add_test(NAME "${test_NAME}" COMMAND v4l2-tape::v4l2-tape ${words} -- ${test_COMMAND}
           WORKING_DIRECTORY "${test_WORKING_DIRECTORY}")
endfunction()
