"""How the feet on the ground correct the base filter.

With s and S a sole's position and rotation from the IMU by kinematics, the residuals are

    p + R s - d        = xi_d - xi_p
    log(R S R_foot')   = theta_foot - theta      for a flat foot
    floor - d_z        = (xi_d + theta x d)_z - dfloor      while the floor is level

A foot rolls about its centre of pressure c, so that dd/dt = w_foot x (d - c). It also slips and
sinks, as a random walk: most at touchdown, under a light or changing load, and while it turns.
"""

import math

import numpy as np

from com_estimation.body.tree import Sole
from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.filters import kalman
from com_estimation.fusion.base import inertial
from com_estimation.fusion.base.inertial import FLOOR, THETA, P, V
from com_estimation.fusion.base.loads import pressure_point

_PLANT, _LIFT = 0.6, 0.3  # probabilities of contact
_LOAD_S, _RATE_S = 0.01, 0.03  # low-pass of a foot's load and of its angular velocity
_STILL_M_S = 0.03  # the noise of a foot's speed
_SLIDE_S, _SLIP_MEMORY_S = 0.02, 1.0  # beyond the gate for the first, it is planted anew
_NOTABLE_SLIP_S = 0.25
_LIFTED_M, _SWING_M_S = 0.015, 0.15  # either makes a foot one unit less like a stance foot
_FALLING = 0.3 * GRAVITY
_UNSEEN_LOAD_SLIP = 3.0  # the factor on the slip of a foot whose load is unknown


def foot_table(soles: tuple[Sole, ...]) -> Array:
    table = np.zeros(len(soles), inertial.FOOT)
    has_room = 2 * len(soles) <= inertial.MAX_FEET
    for f, (foot, sole) in enumerate(zip(table, soles, strict=True)):
        foot["at"] = inertial.FEET + 3 * f
        foot["turn_at"] = foot["at"] + 3 * len(soles) if has_room and not sole.is_point else -1
        foot["is_flat"], foot["radius"] = not sole.is_point, sole.radius
        foot["half_size"] = sole.length / 2, sole.width / 2
    table["foothold"] = np.nan
    for name in ("position_source", "rotation_source", "floor_source"):
        table[name] = kalman.consistency(table[name].shape, max_inflation=100.0)
    return table


@subroutine
def sole_height(kf: Record, body: Record, foot: Record, motion: Record) -> float:
    return float(inertial.position_of(kf, body, rot.vec(motion["position"], 0))[2] - foot["radius"])


@subroutine
def detect(
    noise: Record, kf: Record, feet: Array, body: Record, motion: Array, loads: Array
) -> None:
    """Set each foot's probability of contact. Where nothing measures it, the feet that are lowest
    and stillest are down, unless the body falls freely."""
    lowest = best = stillest = math.inf
    for f in range(len(feet)):
        lowest = min(lowest, sole_height(kf, body, feet[f], motion[f]))
    doubt = math.sqrt(kf["P"][V, V] + kf["P"][V + 1, V + 1])
    for f in range(len(feet)):
        point, relative = rot.vec(motion[f]["position"], 0), rot.vec(motion[f]["velocity"], 0)
        velocity = inertial.velocity_of(kf, body, point, relative)
        speed = rot.norm(rot.sub(velocity, (noise["belt_x"], noise["belt_y"], 0.0)))
        height = sole_height(kf, body, feet[f], motion[f]) - lowest
        cost = min(2.0, height / _LIFTED_M) + speed / (_SWING_M_S + 3.0 * doubt)
        feet[f]["probability"], best = cost, min(best, cost)
        feet[f]["speed"], stillest = (
            speed,
            min(stillest, speed) if feet[f]["is_planted"] else stillest,
        )
    is_falling = rot.norm(rot.vec(kf["accelerometer"]["reading"], 0)) < _FALLING
    for f in range(len(feet)):
        foot = feet[f]
        foot["speed"] = max(0.0, foot["speed"] - stillest - _STILL_M_S)
        guess = 0.0 if is_falling else 1.0 / (1.0 + ((foot["probability"] - best) / 1.3) ** 4)
        foot["probability"] = (
            guess if math.isnan(loads[f]["probability"]) else loads[f]["probability"]
        )
        if foot["probability"] < _LIFT:
            foot["is_planted"] = 0


@subroutine
def forget(kf: Record, foot: Record) -> None:
    """Take a foot in the air out of the covariance."""
    for axis in range(3):
        kalman.reset_state(kf, foot["at"] + axis, 0.0, 0.0)
        if foot["turn_at"] >= 0:
            kalman.reset_state(kf, foot["turn_at"] + axis, 0.0, 0.0)


@subroutine
def roll_and_slip(
    noise: Record, kf: Record, foot: Record, seen: tuple, count: int, dt: float
) -> None:
    """Move a planted foot on by `dt`, and add its noise to Q. There are `count` feet."""
    body, motion, load = seen
    root = inertial.root_rotation(kf, body)
    rate = rot.rotate(root, rot.vec(motion["rate"], 0))
    to_contact = rot.add(
        rot.rotate(root, pressure_point(foot["half_size"], motion, load)),
        (0.0, 0.0, -foot["radius"]),
    )
    rate = rot.ZERO if math.isnan(kf["gyro"]["reading"][0]) else rate
    for axis in range(3):
        foot["rate"][axis] += (rate[axis] - foot["rate"][axis]) * dt / (dt + _RATE_S)
    turning = math.hypot(foot["rate"][0], foot["rate"][1]) if foot["is_flat"] else 0.0
    velocity = rot.add(rot.cross(to_contact, rate), (noise["belt_x"], noise["belt_y"], 0.0))

    foot["down_s"] += dt
    creep = noise["slip"] * max(noise["resting_slip"], math.exp(-foot["down_s"] / noise["rest_s"]))
    variance = creep**2 + (noise["sliding_slip"] * foot["speed"]) ** 2
    variance += (noise["impact_slip"] * math.exp(-foot["down_s"] / noise["impact_s"])) ** 2
    if math.isnan(load["load"]):
        variance += (_UNSEEN_LOAD_SLIP * creep) ** 2
        variance += (noise["light_slip"] * (1.0 - foot["probability"])) ** 2
    else:
        loading = (load["load"] - foot["load"]) / (dt + _LOAD_S)
        foot["load"] += loading * dt
        lightness = max(0.0, 1.0 - 1.5 * count * load["load"])
        variance += (noise["loading_slip"] * loading) ** 2 + (noise["light_slip"] * lightness) ** 2
    for axis in range(3):
        foot["d"][axis] += velocity[axis] * dt
        kf["Q"][foot["at"] + axis, foot["at"] + axis] += (
            variance + (noise["rolling_slip"] * turning) ** 2
        ) * dt
        if foot["turn_at"] >= 0:
            lever = noise["sole_lever_m"] if axis < 2 else noise["pivot_lever_m"]
            turn_variance = variance / lever**2 + (noise["rolling_turn"] * foot["rate"][axis]) ** 2
            kf["Q"][foot["turn_at"] + axis, foot["turn_at"] + axis] += turn_variance * dt


@subroutine
def observe(
    noise: Record, kf: Record, foot: Record, body: Record, motion: Record, dt: float
) -> None:
    """Measure a planted foot by kinematics."""
    position = inertial.position_of(kf, body, rot.vec(motion["position"], 0))
    axes = rot.compose(inertial.root_rotation(kf, body), rot.quat_at(motion["axes"], 0))
    turn = rot.spin(rot.mat(foot["R"]), axes)
    for axis in range(3):
        H, R = inertial.difference(foot["at"] + axis, P + axis), noise["kinematics_sd_m"] ** 2
        inertial.measure(
            kf, position[axis] - foot["d"][axis], H, R, dt, foot["position_source"][axis]
        )
        if foot["turn_at"] >= 0:
            H, R = (
                inertial.difference(foot["turn_at"] + axis, THETA + axis),
                noise["kinematics_sd_rad"] ** 2,
            )
            inertial.measure(kf, turn[axis], H, R, dt, foot["rotation_source"][axis])


@subroutine
def sliding_s(foot: Record) -> float:
    """For how long the foot's position has been beyond the gate."""
    sources = foot["position_source"]
    return float(max(sources[0]["outlier_s"], sources[1]["outlier_s"], sources[2]["outlier_s"]))


@subroutine
def plant(noise: Record, kf: Record, foot: Record, seen: tuple, dt: float) -> None:
    """Put a foot into the state where it has come down, or where it has slid or turned to."""
    body, motion, load = seen
    slid_s, turned_s = sliding_s(foot), 0.0
    for axis in range(3):
        turned_s = max(turned_s, foot["rotation_source"][axis]["outlier_s"])
    foot["slipped_s"] *= math.exp(-dt / _SLIP_MEMORY_S)
    foot["slipped_s"] += dt if foot["is_planted"] and slid_s > 0.0 else 0.0
    foot["slips"] += foot["slipped_s"] > _NOTABLE_SLIP_S
    lands = not foot["is_planted"] and foot["probability"] > _PLANT
    if lands:
        foot["is_planted"], foot["down_s"] = 1, 0.0
        foot["load"] = load["load"] if load["load"] > 0.0 else 0.0
    if lands or (foot["is_planted"] and slid_s > _SLIDE_S):
        rot.put_vec(foot["d"], 0, inertial.position_of(kf, body, rot.vec(motion["position"], 0)))
        for axis in range(3):
            H = inertial.single(P + axis)
            inertial.copy_error(kf, foot["at"] + axis, H, noise["kinematics_sd_m"] ** 2)
            foot["position_source"][axis]["outlier_s"] = 0.0
    if foot["turn_at"] >= 0 and (lands or (foot["is_planted"] and turned_s > _SLIDE_S)):
        root = inertial.root_rotation(kf, body)
        rot.put_mat(foot["R"], rot.compose(root, rot.quat_at(motion["axes"], 0)))
        for axis in range(3):
            H = inertial.single(THETA + axis)
            inertial.copy_error(kf, foot["turn_at"] + axis, H, noise["kinematics_sd_rad"] ** 2)
            foot["rotation_source"][axis]["outlier_s"] = 0.0


@subroutine
def is_settled(noise: Record, foot: Record) -> bool:
    return bool(
        foot["is_planted"] and foot["down_s"] > noise["settle_s"] and foot["probability"] > 0.95
    )


@subroutine
def hold_floor(
    noise: Record, kf: Record, feet: Array, body: Record, motion: Array, dt: float
) -> None:
    """Draw the settled feet to the floor if it is level: if each foot last stood at about its
    height, and the soles lie flat. A foot that settles higher or lower starts a new floor."""
    root, is_level = inertial.root_rotation(kf, body), True
    for f in range(len(feet)):
        foot, d = feet[f], rot.vec(feet[f]["d"], 0)
        if is_settled(noise, foot) and foot["down_s"] < 3.0 * noise["settle_s"]:
            foot["foothold"] = d[2] - foot["radius"]
            if abs(foot["foothold"] - kf["floor"]) > noise["level_floor_m"]:
                kf["floor"] = foot["foothold"]
                inertial.copy_error(kf, FLOOR, inertial.in_odom(foot["at"], d, 2, FLOOR, 0.0), 0.0)
    for f in range(len(feet)):
        is_level &= not abs(feet[f]["foothold"] - kf["floor"]) > noise["level_floor_m"]
    for f in range(len(feet) if is_level else 0):
        foot, d = feet[f], rot.vec(feet[f]["d"], 0)
        upright = rot.compose(root, rot.quat_at(motion[f]["axes"], 0))[8]
        lies_flat = upright > math.cos(noise["level_sole_rad"]) or not foot["is_flat"]
        z = kf["floor"] + foot["radius"] - d[2]
        if is_settled(noise, foot) and lies_flat and abs(z) < noise["level_floor_m"]:
            H, R = inertial.in_odom(foot["at"], d, 2, FLOOR, -1.0), noise["floor_noise"] ** 2 / dt
            inertial.measure(kf, z, H, R, dt, foot["floor_source"])
