"""The motion of every link, and the forces behind it, by the recursive Newton-Euler algorithm.

All is in the root's axes, so it needs no estimate of the base: the gyroscope gives the root's rate
and the accelerometer its acceleration less gravity. With r from the parent's origin to the link's,
and z the axis of a revolute joint:

    w = w_p + z qd                   v = v_p + w_p x r
    dw = dw_p + z qdd + w_p x z qd   a = a_p + dw_p x r + w_p x (w_p x r)

A leg's efforts fall short of those of inverse dynamics by what the ground supplies. That gives one
equation a joint for the force f and the torque n at the sole, which lies s from the joint:

    (z x s) . f + z . n = tau_dynamics - tau

They are solved by recursive least squares. The prior, a share of the force that the whole body
needs, decides what the efforts cannot show, as along a straight knee.
"""

import math

import numpy as np

from com_estimation.body.kinematics import pack, place_links
from com_estimation.body.tree import MOVING, Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.filters import kalman
from com_estimation.fusion.base import joints
from com_estimation.fusion.base.results import BODY_MOTION, FOOT_MOTION

_VECTORS = ("axis", "com", "z", "w", "dw", "v", "a", "force", "torque")
_LINK = np.dtype(
    [
        ("parent", "i8"),
        ("joint", "i8"),  # -1 for a fixed one
        ("leg", "i8"),  # the only sole beyond this joint, if its effort bears on that; else -1
        ("slides", "?"),
        ("mass", "f8"),
        ("inertia", "f8", (3, 3)),
        *((name, "f8", (3,)) for name in _VECTORS),  # force and torque: of all that it carries
    ],
    align=True,
)
_SOLE = np.dtype(
    [("link", "i8"), ("centre", "f8", (3,)), ("axes", "f8", (3, 3)), ("reach", "f8", (3,))]
)
_STATE = np.dtype(
    [
        ("imu_link", "i8"),
        ("imu_origin", "f8", (3,)),
        ("mass", "f8"),
        ("rate", "f8", (3,)),
        ("rate_change", "f8", (3,)),
        ("effort", kalman.CONSISTENCY),
        *kalman.filter_fields(6),
    ]
)

_RATE_CHANGE_S = 0.006
_EFFORT_SD_M = 0.002  # times the body's weight
_USUAL_SOLE_M, _POINT_M = (0.2, 0.1), 1e-4
_LIFTED_M = 0.01


class LinkDynamics(Stage):
    writes = (BODY_MOTION.key, FOOT_MOTION.key)

    def __init__(self, setup: Setup) -> None:
        body = setup.body
        assert body is not None
        self._names, count = body.joint_names, len(body.links)
        self._state = np.zeros(1, _STATE)
        self._state["imu_link"], self._state["mass"] = body.index[setup.imus[0]], body.mass
        self._state["rate"] = np.nan
        self._state["imu_origin"] = setup.imu_positions[0] if setup.imu_positions else 0.0
        self._state["effort"] = kalman.consistency(1, gate=1e3, max_inflation=1.0)
        self._joints = joints.joint_table(len(self._names))
        self._soles = _soles(body)
        self._tables = pack(body), _links(body), self._soles, self._joints
        rotation = np.tile(np.eye(3), (count, 1, 1))
        q = np.zeros(len(self._names))
        self._work = q, np.zeros(count, bool), rotation, np.zeros((count, 3))

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, LinkDynamics)
        if earlier._names == self._names:
            self._joints[:], self._work[0][:] = earlier._joints, earlier._work[0]

    def update(self, sweep: Sweep) -> None:
        encoders = sweep.joints, sweep.joint_velocities, sweep.joints_new, sweep.joints_age
        inputs = sweep.dt, sweep.imu, sweep.joint_efforts, encoders
        outputs = BODY_MOTION.add_to(sweep), FOOT_MOTION.add_feet_to(sweep, len(self._soles))
        _move(self._tables, self._state, self._work, inputs, outputs)

    def problems(self) -> list[Problem]:
        names = [self._names[j] for j in joints.contradicted(self._joints)]
        text = (
            f"the velocities sent for {', '.join(names[:8])} do not match the positions, and are "
            "left out. Check that they are in rad/s."
        )
        return [Problem("joints", WARNING, text)] if names else []


def legs_of(body: Body) -> list[set[str]]:
    """For each sole, the links between it and the trunk, and all that is fixed to them."""
    chains = [set(body.ancestry(sole.link)) - {body.links[0].name} for sole in body.soles]
    own = [chain.difference(*(c for c in chains if c is not chain)) for chain in chains]
    return [{name for name in body.index if leg & set(body.ancestry(name))} for leg in own]


def _links(body: Body) -> Array:
    table = np.zeros(len(body.links), _LINK)
    table["parent"] = table["joint"] = table["leg"] = -1
    legs = legs_of(body)
    coupled = {k.mimic.joint for k in body.links if k.mimic}
    for row, link in zip(table, body.links, strict=True):
        row["mass"], row["com"], row["inertia"] = link.mass, link.com, link.inertia
        if link.parent:
            row["parent"] = body.index[link.parent]
        if link.kind in MOVING:
            row["joint"] = body.joint_names.index(link.mimic.joint if link.mimic else link.joint)
            row["axis"] = link.axis * (link.mimic.gain if link.mimic else 1.0)
            row["slides"] = link.kind == "prismatic"
            for f, sole in enumerate(body.soles):
                is_alone = not link.mimic and link.joint not in coupled
                if is_alone and link.name in legs[f] and link.name in body.ancestry(sole.link):
                    row["leg"] = f
    return table


def _soles(body: Body) -> Array:
    """`reach` is the longest lever of the load about the sole's x, y and z."""
    table = np.zeros(len(body.soles), _SOLE)
    for f, sole in enumerate(body.soles):
        length, width = (sole.length, sole.width) if sole.length else _USUAL_SOLE_M
        reach = np.array([width / 2, length / 2, length / 4])
        if sole.is_point:
            reach[:] = 0.5 * sole.radius
        table[f] = body.index[sole.link], sole.centre, sole.axes, reach + _POINT_M
    return table


@kernel
def _move(tables: tuple, states: Array, work: tuple, inputs: tuple, outputs: tuple) -> None:
    tree, links, soles, encoders = tables
    q, given, rotation, position = work
    dt, imu, efforts, (angles, velocities, is_new, ages) = inputs
    body, feet = outputs
    state = states[0]
    for n in range(len(dt)):
        for j in range(len(q)):
            joint = encoders[j]
            joint["since_s"] += dt[n]
            if math.isnan(angles[n, j]):
                joint["velocity"] = joint["acceleration"] = 0.0
                continue
            if is_new[n, j]:
                joints.follow(joint, angles[n, j], velocities[n, j], ages[n, j])
            q[j] = angles[n, j] + (joint["velocity"] * ages[n, j] if ages[n, j] > 0.0 else 0.0)
        place_links(tree, q, given, rotation, position)
        for i in range(1, len(links)):
            rot.put_vec(
                links[i]["z"], 0, rot.rotate(rot.mat(rotation[i]), rot.vec(links[i]["axis"], 0))
            )
        k = state["imu_link"]
        imu_axes = rot.mat(rotation[k])
        _turn_root(state, links, encoders, rot.rotate(imu_axes, rot.vec(imu[n, 0], 4)), dt[n])
        _outwards(links, encoders, position)
        sensed = rot.rotate(imu_axes, rot.vec(imu[n, 0], 7))
        lever = rot.rotate(imu_axes, rot.vec(state["imu_origin"], 0))
        velocity, acceleration = _motion_at(links[k], lever)
        _inwards(links, rotation, position, rot.sub(sensed, acceleration), body[n])
        rot.put_quat(body[n]["imu_axes"], 0, imu_axes)
        rot.put_vec(body[n]["imu_position"], 0, rot.add(rot.vec(position[k], 0), lever))
        rot.put_vec(body[n]["imu_velocity"], 0, velocity)
        rot.put_vec(body[n]["root_rate"], 0, rot.vec(links[0]["w"], 0))
        for f in range(len(soles)):
            _locate_sole(soles[f], links, rotation, position, feet[n, f])
        for f in range(len(soles)):
            _expect_load(state, soles[f], feet[n], f, rot.vec(body[n]["needed_force"], 0))
            _load_from_efforts(state, links, position, efforts[n], f, feet[n, f])


@subroutine
def _turn_root(state: Record, links: Array, encoders: Array, gyro: rot.Vec, dt: float) -> None:
    """The root's rate is the IMU's less that of the joints between them; zero if unknown."""
    rate, i = gyro, state["imu_link"]
    while i > 0:
        link = links[i]
        if link["joint"] >= 0 and not link["slides"]:
            rate = rot.sub(
                rate, rot.scale(rot.vec(link["z"], 0), encoders[link["joint"]]["velocity"])
            )
        i = link["parent"]
    for axis in range(3):
        change = state["rate_change"][axis]
        change += (rate[axis] - state["rate"][axis] - change * dt) / (dt + _RATE_CHANGE_S)
        state["rate"][axis] = rate[axis]
        links[0]["dw"][axis] = state["rate_change"][axis] = change if math.isfinite(change) else 0.0
        links[0]["w"][axis] = rate[axis] if math.isfinite(rate[axis]) else 0.0


@subroutine
def _motion_at(link: Record, r: rot.Vec) -> tuple[rot.Vec, rot.Vec]:
    """Velocity and acceleration of the point of `link` that lies `r` from its origin."""
    w = rot.vec(link["w"], 0)
    swing = rot.cross(w, r)
    turning = rot.add(rot.cross(rot.vec(link["dw"], 0), r), rot.cross(w, swing))
    return rot.add(rot.vec(link["v"], 0), swing), rot.add(rot.vec(link["a"], 0), turning)


@subroutine
def _outwards(links: Array, encoders: Array, position: Array) -> None:
    for i in range(1, len(links)):
        link = links[i]
        parent = links[link["parent"]]
        w, dw = rot.vec(parent["w"], 0), rot.vec(parent["dw"], 0)
        v, a = _motion_at(
            parent, rot.sub(rot.vec(position[i], 0), rot.vec(position[link["parent"]], 0))
        )
        if link["joint"] >= 0:
            joint, z = encoders[link["joint"]], rot.vec(link["z"], 0)
            speed, gain = rot.scale(z, joint["velocity"]), rot.scale(z, joint["acceleration"])
            if link["slides"]:
                v, a = (
                    rot.add(v, speed),
                    rot.add(a, rot.add(gain, rot.scale(rot.cross(w, speed), 2.0))),
                )
            else:
                w, dw = rot.add(w, speed), rot.add(dw, rot.add(gain, rot.cross(w, speed)))
        rot.put_vec(link["w"], 0, w)
        rot.put_vec(link["dw"], 0, dw)
        rot.put_vec(link["v"], 0, v)
        rot.put_vec(link["a"], 0, a)


@subroutine
def _inwards(links: Array, rotation: Array, position: Array, lift: rot.Vec, body: Record) -> None:
    """`lift` is the root's acceleration less gravity. Torques are about the root's origin."""
    mass, moment, linear, angular = 0.0, rot.ZERO, rot.ZERO, rot.ZERO
    for i in range(len(links)):
        link, axes = links[i], rot.mat(rotation[i])
        r = rot.rotate(axes, rot.vec(link["com"], 0))
        centre, (v, a) = rot.add(rot.vec(position[i], 0), r), _motion_at(link, r)
        inertia = rot.compose(axes, rot.compose(rot.mat(link["inertia"]), rot.transpose(axes)))
        w = rot.vec(link["w"], 0)
        spin, momentum = rot.rotate(inertia, w), rot.scale(v, link["mass"])
        force = rot.scale(rot.add(a, lift), link["mass"])
        torque = rot.add(rot.rotate(inertia, rot.vec(link["dw"], 0)), rot.cross(w, spin))
        rot.put_vec(link["force"], 0, force)
        rot.put_vec(link["torque"], 0, rot.add(torque, rot.cross(centre, force)))
        mass, moment = mass + link["mass"], rot.add(moment, rot.scale(centre, link["mass"]))
        linear = rot.add(linear, momentum)
        angular = rot.add(angular, rot.add(spin, rot.cross(centre, momentum)))
    for i in range(len(links) - 1, 0, -1):
        parent = links[links[i]["parent"]]
        for axis in range(3):
            parent["force"][axis] += links[i]["force"][axis]
            parent["torque"][axis] += links[i]["torque"][axis]
    velocity = rot.scale(linear, 1.0 / mass)
    rot.put_vec(body["com_velocity"], 0, velocity)
    rot.put_vec(body["angular_momentum"], 0, rot.sub(angular, rot.cross(moment, velocity)))
    rot.put_vec(body["needed_force"], 0, rot.vec(links[0]["force"], 0))


@subroutine
def _locate_sole(
    sole: Record, links: Array, rotation: Array, position: Array, foot: Record
) -> None:
    i = sole["link"]
    axes = rot.mat(rotation[i])
    r = rot.rotate(axes, rot.vec(sole["centre"], 0))
    rot.put_quat(foot["axes"], 0, rot.compose(axes, rot.mat(sole["axes"])))
    rot.put_vec(foot["position"], 0, rot.add(rot.vec(position[i], 0), r))
    rot.put_vec(foot["velocity"], 0, _motion_at(links[i], r)[0])
    rot.put_vec(foot["rate"], 0, rot.vec(links[i]["w"], 0))


@subroutine
def _expect_load(state: Record, sole: Record, feet: Array, f: int, needed: rot.Vec) -> None:
    """The prior, in the sole's axes: the lower a foot, the more of the needed force it bears."""
    weight, shares = state["mass"] * GRAVITY, 0.0
    up = rot.scale(needed, 1.0 / max(rot.norm(needed), 0.1 * weight))
    for other in range(len(feet)):
        apart = rot.sub(rot.vec(feet[f]["position"], 0), rot.vec(feet[other]["position"], 0))
        shares += math.exp(min(20.0, rot.dot(up, apart) / _LIFTED_M))
    force = rot.rotate(rot.transpose(rot.quat_at(feet[f]["axes"], 0)), needed)
    for axis in range(3):
        kalman.reset_state(state, axis, force[axis] / shares, (0.5 * weight) ** 2)
        kalman.reset_state(state, 3 + axis, 0.0, (0.5 * weight * sole["reach"][axis]) ** 2)


@subroutine
def _load_from_efforts(
    state: Record, links: Array, position: Array, efforts: Array, f: int, foot: Record
) -> None:
    """It stays unknown unless three joints of the leg report an effort other than zero."""
    axes, count = rot.quat_at(foot["axes"], 0), 0
    for i in range(1, len(links)):
        link = links[i]
        if link["leg"] != f or not math.isfinite(efforts[link["joint"]]):
            continue
        z, origin, force = rot.vec(link["z"], 0), rot.vec(position[i], 0), rot.vec(link["force"], 0)
        by_force, by_torque, needed = z, rot.ZERO, rot.dot(z, force)
        if not link["slides"]:
            by_force, by_torque = rot.cross(z, rot.sub(rot.vec(foot["position"], 0), origin)), z
            needed = rot.dot(z, rot.sub(rot.vec(link["torque"], 0), rot.cross(origin, force)))
        a, b = rot.rotate(rot.transpose(axes), by_force), rot.rotate(rot.transpose(axes), by_torque)
        H = ((0, a[0]), (1, a[1]), (2, a[2]), (3, b[0]), (4, b[1]), (5, b[2]))
        R = (_EFFORT_SD_M * state["mass"] * GRAVITY) ** 2
        kalman.update(
            state, kalman.Measurement(needed - efforts[link["joint"]], H, R, 0.0, state["effort"])
        )
        count += efforts[link["joint"]] != 0.0
    if count >= 3:
        rot.put_vec(foot["effort_force"], 0, rot.rotate(axes, rot.vec(state["x"], 0)))
        rot.put_vec(foot["effort_torque"], 0, rot.rotate(axes, rot.vec(state["x"], 3)))
