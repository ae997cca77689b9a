"""Tells a controller that the world frame has started anew."""

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode


class Restarts:
    """`com_estimation/odom_restart` is latched, and holds the stamp of the frame's first row."""

    def __init__(self, node: RigNode) -> None:
        self.told = 0  # starts
        self._node = node
        self._publisher = node.output(Header, "odom_restart", qos.LATCHED)

    def tell(self, starts: int, stamp_ns: int) -> None:
        seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
        frame = self._node.rig.ros.world_frame
        stamp = Time(sec=min(max(seconds, -(2**31)), 2**31 - 1), nanosec=nanoseconds)
        self._publisher.publish(Header(stamp=stamp, frame_id=frame))
        if self.told:
            self._node.get_logger().info(f"{frame} starts anew")
        self.told = starts
