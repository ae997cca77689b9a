"""Publishes joint moments as the efforts of a JointState."""

from typing import Any

import numpy as np
from sensor_msgs.msg import JointState

from com_estimation.core.sweep import MOMENTS, Sweep
from com_estimation.estimators.moments import delay_s, support
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.inputs import Inputs
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import Rig, override

JOINTS = ("ankle", "knee", "hip", "lumbar", "thoracic")
WEARER_JOINTS = ("wearer_ankle", "wearer_knee", "wearer_hip")  # follow, with an exoskeleton
_SUPPORT = {support.FREE: "feet", support.SEATED: "seated", support.HELD: "held"}


class MomentsNode(RigNode):
    """`com_estimation/joint_moments` has one message a sample, with that sample's stamp.

    The efforts, in N m, describe the movement `delay_s` before the stamp; /diagnostics states it.
    An invalid moment is NaN, and when the samples stop, one message of NaNs follows.
    """

    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("moments", rig, **options)
        self._publisher = self.output(JointState, "joint_moments")
        self._message = JointState(
            name=[*JOINTS, *WEARER_JOINTS * bool(self.rig.exoskeleton.couple)]
        )
        self._state = support.UNKNOWN
        self._delay_s = round(delay_s(self.rig.moments.cutoff_hz), 4)
        # The moments need the posture only, so no CoM method is run a second time.
        own = override(self.rig, {"moments.enabled": True, "method": "segmental"})
        pipeline = Pipeline(own, live=True, namespace=self.get_namespace())
        self._inputs = Inputs(self, self._on_sweep, pipeline, self._on_silence)
        self.get_logger().info(f"joint moments lag their stamps by {1000 * self._delay_s:.0f} ms")
        self.every(0.2, self._diagnose)

    def _on_sweep(self, sweep: Sweep) -> None:
        efforts = np.hstack([sweep.out[:, MOMENTS : MOMENTS + 3], sweep.extras["trunk_moments"]])
        if "wearer_moments" in sweep.extras:
            efforts = np.hstack([efforts, sweep.extras["wearer_moments"]])
        self._state, stamp = int(sweep.extras["bearing"][-1]), self._message.header.stamp
        for nanoseconds, effort in zip(sweep.stamps.tolist(), efforts.tolist(), strict=True):
            stamp.sec, stamp.nanosec = divmod(nanoseconds, 1_000_000_000)
            self._message.effort = effort
            self._publisher.publish(self._message)

    def _on_silence(self) -> None:
        self._state, self._message.effort = support.UNKNOWN, [np.nan] * len(self._message.name)
        self._publisher.publish(self._message)

    def _diagnose(self) -> None:
        figures = {"delay_s": self._delay_s, "support": _SUPPORT.get(self._state, "unknown")}
        self.report(self._inputs.problems(), {"moments": figures})
