"""The ground reaction of a robot whose feet do not all have force sensors."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.base.loads import pressure_point
from com_estimation.fusion.base.results import (
    BASE,
    FOOT_LOAD,
    FOOT_MOTION,
)
from com_estimation.fusion.results import SUPPORT

_SOLE = np.dtype([("half_size", "f8", (2,)), ("radius", "f8")])
_LARGEST_M = 0.2  # half of a sole whose size is unknown


class GroundReaction(Stage):
    """Unless sensors measure the load of every foot, sums the loads that `FootLoads` chose.

    That sum and its centre of pressure count as estimated. Without efforts they are unknown.
    """

    reads = (BASE.key, FOOT_MOTION.key, FOOT_LOAD.key, "contact", "ground", SUPPORT.key)
    writes = ("ground", SUPPORT.key)

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        self._soles = np.zeros(len(setup.body.soles), _SOLE)
        for row, sole in zip(self._soles, setup.body.soles, strict=True):
            size = np.array([sole.length, sole.width])
            row["half_size"] = 0.0 if sole.is_point else np.where(size > 0, size / 2, _LARGEST_M)
            row["radius"] = sole.radius

    def update(self, sweep: Sweep) -> None:
        extras = sweep.extras
        if "ground" not in extras:
            extras["ground"] = np.full((len(sweep.dt), 6), np.nan)
            SUPPORT.add_to(sweep)
        feet = FOOT_MOTION.by_foot(sweep), FOOT_LOAD.by_foot(sweep), extras["contact"]
        _sum_loads(self._soles, BASE.of(sweep), feet, extras["ground"], SUPPORT.of(sweep))


@kernel
def _sum_loads(soles: Array, base: Array, feet: tuple, ground: Array, support: Array) -> None:
    motion, loads, contact = feet
    for n in range(len(base)):
        root, origin = rot.quat_at(base[n]["orientation"], 0), rot.vec(base[n]["position"], 0)
        total, moment, height, is_sensed = rot.ZERO, rot.ZERO, 0.0, True
        for f in range(len(soles)):
            load = loads[n, f]
            is_sensed &= load["is_sensed"] > 0.0
            force = rot.scale(rot.rotate(root, rot.vec(load["force"], 0)), contact[n, f])
            point = pressure_point(soles[f]["half_size"], motion[n, f], load)
            point = rot.add(
                origin, rot.rotate(root, rot.add(rot.vec(motion[n, f]["position"], 0), point))
            )
            point = (point[0], point[1], point[2] - soles[f]["radius"])
            total, moment = rot.add(total, force), rot.add(moment, rot.cross(point, force))
            height += force[2] * point[2]
        if is_sensed:
            continue
        rot.put_vec(ground[n], 0, total)
        rot.put_vec(ground[n], 3, moment)
        z = height / total[2] if total[2] > 0.0 else math.nan
        cop = (z * total[0] - moment[1]) / total[2], (z * total[1] + moment[0]) / total[2], z
        rot.put_vec(support[n]["cop"], 0, cop)
        support[n]["has_shear"], support[n]["has_torque"] = 1.0, 0.0
