"""Where IMUs sit on a person, and how they move against the bone.

The sizes are those of eight strapped-on IMUs on people walking on a treadmill, compared with
markers (T. Tan, TheOne-1/KAM_and_KFM_Estimation).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.motion import UP, Motion
from com_estimation.simulation.signals import angular_velocity, derivative

Vector = tuple[float, float, float]
MAX_MOUNT_DEG = 30.0


@dataclass(frozen=True)
class Site:
    """The usual place of an IMU on a left segment, in the segment's axes."""

    place_m: Vector = (0.0, 0.0, 0.0)  # from the segment's CoM
    mount_deg: Vector = (0.0, 0.0, 0.0)  # the true mount less the stated one, a rotation vector
    mount_sd_deg: Vector = (3.0, 5.0, 8.0)
    overswing: tuple[float, float] = (0.0, 0.0)  # the range of the gyroscope's excess, as a share
    twist: float = 0.0  # rad that the flesh turns about the bone, per rad/s of swing
    jolt: tuple[float, float] = (0.0, 0.0)  # rad/s and m/s^2 on each axis, after a heel strike


# The sacrum, between the shoulder blades, the front of the thigh, the shin and the instep.
SITES = {
    "pelvis": Site((-0.11, 0.0, 0.02), (0.0, 7.0, 0.0), (2.5, 9.0, 5.0), jolt=(0.15, 1.5)),
    "torso": Site((-0.09, 0.0, 0.05), (0.0, 5.0, 0.0), (2.0, 8.0, 8.0), jolt=(0.08, 0.6)),
    "thigh": Site(
        (0.07, 0.02, -0.05), (0.0, 8.0, -2.0), (3.0, 5.0, 9.0), (0.07, 0.34), 0.02, (1.0, 9.0)
    ),
    "shank": Site(
        (0.045, -0.01, 0.0), (0.0, 3.0, -17.0), (2.5, 2.0, 9.0), twist=0.006, jolt=(0.7, 5.0)
    ),
    "foot": Site((0.02, 0.0, 0.04), (0.0, 3.0, 0.0), (4.0, 3.5, 3.0), jolt=(0.5, 7.0)),
    "upper_arm": Site((0.0, 0.045, 0.0), twist=0.02),
    "forearm": Site((0.0, 0.025, -0.09)),
}


def site(link: str) -> Site:
    """A link that is not a person's segment has its IMU at its CoM."""
    left = SITES.get(link.removeprefix("left_").removeprefix("right_"), Site())
    if not link.startswith("right_"):
        return left
    (x, y, z), (roll, pitch, yaw) = left.place_m, left.mount_deg
    return replace(left, place_m=(x, -y, z), mount_deg=(-roll, pitch, -yaw))


def strapped_mount(link: str, draws: Array) -> Array:
    """The error of a stated mount, a rotation vector in rad, for three standard normal draws."""
    error = np.array(site(link).mount_deg) + draws * site(link).mount_sd_deg
    return np.asarray(np.radians(error * min(1.0, MAX_MOUNT_DEG / float(np.linalg.norm(error)))))


def on_muscle(link: str, r: Array, dt: float, size: float, wear: np.random.Generator) -> Array:
    """The orientation (n, 3, 3) of a sensor on flesh that swings further than the bone.

    The excess is a share of the bone's pitch, high-passed at 0.2 Hz, so a held posture is right.
    """
    rate = np.einsum("nji,nj->ni", r, angular_velocity(r, dt))[:, 1]
    swing = signal.lfilter([dt / 2, dt / 2], [1.0, -np.exp(-2 * np.pi * 0.2 * dt)], rate)
    pitch = wear.uniform(*site(link).overswing) * swing
    yaw = site(link).twist * wear.standard_normal() * rate
    extra = Rotation.from_rotvec(size * np.column_stack([0 * pitch, pitch, yaw]))
    return np.asarray(r @ extra.as_matrix())


def after_heel_strikes(
    motion: Motion, link: str, path: Array, r: Array, size: float, wear: np.random.Generator
) -> tuple[Array, Array]:
    """The pose of a sensor that each heel strike sets ringing at 6 to 13 Hz.

    The simulated bones land smoothly, so the impact is a pulse whose size goes with the speed of
    the foot's swing. A leg feels its own, and the trunk both.
    """
    if motion.shares is None:
        return path, r
    since = np.arange(0.0, 0.6, motion.dt)[:, None]
    omega, damping = 2 * np.pi * wear.uniform(6.0, 13.0, 6), wear.uniform(0.12, 0.3)
    ring = np.exp(-damping * omega * since) * (1 - np.exp(-((since / 0.03) ** 2)))
    ring *= 2 * size * np.sin(omega * since + wear.uniform(0, 2 * np.pi, 6))
    turn, move = site(link).jolt
    ring *= np.r_[turn / omega[:3], move / omega[3:] ** 2] * wear.lognormal(-0.1, 0.4, 6)
    total = np.zeros((len(path), 6))
    for sole, share in zip(motion.body.soles, motion.shares.T, strict=True):
        side = sole.link.partition("_")[0]
        own = link.startswith(side)
        if own or not link.startswith(("left", "right")):
            foot = motion.point(sole.link)
            swing = np.ptp(derivative(foot[:, 0], motion.dt)) / 4.0  # 1 at the usual speed
            mirror = 1.0 if own or side == "left" else np.array([-1, 1, -1, 1, -1, 1])
            strikes = np.diff((share > 0).astype(int), append=0) > 0
            pulses = swing * strikes * wear.lognormal(0, 0.15, len(path))
            total += mirror * signal.fftconvolve(pulses[:, None], ring, axes=0)[: len(path)]
    moved = path + np.einsum("nij,nj->ni", r, total[:, 3:])
    return moved, r @ Rotation.from_rotvec(total[:, :3]).as_matrix()


def on_soft_tissue(
    path: Array, r: Array, dt: float, size: float, wear: np.random.Generator
) -> tuple[Array, Array]:
    """The pose of a sensor on a damped spring, pulled by the change in the force that it feels."""
    felt = np.einsum("nji,nj->ni", r, derivative(derivative(path, dt), dt) / GRAVITY + UP)
    omega = 2 * np.pi * wear.uniform(8.0, 14.0)
    k = omega * dt / 2  # the bilinear transform of w^2 / (s^2 + w s / 2 + w^2)
    b, a = [k * k, 2 * k * k, k * k], [1 + k / 2 + k * k, 2 * k * k - 2, 1 - k / 2 + k * k]
    give = -size * signal.lfilter(b, a, felt - felt[0], axis=0)
    twist = Rotation.from_rotvec(0.02 * np.cross(wear.normal(0, 0.7, 3), give)).as_matrix()
    return path + 0.002 * np.einsum("nij,nj->ni", r, give), r @ twist
