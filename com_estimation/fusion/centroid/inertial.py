"""The whole body's acceleration and angular momentum, from its links."""

import math

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.estimators.stage import Setup

# Columns of the table of links: share of the mass, CoM, principal inertias per kg of body, the
# IMU that speaks for it (-1 for none), whether it moves rigidly with that IMU, then its CoM and
# rotation in the row before.
SHARE, CENTRE, INERTIA, SENSOR, IS_RIGID = 0, 1, 4, 7, 8
LAST_CENTRE, LAST_ROTATION, LINK_WIDTH = 9, 12, 21
# Columns of the table of IMUs: the link, then the specific force, angular velocity and angular
# acceleration in world axes.
LINK, FORCE, RATE, TURN, IMU_WIDTH = 0, 1, 4, 7, 10

_MOVES_WITH = {"abdomen": ("torso", "pelvis"), "head": ("torso",), "hand": ("forearm",)}
_TURN_S = 0.005  # low-pass of the angular acceleration


def tables(setup: Setup) -> tuple[Array, Array]:
    """A link without an IMU is taken to accelerate as the nearest sensed link above it."""
    body = setup.body
    if body is None:
        return np.zeros((0, LINK_WIDTH)), np.zeros((0, IMU_WIDTH))
    links = np.zeros((len(setup.links), LINK_WIDTH))
    imus = np.full((len(setup.imus), IMU_WIDTH), np.nan)
    imus[:, LINK] = [setup.links.index(name) for name in setup.imus]
    for row, name in zip(links, setup.links, strict=True):
        link, close = body[name], _neighbours(body, name)
        row[:SENSOR] = link.mass / body.mass, *link.com, *np.diag(link.inertia) / body.mass
        sensed = [k for k in (*close, *body.ancestry(name), *setup.imus) if k in setup.imus]
        row[SENSOR] = setup.imus.index(sensed[0]) if sensed else -1
        row[IS_RIGID] = bool(sensed) and sensed[0] in close
    return links, imus


def _neighbours(body: Body, name: str) -> list[str]:
    side, _, part = name.rpartition("_")
    if not body.is_person or part not in _MOVES_WITH:
        return [name]
    return [name, *(f"{side}_{other}".lstrip("_") for other in _MOVES_WITH[part])]


@subroutine
def sensed_acceleration(
    links: Array, imus: Array, imu: Array, rotation: Array, com: rot.Vec, dt: float
) -> tuple[rot.Vec, rot.Vec, float]:
    """The CoM's acceleration, the rate of angular momentum about it per kg, and the share of the
    mass that is sensed. Each IMU is taken to sit at its link's CoM."""
    for k in range(len(imus)):
        state, r = imus[k], rot.quat_at(imu[k], 0)
        rate = rot.rotate(r, rot.vec(imu[k], 4))
        change = rot.sub(rot.sub(rate, rot.vec(state, RATE)), rot.scale(rot.vec(state, TURN), dt))
        turn = rot.add(rot.vec(state, TURN), rot.scale(change, 1.0 / (dt + _TURN_S)))
        rot.put_vec(state, TURN, rot.ZERO if math.isnan(turn[0]) else turn)
        rot.put_vec(state, RATE, rate)
        rot.put_vec(state, FORCE, rot.rotate(r, rot.vec(imu[k], 7)))
    force, moment, arm, weights, covered = rot.ZERO, rot.ZERO, rot.ZERO, 0.0, 0.0
    for k in range(len(links)):
        link = links[k]
        if link[SENSOR] < 0 or math.isnan(imus[int(link[SENSOR]), FORCE]):
            continue
        state, centre, share = imus[int(link[SENSOR])], rot.vec(link, LAST_CENTRE), link[SHARE]
        specific, rate, turn = rot.vec(state, FORCE), rot.vec(state, RATE), rot.vec(state, TURN)
        if link[IS_RIGID] and not math.isnan(rate[0]):
            reach = rot.sub(centre, rot.vec(links[int(state[LINK])], LAST_CENTRE))
            swing = rot.add(rot.cross(turn, reach), rot.cross(rate, rot.cross(rate, reach)))
            specific = rot.add(specific, swing)
            moment = rot.add(moment, _times_inertia(link, rot.mat(rotation[k]), turn))
        lever = rot.scale(rot.sub(centre, com), share)
        force, arm = rot.add(force, rot.scale(specific, share)), rot.add(arm, lever)
        moment = rot.add(moment, rot.cross(lever, specific))
        weights, covered = weights + share, covered + share * link[IS_RIGID]
    force = rot.scale(force, 1.0 / weights)
    moment = rot.sub(moment, rot.cross(arm, force))  # the sensed links' centre is not quite the CoM
    return rot.sub(force, (0.0, 0.0, GRAVITY)), moment, covered


@subroutine
def _times_inertia(link: Array, r: rot.Mat, turn: rot.Vec) -> rot.Vec:
    x, y, z = rot.rotate(rot.transpose(r), turn)
    return rot.rotate(r, (link[INERTIA] * x, link[INERTIA + 1] * y, link[INERTIA + 2] * z))


@subroutine
def angular_momentum(links: Array, rotation: Array, position: Array, dt: float) -> rot.Vec:
    """About the CoM, per kg, from the change since the row before; which it then forgets."""
    total, mean, mean_step = rot.ZERO, rot.ZERO, rot.ZERO
    origin = rot.vec(position[0], 0)
    for k in range(len(links)):
        link, r = links[k], rot.mat(rotation[k])
        centre = rot.add(rot.vec(position[k], 0), rot.rotate(r, rot.vec(link, CENTRE)))
        step = rot.scale(rot.sub(centre, rot.vec(link, LAST_CENTRE)), link[SHARE])
        last = link[LAST_ROTATION:]
        before = (last[0], last[1], last[2], last[3], last[4], last[5], last[6], last[7], last[8])
        own = _times_inertia(link, r, rot.spin(before, r))
        arm = rot.sub(centre, origin)
        total = rot.add(total, rot.add(own, rot.cross(arm, step)))
        mean, mean_step = rot.add(mean, rot.scale(arm, link[SHARE])), rot.add(mean_step, step)
        rot.put_vec(link, LAST_CENTRE, centre)
        for i in range(9):
            last[i] = r[i]
    return rot.scale(rot.sub(total, rot.cross(mean, mean_step)), 1.0 / dt)
