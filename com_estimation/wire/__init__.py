"""ROS messages as serialised bytes, for live topics and bags alike."""
