"""How an IMU lies on its segment, from level walking, however it is strapped on.

1. The mean vertical, and the axis that a limb turns about, give rough axes for the segment.
2. Its accelerations, in a frame that turns with it, give the direction of travel.
3. Its mean orientation against that direction is set to the one typical of walking.

Rotations take the sensor's axes, under the rig's mount, to the segment's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, gaussian_filter1d
from scipy.spatial.transform import Rotation

from com_estimation.calibration.track import TICK_NS, TICK_S, resample
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.samples import ACC, GYRO, QUAT, Array
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.imu.mounts import typical

TURNING_S, MOUNTS_S = 2.0, 5.0  # of straight walking: to find forward, and a whole mount
_STRIDE_S, _SHAKE_S, _GRAVITY_S = 0.6, 0.04, 1.5  # Gaussian widths
_STRAIGHT = 0.3  # rad/s
_FLAT = 0.5  # rad/s: a foot that turns slower is on the ground
_LEAST_ARM_SWING = 0.25  # rad/s RMS
_SWAY_WEIGHT = 1.5  # of a sway along one line, against the slowing down
_TRUNK = ("pelvis", "abdomen", "torso", "head")
_FOREARM_PITCH = np.radians(-25.0)


@dataclass(frozen=True)
class Signals:
    """One IMU on an even clock, in its own world, levelled by its mean specific force."""

    rotation: Array
    gyro: Array  # in its own axes
    acc: Array  # in the world, less its slow mean
    velocity: Array  # likewise


def longest_walk(sweeps: list[Sweep]) -> Sweep:
    return max(sweeps, key=lambda sweep: sweep.extras["orientation"]["walking"][:, 0].sum())


def turns(sweep: Sweep, columns: dict[str, int]) -> tuple[dict[str, Array], float]:
    """The rotations of the IMUs whose forward shows, and the seconds of straight walking."""
    stamps = np.arange(sweep.stamps[0], sweep.stamps[-1], TICK_NS)
    flags = sweep.extras["orientation"]["walking"][:, 0].astype(float)
    walking = resample(sweep.stamps, flags, stamps) > 0.5
    if walking.sum() * TICK_S < TURNING_S:
        return {}, 0.0
    walking = binary_closing(walking, iterations=round(0.3 / TICK_S)) | walking
    every = {name: _signals(sweep, k, stamps) for name, k in columns.items()}
    signals = {name: found for name, found in every.items() if found is not None}
    if not signals:
        return {}, 0.0
    first = next(iter(signals.values()))
    turning = _slow(np.einsum("nj,nj->n", first.rotation[:, 2], first.gyro), _STRIDE_S)
    straight = walking * np.exp(-((turning / _STRAIGHT) ** 2))
    seconds = float(straight.sum() * TICK_S)
    if seconds < TURNING_S:
        return {}, seconds
    # Fading in and out leaves a part of a stride at either end no weight.
    weight = gaussian_filter1d(straight, _STRIDE_S / TICK_S, mode="constant") ** 3 * straight
    found: dict[str, Array] = {}
    rates: dict[str, Array] = {}
    for name in sorted(signals, key=lambda name: "arm" in name or "hand" in name):
        lie = _lie(name, signals[name], weight / weight.sum(), rates)
        if lie is not None:
            pitch, yaw, *_ = typical(name)
            pitch = _FOREARM_PITCH if name.endswith(("forearm", "hand")) else pitch
            found[name] = rpy_matrix((0.0, pitch, yaw)).T @ lie
            rates[name] = signals[name].gyro @ found[name][1]
    return found, seconds


def _slow(values: Array, sigma_s: float) -> Array:
    """A Gaussian low-pass, over what there is of the signal at its ends."""
    sigma = sigma_s / TICK_S
    cover = gaussian_filter1d(np.ones(len(values)), sigma, mode="constant")
    smooth = gaussian_filter1d(values, sigma, axis=0, mode="constant")
    return np.asarray((smooth.T / cover).T)


def _signals(sweep: Sweep, column: int, stamps: Array) -> Signals | None:
    known = np.isfinite(sweep.imu[:, column]).all(axis=1)
    if known.mean() < 0.8:
        return None
    rows, times = sweep.imu[known, column], sweep.stamps[known] - stamps[0]
    flips = np.where((rows[1:, QUAT] * rows[:-1, QUAT]).sum(axis=1) < 0, -1.0, 1.0)
    rows[1:, QUAT] *= np.cumprod(flips)[:, None]
    rows = np.column_stack([np.interp(stamps - stamps[0], times, part) for part in rows.T])
    turn = Rotation.from_quat(rows[:, QUAT])
    edge = np.minimum(np.arange(len(rows)) + 1, np.arange(len(rows), 0, -1)) * TICK_S
    taper = np.sin(np.minimum(edge / _GRAVITY_S, 1.0) * np.pi / 2)[:, None] ** 2
    up = _slow(taper * turn.apply(rows[:, ACC]), _GRAVITY_S)
    x, y, z = up.T
    turn = Rotation.from_quat(np.c_[y, -x, 0 * z, np.linalg.norm(up, axis=1) + z]) * turn
    acc = turn.apply(rows[:, ACC])
    acc -= _slow(acc, _STRIDE_S)
    velocity = np.cumsum(acc, axis=0) * TICK_S - acc * TICK_S / 2
    return Signals(turn.as_matrix(), rows[:, GYRO], acc, velocity - _slow(velocity, _STRIDE_S))


def _lie(name: str, imu: Signals, weight: Array, rates: dict[str, Array]) -> Array | None:
    """The mean orientation in the frame of travel. `rates` are the legs' pitch rates."""
    is_foot, is_trunk = name.endswith("foot"), name in _TRUNK
    flat = 1 / (1 + (np.linalg.norm(imu.gyro, axis=1) / _FLAT) ** 4) if is_foot else 1.0
    up = (weight * flat) @ imu.rotation[:, 2]
    up /= np.linalg.norm(up)
    across = imu.gyro - np.outer(imu.gyro @ up, up)
    spreads, axes = np.linalg.eigh((weight * across.T) @ across)
    left = axes[:, 2]
    rough = np.array([np.cross(left, up), left, up])

    segment = imu.rotation @ rough.T
    facing = segment[:, 1, 1] - 1j * segment[:, 0, 1]
    back = np.exp(-1j * _slow(np.unwrap(np.angle(facing)), _STRIDE_S))
    ahead, acc = ((v[:, 0] + 1j * v[:, 1]) * back for v in (imu.velocity, imu.acc))
    if is_trunk:
        course = _trunk_course(ahead, acc, imu.velocity[:, 2], weight)
    elif name.endswith(("thigh", "shank", "foot")):
        axis = float(np.angle(weight @ ahead**2)) / 2
        # The swing is shorter and faster than the stance.
        swing = ahead.real if is_foot else -_slow(imu.gyro @ left, _SHAKE_S)
        course = axis + np.pi * bool(weight @ swing**3 < 0)
    else:  # an arm swings against the leg of its side, and with the other one
        side = name.partition("_")[0]
        legs = [-rate if k.startswith(side) else rate for k, rate in rates.items() if "thigh" in k]
        if not legs or spreads[2] < _LEAST_ARM_SWING**2:
            return None
        course = np.pi * (weight @ (imu.gyro @ left * sum(legs)) < 0)
    return None if course is None else rpy_matrix((0.0, 0.0, -course)) @ rough


def _trunk_course(ahead: Array, acc: Array, rise: Array, weight: Array) -> float | None:
    """The trunk slows down while it rises, once a step, and sways sideways once a stride."""
    forward = -weight @ (acc * rise)
    sway = _slow(np.cumsum(ahead) * TICK_S, 0.12)
    sway = sway - _slow(sway, 0.35)
    sideways = weight @ sway**2 / (weight @ np.abs(sway) ** 2)
    if not abs(forward * sideways) > 0:
        return None
    off = np.angle(forward**2 / abs(forward) ** 2 - _SWAY_WEIGHT * sideways) / 2 - np.angle(forward)
    return float(np.angle(forward) + (off + np.pi / 2) % np.pi - np.pi / 2)
