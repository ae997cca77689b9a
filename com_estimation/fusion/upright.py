"""Notices a body model that stands on its head, which means that a sensor is upside down."""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import DOUBT, STANCE, Sweep
from com_estimation.estimators.stage import Setup, Stage

_UPSIDE_DOWN, _ASKEW = -0.7, 0.35  # cosines of the tilt; a thigh lies level in sitting
_RAISED = ("arm", "hand")
_HOPELESS_M = 1.0


class UprightCheck(Stage):
    """A raw IMU cannot tell a wrong sign of gravity from hanging upside down; the body can.

    The CoM is invalid while some segment has been far from upright since its first sample.
    """

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        self._names = [name for name in setup.imus if not name.endswith(_RAISED)]
        self._links = np.array([setup.links.index(name) for name in self._names], np.int64)
        may_lie = [name.endswith("thigh") or not setup.body.is_person for name in self._names]
        self._limits = np.where(may_lie, _UPSIDE_DOWN, _ASKEW)
        self._is_person = setup.body.is_person
        self._state = np.zeros(len(self._names))  # 1 once seen upright, -1 askew, -2 upside down
        self._is_settled = not self._names or not setup.body.soles

    def update(self, sweep: Sweep) -> None:
        if not self._is_settled:
            arrays = (sweep.extras[name] for name in ("rotation", "model_com", "posture"))
            self._is_settled = _check(
                self._state, self._links, self._limits, self._is_person, *arrays
            )

    def problems(self) -> list[Problem]:
        return [
            Problem(
                f"imus.{name}",
                WARNING,
                f"it is upside down. Set imus.{name}.gravity_sign: -1 if a resting z-up sensor "
                f"reads -g, imus.{name}.world_axes: ned for NED axes, or calibrate its mount."
                if state < -1
                else "its z axis has never pointed up. If it is strapped on at an angle, run "
                "`com-estimation calibrate` or call the zero service.",
            )
            for name, state in zip(self._names, self._state, strict=True)
            if state < 0
        ]


@kernel
def _check(
    state: Array,
    links: Array,
    limits: Array,
    is_person: bool,
    rotation: Array,
    com: Array,
    posture: Array,
) -> bool:
    for n in range(len(com)):
        for k in range(len(links)):
            up = rotation[n, links[k], 2, 2]
            if not is_person:
                up = math.copysign(1.0, com[n, 2] - posture[n, STANCE + 2]) + 0.0 * up
            if state[k] <= 0.0 and not math.isnan(up):
                state[k] = -2.0 if up < _UPSIDE_DOWN else -1.0 if up < limits[k] else 1.0
            if state[k] < 0.0:
                posture[n, DOUBT] = _HOPELESS_M
    return bool(state.min() > 0.0)
