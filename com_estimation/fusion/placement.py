"""Moves a body that is anchored at its feet into the frame of the force plates."""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.posture import shift_body
from com_estimation.fusion.results import GAIT, POSTURE, SUPPORT

_STATE = np.dtype([("weight", "f8"), ("follows", "?"), ("shift", "f8", (2,)), ("placed_s", "f8")])

_FIRST_LOAD = 0.1  # of body weight
_AVERAGE_S = 1.0
_FOLLOW_S = 0.3
_FOOT_REACH_M = 0.15


class Placement(Stage):
    """The first load fixes the shift: the CoM over the CoP in standing, else the feet around it.

    With `follows`, that shift is averaged over the first second, and the stance is drawn back to
    the CoP when steps have carried it away. `fused` does both better by itself.
    """

    reads = ("ground", "support", "position", "model_com", "posture", "gait")

    def __init__(self, setup: Setup, follows: bool) -> None:
        self._state = np.array([(setup.weight_n, follows, (0.0, 0.0), 0.0)], _STATE)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Placement)
        for name in ("shift", "placed_s"):
            self._state[name] = earlier._state[name]

    def update(self, sweep: Sweep) -> None:
        extras = sweep.extras
        body = extras["position"], extras["model_com"], POSTURE.of(sweep), GAIT.of(sweep)
        _place(self._state, sweep.dt, extras["ground"], SUPPORT.of(sweep), body)

    def problems(self) -> list[Problem]:
        text = "nobody has stood on the plates yet, so the body's place in their frame is unknown."
        return [] if self._state["placed_s"] else [Problem("placement", WARNING, text)]


@kernel
def _place(states: Array, dt: Array, ground: Array, support: Array, body: tuple) -> None:
    position, com, postures, gait = body
    state, shift = states[0], states[0]["shift"]
    for n in range(len(dt)):
        posture, cop, load = postures[n], support[n]["cop"], ground[n, 2] / state["weight"]
        if load > _FIRST_LOAD and not math.isnan(cop[0] + com[n, 0]):
            has_feet = not math.isnan(posture["stance"][0])
            stands = abs(load - 1.0) < 0.15 and not posture["stepping"]
            is_new, step = state["placed_s"] == 0.0, max(dt[n], 1e-3)
            state["placed_s"] += step
            for axis in range(2):
                over = com[n, axis] if stands or not has_feet else posture["stance"][axis]
                gap = cop[axis] - over - shift[axis]
                if is_new or (state["follows"] and stands and state["placed_s"] < _AVERAGE_S):
                    shift[axis] += gap * step / state["placed_s"]
                elif state["follows"] and posture["stepping"] and abs(gap) > _FOOT_REACH_M:
                    excess = gap - math.copysign(_FOOT_REACH_M, gap)
                    shift[axis] += excess * min(1.0, step / _FOLLOW_S)
        posture["unplaced"] = state["placed_s"] == 0.0
        for axis in range(2):
            com[n, axis] += shift[axis]
            shift_body(position[n], posture, axis, shift[axis])
            if len(gait):
                gait[n]["stance_foot"][axis] += shift[axis]
