"""Moves a body that is anchored at its feet into the frame of the force plates."""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import STANCE, STEPPING, UNPLACED, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.posture import shift_body

SHIFT, PLACED_S, WEIGHT, FOLLOWS, STATE_WIDTH = 0, 2, 3, 4, 5

_FIRST_LOAD = 0.1  # of body weight
_AVERAGE_S = 1.0
_FOLLOW_S = 0.3
_FOOT_REACH_M = 0.15


class Placement(Stage):
    """The first load fixes the shift: the CoM over the CoP in standing, else the feet around it.

    With `follows`, that shift is averaged over the first second, and the stance is drawn back to
    the CoP when steps have carried it away. `fused` does both better by itself.
    """

    def __init__(self, setup: Setup, follows: bool) -> None:
        self._state = np.zeros(STATE_WIDTH)
        self._state[WEIGHT], self._state[FOLLOWS] = setup.weight_n, follows

    def update(self, sweep: Sweep) -> None:
        names = "ground", "support", "position", "model_com", "posture"
        _place(self._state, sweep.dt, *(sweep.extras[name] for name in names))

    def problems(self) -> list[Problem]:
        text = "nobody has stood on the plates yet, so the body's place in their frame is unknown."
        return [] if self._state[PLACED_S] else [Problem("placement", WARNING, text)]


@kernel
def _place(
    state: Array,
    dt: Array,
    ground: Array,
    support: Array,
    position: Array,
    com: Array,
    posture: Array,
) -> None:
    for n in range(len(dt)):
        load = ground[n, 2] / state[WEIGHT]
        if load > _FIRST_LOAD and not math.isnan(support[n, 0] + com[n, 0]):
            has_feet = not math.isnan(posture[n, STANCE])
            stands = abs(load - 1.0) < 0.15 and not posture[n, STEPPING]
            is_new = state[PLACED_S] == 0.0
            step = max(dt[n], 1e-3)
            state[PLACED_S] += step
            for axis in range(2):
                over = com[n, axis] if stands or not has_feet else posture[n, STANCE + axis]
                gap = support[n, axis] - over - state[SHIFT + axis]
                if is_new or (state[FOLLOWS] and stands and state[PLACED_S] < _AVERAGE_S):
                    state[SHIFT + axis] += gap * step / state[PLACED_S]
                elif state[FOLLOWS] and posture[n, STEPPING] and abs(gap) > _FOOT_REACH_M:
                    excess = gap - math.copysign(_FOOT_REACH_M, gap)
                    state[SHIFT + axis] += excess * min(1.0, step / _FOLLOW_S)
        posture[n, UNPLACED] = state[PLACED_S] == 0.0
        for axis in range(2):
            com[n, axis] += state[SHIFT + axis]
            shift_body(position[n], posture[n], axis, state[SHIFT + axis])
