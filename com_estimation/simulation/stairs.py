"""A person stands, takes a flight of stairs along +x, step over step, and stands again."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from com_estimation.body.human import SIDES
from com_estimation.body.tree import Body
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.motion import UP, Motion, pitch_roll_yaw
from com_estimation.simulation.signals import clock, ease, pulses
from com_estimation.simulation.walking.gait import leg_lengths

RATE_HZ = 100.0
_DOUBLE_SUPPORT = 0.3  # of a step's time
_CLEARANCE_M, _HEEL_RISE_RAD, _TOE_FIRST_RAD = 0.05, 0.5, 0.45
_REACH = 0.997  # of a straight leg: the knees stay bent by 9 degrees
_ROUNDS = 6


def stairs(
    body: Body,
    count: int = 10,
    *,
    rise_m: float = 0.17,
    tread_m: float = 0.28,
    step_s: float = 0.7,
    quiet_s: float = 3.0,
) -> Motion:
    """`count` stairs, marked `stairs`; down, if `rise_m` is negative. The first floor is z = 0.

    The feet follow planned paths. The pelvis is as high as the legs allow, and moves so that the
    ground reaction passes through the planned CoP. Use `pivots` and `shares`, not `Motion.cop`.
    """
    lifts = quiet_s + 0.5 + step_s * np.arange(count + 1)  # the last step closes up
    time = clock(lifts[-1] + step_s + 2.0, RATE_HZ)
    swing_s, double_s = (1 - _DOUBLE_SUPPORT) * step_s, _DOUBLE_SUPPORT * step_s
    ball = np.array([0.25 * body.soles[0].length, 0.0, 0.0])  # from the sole's centre
    half_hips = body["left_hip_pitch_link"].origin[1]
    ankles, pitches, pivots = [], [], []
    for foot, left in enumerate((1.0, -1.0)):
        sole = np.tile([0.0, left * half_hips, 0.0], (len(time), 1))
        pitch, roll_over = np.zeros_like(time), np.full_like(time, -0.2)
        for k in range(foot, count + 1, 2):
            climbed, lift = min(k + 1, count) - max(k - 1, 0), lifts[k]
            early, late = ease(time, lift, 0.8 * swing_s), ease(time, lift, swing_s)
            sole[:, 0] += climbed * tread_m * late
            sole[:, 2] += climbed * rise_m * (early if rise_m > 0 else late)
            sole[:, 2] += _CLEARANCE_M * pulses(time, [lift], swing_s / 2)
            pitch += _HEEL_RISE_RAD * (k > 0) * pulses(time, [lift - 0.6 * step_s], 0.7 * step_s)
            if rise_m < 0:
                pitch += _TOE_FIRST_RAD * pulses(time, [lift + 0.2 * step_s], step_s / 2)
            roll_over += 1.2 * (k > 0) * (ease(time, lift - step_s, 0.7 * step_s) - late)
        turned = pitch_roll_yaw(pitch)
        ankles.append(sole + ball - turned @ (ball + body["left_sole"].origin))
        pitches.append(turned)
        pivots.append(sole + np.outer(roll_over, ball))
    on_right = 0.5 + 0.5 * ease(time, lifts[0] - 0.5, 0.5)
    for k, lift in enumerate(lifts):
        on_right -= (-1) ** k * ease(time, lift + swing_s, double_s) / (1 + (k == count))
    shares = np.clip(np.column_stack([1 - on_right, on_right]), 0.0, 1.0).round(9)
    cop = np.einsum("nf,fni->ni", shares, pivots)
    lean = (0.2 if rise_m > 0 else 0.05) * pulses(time, [quiet_s], 1.0, lifts[-1] - quiet_s - 0.5)
    twist = 0.07 * gaussian_filter1d(2 * on_right - 1, 0.15 * RATE_HZ, mode="nearest")
    trunk = {
        "pelvis": pitch_roll_yaw(0.6 * lean, -0.7 * twist, twist),
        "abdomen": pitch_roll_yaw(lean),
    }

    lead = sum(leg_lengths(body)) / GRAVITY * RATE_HZ**2
    bands = np.outer([-lead, 1 + 2 * lead, -lead], np.ones(len(time)))
    bands[1, [0, -1]] -= lead  # d - (h / g) d'' = error, at rest at both ends
    path = solve_banded((1, 1), bands, cop[:, :2])
    for _ in range(_ROUNDS):
        motion = _posed(body, time, path, trunk, ankles, pitches)
        torque = motion.ground[:, 3:] - np.cross(cop, motion.ground[:, :3])
        error = torque[:, [1, 0]] * (1, -1) / (body.mass * GRAVITY)
        path = path + solve_banded((1, 1), bands, error)
    marks = {"quiet": [(0.0, quiet_s)], "stairs": [(float(lifts[0]), float(lifts[-1]) + step_s)]}
    return replace(motion, shares=shares, pivots=np.stack(pivots, axis=1), marks=marks)


def _posed(
    body: Body,
    time: Array,
    path: Array,
    trunk: dict[str, Array],
    ankles: list[Array],
    feet: list[Array],
) -> Motion:
    """The pelvis follows a horizontal `path`, and each leg reaches its ankle."""
    thigh, shank, _ = leg_lengths(body)
    half = trunk["pelvis"] @ body["left_hip_pitch_link"].origin
    pelvis = np.pad(path, ((0, 0), (0, 1)))
    legs = [pelvis + half - ankles[0], pelvis - half - ankles[1]]  # with the pelvis at z = 0
    reach = _REACH * (thigh + shank)
    limits = [np.sqrt(reach**2 - (leg[:, :2] ** 2).sum(axis=1)) - leg[:, 2] for leg in legs]
    limit = np.minimum(*limits)
    slope = gaussian_filter1d(limit, 0.4 * RATE_HZ, mode="nearest", truncate=6)
    dips = minimum_filter1d(limit - slope, round(0.4 * RATE_HZ))
    height = slope + gaussian_filter1d(dips, 0.1 * RATE_HZ, mode="nearest", truncate=6)
    turned = dict(trunk)
    for side, leg, foot in zip(SIDES, legs, feet, strict=True):
        x, y, z = (leg + np.outer(height, UP)).T
        knee = np.arccos(
            np.minimum((x * x + y * y + z * z - thigh**2 - shank**2) / (2 * thigh * shank), 1)
        )
        forward = np.arctan2(x, np.hypot(y, z))
        forward += np.arctan2(thigh * np.sin(knee), shank + thigh * np.cos(knee))
        plane = pitch_roll_yaw(0 * x, np.arctan2(-y, z))
        turned[f"{side}_shank"] = plane @ pitch_roll_yaw(forward)
        turned[f"{side}_thigh"] = plane @ pitch_roll_yaw(forward - knee)
        turned[f"{side}_foot"] = foot
    return Motion.from_segments(body, time, pelvis + np.outer(height, UP), turned)
