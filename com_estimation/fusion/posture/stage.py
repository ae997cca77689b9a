"""Prepares the tables for articulation and anchoring, and runs the two."""

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.kinematics import link_poses, pack
from com_estimation.body.tree import Body
from com_estimation.core.jit import subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import MODEL_SD, POSTURE_WIDTH, STANCE, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.posture import anchoring, articulation, feet, stand_ins
from com_estimation.fusion.posture.levers import levers

# Standard deviations: of the CoM from tables and from a URDF, and of angles that no sensor shows.
_TABLE_SD_M, _URDF_SD_M, _BEST_SD_M = 0.02, 0.01, 0.004
_UNSENSED_RAD, _LOST_RAD = 0.15, 0.5


class Posture(Stage):
    """IMUs orient their own links, or, on a body with encoders, the first orients the base."""

    def __init__(self, setup: Setup) -> None:
        body = setup.body
        assert body is not None
        self._setup, self._body = setup, body
        imus = setup.imus
        by_segment = len(imus) > 1 and body.is_person if setup.has_joints else bool(imus)
        by_segment |= body.is_person and not setup.has_joints
        link_levers, joint_levers = levers(body, is_anchored=setup.pose_link is None)
        choices = stand_ins.choices_for(body, imus, setup.pose_link == body.links[0].name)
        self._watched = _watched(setup, body, link_levers * by_segment, joint_levers)
        self._tables = (
            pack(body),
            choices if by_segment else choices[:0],
            stand_ins.measured_joints(body),
            _tracked(setup, body),
            self._watched,
            np.zeros(1),
        )
        self._feet = _feet(setup, body)
        self._state = _anchor_state(setup, body, by_segment)
        self._blank = np.zeros((1, POSTURE_WIDTH))
        self._blank[0, MODEL_SD] = _model_sd(setup, body, link_levers)
        self._blank[0, STANCE:] = np.nan

    def update(self, sweep: Sweep) -> None:
        n, links = len(sweep.dt), len(self._setup.links)
        rotation, position = np.empty((n, links, 3, 3)), np.empty((n, links, 3))
        com, posture = np.empty((n, 3)), self._blank.repeat(n, axis=0)
        contact = np.zeros((n, len(self._feet)))
        imu, pose = sweep.imu, sweep.pose
        results = rotation, position, com, posture
        articulation.articulate(*self._tables, sweep.dt, imu, pose, sweep.joints, *results)
        inputs = sweep.dt, imu, pose, sweep.wrench
        anchoring.anchor(self._state, self._feet, *inputs, *results, contact, sweep.out)
        sweep.extras.update(
            rotation=rotation, position=position, model_com=com, posture=posture, contact=contact
        )

    def problems(self) -> list[Problem]:
        if not (self._setup.sees_legs or self._setup.pose_link or self._setup.has_barometer):
            text = (
                "no sensor sees the legs, so they are taken as straight. Add thigh or shank IMUs."
            )
            return [Problem("posture", WARNING, text)]
        state = self._watched[len(self._setup.imus) :]
        is_missing = (state[:, articulation.SEEN] == 0) & (state[:, articulation.NEVER_DOUBT] > 0)
        missing = [self._body.joint_names[j] for j in np.flatnonzero(is_missing)]
        if not missing or not self._state[anchoring.STARTED]:
            return []
        names = ", ".join(missing[:8]) + (", ..." if len(missing) > 8 else "")
        text = f"no position has come for {names}, so zero is assumed. Publish them, or fix them."
        return [Problem("joints", WARNING, text)]


def _tracked(setup: Setup, body: Body) -> Array:
    corrections = setup.calibration.lever_corrections_m if setup.calibration else {}
    table = np.zeros((len(setup.links), articulation.TRACKED_WIDTH))
    for row, name in zip(table, setup.links, strict=True):
        share = body[name].mass / body.mass
        row[:] = body.index[name], share, *(share * body[name].com + corrections.get(name, 0.0))
    return table


def _watched(setup: Setup, body: Body, link_levers: Array, joint_levers: Array) -> Array:
    table = np.zeros((len(setup.imus) + len(body.joint_names), articulation.WATCHED_WIDTH))
    imus, joints = table[: len(setup.imus)], table[len(setup.imus) :]
    (neutral,), _ = link_poses(body, np.zeros(len(body.joint_names)))
    for row, name in zip(imus, setup.imus, strict=True):
        i = row[articulation.OWNER] = body.index[name]
        row[: articulation.SEEN] = _LOST_RAD * max(link_levers[i], 0.02)
        row[articulation.NEUTRAL :] = Rotation.from_matrix(neutral[i]).as_quat()
    joints[:, articulation.LOST_DOUBT] = _LOST_RAD * joint_levers
    if setup.has_joints and not body.is_person:
        joints[:, articulation.NEVER_DOUBT] = _LOST_RAD * joint_levers
    return table


def _model_sd(setup: Setup, body: Body, link_levers: Array) -> float:
    if setup.calibration and setup.calibration.error_m:
        return max(_BEST_SD_M, setup.calibration.error_m)
    if not body.is_person and setup.has_joints:
        return _URDF_SD_M
    unsensed = [link_levers[i] for name, i in body.index.items() if name not in setup.imus]
    return float(np.hypot(_TABLE_SD_M, _UNSENSED_RAD * np.linalg.norm(unsensed)))


def _feet(setup: Setup, body: Body) -> Array:
    table = np.zeros((len(body.soles), feet.FEET_WIDTH))
    table[:, feet.WEIGHT] = 1.0
    for row, sole in zip(table, body.soles, strict=True):
        others = {k for s in body.soles if s is not sole for k in body.ancestry(s.link)}
        leg = [name for name in body.ancestry(sole.link) if name not in others]
        on_leg = [
            k
            for k, frame in enumerate(setup.force_frames)
            if frame.link and set(body.ancestry(frame.link)) & set(leg)
        ]
        row[feet.LINK] = setup.links.index(sole.link)
        row[feet.FORCE] = on_leg[0] if on_leg else -1
        row[feet.GYRO] = next((setup.imus.index(name) for name in leg if name in setup.imus), -1)
        row[feet.CENTRE : feet.AXES] = *sole.centre, 0.3 * sole.length * body.is_person
        row[feet.AXES : feet.WEIGHT] = Rotation.from_matrix(sole.axes).as_quat()
    return table


def _anchor_state(setup: Setup, body: Body, by_segment: bool) -> Array:
    state = np.zeros(anchoring.STATE_WIDTH)
    on_feet = bool(body.soles) and any(frame.link for frame in setup.force_frames)
    stance = setup.calibration.stance_m if setup.calibration else None
    state[: anchoring.STARTED] = (
        setup.links.index(setup.pose_link) if setup.pose_link else -1,
        setup.links.index(setup.imus[0]) if setup.imus else -1,
        not by_segment,
        body.fixed_base and not on_feet and setup.pose_link is None,
        setup.rig.balance.min_load_n,
        *setup.rig.balance.belt_velocity_m_s,
        *(stance or (0.0, 0.0)),
    )
    state[anchoring.SINCE_STEP], state[anchoring.BASE + 3] = np.inf, 1.0
    return state


@subroutine
def shift_body(position: Array, posture: Array, axis: int, shift: float) -> None:
    """Move one row of link positions, and its stance, along an axis."""
    posture[STANCE + axis] += shift
    for k in range(len(position)):
        position[k, axis] += shift
