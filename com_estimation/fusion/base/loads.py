"""Each foot's load and probability of contact, from the best source that is sound.

The load comes from the foot's force sensors, else from its leg's efforts. Contact comes from the
force sensors, else from a contact flag, else from the efforts; failing all, from kinematics, which
is left to the base filter.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.base.dynamics import legs_of
from com_estimation.fusion.base.results import BODY_MOTION, FOOT_LOAD, FOOT_MOTION
from com_estimation.inputs.recent import Recent

_SENSOR = np.dtype([("foot", "i8"), ("link", "i8"), ("axes", "f8", (3, 3)), ("origin", "f8", (3,))])
_FOOT = np.dtype(
    [
        (
            "sensor_works",
            "?",
        ),  # it has shown a load, and the efforts have not contradicted it since
        ("flag_works", "?"),  # the same for the flag
        ("denied_s", "f8"),  # how long the sensor or flag has denied a load that the efforts show
        ("denials", "i8"),  # rows in which that has lasted
        ("silent_s", "f8"),  # how long the sensor has not worked
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("weight", "f8"),
        ("effort_share", "f8"),  # running mean of the efforts' force over the needed force
        ("compared_s", "f8"),
    ]
)

# The load at which contact is as likely as not, as a part of a foot's even share of the weight.
_SENSED_CONTACT, _EFFORT_CONTACT = 0.2, 0.35
_DENIAL_S, _NOTABLE_S, _COMPARE_S = 0.06, 2.0, 1.0
_EXPLAINED = 0.85  # with this much of the needed force sensed, a silent sensor is right
_PLAUSIBLE_SHARE, _HANGING_SHARE = (0.6, 1.5), 0.2


class FootLoads(Stage):
    reads = (BODY_MOTION.key, FOOT_MOTION.key, "rotation", "position")
    writes = (FOOT_LOAD.key,)

    def __init__(self, setup: Setup) -> None:
        body = setup.body
        assert body is not None
        self._setup, self._names, legs = setup, [sole.link for sole in body.soles], legs_of(body)
        self._sensors = np.zeros(len(setup.force_frames), _SENSOR)
        for k, frame in enumerate(setup.force_frames):
            foot = next((f for f, leg in enumerate(legs) if frame.link in leg), -1)
            link = setup.links.index(frame.link) if frame.link else -1
            self._sensors[k] = foot, link, frame.rotation, frame.position
        self._feet, self._state = np.zeros(len(legs), _FOOT), np.zeros(1, _STATE)
        self._state["weight"], self._state["effort_share"] = setup.weight_n, 1.0
        self._recent, self._now_ns = Recent(), 0

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, FootLoads)
        if earlier._names == self._names:
            self._feet[:], self._recent = earlier._feet, earlier._recent
            self._feet["silent_s"] = 0.0

    def update(self, sweep: Sweep) -> None:
        links = sweep.extras["rotation"], sweep.extras["position"]
        motion = BODY_MOTION.of(sweep), FOOT_MOTION.by_foot(sweep)
        inputs = sweep.dt, sweep.wrench, sweep.contact_flags, *links, *motion
        loads = FOOT_LOAD.add_feet_to(sweep, len(self._feet))
        _weigh(self._sensors, self._state, self._feet, inputs, loads)
        self._now_ns = sweep.stamps[-1]

    def problems(self) -> list[Problem]:
        found, feet = [], self._sensors["foot"].tolist()
        for name, count in zip(self._names, self._feet["denials"].tolist(), strict=True):
            if self._recent.has_risen(name, count, self._now_ns):
                text = (
                    "its sensor or flag shows no load where the joint efforts do, and is left out."
                )
                found.append(Problem(name, WARNING, text))
        instead = "so its contact comes from joint efforts or kinematics"
        for f, frame in zip(feet, self._setup.force_frames, strict=True):
            if f >= 0 and self._feet["silent_s"][f] > _NOTABLE_S:
                text = f"it shows no load on {self._names[f]}, {instead}. Check the sensor."
                found.append(Problem(frame.topic, WARNING, text))
        unsensed = [name for f, name in enumerate(self._names) if f not in feet]
        if unsensed and len(unsensed) < len(self._names):
            found += [
                Problem(name, WARNING, f"it has no force sensor, {instead}.") for name in unsensed
            ]
        state = self._state[0]
        if state["compared_s"] > _NOTABLE_S and not _efforts_work(state):
            text = (
                "the legs' efforts do not add up to the robot's weight, and are left out. Check "
                "that they are in N m, and the URDF's masses."
            )
            found.append(Problem("joints", WARNING, text))
        return found


@kernel
def _weigh(sensors: Array, states: Array, feet: Array, inputs: tuple, loads: Array) -> None:
    dt, wrench, flags, rotation, position, body, motion = inputs
    state = states[0]
    even_share = state["weight"] / max(1, len(feet))
    for n in range(len(dt)):
        if math.isnan(position[n, 0, 0]):
            continue
        needed, step = rot.vec(body[n]["needed_force"], 0), min(dt[n], 0.1)
        up = rot.scale(needed, 1.0 / rot.norm(needed))
        _compare_efforts(state, motion[n], needed, step)
        total = 0.0
        for f in range(len(feet)):
            centre = rot.vec(motion[n, f]["position"], 0)
            _sum_sensors(sensors, f, wrench[n], (rotation[n], position[n]), centre, loads[n, f])
            total += _or_zero(rot.norm(rot.vec(loads[n, f]["force"], 0)))
        is_explained = total > _EXPLAINED * max(rot.norm(needed), state["weight"])
        for f in range(len(feet)):
            foot, load = feet[f], loads[n, f]
            sensed = rot.norm(rot.vec(load["force"], 0)) / even_share
            flag = flags[n, f] if f < flags.shape[1] else math.nan
            effort = math.nan
            if _efforts_work(state):
                effort = rot.dot(rot.vec(motion[n, f]["effort_force"], 0), up) / even_share
            _judge_sources(foot, sensed, flag, effort, step)
            is_believed = foot["sensor_works"] or (is_explained and math.isnan(effort))
            if is_believed and not math.isnan(sensed):
                load["is_sensed"], load["load"] = 1.0, sensed / len(feet)
                load["probability"] = _contact_probability(sensed / _SENSED_CONTACT)
                continue
            _use_efforts(motion[n, f], effort, load)
            load["load"] /= len(feet)
            if foot["flag_works"] and not math.isnan(flag):
                load["probability"] = flag


@subroutine
def _contact_probability(load: float) -> float:
    """A logistic curve in log(load), which is 1/2 at a load of 1."""
    odds = max(0.0, load) ** 4
    return odds / (1.0 + odds)


@subroutine
def _sum_sensors(
    sensors: Array, f: int, wrench: Array, links: tuple, centre: rot.Vec, load: Record
) -> None:
    """A channel that a sensor lacks counts as zero. The sum is NaN if a sensor is missing."""
    rotation, position = links
    force, torque, count = rot.ZERO, rot.ZERO, 0
    for k in range(len(sensors)):
        sensor, w = sensors[k], wrench[k]
        if sensor["foot"] != f:
            continue
        carrier = rot.mat(rotation[sensor["link"]])
        axes = rot.compose(carrier, rot.mat(sensor["axes"]))
        origin = rot.add(
            rot.vec(position[sensor["link"]], 0), rot.rotate(carrier, rot.vec(sensor["origin"], 0))
        )
        push = rot.rotate(axes, (_or_zero(w[0]), _or_zero(w[1]), w[2]))
        twist = rot.rotate(axes, (_or_zero(w[3]), _or_zero(w[4]), _or_zero(w[5])))
        force, count = rot.add(force, push), count + 1
        torque = rot.add(torque, rot.add(twist, rot.cross(rot.sub(origin, centre), push)))
        if count > 1 or rot.norm(twist) > 0.0:
            load["has_torque"] = 1.0
    if count:
        rot.put_vec(load["force"], 0, force)
        rot.put_vec(load["torque"], 0, torque)


@subroutine
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@subroutine
def _use_efforts(motion: Record, effort: float, load: Record) -> None:
    """`effort` is the load that they show, in even shares; NaN if they cannot be used."""
    known = 1.0 + 0.0 * effort
    rot.put_vec(load["force"], 0, rot.scale(rot.vec(motion["effort_force"], 0), known))
    rot.put_vec(load["torque"], 0, rot.scale(rot.vec(motion["effort_torque"], 0), known))
    load["has_torque"], load["load"] = not math.isnan(effort), effort
    load["probability"] = known * _contact_probability(effort / _EFFORT_CONTACT)


@subroutine
def _compare_efforts(state: Record, feet: Array, needed: rot.Vec, dt: float) -> None:
    total = rot.ZERO
    for f in range(len(feet)):
        total = rot.add(total, rot.vec(feet[f]["effort_force"], 0))
    share = rot.dot(total, needed) / rot.dot(needed, needed)
    if math.isfinite(share) and rot.norm(needed) > 0.5 * state["weight"]:
        state["compared_s"] += dt
        gain = dt / min(_COMPARE_S, state["compared_s"] + 0.02)
        state["effort_share"] += (min(3.0, max(-3.0, share)) - state["effort_share"]) * gain


@subroutine
def _efforts_work(state: Record) -> bool:
    """They show about the whole weight on the feet, or about none, as on a crane."""
    share = state["effort_share"]
    return bool(_PLAUSIBLE_SHARE[0] < share < _PLAUSIBLE_SHARE[1] or abs(share) < _HANGING_SHARE)


@subroutine
def _judge_sources(foot: Record, sensed: float, flag: float, effort: float, dt: float) -> None:
    """Loads are in even shares of the weight."""
    foot["sensor_works"] |= sensed > _SENSED_CONTACT
    foot["flag_works"] |= flag > 0.5
    denies = sensed < 0.5 * _SENSED_CONTACT if foot["sensor_works"] else flag < 0.5
    foot["denied_s"] = foot["denied_s"] + dt if denies and effort > 2.0 * _EFFORT_CONTACT else 0.0
    if foot["denied_s"] > _DENIAL_S:
        foot["flag_works"] &= foot["sensor_works"]
        foot["sensor_works"] = False
        foot["denials"] += 1
    is_silent = not (foot["sensor_works"] or math.isnan(sensed))
    foot["silent_s"] = foot["silent_s"] + dt if is_silent else 0.0


@subroutine
def pressure_point(half_size: Array, motion: Record, load: Record) -> rot.Vec:
    """A foot's centre of pressure, within its sole, from the sole's centre and in the root's axes.
    It is the centre itself where it is unknown."""
    axes = rot.quat_at(motion["axes"], 0)
    normal = rot.rotate(rot.transpose(axes), rot.vec(load["force"], 0))[2]
    if not (load["has_torque"] and normal > 0.0):
        return rot.ZERO
    torque = rot.rotate(rot.transpose(axes), rot.vec(load["torque"], 0))
    x = min(half_size[0], max(-half_size[0], -torque[1] / normal))
    y = min(half_size[1], max(-half_size[1], torque[0] / normal))
    return rot.rotate(axes, (x, y, 0.0))
