"""Poses the links relative to the root, and sums their CoM."""

import math

import numpy as np

from com_estimation.body.kinematics import pack, place_links
from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.posture.legs import SWING_FIELDS, leg_table, orient_legs
from com_estimation.fusion.posture.levers import levers
from com_estimation.fusion.posture.stand_ins import carrier_of, choices_for
from com_estimation.fusion.results import GAIT, POSTURE

# A link that is reported: its share of the mass, and that share times its local CoM.
_TRACKED = np.dtype([("link", "i8"), ("share", "f8"), ("moment", "f8", (3,))])
# An IMU or a joint: how far the CoM may be off once it is lost, or while it has never come.
_SENSOR = np.dtype([("lost_m", "f8"), ("absent_m", "f8"), ("is_seen", "?"), ("is_present", "?")])
_STATE = np.dtype([("model_sd", "f8"), ("since_gap_s", "f8"), *SWING_FIELDS])

# Standard deviations: of the CoM from tables and from a URDF, and of angles that no sensor shows.
_TABLE_SD_M, _URDF_SD_M, _BEST_SD_M = 0.02, 0.01, 0.004
_UNSENSED_RAD, _LOST_RAD = 0.15, 0.5
_ENCODER_SHARE = 0.5  # of the first is left where a device measures the joint
_GAP_S = 0.1


class Articulation(Stage):
    """With `by_segment`, IMUs orient their links in world axes. Otherwise the root keeps the
    world's axes and only the joints count, so the base has yet to be turned."""

    writes = ("rotation", "position", "model_com", "posture", "gait")

    def __init__(self, setup: Setup) -> None:
        body = setup.body
        assert body is not None
        self._setup, self._body = setup, body
        is_sensed = bool(setup.imus) and setup.rig.method != "urdf"
        self.by_segment = bool(setup.imus) and not setup.has_joints
        self.by_segment |= body.is_person and (is_sensed or not setup.has_joints)
        link_levers, joint_levers = levers(body, is_anchored=setup.pose_link is None)
        choices = choices_for(body, setup.imus, setup.pose_link == body.links[0].name)
        self._sensors = _sensors(setup, body, link_levers * self.by_segment, joint_levers)
        self._held = np.full(len(body.joint_names), np.nan)
        links = len(body.links)
        self._tables = (
            pack(body),
            choices if self.by_segment else choices[:0],
            leg_table(body),
            _tracked(setup, body),
            self._sensors,
            self._held,
        )
        self._work = np.zeros(links, bool), np.empty((links, 3, 3)), np.empty((links, 3))
        self._state = np.zeros(1, _STATE)
        self._state["model_sd"] = _model_sd(setup, body, link_levers)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Articulation)
        for name, *_ in SWING_FIELDS:
            self._state[name] = earlier._state[name]

    def update(self, sweep: Sweep) -> None:
        n, links = len(sweep.dt), len(self._setup.links)
        rotation, position, com = (
            np.empty((n, links, 3, 3)),
            np.empty((n, links, 3)),
            np.empty((n, 3)),
        )
        sweep.extras.update(rotation=rotation, position=position, model_com=com)
        inputs = sweep.dt, sweep.imu, sweep.pose, sweep.joints
        outputs = rotation, position, com, POSTURE.add_to(sweep), GAIT.add_to(sweep)
        _articulate(self._tables, self._state, self._work, inputs, outputs)

    def problems(self) -> list[Problem]:
        if not (self._setup.sees_legs or self._setup.pose_link or self._setup.has_barometer):
            text = (
                "no sensor sees the legs, so they are taken as straight. Add thigh or shank IMUs."
            )
            return [Problem("posture", WARNING, text)]
        joints = self._sensors[len(self._setup.imus) :]
        is_missing = ~joints["is_seen"] & (joints["absent_m"] > 0)
        missing = [self._body.joint_names[j] for j in np.flatnonzero(is_missing)]
        if not missing or not joints["is_seen"].any():
            return []
        names = ", ".join(missing[:8]) + (", ..." if len(missing) > 8 else "")
        text = f"no position has come for {names}, so zero is assumed. Publish them, or fix them."
        return [Problem("joints", WARNING, text)]


def _tracked(setup: Setup, body: Body) -> Array:
    corrections = setup.calibration.lever_corrections_m if setup.calibration else {}
    table = np.zeros(len(setup.links), _TRACKED)
    for k, name in enumerate(setup.links):
        share = body[name].mass / body.mass
        table[k] = body.index[name], share, share * body[name].com + corrections.get(name, 0.0)
    return table


def _sensors(setup: Setup, body: Body, link_levers: Array, joint_levers: Array) -> Array:
    """The IMUs, then the joints."""
    table = np.zeros(len(setup.imus) + len(body.joint_names), _SENSOR)
    imus, joints = table[: len(setup.imus)], table[len(setup.imus) :]
    imus["lost_m"] = [_LOST_RAD * max(link_levers[body.index[name]], 0.02) for name in setup.imus]
    imus["absent_m"], joints["lost_m"] = imus["lost_m"], _LOST_RAD * joint_levers
    if setup.has_joints and not body.is_person:
        joints["absent_m"] = joints["lost_m"]
    return table


def _model_sd(setup: Setup, body: Body, link_levers: Array) -> float:
    if setup.calibration and setup.calibration.error_m:
        return max(_BEST_SD_M, setup.calibration.error_m)
    if not body.is_person and setup.has_joints:
        return _URDF_SD_M
    sensed = {carrier_of(body, name) for name in setup.imus}
    unsensed = [
        link_levers[i] * (_ENCODER_SHARE if setup.has_joints and _has_encoder(body, name) else 1.0)
        for name, i in body.index.items()
        if name not in sensed
    ]
    return float(np.hypot(_TABLE_SD_M, _UNSENSED_RAD * np.linalg.norm(unsensed)))


def _has_encoder(body: Body, segment: str) -> bool:
    return any(body[name].mimic for name in body.ancestry(segment)[:3])


@kernel
def _articulate(tables: tuple, states: Array, work: tuple, inputs: tuple, outputs: tuple) -> None:
    """A joint that goes missing is held where it was. Rows without any sensor are NaN, and so are
    those just after a gap, until the other sensors have had time to return too."""
    tree, choices, legs, tracked, sensors, q = tables
    given, rotations, positions = work
    dt, imu, pose, joints = inputs
    rotation, position, com, posture, gait = outputs
    state = states[0]
    for n in range(len(dt)):
        posture[n]["model_sd"] = state["model_sd"]
        has_joints, is_short = _watch(sensors, imu[n], joints[n], q, posture[n])
        rot.put_mat(rotations[0], rot.IDENTITY)
        for i in range(len(choices)):
            given[i] = _orient(choices[i], q, imu[n], pose[n], rotations[i])
        is_seen = given[0] if len(choices) else has_joints
        state["since_gap_s"] = state["since_gap_s"] + dt[n] if is_seen and dt[n] < _GAP_S else 0.0
        if not is_seen or (is_short and state["since_gap_s"] < _GAP_S):
            rotation[n], position[n], com[n] = math.nan, math.nan, math.nan
            continue
        if len(choices) and len(legs):
            orient_legs(state, legs, q, dt[n], given, rotations, gait[n])
        place_links(tree, q, given, rotations, positions)
        total = rot.ZERO
        for k in range(len(tracked)):
            link = tracked[k]
            r, p = rot.mat(rotations[link["link"]]), rot.vec(positions[link["link"]], 0)
            rot.put_mat(rotation[n, k], r)
            rot.put_vec(position[n, k], 0, p)
            total = rot.add(total, rot.scale(p, link["share"]))
            total = rot.add(total, rot.rotate(r, rot.vec(link["moment"], 0)))
        rot.put_vec(com[n], 0, total)


@subroutine
def _watch(
    sensors: Array, imu: Array, joints: Array, held: Array, posture: Record
) -> tuple[bool, bool]:
    """Note who is present. Returns whether a joint is, or none is expected; and whether some
    sensor is lost."""
    doubt, has_joint, expects_joint, is_short = 0.0, False, False, False
    for k in range(len(sensors)):
        sensor, j = sensors[k], k - len(imu)
        is_present = not math.isnan(joints[j] if j >= 0 else imu[k, 0])
        if is_present != sensor["is_present"] and sensor["lost_m"] > 0:
            posture["changed"] = 1.0
        sensor["is_present"] = is_present
        if is_present:
            sensor["is_seen"] = True
        else:
            doubt += (sensor["lost_m"] if sensor["is_seen"] else sensor["absent_m"]) ** 2
            is_short |= sensor["is_seen"] and sensor["lost_m"] > 0
        if j >= 0:
            held[j] = joints[j] if is_present else held[j]
            has_joint |= is_present
            expects_joint |= sensor["is_seen"] or sensor["absent_m"] > 0
    posture["doubt"] = math.sqrt(doubt)
    return has_joint or not expects_joint, is_short


@subroutine
def _orient(choices: Array, q: Array, imu: Array, pose: Array, out: Array) -> bool:
    for choice in choices:
        k = choice["sensor"]
        if k < 0 or (choice["encoder"] >= 0 and not math.isnan(q[choice["encoder"]])):
            break
        r = rot.quat_at(pose, 3) if k == len(imu) else rot.quat_at(imu[k], 0)
        if not math.isnan(r[0]):
            if choice["mount"][3] != 1.0:
                r = rot.compose(r, rot.transpose(rot.quat_at(choice["mount"], 0)))
            rot.put_mat(out, rot.about_z(rot.heading(r)) if choice["is_level"] else r)
            return True
    return False
