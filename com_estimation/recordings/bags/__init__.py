"""ROS bags: reading, whole or damaged, and writing."""
