"""IMU and barometer signals from columns, with units checked against gravity and the air."""

import logging
import math
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT, Array
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.trial import Signal, moving_mean, rate_hz, seconds
from com_estimation.recordings.lab.units import UNITS
from com_estimation.recordings.plausibility import has_gravity, is_gravity

_DEGREE = math.pi / 180

log = logging.getLogger(__name__)


def worn_signals(sensors: Sensors, stamps: Array, options: ReadOptions) -> list[Signal]:
    """The IMUs and barometers among `sensors`."""
    signals = []
    for label, channels in sensors.items():
        if channels:
            signals.append(imu_signal(label, channels, stamps, options))
        if "pressure" in channels:
            signals.append(pressure_signal(label, channels["pressure"], stamps))
    return [signal for signal in signals if signal]


def imu_signal(
    label: str, channels: dict[str, Channel], stamps: Array, options: ReadOptions
) -> Signal | None:
    """None if `channels` hold no orientation, angular velocity or acceleration."""
    values = np.full((len(stamps), 10), np.nan)
    quat = values[:, QUAT] = orientation(channels, options)
    known = np.isfinite(quat[:, 0])
    if "acc" in channels:
        values[:, ACC] = _acceleration(channels["acc"], stamps, options)
    elif "velocity_step" in channels:
        values[:, ACC] = vectors(channels["velocity_step"]) * rate_hz(stamps)
    elif "free_acc" in channels and known.any():  # in world axes, without gravity
        force = channels["free_acc"].read()[known] + (0, 0, GRAVITY)
        values[known, ACC] = Rotation.from_quat(quat[known]).apply(force, inverse=True)
    if "gyro" in channels:
        gyro = vectors(channels["gyro"])
        gyro[np.isnan(values[:, ACC.start]) & ~gyro.any(axis=1)] = np.nan  # a row of zeros
        scale = channels["gyro"].scale("gyro", options)
        values[:, GYRO] = gyro * (scale or _gyro_scale(channels["gyro"], gyro, values, stamps))
    elif "turn_step" in channels:
        values[:, GYRO] = 2 * channels["turn_step"].read() * rate_hz(stamps)
    if not np.isfinite(values).any():
        return None
    if "quat" in channels:
        values[:, QUAT] = _agreeing_with_gravity(quat, values[:, ACC], channels["quat"].table.path)
    return Signal("imu", label, stamps, values)


def pressure_signal(label: str, channel: Channel, stamps: Array) -> Signal | None:
    """Air pressure lies between 30 and 120 kPa, which settles its unit whatever the header says."""
    values = channel.read("z")
    known = values[:, 0] > 0
    if not known.any():
        return None
    middle = float(np.median(values[known]))
    if 4.6e18 < middle < 4.7e18:  # some APDM exports print a double's bits as an integer
        values = np.where(known[:, None], values, 0).clip(max=9e18).astype(np.int64).view(float)
        middle = float(np.median(values[known]))
    for scale in UNITS["pressure"].values():
        if 3e4 < middle * scale < 1.2e5:
            return Signal("pressure", label, stamps[known], values[known] * scale)
    log.warning("%s: %g is no air pressure; that column is left out", channel.table.path, middle)
    return None


def vectors(channel: Channel, axes: str = "xyz") -> Array:
    """All components, or NaN for the whole row."""
    if missing := [axis for axis in axes if axis not in channel.columns]:
        table = channel.table
        raise RecordingError(
            f"{table.path} has {table.names[min(channel.columns.values())]!r} but not its "
            f"{missing[0]} component. Export every component, or name the columns with --column."
        )
    values = channel.read(axes)
    if (empty := np.isnan(values).all(axis=0)).any() and not empty.all():
        name = channel.table.names[channel.columns[axes[int(empty.argmax())]]]
        log.warning(
            "%s: %s is empty, so its other components are left out", channel.table.path, name
        )
    values[np.isnan(values).any(axis=1)] = np.nan
    return values


def orientation(channels: dict[str, Channel], options: ReadOptions) -> Array:
    """Unit quaternions x y z w from quaternion, matrix or roll, pitch and yaw columns."""
    name = next((name for name in ("quat", "matrix", "euler") if name in channels), None)
    if name is None:
        return np.full((len(next(iter(channels.values()))), 4), np.nan)
    channel = channels[name]
    raw = vectors(channel, {"quat": "xyzw", "matrix": "012345678", "euler": "xyz"}[name])
    quat = np.full((len(raw), 4), np.nan)
    if name == "quat":
        size = np.linalg.norm(raw, axis=1)
    elif name == "matrix":
        size = np.linalg.det(np.nan_to_num(raw).reshape(-1, 3, 3))
    else:
        size = np.where(np.isnan(raw[:, 0]), np.nan, 1.0)
    good = np.abs(size - 1) < 0.05
    if (wrong := np.flatnonzero(~good & (np.abs(size) > 0))).size > 0.1 * len(raw):
        raise channel.table.error(
            wrong[0], f"the {name} columns are no rotation. Check them and their decimal marks"
        )
    if not good.any():
        return quat
    if name == "quat":
        quat[good] = raw[good] / size[good, None]
    elif name == "matrix":
        quat[good] = Rotation.from_matrix(raw[good].reshape(-1, 3, 3)).as_quat()
    else:
        scale = channel.scale("angle", options)
        if scale is None and np.abs(raw[good]).max() <= 2 * math.pi:
            raise RecordingError(
                f"{channel.table.path}: the angles have no unit. Give --unit angle=deg or rad."
            )
        quat[good] = Rotation.from_euler("xyz", raw[good] * (scale or _DEGREE)).as_quat()
    return quat


def gravity_scale(acc: Array, stamps: Array) -> float | None:
    """The unit in which `acc` shows gravity."""
    scales = (UNITS["acc"][name] for name in ("m/s^2", "g", "mg"))
    return next((scale for scale in scales if has_gravity(acc * scale, stamps)), None)


def _acceleration(channel: Channel, stamps: Array, options: ReadOptions) -> Array:
    acc = vectors(channel)
    acc[~acc.any(axis=1)] = np.nan  # loggers start with a row of zeros
    if np.isnan(acc).all():
        return acc
    stated, found = channel.scale("acc", options), gravity_scale(acc, stamps)
    size = float(np.nanmedian(np.linalg.norm(acc, axis=1)))
    if stated and ("acc" in options.units or has_gravity(acc * stated, stamps)):
        return acc * stated
    is_linear = "linear" in channel.table.keys[min(channel.columns.values())]
    if stated and not is_linear and 0.7 < size * stated / GRAVITY < 2.2:
        return acc * stated  # perhaps it spins; the test of plausibility names it
    if found is None or (stated and not is_gravity(acc * found, stamps)):
        raise RecordingError(
            f"{channel.table.path}: the acceleration, typically {size:.3g}, does not show "
            "gravity. Export it with gravity included"
            + ("." if stated else ", or give --unit acc=UNIT.")
        )
    if stated:
        log.warning(
            "%s: gravity shows that the acceleration is not in %s; it is scaled by %g instead",
            *(channel.table.path, channel.unit, found),
        )
    return acc * found


def _gyro_scale(channel: Channel, gyro: Array, values: Array, stamps: Array) -> float:
    """rad/s or deg/s: whichever turns the vertical, seen from the sensor, as it does turn."""
    size = np.nan_to_num(np.linalg.norm(gyro, axis=1))
    if size.max() < 0.05:
        return 1.0  # at rest, and quieter than a gyroscope is in deg/s
    if np.percentile(size, 99) > 35:
        return _DEGREE
    up, known = values[:, ACC].copy(), np.isfinite(values[:, 0])
    if known.any():
        up[known] = Rotation.from_quat(values[known, QUAT]).apply((0, 0, GRAVITY), inverse=True)
    up = moving_mean(up, stamps, 0.3) / GRAVITY
    dt = np.diff(seconds(stamps), prepend=0.0)[:, None]
    turned = np.nancumsum(np.cross(up, moving_mean(gyro, stamps, 0.3)) * dt, axis=0)
    lag = max(1, round(rate_hz(stamps)))
    seen, expected = up[lag:] - up[:-lag], turned[lag:] - turned[:-lag]
    as_rad, as_deg = (np.nansum((seen - k * expected) ** 2) for k in (1.0, _DEGREE))
    if as_rad < 0.8 * as_deg:
        return 1.0
    if as_deg < 0.05 * as_rad:
        return _DEGREE
    raise RecordingError(
        f"{channel.table.path}: the angular velocity has no unit, and the movement does not "
        "show it. Give --unit gyro=rad/s or --unit gyro=deg/s."
    )


def _agreeing_with_gravity(quat: Array, acc: Array, path: Path) -> Array:
    """The quaternions as written, unless only another reading makes gravity vertical."""
    rows = np.flatnonzero(np.isfinite(quat[:, 0]) & np.isfinite(acc[:, 0]))
    if not rows.size:
        return quat
    rows = rows[:: max(1, len(rows) // 2000)]

    def verticality(candidate: Array) -> float:
        world = Rotation.from_quat(candidate[rows]).apply(acc[rows])
        return float(np.median(world[:, 2] / np.linalg.norm(world, axis=1)))

    readings = {
        "the world's orientation in the sensor": quat * (-1, -1, -1, 1),
        "written with w last": np.roll(quat, 1, axis=1),
    }
    if abs(verticality(quat)) < 0.8:
        name = max(readings, key=lambda name: verticality(readings[name]))
        if verticality(readings[name]) > 0.95:
            log.warning("%s: gravity shows that the quaternion is %s; it is read so", path, name)
            return readings[name]
        log.warning(
            "%s: the quaternion does not make gravity vertical. Check the order of its components, "
            "and that it has the accelerometer's axes",
            path,
        )
    return quat
