<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>com_estimation</name>
  <version>0.1.0</version>
  <description>
    Centre of mass, centre of pressure and capture point for exoskeletons and humanoids,
    live and from bags.
  </description>
  <maintainer email="maintainers@example.invalid">com_estimation maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>builtin_interfaces</depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <exec_depend>xacro</exec_depend>

  <!-- Where the distribution has older ones, see docs/install.md. -->
  <exec_depend version_gte="3.6">python3-matplotlib</exec_depend>
  <exec_depend version_gte="0.58.1">python3-numba</exec_depend>
  <exec_depend version_gte="1.26">python3-numpy</exec_depend>
  <exec_depend version_gte="0.11">python3-rosbags-pip</exec_depend>
  <exec_depend version_gte="1.11.1">python3-scipy</exec_depend>
  <exec_depend version_gte="4.60">python3-tqdm</exec_depend>
  <exec_depend version_gte="0.4.2">python3-transforms3d</exec_depend>
  <exec_depend version_gte="6.0">python3-yaml</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
