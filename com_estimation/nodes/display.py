"""The node that draws the estimate: markers for RViz, and TF frames for a person's segments."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from com_estimation.body.human import SEGMENTS
from com_estimation.core.samples import Array
from com_estimation.msg import Scene
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.runtime.broadcaster import Broadcaster
from com_estimation.nodes.runtime.discovery import subscribe
from com_estimation.rig.schema import Rig

# Shape, size in metres, and a colour that can be told from the others without red-green vision.
_STYLES = {
    "com": (Marker.SPHERE_LIST, 0.07, (0.0, 0.45, 0.70)),
    "cop": (Marker.SPHERE_LIST, 0.04, (0.84, 0.37, 0.0)),
    "capture_point": (Marker.CUBE_LIST, 0.035, (0.0, 0.62, 0.45)),
    "support_polygon": (Marker.LINE_STRIP, 0.006, (0.90, 0.62, 0.0)),
    "body": (Marker.LINE_LIST, 0.02, (0.75, 0.75, 0.75)),
}


class Display(RigNode):
    """Subscribes to the estimator's scene only while somebody listens to the markers or /tf."""

    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("display", rig, **options)
        self._markers = self.output(MarkerArray, "markers", qos.profile(1, reliable=True))
        self._tf = Broadcaster(self)
        self._scenes: Subscription | None = None
        self.every(0.25, self._look)

    def _look(self) -> None:
        wanted = self._tf.wanted() or self._markers.get_subscription_count()
        if wanted and not self._scenes:
            profile = qos.profile(1, reliable=False)
            self._scenes = subscribe(self, Scene, f"{PACKAGE}/scene", self._draw, profile)
        elif self._scenes and not wanted:
            self.destroy_subscription(self._scenes)
            self._scenes = None
        self.report(self._tf.problems())

    def _draw(self, raw: bytes) -> None:
        scene = deserialize_message(raw, Scene)
        positions = np.reshape(scene.positions, (-1, 3))
        if not (scene.state.com_valid and len(positions) == len(scene.links)):
            positions = positions[:0]
        if len(positions) and self._tf.wanted():
            self._broadcast(scene, positions)
        if self._markers.get_subscription_count():
            shapes = _shapes(scene, positions).items()
            markers = [self._marker(scene, name, points) for name, points in shapes]
            self._markers.publish(MarkerArray(markers=markers))

    def _broadcast(self, scene: Scene, positions: Array) -> None:
        """A robot's links are left to robot_state_publisher, and so are an exoskeleton's."""
        root = self.rig.ros.publish_root_tf
        rotations = np.reshape(scene.rotations, (-1, 3, 3))
        known = np.isfinite(rotations.sum(axis=(1, 2)) + positions.sum(axis=1))
        chosen = {
            link: i
            for i, (link, parent) in enumerate(zip(scene.links, scene.parents, strict=True))
            if known[i] and (link in SEGMENTS if scene.is_person else root and parent < 0)
        }
        chosen.pop(self.rig.ros.world_frame, None)
        self._tf.claim(chosen)
        if chosen:
            rows = list(chosen.values())
            poses = np.hstack([positions[rows], Rotation.from_matrix(rotations[rows]).as_quat()])
            stamp = scene.state.header.stamp
            frames = zip(chosen, poses.tolist(), strict=True)
            self._tf.send(self.encoder.poses(stamp.sec * 10**9 + stamp.nanosec, frames))

    def _marker(self, scene: Scene, name: str, points: list[Point]) -> Marker:
        shape, size, colour = _STYLES[name]
        marker = Marker(ns=name, type=shape, points=points)
        marker.header.frame_id = scene.state.header.frame_id  # no stamp: RViz needs no lookup
        marker.action = Marker.ADD if points else Marker.DELETE
        marker.lifetime.sec = 1 + int(2 / self.rig.ros.display_rate_hz)
        marker.scale.x = size
        if shape in (Marker.SPHERE_LIST, Marker.CUBE_LIST):
            marker.scale.y = marker.scale.z = size
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = (*colour, 1.0)
        return marker


def _shapes(scene: Scene, positions: Array) -> dict[str, list[Point]]:
    """The points of each marker; none for what is not valid."""
    state = scene.state
    corners = np.reshape(scene.support_polygon, (-1, 2)).tolist()
    outline = corners + corners[:1] if state.com_valid or state.cop_valid else []
    bones = [
        positions[[parent, i]]
        for i, parent in enumerate(scene.parents[: len(positions)])
        if parent >= 0
    ]
    ends = [end for bone in bones if np.isfinite(bone).all() for end in bone.tolist()]
    return {
        "com": [state.com] * state.com_valid,
        "cop": [state.cop] * state.cop_valid,
        "capture_point": [state.capture_point] * state.capture_point_valid,
        "support_polygon": [Point(x=x, y=y, z=scene.floor) for x, y in outline],
        "body": [Point(x=x, y=y, z=z) for x, y, z in ends],
    }
