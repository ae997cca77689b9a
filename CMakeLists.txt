cmake_minimum_required(VERSION 3.16)
project(com_estimation)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The Python sources go beside the generated `msg` module, and the data where core/share.py looks.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config launch msg DESTINATION ${python_dir}/${PROJECT_NAME}/share
  PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# Numba's cache misses an edit to a kernel that another file's kernel calls: drop it on any change.
install(CODE "set(package \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}\")")
install(SCRIPT scripts/drop_stale_kernels.cmake)

install(PROGRAMS scripts/com-estimation DESTINATION bin)
install(PROGRAMS scripts/com-estimation DESTINATION lib/${PROJECT_NAME})
# The names of nodes/runtime/plan.py.
foreach(node estimator display player imu_driver barometer_driver plate_driver
    tracof moments tcn calibration view)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
