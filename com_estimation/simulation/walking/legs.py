"""Bends the legs as little as possible from their preferred angles to stand on the footprints.

The unknowns of a sample are the pelvis height and, for each leg, thigh pitch, thigh roll, knee
flexion and foot pitch. One Gauss-Newton step over the whole walk minimises their departure from
the preferred values, and its second and third derivatives, subject to stiff penalties: a stance
foot rolls without slipping on a round heel and a round forefoot, a swinging foot clears the
floor, and no knee bends backwards. The normal equations are banded. Unlike closed-form inverse
kinematics, this stays smooth when a knee is straight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import expit

from com_estimation.core.samples import Array
from com_estimation.simulation.walking.perturbation import smoothstep
from com_estimation.simulation.walking.steps import Footing
from com_estimation.simulation.walking.style import DOUBLE_STANCE, TOE_OFF

RATE_HZ = 100.0
HEIGHT, PITCH, ROLL, KNEE, FOOT = 0, slice(1, 9, 4), slice(2, 9, 4), slice(3, 9, 4), slice(4, 9, 4)
_WIDTH = 9
# The departures that cost the same: of the value (m, rad), and of its second and third derivative.
_TOLERANCE = np.array(
    [
        [0.05, *[0.12, 0.07, 0.07, 0.08] * 2],
        [0.45, *[12.0, 8.00, 22.0, 22.0] * 2],
        [18.0, *[400., 250., 700., 700.] * 2],
    ]
)  # fmt: skip
_HEEL, _BALL = (-0.1, 0.12), (0.53, 0.16)  # centre ahead of the ankle, and radius; foot lengths
_HEEL_OFF = 0.26  # the earliest phase
_SLIP_M, _CLEARANCE_M = 5e-5, 0.008


@dataclass(frozen=True)
class Leg:
    thigh: float
    shank: float
    ankle_height: float
    foot: float
    pad: float


def bend_legs(
    leg: Leg,
    now: Array,
    preferred: Array,
    held: int,
    hips: Array,
    yaw: Array,
    footing: Footing,
    prints: Array,
) -> Array:
    """Better unknowns than `now` (n, 9), of which the first `held` samples stay as they are.

    `hips` (n, 2, 3) are the hip centres with the pelvis at height 0, `yaw` (n, 2) is the thighs',
    and `prints` (n, 2, 2) is where each foot's print lies at that moment.
    """
    pitch, roll, knee, foot = (now[:, column] for column in (PITCH, ROLL, KNEE, FOOT))
    phase, zero, one = footing.phase, np.zeros_like(yaw), np.ones_like(yaw)
    forward = np.stack([np.cos(yaw), np.sin(yaw), zero], axis=-1)
    left = np.stack([-np.sin(yaw), np.cos(yaw), zero], axis=-1)
    vertical = np.stack([zero, zero, one], axis=-1)
    up = np.cos(roll)[..., None] * vertical - np.sin(roll)[..., None] * left

    def limb(length: float, angle: Array) -> tuple[Array, Array]:
        sin, cos = length * np.sin(angle)[..., None], length * np.cos(angle)[..., None]
        return -sin * forward - cos * up, sin * up - cos * forward

    (thigh, by_thigh), (shank, by_shank) = limb(leg.thigh, pitch), limb(leg.shank, pitch + knee)
    ankle = hips + thigh + shank + now[:, :1, None] * vertical
    along = np.stack([np.cos(footing.yaw), np.sin(footing.yaw), zero], axis=-1)

    def gap(rocker: tuple[float, float]) -> tuple[Array, Array]:
        """The ankle less where rolling on this rocker puts it, and the Jacobian (n, 2, 3, 5)."""
        ahead, radius = leg.foot * np.array(rocker)
        above = leg.ankle_height - radius
        x = (above * np.sin(foot) - ahead * np.cos(foot))[..., None]
        z = (above * np.cos(foot) + ahead * np.sin(foot))[..., None]
        wanted = (ahead + radius * foot[..., None] + x) * along + (radius + z) * vertical
        wanted[..., :2] += prints
        by_foot = x * vertical - (radius + z) * along
        columns = [
            vertical,
            by_thigh + by_shank,
            np.cross(forward, thigh + shank),
            by_shank,
            by_foot,
        ]
        return ankle - wanted, np.stack(columns, axis=-1)

    (heel, by_heel), (ball, by_ball) = gap(_HEEL), gap(_BALL)
    on_heel, stance = phase < 0.2, phase < TOE_OFF
    contact = np.where(on_heel[..., None], heel, ball)
    by_contact = np.where(on_heel[..., None, None], by_heel, by_ball)
    unloaded = (
        np.clip(1 - phase / 0.13, 0, 1) ** 3 + np.clip(1 - (TOE_OFF - phase) / 0.1, 0, 1) ** 3
    )
    contact[..., 2] -= leg.pad * unloaded
    grip = stance / (_SLIP_M + 0.004 * unloaded**2)
    swing = smoothstep((phase - TOE_OFF) / 0.1) * smoothstep((1 - phase) / 0.1)

    def positive(value: Array, by: Array, softness: float, weight: Array) -> tuple[Array, ...]:
        slope = -expit(-value / softness)[..., None]
        return softness * np.logaddexp(0, -value / softness), slope * by, weight

    away = np.where(on_heel, -1.0, 1.0)  # the pitch that lifts the other end of the foot
    penalties = [  # the residual, its Jacobian, and its weight
        *((contact[..., k], by_contact[..., k, :], grip) for k in range(3)),
        positive(heel[..., 2] - _CLEARANCE_M, by_heel[..., 2, :], 0.004, swing / 5e-3),
        positive(ball[..., 2] - _CLEARANCE_M, by_ball[..., 2, :], 0.004, swing / 5e-3),
        (foot, np.eye(5)[4], ((phase > DOUBLE_STANCE) & (phase < _HEEL_OFF)) / 2e-3),
        positive(away * foot + 0.015, away[..., None] * np.eye(5)[4], 0.01, stance / 5e-3),
        positive(knee + 0.03, np.eye(5)[3], 0.03, one / 2e-2),
    ]
    residual = np.stack([r * weight for r, _, weight in penalties], axis=-1)
    jacobian = np.stack([j * weight[..., None] for _, j, weight in penalties], axis=-2)
    return now + _newton_step(now - preferred, held, residual, jacobian)


def _newton_step(departure: Array, held: int, residual: Array, jacobian: Array) -> Array:
    count = len(departure)
    bands = np.zeros((3 * _WIDTH + 1, count, _WIDTH))
    gradient = np.zeros((count, _WIDTH))
    for order, tolerance in zip((0, 2, 3), _TOLERANCE, strict=True):
        taps = np.diff(np.eye(order + 1), order, axis=0)[0]
        weight = (RATE_HZ**order / tolerance) ** 2
        rough = weight * np.diff(departure, order, axis=0)
        for i, tap in enumerate(taps):
            gradient[i : count - order + i] += tap * rough
            for j in range(i, order + 1):
                bands[(j - i) * _WIDTH, i : count - order + i] += tap * taps[j] * weight
    transposed = jacobian.swapaxes(-1, -2)
    normal, pull = transposed @ jacobian, (transposed @ residual[..., None])[..., 0]
    for side, columns in enumerate(([0, 1, 2, 3, 4], [0, 5, 6, 7, 8])):
        gradient[:, columns] += pull[:, side]
        for i in range(5):
            for j in range(i, 5):
                bands[columns[j] - columns[i], :, columns[i]] += normal[:, side, i, j]
    step = np.zeros_like(departure)
    free = bands[:, held:].reshape(len(bands), -1)
    solved = solveh_banded(free, -gradient[held:].ravel(), lower=True, check_finite=False)
    step[held:] = solved.reshape(-1, _WIDTH)
    return step
