cmake_minimum_required(VERSION 3.16)
project(camera_example CXX)
enable_testing()

find_package(v4l2-tape REQUIRED)

add_executable(name_test name_test.cc)
target_link_libraries(name_test v4l2-tape::camera)

v4l2_tape_add_test(NAME follows_the_cable COMMAND name_test)
v4l2_tape_add_test(NAME has_a_second_camera CAMERAS 2 COMMAND test -c /dev/video2)
