"""Removes barometer readings that cannot be the air's pressure in pascals."""

import math
from collections.abc import Sequence

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.problems import ERROR, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.source import Source
from com_estimation.inputs.topics import AMBIENT
from com_estimation.rig.sensors import PRESSURE_UNITS

LOW_PA, HIGH_PA = 30e3, 125e3
_STATE = np.dtype([("has_been_good", "?"), ("bad_reading", "f8")])  # the latest; 0 if none


def describe(reading: float, parameter: str) -> str:
    """The cause of a reading out of range, and the rig line that mends it."""
    fits = [unit for unit, pa in PRESSURE_UNITS.items() if LOW_PA < reading * pa < HIGH_PA]
    if fits:
        return f"it reads {reading:g}, which is in {fits[0]}. Set {parameter}.unit: {fits[0]}."
    return f"it reads {reading:g} Pa, which is not air pressure. Check it, and {parameter}.unit."


class PressureCheck:
    """A stray reading is only dropped; a barometer that has had none in range is an error."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._state = np.zeros(2, _STATE)

    def update(self, sweep: Sweep) -> None:
        _check(self._state, sweep.pressure, sweep.pressure_new)

    def problems(self) -> list[Problem]:
        states = [(source, self._state[int(source.name == AMBIENT)]) for source in self._sources]
        return [
            Problem(source.stream.topic, ERROR, describe(state["bad_reading"], source.parameter))
            for source, state in states
            if state["bad_reading"] and not state["has_been_good"]
        ]


@kernel
def _check(state: Array, pressure: Array, is_new: Array) -> None:
    for n in range(len(pressure)):
        for k in range(2):
            if LOW_PA < pressure[n, k] < HIGH_PA:
                state[k]["has_been_good"] = True
            elif not math.isnan(pressure[n, k]):
                state[k]["bad_reading"] = pressure[n, k]
                pressure[n, k], is_new[n, k] = math.nan, False
