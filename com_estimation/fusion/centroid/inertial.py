"""The whole body's acceleration and angular momentum per kg, from its links.

a      = sum of share (f + dw/dt x r + w x (w x r)) - g,  r from the IMU to the link's CoM
l      = sum of share (c - CoM) x (v - v_CoM) + I w
dl/dt  = sum of share (c - CoM) x (f - f_mean) + I dw/dt
"""

import math

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.estimators.stage import Setup
from com_estimation.fusion.posture.stand_ins import carrier_of

_VECTOR = "f8", (3,)
LINK = np.dtype(
    [
        ("share", "f8"),  # of the mass
        ("com", *_VECTOR),
        ("inertia", *_VECTOR),  # principal, per kg of body
        ("imu", "i8"),  # the one that speaks for it; -1 for none
        ("is_rigid", "?"),  # it moves rigidly with that IMU
        ("centre", *_VECTOR),  # its CoM and rotation in the world, in the latest row
        ("rotation", "f8", (3, 3)),
    ]
)
# In world axes: specific force f, angular velocity w, and angular acceleration.
IMU = np.dtype(
    [
        ("link", "i8"),
        ("is_device", "?"),
        ("force", *_VECTOR),
        ("rate", *_VECTOR),
        ("turn", *_VECTOR),
    ]
)

_TRUNK = ("pelvis", "abdomen", "torso")
_MOVES_WITH = {"abdomen": ("torso", "pelvis"), "head": ("torso",), "hand": ("forearm",)}
_TURN_S = 0.005  # low-pass of the angular acceleration


def tables(setup: Setup) -> tuple[Array, Array]:
    """A link without an IMU is taken to accelerate as the nearest sensed link above it.

    IMUs on a person's limbs alone say nothing of the CoM's acceleration, and speak for no link.
    """
    body = setup.body
    if body is None:
        return np.zeros(0, LINK), np.zeros(0, IMU)
    links, imus = np.zeros(len(setup.links), LINK), np.zeros(len(setup.imus), IMU)
    imus["link"] = [setup.links.index(name) for name in setup.imus]
    imus["force"] = imus["rate"] = imus["turn"] = np.nan
    speak = not body.is_person or any(carrier_of(body, name) in _TRUNK for name in setup.imus)
    for row, name in zip(links, setup.links, strict=True):
        link, close = body[name], _neighbours(body, name)
        row["share"], row["com"] = link.mass / body.mass, link.com
        row["inertia"] = np.diag(link.inertia) / body.mass
        sensed = [
            k for k in (*close, *body.ancestry(name), *setup.imus) if speak and k in setup.imus
        ]
        row["imu"] = setup.imus.index(sensed[0]) if sensed else -1
        row["is_rigid"] = bool(sensed) and sensed[0] in close
    return links, imus


def _neighbours(body: Body, name: str) -> list[str]:
    side, _, part = name.rpartition("_")
    if not body.is_person or part not in _MOVES_WITH:
        return [name]
    return [name, *(f"{side}_{other}".lstrip("_") for other in _MOVES_WITH[part])]


@subroutine
def sensed_acceleration(
    links: Array, imus: Array, imu: Array, com: rot.Vec, dt: float
) -> tuple[rot.Vec, rot.Vec, float]:
    """a, dl/dt, and the share of the mass that is sensed. Call `angular_momentum` first.

    Each IMU is taken to sit at its link's CoM.
    """
    for k in range(len(imus)):
        sensor, r = imus[k], rot.quat_at(imu[k], 0)
        rate, turn = rot.rotate(r, rot.vec(imu[k], 4)), rot.vec(sensor["turn"], 0)
        change = rot.sub(rot.sub(rate, rot.vec(sensor["rate"], 0)), rot.scale(turn, dt))
        turn = rot.add(turn, rot.scale(change, 1.0 / (dt + _TURN_S)))
        rot.put_vec(sensor["turn"], 0, rot.ZERO if math.isnan(turn[0]) else turn)
        rot.put_vec(sensor["rate"], 0, rate)
        rot.put_vec(sensor["force"], 0, rot.rotate(r, rot.vec(imu[k], 7)))
    force, moment, arm, weights, covered = rot.ZERO, rot.ZERO, rot.ZERO, 0.0, 0.0
    for link in links:
        if link["imu"] < 0 or math.isnan(imus[link["imu"]]["force"][0]):
            continue
        sensor, centre, share = imus[link["imu"]], rot.vec(link["centre"], 0), link["share"]
        specific, rate = rot.vec(sensor["force"], 0), rot.vec(sensor["rate"], 0)
        if link["is_rigid"] and not math.isnan(rate[0]):
            reach = rot.sub(centre, rot.vec(links[sensor["link"]]["centre"], 0))
            turn = rot.vec(sensor["turn"], 0)
            swing = rot.add(rot.cross(turn, reach), rot.cross(rate, rot.cross(rate, reach)))
            specific = rot.add(specific, swing)
            moment = rot.add(moment, _times_inertia(link, turn))
        lever = rot.scale(rot.sub(centre, com), share)
        force, arm = rot.add(force, rot.scale(specific, share)), rot.add(arm, lever)
        moment = rot.add(moment, rot.cross(lever, specific))
        weights, covered = weights + share, covered + share * link["is_rigid"]
    force = rot.scale(force, 1.0 / weights)
    moment = rot.sub(moment, rot.cross(arm, force))  # the sensed links' centre is not quite the CoM
    return rot.sub(force, (0.0, 0.0, GRAVITY)), moment, covered


@subroutine
def _times_inertia(link: Record, turn: rot.Vec) -> rot.Vec:
    r, inertia = rot.mat(link["rotation"]), link["inertia"]
    x, y, z = rot.rotate(rot.transpose(r), turn)
    return rot.rotate(r, (inertia[0] * x, inertia[1] * y, inertia[2] * z))


@subroutine
def angular_momentum(links: Array, rotation: Array, position: Array, dt: float) -> rot.Vec:
    """l, from the change since the row before."""
    total, mean, mean_step = rot.ZERO, rot.ZERO, rot.ZERO
    origin = rot.vec(position[0], 0)
    for k in range(len(links)):
        link, r = links[k], rot.mat(rotation[k])
        centre = rot.add(rot.vec(position[k], 0), rot.rotate(r, rot.vec(link["com"], 0)))
        step = rot.scale(rot.sub(centre, rot.vec(link["centre"], 0)), link["share"])
        turn = rot.spin(rot.mat(link["rotation"]), r)
        rot.put_vec(link["centre"], 0, centre)
        rot.put_mat(link["rotation"], r)
        arm = rot.sub(centre, origin)
        total = rot.add(total, rot.add(_times_inertia(link, turn), rot.cross(arm, step)))
        mean, mean_step = rot.add(mean, rot.scale(arm, link["share"])), rot.add(mean_step, step)
    return rot.scale(rot.sub(total, rot.cross(mean, mean_step)), 1.0 / dt)
