"""Finds a raw IMU's gyroscope axis whose sign contradicts the accelerometer.

With the right signs, the specific force turned by the integrated gyroscope stays vertical on
average. Other signs must leak far less gravity to count. A strictly periodic movement shows only
that the handedness is wrong, and not which axis. A device's own orientation shows more, and the
estimator tests that.
"""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation
from vqf import VQF

from com_estimation.core.problems import ERROR
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT, Array, Block, Stream
from com_estimation.evaluation.check.findings import Finding
from com_estimation.inputs.topics import settings_for
from com_estimation.rig.schema import Rig
from com_estimation.rig.sensors import ACCELERATION_UNITS, GYRO_UNITS, Imu

_SIGNS = {"x": (-1, 1, 1), "y": (1, -1, 1), "z": (1, 1, -1), "all three axes": (-1, -1, -1)}
_SLOW_S, _SETTLE_S, _LEAST_S = 0.6, 1.5, 5.0
_NOTABLE = 0.25  # m/s^2 of leak
_FAR_BETTER, _BETTER = 0.45, 0.9  # ratios of leaks
_FASTEST = 35.0  # rad/s; more is a mistake of units


def reversed_axes(rig: Rig, blocks: list[Block], names: Mapping[Stream, str]) -> list[Finding]:
    tried = {}
    for stream, name in names.items():
        settings = settings_for(rig, stream.kind, name)
        own = [block for block in blocks if block.stream == stream and len(block.stamps)]
        if isinstance(settings, Imu) and own and (ratios := _ratios(settings, own)):
            tried[stream] = dict(zip(_SIGNS, ratios, strict=True))
    found: dict[Stream, str | None] = {}
    for stream, by_axis in tried.items():
        best, second = sorted(by_axis, key=by_axis.__getitem__)[:2]
        if by_axis[best] < _FAR_BETTER:
            found[stream] = best if by_axis[best] < _FAR_BETTER * by_axis[second] else None
    if len(found) > 1 and len(axes := {axis for axis in found.values() if axis}) == 1:
        axis = axes.pop()  # sensors of one make share the mistake, so less evidence will do
        found |= {stream: axis for stream, by_axis in tried.items() if by_axis[axis] < _BETTER}
    text = (
        "its gyroscope is reversed about {}: it turns against what the accelerometer shows. "
        "Change that sign in its driver or its files.{}"
    )
    hint = " To see which axis, record the sensor being tilted slowly each way."
    return [
        Finding(stream.topic, ERROR, text.format(axis or "one axis", "" if axis else hint))
        for stream, axis in found.items()
    ]


def _ratios(settings: Imu, blocks: list[Block]) -> list[float]:
    """The leak under each of `_SIGNS`, over that as sent; none if there is nothing to explain."""
    stamps = np.concatenate([block.stamps for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    if settings.orientation != "vqf" and (np.abs(values[:, QUAT][:, :3]) > 0).any():
        return []
    gyro = values[:, GYRO] * GYRO_UNITS[settings.gyro_unit]
    acc = values[:, ACC] * ACCELERATION_UNITS[settings.acceleration_unit]
    known = np.isfinite(gyro + acc).all(axis=1) & acc.any(axis=1)
    gyro, acc, span = gyro[known], acc[known], (stamps[-1] - stamps[0]) * 1e-9
    if span < _LEAST_S or len(acc) < 10 * span or np.abs(gyro).max() > _FASTEST:
        return []
    period = float(span / len(acc))
    sent = _leak(gyro, acc, period)
    if sent < _NOTABLE or not 0.5 < np.linalg.norm(acc, axis=1).mean() / GRAVITY < 3:
        return []
    return [_leak(gyro * signs, acc, period) / sent for signs in _SIGNS.values()]


def _leak(gyro: Array, acc: Array, period: float) -> float:
    """RMS of the slow horizontal acceleration that VQF leaves, in m/s^2."""
    acc = np.ascontiguousarray(acc)
    quaternions = VQF(period).updateBatch(np.ascontiguousarray(gyro), acc)["quat6D"]
    step = max(1, int(0.01 / period))
    world = Rotation.from_quat(quaternions[::step, [1, 2, 3, 0]]).apply(acc[::step])
    edge = round(_SETTLE_S / (period * step))
    slow = gaussian_filter1d(world[:, :2], _SLOW_S / (period * step), axis=0)
    return float(np.sqrt(2 * np.mean(slow[edge:-edge] ** 2)))
