"""One row of the base filter: predict by the IMU, then correct by the feet and the pose."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.filters import kalman
from com_estimation.fusion.base import contacts, inertial, pose, report, start
from com_estimation.fusion.base.inertial import THETA, V

STATE = np.dtype(
    [
        ("origin", "f8", (2,)),  # where the middle of the feet starts
        ("is_started", "i8"),
        ("resumes", "i8"),  # it starts from `root`, where a filter on other sensors left off
        ("root", "f8", (7,)),  # the latest pose of the root link
        ("has_landed", "i8"),  # a foot has settled, which fixes the floor's height
        ("running_s", "f8"),
        ("unsupported_s", "f8"),  # since a foot was last planted
        ("conflict_s", "f8"),  # recent time in which no planted foot agreed with the IMU
        ("gravity", "f8", (3,)),  # running mean of the specific force in odom
        ("conflicts", "i8"),  # rows in which that lasted, or the tilt was found to be lost
        ("tilt_source", kalman.CONSISTENCY, (2,)),
        ("rest_source", kalman.CONSISTENCY, (3,)),
        *report.STATE_FIELDS,
    ]
)

_GAP_S = 0.1  # the IMU is not integrated across a longer one
_HANGING_S, _HANGING_NOISE = 1.0, 0.3  # after so long without support, v = 0 with this m/s sqrt(s)
_CONFLICT_S, _CONFLICT_MEMORY_S = 0.12, 0.5
_DOUBT_M_S, _DOUBT_RAD = 1.0, 0.1  # densities, while the feet and the IMU conflict
_GRAVITY_S, _LOST_TILT = 0.5, math.cos(math.radians(35))


@kernel
def run(noises: Array, filter_state: tuple, inputs: tuple, outputs: tuple) -> None:
    noise = noises[0]
    states, filters, feet, trackers = filter_state
    state, kf, tracker = states[0], filters[0], trackers[0]
    dt, imu, tracked, bodies, motions, loads = inputs
    links, posture, contact, results = outputs
    rotation, position, com = links
    poses, twists, is_new, ages = tracked
    for n in range(len(dt)):
        body, motion, is_posed = bodies[n], motions[n], not math.isnan(com[n, 0])
        if not state["is_started"]:
            if not is_posed:
                continue
            start.orient(noise, kf, feet, imu[n, 0], body, motion)
            if state["resumes"]:
                start.resume(noise, kf, feet, body, state["root"])
                state["has_landed"] = 1
        legs = body, motion, loads[n]
        _predict(noise, (state, kf, feet), imu[n, 0], legs, is_posed, dt[n] * state["is_started"])
        if not is_posed:
            continue
        if dt[n] > 0.0:
            _observe(noise, (state, kf, feet), imu[n, 0], legs, min(dt[n], _GAP_S))
        if not (state["has_landed"] or tracker["is_adopted"]):
            _stand_on_floor(noise, state, kf, feet, body, motion)
        is_moved, k = False, tracker["link"]
        if k >= 0:
            link = rot.vec(position[n, k], 0), rot.mat(rotation[n, k])
            sample = poses[n], twists[n], ages[n] if is_new[n] else math.nan
            is_moved = _track(noise, (kf, feet, tracker), body, link, sample, dt[n])
        inertial.correct(kf, feet)
        for f in range(len(feet)):
            contacts.plant(noise, kf, feet[f], (body, motion[f], loads[n, f]), dt[n])
        if k >= 0:
            axes = rot.compose(inertial.root_rotation(kf, body), rot.mat(rotation[n, k]))
            pose.remember(tracker, inertial.position_of(kf, body, rot.vec(position[n, k], 0)), axes)

        report.motion(
            noise, kf, body, rot.vec(com[n], 0), (results[0][n], results[1][n], results[2][n])
        )
        report.placement(state, tracker, is_moved, posture[n])
        out = posture[n], contact[0][n], contact[1][n], results[3][n]
        report.stance(noise, (state, kf, feet), body, motion, dt[n], out)
        report.place_links(kf, body, rotation[n], position[n], com[n])
        state["is_started"] = 1
        rot.put_vec(state["root"], 0, rot.vec(position[n, 0], 0))
        rot.put_quat(state["root"], 3, rot.mat(rotation[n, 0]))


@subroutine
def _predict(
    noise: Record, filter_state: tuple, imu: Array, legs: tuple, is_posed: bool, dt: float
) -> None:
    state, kf, feet = filter_state
    body, motion, loads = legs
    known = 1.0 if dt <= _GAP_S else math.nan
    gyro, acc = rot.scale(rot.vec(imu, 4), known), rot.scale(rot.vec(imu, 7), known)
    step = min(dt, _GAP_S)
    inertial.propagate(noise, kf, feet, gyro, acc, step)
    if is_posed:
        contacts.detect(noise, kf, feet, body, motion, loads)
    state["running_s"] += dt
    state["unsupported_s"] += dt
    for f in range(len(feet)):
        if feet[f]["is_planted"]:
            state["unsupported_s"] = 0.0
            if is_posed:
                contacts.roll_and_slip(
                    noise, kf, feet[f], (body, motion[f], loads[f]), len(feet), step
                )
    if state["conflict_s"] > _CONFLICT_S:
        state["conflicts"] += 1
        inertial.add_turn(kf, feet, kf["Q"], (_DOUBT_RAD**2 * step, _DOUBT_RAD**2 * step, 0.0))
        for axis in range(3):
            kf["Q"][V + axis, V + axis] += _DOUBT_M_S**2 * step
    for axis in range(3):  # what all planted feet contradict is the accelerometer's fault
        excess = math.inf
        for f in range(len(feet)):
            if feet[f]["is_planted"]:
                excess = min(excess, feet[f]["position_source"][axis]["inflation"] - 1.0)
        if excess < math.inf:
            kf["Q"][V + axis, V + axis] += noise["contradiction"] ** 2 * excess * step
    kalman.predict(kf)
    for f in range(len(feet)):
        if not feet[f]["is_planted"]:
            contacts.forget(kf, feet[f])
    _check_tilt(noise, state, kf, feet, rot.rotate(rot.mat(kf["R"]), acc), step)


@subroutine
def _check_tilt(
    noise: Record, state: Record, kf: Record, feet: Array, force: rot.Vec, dt: float
) -> None:
    """Over time the specific force points up. If it does not, start again from its direction."""
    if not rot.norm(force) < 3.0 * GRAVITY:
        return
    mean = rot.vec(state["gravity"], 0)
    mean = rot.add(mean, rot.scale(rot.sub(force, mean), dt / _GRAVITY_S))
    if rot.norm(mean) > 0.7 * GRAVITY and mean[2] < _LOST_TILT * rot.norm(mean):
        rot.put_mat(kf["R"], rot.compose(start.upright(mean), rot.mat(kf["R"])))
        start.restart(noise, kf, feet)
        mean = rot.ZERO
        state["conflicts"] += 1
    rot.put_vec(state["gravity"], 0, mean)


@subroutine
def _observe(noise: Record, filter_state: tuple, imu: Array, legs: tuple, dt: float) -> None:
    state, kf, feet = filter_state
    body, motion, _ = legs
    if noise["level_floor_m"] > 0.0 and state["has_landed"] and not state["is_tracked"]:
        contacts.hold_floor(noise, kf, feet, body, motion, dt)
    planted = agreeing = 0
    normal = (math.nan, math.nan, math.nan)
    for f in range(len(feet)):
        foot = feet[f]
        if foot["is_planted"]:
            contacts.observe(noise, kf, foot, body, motion[f], dt)
            planted, agreeing = planted + 1, agreeing + (contacts.sliding_s(foot) == 0.0)
        if foot["is_flat"] and contacts.is_settled(noise, foot):
            normal = rot.rotate(rot.quat_at(motion[f]["axes"], 0), (0.0, 0.0, 1.0))
    state["conflict_s"] *= math.exp(-dt / _CONFLICT_MEMORY_S)
    state["conflict_s"] += dt if planted and not agreeing else 0.0

    if math.isnan(imu[4] + imu[7]):  # the vertical is then the device's, or else a sole's normal
        up = rot.rotate(
            rot.mat(kf["R"]), rot.rotate(rot.transpose(rot.quat_at(imu, 0)), (0.0, 0.0, 1.0))
        )
        up = rot.rotate(inertial.root_rotation(kf, body), normal) if math.isnan(up[0]) else up
        for axis in range(2):
            z, H = -up[0] if axis else up[1], inertial.single(THETA + axis)
            inertial.measure(
                kf, z, H, noise["tilt_noise"] ** 2 / dt, dt, state["tilt_source"][axis]
            )
    if state["unsupported_s"] > _HANGING_S and not state["is_tracked"]:
        for axis in range(3):
            H = inertial.single(V + axis)
            inertial.measure(
                kf, -kf["v"][axis], H, _HANGING_NOISE**2 / dt, dt, state["rest_source"][axis]
            )


@subroutine
def _stand_on_floor(
    noise: Record, state: Record, kf: Record, feet: Array, body: Record, motion: Array
) -> None:
    """Until a foot has settled, keep the lowest at z = 0. The first row also fixes x and y."""
    lowest, middle = math.inf, rot.ZERO
    for f in range(len(feet)):
        lowest = min(lowest, contacts.sole_height(kf, body, feet[f], motion[f]))
        centre = inertial.position_of(kf, body, rot.vec(motion[f]["position"], 0))
        middle = rot.add(middle, rot.scale(centre, 1.0 / len(feet)))
        state["has_landed"] |= contacts.is_settled(noise, feet[f])
    shift = (0.0, 0.0, -lowest if len(feet) else 0.0)
    if not state["is_started"]:
        shift = (state["origin"][0] - middle[0], state["origin"][1] - middle[1], shift[2])
    inertial.translate(kf, feet, shift)


@subroutine
def _track(
    noise: Record, filter_state: tuple, body: Record, link: tuple, sample: tuple, dt: float
) -> bool:
    """`sample` is the pose, the twist and their age, which is NaN unless they are new."""
    kf, feet, tracker = filter_state
    (point, axes), (given, twist, age) = link, sample
    axes = rot.compose(inertial.root_rotation(kf, body), axes)
    pose.record_travel(tracker, inertial.position_of(kf, body, point), axes, dt)
    if not math.isfinite(age + rot.norm(rot.vec(given, 0))):
        return False
    velocity = inertial.velocity_of(
        kf, body, point, rot.cross(rot.vec(body["root_rate"], 0), point)
    )
    z = rot.sub(rot.rotate(axes, rot.vec(twist, 0)), velocity)
    pose.observe_twist(noise, kf, tracker, z, age, tracker["since_s"])
    return pose.observe(noise, kf, feet, tracker, given, max(0.0, age))
