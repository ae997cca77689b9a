"""What the dynamics take from a sweep, filtered alike so that it all lags alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.moments.drift import Drift
from com_estimation.estimators.moments.inclination import integrated
from com_estimation.estimators.moments.newton_euler import Dynamics
from com_estimation.estimators.moments.signals import (
    BEND,
    FORCE,
    Differentiator,
    LowPass,
    backwards,
    without_lag,
)
from com_estimation.estimators.stage import Setup
from com_estimation.fusion.results import SUPPORT

_PLANAR = ("pelvis", "abdomen", "torso", "thigh", "shank")


class Inputs(NamedTuple):
    imus: Array  # (n, imus, signals.WIDTH)
    anchor: Array  # (n, 3): the pelvis if there is a root pose, else the point between the ankles
    loads: Array  # (n, force sensors, 6), about the anchor; no rows without force sensors


class Reader:
    """Reads the IMUs on `segments`, causally. Given their `dynamics`, it removes their drift."""

    def __init__(
        self, setup: Setup, segments: Sequence[str], dynamics: Dynamics | None = None
    ) -> None:
        self._drift = Drift(dynamics) if dynamics else None
        settings = setup.rig.moments
        self._settings, self._sensors = settings, len(setup.wrenches)
        self._links = np.array([setup.links.index(name) for name in segments])
        self._columns = np.array([setup.imus.index(k) if k in setup.imus else -1 for k in segments])
        self._planar = np.array([k.endswith(_PLANAR) and k in setup.imus for k in segments])
        a, b = ("pelvis", "pelvis") if setup.pose_link else ("left_foot", "right_foot")
        self._anchors = (setup.links.index(a), setup.links.index(b))
        twice = settings.acceleration == "angles"
        self._imus = Differentiator(self._links, self._columns, settings.cutoff_hz, twice)
        self._anchor = LowPass(3, settings.cutoff_hz)
        self._loads = LowPass(6 * self._sensors, settings.cutoff_hz)
        self._aids = list(setup.aids)
        self._on_feet = bool(setup.wrenches) and not setup.has_plates
        self._no_loads = np.empty((0, 0, 6))

    def read(self, sweep: Sweep) -> Inputs:
        read = self._filtered(sweep, sweep.extras["rotation"])
        if self._drift:
            self._drift.remove(read.imus, sweep.dt)
        return read

    def _filtered(self, sweep: Sweep, rotation: Array) -> Inputs:
        n, dt = len(sweep), sweep.dt
        imus = self._imus(rotation, sweep.imu, dt)
        anchor = np.empty((n, 3))
        loads = sweep.extras["loads"].copy() if self._sensors else self._no_loads
        if self._aids:  # their loads do not pass through the legs
            loads[:, self._aids] = 0.0
        if self._on_feet:  # an insole gives no shear, and not the true load
            loads[SUPPORT.of(sweep)["has_shear"] == 0] = np.nan
        _to_anchor(sweep.extras["position"], *self._anchors, anchor, loads)
        if self._sensors:
            loads = self._loads(loads.reshape(n, -1), dt)[:, 0].reshape(n, -1, 6).copy()
        return Inputs(imus, self._anchor(anchor, dt)[:, 0], loads)

    def read_without_lag(self, sweep: Sweep) -> Inputs:
        """A whole stretch at once, by a Reader that has read nothing yet."""
        rotation = sweep.extras["rotation"]
        if self._settings.inclination == "integrated":
            links, columns = self._links[self._planar], self._columns[self._planar]
            rotation = rotation.copy()
            time = np.cumsum(sweep.dt)
            rotation[:, links] = integrated(rotation[:, links], sweep.imu[:, columns], time)
        hz, read = self._settings.cutoff_hz, self._filtered(sweep, rotation)
        read = Inputs(*(backwards(x, sweep.dt, hz) if len(x) else x for x in read))
        if self._drift:
            self._drift.remove(read.imus, sweep.dt, hindsight=True)
        return read


def calmed(imus: Array, dt: Array, cutoff_hz: float) -> Array:
    """Signals whose horizontal and angular accelerations are filtered further, without lag.

    They act on the ankle with a lever of a metre, so sensors that wobble on the body show there.
    """
    result, columns = imus.copy(), slice(BEND, FORCE + 2)
    result[..., columns] = without_lag(imus[..., columns], dt, cutoff_hz)
    return result


@kernel
def _to_anchor(position: Array, a: int, b: int, anchor: Array, loads: Array) -> None:
    for n in range(len(anchor)):
        at = rot.scale(rot.add(rot.vec(position[n, a], 0), rot.vec(position[n, b], 0)), 0.5)
        rot.put_vec(anchor[n], 0, at)
        for k in range(loads.shape[1]):
            load = loads[n, k]
            rot.put_vec(load, 3, rot.sub(rot.vec(load, 3), rot.cross(at, rot.vec(load, 0))))
