"""Ground reactions in world axes, and the centre of pressure of each sensor and of all.

On a surface z = 0 in the sensor's frame, CoP = (-My, Mx) / Fz. The combined CoP is the same
for the summed wrench, on a level plane at the load-weighted height of the single CoPs.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import HAS_SHEAR, HAS_TORQUE, STANCE, SUPPORT_WIDTH, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion import force_faults

# Columns of the table of sensors: the link among the tracked ones (-1 for the world), whether it
# counts in the sum, its pose there, and the state of its fault checks.
LINK, COUNTS, POSITION, ROTATION, FAULTS = 0, 1, 2, 5, 9

_NO_LINKS = np.empty((0, 0, 3, 3)), np.empty((0, 0, 3)), np.empty((0, STANCE + 3))


class Contacts(Stage):
    """Where there are both plates and foot sensors, only the plates count in the sum."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._weight = setup, setup.weight_n
        self._lacks_torque = False
        self._table = np.zeros((len(setup.wrenches), FAULTS + force_faults.STATE_WIDTH))
        for row, frame in zip(self._table, setup.force_frames, strict=True):
            row[LINK] = setup.links.index(frame.link) if frame.link else -1
            row[COUNTS] = frame.link is None or not setup.has_plates
            row[POSITION:FAULTS] = np.nan
            if np.isfinite(frame.rotation).all():
                row[POSITION:FAULTS] = (
                    *frame.position,
                    *Rotation.from_matrix(frame.rotation).as_quat(),
                )

    def update(self, sweep: Sweep) -> None:
        n, extras = len(sweep.dt), sweep.extras
        loads, ground = np.empty((n, len(self._table), 6)), np.empty((n, 6))
        each, support = np.empty((n, len(self._table), 3)), np.empty((n, SUPPORT_WIDTH))
        links = _NO_LINKS
        if "rotation" in extras:
            links = extras["rotation"], extras["position"], extras["posture"]
        least = self._setup.rig.balance.min_load_n
        _resolve(self._table, least, self._weight, sweep.dt, sweep.wrench, *links, loads, each)
        self._lacks_torque |= _combine(self._table, sweep.wrench, loads, each, ground, support)
        extras.update(loads=loads, ground=ground, plate_cop=each, support=support)

    def problems(self) -> list[Problem]:
        text = "a plate gives force but no torque, so there is no CoP. Record its moments too."
        found = [Problem("plates", WARNING, text)] if self._lacks_torque else []
        sensors = zip(self._table, self._setup.wrenches, self._setup.force_frames, strict=True)
        for row, name, frame in sensors:
            if fault := force_faults.verdict(row[FAULTS:]):
                level = WARNING if fault == force_faults.NOT_ZEROED else ERROR
                text = force_faults.describe(fault, f"wrenches.{name}", row[FAULTS:])
                found.append(Problem(frame.topic, level, text))
        return found


@kernel
def _resolve(
    table: Array,
    min_load: float,
    weight: float,
    dt: Array,
    wrench: Array,
    rotation: Array,
    position: Array,
    posture: Array,
    loads: Array,
    each: Array,
) -> None:
    """A channel that a sensor lacks counts as zero; `_combine` reports that."""
    for n in range(len(wrench)):
        for k in range(len(table)):
            sensor, reading, link = table[k], wrench[n, k], int(table[k, LINK])
            r, origin = rot.quat_at(sensor, ROTATION), rot.vec(sensor, POSITION)
            if link >= 0:
                carrier = rot.mat(rotation[n, link])
                origin = rot.add(rot.vec(position[n, link], 0), rot.rotate(carrier, origin))
                r = rot.compose(carrier, r)
            force = rot.rotate(r, (_or_zero(reading[0]), _or_zero(reading[1]), reading[2]))
            torque = rot.rotate(
                r, (_or_zero(reading[3]), _or_zero(reading[4]), _or_zero(reading[5]))
            )
            loads[n, k], each[n, k] = math.nan, math.nan
            if math.isnan(force[2]):
                continue
            reach = 3.0 if rot.norm(origin) > 0.0 else 30.0  # the world's origin may be far away
            if not force_faults.judge(
                sensor[FAULTS:], force, torque, min_load, reach, weight, dt[n]
            ):
                continue
            loads[n, k] = 0.0
            if force[2] <= min_load:
                continue
            rot.put_vec(loads[n, k], 0, force)
            rot.put_vec(loads[n, k], 3, rot.add(torque, rot.cross(origin, force)))
            normal, depth = (r[2], r[5], r[8]), 0.0
            if link >= 0 or abs(r[8]) < 0.5:  # not a plate's surface: use the floor under it
                normal = (0.0, 0.0, 1.0)
                depth = _or_zero(origin[2] - posture[n, STANCE + 2]) if link >= 0 else 0.0
            torque = rot.add(torque, rot.cross((0.0, 0.0, depth), force))
            offset = rot.scale(rot.cross(normal, torque), 1.0 / rot.dot(normal, force))
            rot.put_vec(each[n, k], 0, rot.add(rot.sub(origin, (0.0, 0.0, depth)), offset))


@subroutine
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@kernel
def _combine(
    table: Array, wrench: Array, loads: Array, each: Array, ground: Array, support: Array
) -> bool:
    """True if a loaded plate gave no torque."""
    lacks_torque = False
    for n in range(len(wrench)):
        total, height, shear, torque, is_located = ground[n], 0.0, True, True, True
        total[:] = 0.0
        for k in range(len(table)):
            if not table[k, COUNTS]:
                continue
            for i in range(6):
                total[i] += loads[n, k, i]
            if loads[n, k, 2] > 0.0:
                reading, on_foot = wrench[n, k], table[k, LINK] >= 0
                height += loads[n, k, 2] * each[n, k, 2]
                shear &= abs(reading[0]) + abs(reading[1]) > 0.0
                tilting = abs(reading[3]) + abs(reading[4])
                torque &= tilting > 0.0 or not on_foot
                if math.isnan(tilting) and not on_foot:
                    each[n, k], is_located = math.nan, False
        if not is_located:
            total[3:], lacks_torque = math.nan, True
        z = height / total[2]
        support[n, 0] = (z * total[0] - total[4]) / total[2]
        support[n, 1] = (z * total[1] + total[3]) / total[2]
        support[n, 2], support[n, HAS_SHEAR], support[n, HAS_TORQUE] = z, shear, torque
    return lacks_torque
