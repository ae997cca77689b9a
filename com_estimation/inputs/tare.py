"""Subtracts what force sensors read when nothing stands on them."""

import math
from collections.abc import Sequence

import numpy as np

from com_estimation.core.errors import SensorError
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.source import Source
from com_estimation.rig.sensors import Wrench

_STATE = np.dtype(  # of one sensor
    [
        ("offset", "f8", 6),
        ("mean", "f8", 6),  # of its latest readings
        ("seen_s", "f8"),
        ("tare_after_s", "f8"),
    ]
)
_AVERAGE_S = 0.25


class Tare:
    """A sensor with `tare_s` gives no value until that long has been averaged."""

    def __init__(self, sources: Sequence[Source], previous: "Tare | None" = None) -> None:
        self._sources = sources
        self._state = np.zeros(len(sources), _STATE)
        kept = dict(zip(previous._sources, previous._state, strict=True)) if previous else {}
        for k, source in enumerate(sources):
            assert isinstance(source.settings, Wrench)
            self._state["tare_after_s"][k] = source.settings.tare_s
            self._state[k] = kept.get(source, self._state[k])

    def update(self, sweep: Sweep) -> None:
        _subtract(self._state, sweep.wrench, sweep.dt)

    def tare(self, most_n: float) -> None:
        """Take the latest readings as the offsets, unless they add up to more than `most_n`."""
        if not len(self._state) or not self._state["seen_s"].all():
            raise SensorError("not every force sensor has sent data, so there is nothing to tare.")
        mean, offset = self._state["mean"], self._state["offset"]
        load = float(np.linalg.norm(mean[:, :3] - offset[:, :3], axis=1).sum())
        if load > most_n:
            raise SensorError(
                f"the force sensors carry {load:.0f} N, which looks like the subject. Unload them, "
                "or put so large an offset in the rig as wrenches.<name>.offset."
            )
        offset[:] = mean


@kernel
def _subtract(states: Array, wrench: Array, dt: Array) -> None:
    for n in range(len(wrench)):
        for k in range(len(states)):
            state, row = states[k], wrench[n, k]
            if math.isnan(row[2]):
                continue
            step = min(max(dt[n], 1e-6), _AVERAGE_S)
            state["seen_s"] += step
            is_taring = state["seen_s"] < state["tare_after_s"]
            gain = step / (state["seen_s"] if is_taring else min(state["seen_s"], _AVERAGE_S))
            for i in range(6):
                if not math.isnan(row[i]):
                    state["mean"][i] += gain * (row[i] - state["mean"][i])
                if is_taring:
                    state["offset"][i] = state["mean"][i]
                row[i] = math.nan if is_taring else row[i] - state["offset"][i]
