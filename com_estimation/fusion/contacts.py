"""Ground reactions in world axes, and the centre of pressure of each sensor and of all.

On a surface z = 0 in the sensor's frame, CoP = (-My, Mx) / Fz. The combined CoP is the same
for the summed wrench, on a level plane at the load-weighted height of the single CoPs.

An aid (a crutch, a walker, a rail, a seat, a harness) adds its wrench to that sum. Its own CoP is
where its line of force meets the floor, as a crutch's tip does.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.angles import matrix_quaternion
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.mechanics import cop_of
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion import force_faults
from com_estimation.fusion.results import POSTURE, SUPPORT, Result

AIDS = Result(
    "aids",
    is_loaded=0.0,  # an aid with a force sensor bears on the body
    is_unknown=0.0,  # something may bear weight at a place that is not known
)

_SENSOR = np.dtype(
    [
        ("link", "i8"),  # among the tracked ones; -1 for the world
        ("counts", "?"),  # in the sum
        ("is_aid", "?"),
        ("is_guessed", "?"),  # the reaction's place is not known well enough to balance moments
        ("position", "f8", (3,)),  # its pose on that link
        ("quaternion", "f8", (4,)),
        ("min_load", "f8"),
        ("weight", "f8"),  # of the body
        ("lacks_torque", "?"),
        ("faults", force_faults.STATE),
    ]
)
_STEEPEST = math.cos(math.radians(35))  # a force nearer to level than this is no support
_NO_LINKS = np.empty((0, 0, 3, 3)), np.empty((0, 0, 3))


class Contacts(Stage):
    """Where there are both plates and foot sensors, only the plates count in the sum.

    Where only aids have sensors there is no sum, and the CoP is estimated.
    """

    reads = ("rotation", "position", "posture")
    writes = ("loads", "ground", "plate_cop", "support", "aids")

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        sensors = self._sensors = np.zeros(len(setup.wrenches), _SENSOR)
        sensors["min_load"], sensors["weight"] = setup.rig.balance.min_load_n, setup.weight_n
        sensors["position"] = sensors["quaternion"] = np.nan
        for k, (sensor, frame) in enumerate(zip(sensors, setup.force_frames, strict=True)):
            sensor["link"] = setup.links.index(frame.link) if frame.link else -1
            is_aid = sensor["is_aid"] = k in setup.aids
            sensor["counts"] = is_aid or frame.link is None or not setup.has_plates
            # Plates notice the weight that an unsensed aid takes. Insoles take it for their gain.
            is_helped = setup.rig.aids.unsensed and not setup.has_plates
            sensor["is_guessed"] = _is_on_unseen_arm(setup, frame.link) if is_aid else is_helped
            if np.isfinite(frame.rotation).all():
                sensor["position"] = frame.position
                sensor["quaternion"] = matrix_quaternion(frame.rotation)

    def update(self, sweep: Sweep) -> None:
        n, count, extras = len(sweep.dt), len(self._sensors), sweep.extras
        loads, each, ground = np.empty((n, count, 6)), np.empty((n, count, 3)), np.empty((n, 6))
        extras.update(loads=loads, ground=ground, plate_cop=each)
        links = (extras["rotation"], extras["position"]) if "rotation" in extras else _NO_LINKS
        inputs = sweep.dt, sweep.wrench, *links, POSTURE.of(sweep)
        results = SUPPORT.add_to(sweep), AIDS.add_to(sweep)
        _react(self._sensors, inputs, (loads, each, ground, *results))

    def problems(self) -> list[Problem]:
        text = "a plate gives force but no torque, so there is no CoP. Record its moments too."
        found = [Problem("plates", WARNING, text)] if self._sensors["lacks_torque"].any() else []
        setup = self._setup
        for sensor, name, frame in zip(
            self._sensors, setup.wrenches, setup.force_frames, strict=True
        ):
            if fault := force_faults.verdict(sensor["faults"]):
                text = force_faults.describe(fault, f"wrenches.{name}", sensor["faults"])
                found.append(
                    Problem(frame.topic, WARNING if fault == "not_zeroed" else ERROR, text)
                )
            if sensor["is_aid"] and sensor["is_guessed"]:
                side = str(frame.link).partition("_")[0]
                text = (
                    "no IMU shows where this arm is, so there is no margin while it bears weight. "
                    f"Put one on the crutch or the forearm: imus.{side}_forearm."
                )
                found.append(Problem(frame.topic, WARNING, text))
        for name in sorted(set(setup.rig.aids.sensors) - set(setup.wrenches)):
            text = f"there is no wrench {name}. Choose from: {', '.join(setup.wrenches)}."
            found.append(Problem("aids.sensors", WARNING, text))
        return found


def warm_shift() -> None:
    """Compile the kernel that only a person on insoles needs, or load it."""
    pairs, wrenches = np.zeros((0, 2)), np.zeros((0, 0, 6))
    _shift(pairs, wrenches, wrenches, pairs, np.zeros(0, SUPPORT.dtype))


def shift_reactions(sweep: Sweep, shifts: Array) -> None:
    """Move the ground reactions by (n, 2), with the feet that carry their sensors."""
    extras = sweep.extras
    _shift(shifts, extras["loads"], extras["plate_cop"], extras["ground"], SUPPORT.of(sweep))


@kernel
def _shift(shifts: Array, loads: Array, each: Array, ground: Array, support: Array) -> None:
    for n in range(len(shifts)):
        shift = (shifts[n, 0], shifts[n, 1], 0.0)
        rot.put_vec(support[n]["cop"], 0, rot.add(rot.vec(support[n]["cop"], 0), shift))
        for k in range(loads.shape[1]):
            rot.put_vec(each[n, k], 0, rot.add(rot.vec(each[n, k], 0), shift))
            _shift_wrench(loads[n, k], shift)
        _shift_wrench(ground[n], shift)


@subroutine
def _shift_wrench(wrench: Array, shift: rot.Vec) -> None:
    rot.put_vec(wrench, 3, rot.add(rot.vec(wrench, 3), rot.cross(shift, rot.vec(wrench, 0))))


def _is_on_unseen_arm(setup: Setup, link: str | None) -> bool:
    chain = setup.body.ancestry(link) if setup.body and link else []
    arm = [name for name in chain if name.endswith(("arm", "hand"))]
    return bool(arm) and not set(arm) & set(setup.imus)


@kernel
def _react(sensors: Array, inputs: tuple, outputs: tuple) -> None:
    dt, wrench, rotation, position, posture = inputs
    loads, each, ground, support, aids = outputs
    for n in range(len(dt)):
        for k in range(len(sensors)):
            sensor, link = sensors[k], sensors[k]["link"]
            r, origin = rot.quat_at(sensor["quaternion"], 0), rot.vec(sensor["position"], 0)
            depth = 0.0
            if link >= 0:
                carrier = rot.mat(rotation[n, link])
                origin = rot.add(rot.vec(position[n, link], 0), rot.rotate(carrier, origin))
                r = rot.compose(carrier, r)
            if link >= 0 or sensor["is_aid"]:
                depth = _or_zero(origin[2] - (posture[n]["stance"][2] if len(posture) else 0.0))
            _resolve(sensor, wrench[n, k], (r, origin, depth), dt[n], loads[n, k], each[n, k])
            if sensor["is_aid"] and rot.norm(rot.vec(loads[n, k], 0)) != 0.0:
                aids[n]["is_loaded"] = 1.0
                if sensor["is_guessed"] or math.isnan(loads[n, k, 2]):
                    aids[n]["is_unknown"] = 1.0
        _combine(sensors, wrench[n], loads[n], each[n], ground[n], support[n])


@subroutine
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@subroutine
def _resolve(
    sensor: Record,
    reading: Array,
    place: tuple[rot.Mat, rot.Vec, float],
    dt: float,
    load: Array,
    cop: Array,
) -> None:
    """`place` is the sensor's rotation, origin, and height over the floor. A channel that it lacks
    counts as zero; `_combine` reports that."""
    r, origin, depth = place
    force = rot.rotate(r, (_or_zero(reading[0]), _or_zero(reading[1]), reading[2]))
    torque = rot.rotate(r, (_or_zero(reading[3]), _or_zero(reading[4]), _or_zero(reading[5])))
    load[:], cop[:] = math.nan, math.nan
    reach = 3.0 if rot.norm(origin) > 0.0 else 30.0  # the world's origin may be far away
    limits = sensor["min_load"], reach, sensor["weight"]
    is_aid = sensor["is_aid"]  # it may pull, push sideways, or bear a light and steady load
    if math.isnan(force[2]):
        return
    if not (is_aid or force_faults.judge(sensor["faults"], force, torque, limits, dt)):
        return
    load[:] = 0.0
    if (rot.norm(force) if is_aid else force[2]) <= sensor["min_load"]:
        return
    rot.put_vec(load, 0, force)
    rot.put_vec(load, 3, rot.add(torque, rot.cross(origin, force)))
    if is_aid and force[2] < _STEEPEST * rot.norm(force):
        return
    is_surface = sensor["link"] < 0 and not is_aid and abs(r[8]) >= 0.5  # else the floor is used
    normal = (r[2], r[5], r[8]) if is_surface else (0.0, 0.0, 1.0)
    torque = rot.add(torque, rot.cross((0.0, 0.0, depth), force))
    offset = rot.scale(rot.cross(normal, torque), 1.0 / rot.dot(normal, force))
    rot.put_vec(cop, 0, rot.add(rot.sub(origin, (0.0, 0.0, depth)), offset))


@subroutine
def _combine(
    sensors: Array, wrench: Array, loads: Array, each: Array, total: Array, support: Record
) -> None:
    height, has_shear, has_torque, is_located = 0.0, True, True, True
    on_feet, has_feet, floor = 0.0, False, math.nan
    total[:] = 0.0
    for k in range(len(sensors)):
        sensor, reading = sensors[k], wrench[k]
        if not sensor["counts"]:
            continue
        for i in range(6):
            total[i] += loads[k, i]
        has_feet |= not sensor["is_aid"]
        has_torque &= not (sensor["is_guessed"] and loads[k, 2] != 0.0)
        if sensor["is_aid"]:
            floor = floor if math.isnan(each[k, 2]) else each[k, 2]
        elif loads[k, 2] > 0.0:
            on_feet += loads[k, 2]
            height += loads[k, 2] * each[k, 2]
            has_shear &= abs(reading[0]) + abs(reading[1]) > 0.0
            tilting, is_on_foot = abs(reading[3]) + abs(reading[4]), sensor["link"] >= 0
            has_torque &= tilting > 0.0 or not is_on_foot
            if math.isnan(tilting) and not is_on_foot:
                each[k], is_located, sensor["lacks_torque"] = math.nan, False, True
    if not is_located:
        total[3:] = math.nan
    if not has_feet:
        total[:] = math.nan
    z = height / on_feet if on_feet > 0.0 else floor
    x, y = cop_of(total, z)
    rot.put_vec(support["cop"], 0, (x, y, z))
    support["has_shear"], support["has_torque"] = has_shear, has_torque
