"""The demo's subscriber: keeps what the estimator publishes, as a controller would receive it."""

from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from com_estimation.core.samples import Array
from com_estimation.evaluation.reports.demo import Posture
from com_estimation.msg import BalanceState, Scene
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.runtime.discovery import subscribe
from com_estimation.rig.schema import Rig

QUANTITIES = ("com", "com_velocity", "cop", "capture_point")


def _stamp(state: BalanceState) -> int:
    return int(state.header.stamp.sec * 10**9 + state.header.stamp.nanosec)


class Witness(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("witness", rig, **options)
        self._states: list[bytes] = []
        self._scenes: list[bytes] = []
        profile = qos.profile(1000, reliable=True)
        subscribe(self, BalanceState, f"{PACKAGE}/state", self._states.append, profile)
        subscribe(self, Scene, f"{PACKAGE}/scene", self._scenes.append, profile)

    def estimates(self) -> tuple[Array, dict[str, Array]]:
        """The stamps, and x y z of each quantity, NaN where it was not valid."""
        by_stamp: dict[int, BalanceState] = {}
        for raw in self._states:
            state = deserialize_message(raw, BalanceState)
            by_stamp.setdefault(_stamp(state), state)  # the watchdog repeats a stamp
        series = {}
        for name in QUANTITIES:
            rows = [(getattr(s, name), getattr(s, f"{name}_valid")) for s in by_stamp.values()]
            values = [(p.x, p.y, p.z) if valid else (np.nan,) * 3 for p, valid in rows]
            series[name] = np.reshape(values, (-1, 3))
        return np.array(list(by_stamp), np.int64), series

    def postures(self) -> list[Posture]:
        scenes = (deserialize_message(raw, Scene) for raw in self._scenes)
        return [
            Posture(
                _stamp(scene.state),
                dict(zip(scene.links, np.reshape(scene.positions, (-1, 3)), strict=True)),
                dict(zip(scene.links, np.reshape(scene.rotations, (-1, 3, 3)), strict=True)),
                np.reshape(scene.support_polygon, (-1, 2)),
            )
            for scene in scenes
            if scene.state.com_valid
        ]
