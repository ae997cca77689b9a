"""Writes one row of the base filter's results."""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.base import inertial
from com_estimation.fusion.base.inertial import GYRO_BIAS, THETA, P, V

STATE_FIELDS = [
    ("is_tracked", "i8"),  # a pose has been accepted lately
    ("moves", "i8"),  # how often odom was moved onto a pose's frame, after the start
    ("since_step_s", "f8"),
    ("facing", "f8", (2,)),  # low-passed direction of the feet
    ("support_height", "f8"),
    ("floor_tolerance", "f8"),  # under a pose, feet as near as this to z = 0 stand on that floor
]

_LOST_POSE_S = 1.5
_FLIGHT_S = 0.4  # for as long as this, the IMU alone carries the base
_STEP_MEMORY_S, _HEADING_S = 1.0, 1.0
_GYRO_RATE_HZ = 200.0  # turns the gyroscope's noise density into that of one sample


@subroutine
def motion(noise: Record, kf: Record, body: Record, com: rot.Vec, results: tuple) -> None:
    """The root's odometry, the CoM's velocity, and the angular momentum."""
    base, model, momentum = results
    root = inertial.root_rotation(kf, body)
    back, origin = rot.transpose(root), inertial.position_of(kf, body, rot.ZERO)
    bias = rot.rotate(rot.quat_at(body["imu_axes"], 0), rot.vec(kf["gyro_bias"], 0))
    rate = rot.sub(rot.vec(body["root_rate"], 0), bias)
    rot.put_vec(base["position"], 0, origin)
    rot.put_quat(base["orientation"], 0, root)
    rot.put_vec(
        base["velocity"], 0, rot.rotate(back, inertial.velocity_of(kf, body, rot.ZERO, rot.ZERO))
    )
    rot.put_vec(base["rate"], 0, rate)
    has_gyro = not math.isnan(kf["gyro"]["reading"][0])
    for i in range(6):
        for j in range(6):
            base["pose_covariance"][6 * i + j] = inertial.covariance(
                kf, _pose_error(origin, i), _pose_error(origin, j)
            )
            is_linear = i < 3 and j < 3
            twist = (
                inertial.covariance(kf, _speed_error(back, i), _speed_error(back, j))
                if is_linear
                else 0.0
            )
            if i == j and not is_linear:
                twist = kf["P"][GYRO_BIAS + i - 3, GYRO_BIAS + i - 3] + (not has_gyro)
                twist += noise["gyro_noise"] ** 2 * _GYRO_RATE_HZ
            base["twist_covariance"][6 * i + j] = twist

    velocity = inertial.velocity_of(kf, body, com, rot.vec(body["com_velocity"], 0))
    about_base = noise["joint_motion_sd_m_s"] if has_gyro else noise["unsensed_turn"] * 0.2
    for axis in range(3):
        H = inertial.in_odom(V, velocity, axis, V, 0.0)
        model["velocity"][axis] = velocity[axis]
        model["sd"][axis] = math.sqrt(inertial.covariance(kf, H, H) + about_base**2)
    rot.put_vec(momentum["angular"], 0, rot.rotate(root, rot.vec(body["angular_momentum"], 0)))


@subroutine
def _pose_error(position: rot.Vec, i: int) -> inertial.Row:
    return inertial.in_odom(P, position, i, P, 0.0) if i < 3 else inertial.single(THETA + i - 3)


@subroutine
def _speed_error(back: rot.Mat, i: int) -> inertial.Row:
    """Row i of R' xi_v, the error of the velocity in the root's axes."""
    return ((V, back[3 * i]), (V + 1, back[3 * i + 1]), (V + 2, back[3 * i + 2]), (V, 0.0))


@subroutine
def placement(state: Record, tracker: Record, is_moved: bool, posture: Record) -> None:
    """What holds the body in odom. A pose that is expected is waited for, at first."""
    state["is_tracked"] = tracker["link"] >= 0 and tracker["unused_s"] < _LOST_POSE_S
    awaits_pose = (
        tracker["link"] >= 0 and not tracker["is_adopted"] and state["running_s"] < _LOST_POSE_S
    )
    state["moves"] += is_moved and state["running_s"] > _LOST_POSE_S
    posture["anchored"] = not state["is_tracked"]
    posture["unplaced"] = awaits_pose or (is_moved and state["is_started"] != 0)
    posture["airborne"] = state["unsupported_s"] > _FLIGHT_S and not state["is_tracked"]


@subroutine
def stance(
    noise: Record, filter_state: tuple, body: Record, feet_motion: Array, dt: float, results: tuple
) -> None:
    """The contacts, the point between the feet that are down, the floor and the heading."""
    state, kf, feet = filter_state
    posture, contact, probability, out = results
    root = inertial.root_rotation(kf, body)
    middle, count, height, weights = rot.ZERO, 0.0, 0.0, 0.0
    forward = rot.rotate(root, (1e-6, 0.0, 0.0))
    state["since_step_s"] += dt
    for f in range(len(feet)):
        foot = feet[f]
        centre = inertial.position_of(kf, body, rot.vec(feet_motion[f]["position"], 0))
        contact[f], probability[f] = foot["is_planted"], foot["probability"]
        share = foot["is_planted"] + 1e-9
        middle, count = rot.add(middle, rot.scale(centre, share)), count + share
        if foot["is_planted"]:
            bearing = max(foot["load"], 0.01)
            height, weights = height + bearing * (centre[2] - foot["radius"]), weights + bearing
        else:
            state["since_step_s"] = 0.0
        if foot["is_flat"]:
            yaw = rot.heading(rot.compose(root, rot.quat_at(feet_motion[f]["axes"], 0)))
            forward = rot.add(forward, (math.cos(yaw), math.sin(yaw), 0.0))
    gain = min(1.0, dt / _HEADING_S) if state["is_started"] and not posture["unplaced"] else 1.0
    for axis in range(2):
        state["facing"][axis] += gain * (forward[axis] - state["facing"][axis])
    out["heading"] = math.atan2(state["facing"][1], state["facing"][0])
    if not len(feet):
        return
    if weights:
        floor, tolerance = kf["floor"], noise["level_floor_m"]
        if state["is_tracked"]:
            floor, tolerance = 0.0, state["floor_tolerance"]
        state["support_height"] = (
            floor if abs(height / weights - floor) < tolerance else height / weights
        )
    out["floor"] = state["support_height"]
    posture["stepping"] = state["since_step_s"] < _STEP_MEMORY_S
    rot.put_vec(
        posture["stance"], 0, (middle[0] / count, middle[1] / count, state["support_height"])
    )


@subroutine
def place_links(kf: Record, body: Record, rotation: Array, position: Array, com: Array) -> None:
    """Move the articulated body from the root's frame into odom."""
    root, origin = inertial.root_rotation(kf, body), inertial.position_of(kf, body, rot.ZERO)
    for k in range(len(position)):
        rot.put_mat(rotation[k], rot.compose(root, rot.mat(rotation[k])))
        rot.put_vec(position[k], 0, rot.add(origin, rot.rotate(root, rot.vec(position[k], 0))))
    rot.put_vec(com, 0, rot.add(origin, rot.rotate(root, rot.vec(com, 0))))
