"""Notices a base pose that is in millimetres."""

import numpy as np

from com_estimation.core.problems import ERROR, Problem
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.source import Source
from com_estimation.rig.sensors import Pose

_HEIGHTS_MM = 50.0, 3000.0  # of a link over the floor; in metres, no link is so high


class PoseCheck:
    """The first pose off the origin decides. Later jumps are for the estimator's own tests."""

    def __init__(self, source: Source | None, earlier: "PoseCheck | None" = None) -> None:
        self._source = source
        settings = source.settings if source else None
        self.is_needed = isinstance(settings, Pose) and settings.unit is None
        self._height: float | None = None  # of the first pose, if that is in millimetres
        if earlier and earlier._source is source:
            self.is_needed, self._height = earlier.is_needed, earlier._height

    def update(self, sweep: Sweep) -> None:
        if self._height is None:
            heights = sweep.pose[np.abs(sweep.pose[:, 2]) > 0, 2]
            if not len(heights):
                return
            if not _HEIGHTS_MM[0] < heights[0] < _HEIGHTS_MM[1]:
                self.is_needed = False
                return
            self._height = float(heights[0])
        sweep.pose[:], sweep.twist[:], sweep.pose_new[:] = np.nan, np.nan, False

    def problems(self) -> list[Problem]:
        if self._source is None or self._height is None:
            return []
        name = f"{self._source.parameter}.unit"
        text = (
            f"it is {self._height:.0f} above the floor, so in millimetres. Set {name}: mm. "
            "If it really is in metres, set that to m."
        )
        return [Problem(self._source.stream.topic, ERROR, text)]
