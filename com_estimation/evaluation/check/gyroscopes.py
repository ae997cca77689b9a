"""Finds a gyroscope axis whose sign contradicts the accelerometer.

With the right signs, the specific force turned by the integrated gyroscope stays vertical on
average. Each other choice of signs is tried on the samples, and must fit far better to count.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation
from vqf import VQF

from com_estimation.core.problems import ERROR
from com_estimation.core.samples import ACC, GRAVITY, GYRO, Array, Block, Stream
from com_estimation.evaluation.check.findings import Finding
from com_estimation.inputs.topics import settings_for
from com_estimation.rig.schema import Rig
from com_estimation.rig.sensors import ACCELERATION_UNITS, GYRO_UNITS, Imu

_SIGNS = np.vstack([1 - 2 * np.eye(3), -np.ones(3), 2 * np.eye(3) - 1])  # one axis, all, and two
_SMOOTHING_S, _SETTLE_S, _LEAST_S = 0.6, 1.5, 5.0
_NOTABLE = 0.25  # m/s^2
_FAR_BETTER, _CLEARLY_BETTER, _BETTER = 0.5, 0.75, 0.9  # ratios of leaks
_FASTEST = 35.0  # rad/s; more is a mistake of units


def reversed_axes(
    rig: Rig, blocks: list[Block], names: Mapping[Stream, str]
) -> tuple[list[Finding], list[Block]]:
    """The findings, and the blocks with those axes put right, so that they hide nothing else."""
    leaks = {}
    for stream, name in names.items():
        settings = settings_for(rig, stream.kind, name)
        own = [block for block in blocks if block.stream == stream and len(block.stamps)]
        if isinstance(settings, Imu) and own and (ratios := _leak_ratios(settings, own)):
            leaks[stream] = ratios
    choices = {stream: k for stream, ratios in leaks.items() if (k := _clear(ratios)) is not None}
    if len(choices) > 1 and len(shared := set(choices.values())) == 1:
        k = shared.pop()  # sensors of one make share the mistake, so less evidence will do
        choices |= {stream: k for stream, ratios in leaks.items() if ratios[k] < _BETTER}
    findings = []
    for stream, k in choices.items():
        axes = " and ".join(axis for axis, sign in zip("xyz", _SIGNS[k], strict=True) if sign < 0)
        text = (
            f"its gyroscope is reversed about {axes}: it turns against what the accelerometer "
            "shows. Change that sign in its driver or its files."
        )
        findings.append(Finding(stream.topic, ERROR, text))
    gains = {stream: np.r_[np.ones(4), _SIGNS[k], np.ones(3)] for stream, k in choices.items()}
    return findings, [
        replace(b, values=b.values * gains[b.stream]) if b.stream in gains else b for b in blocks
    ]


def _clear(ratios: list[float]) -> int | None:
    """A less likely choice of signs must also beat the likelier ones clearly."""
    best, limit = None, _FAR_BETTER
    for k, ratio in enumerate(ratios):
        if ratio < limit:
            best, limit = k, _CLEARLY_BETTER * ratio
    return best


def _leak_ratios(settings: Imu, blocks: list[Block]) -> list[float]:
    """The leak under each of `_SIGNS`, over that as sent; none if there is nothing to explain."""
    stamps = np.concatenate([block.stamps for block in blocks])
    values = np.concatenate([block.values for block in blocks])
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
    return [_leak(gyro * signs, acc, period) / sent for signs in _SIGNS]


def _leak(gyro: Array, acc: Array, period: float) -> float:
    """RMS of the slow horizontal acceleration that VQF leaves, in m/s^2."""
    acc = np.ascontiguousarray(acc)
    quaternions = VQF(period).updateBatch(np.ascontiguousarray(gyro), acc)["quat6D"]
    world = Rotation.from_quat(quaternions[:, [1, 2, 3, 0]]).apply(acc)
    step, edge = max(1, int(0.01 / period)), round(_SETTLE_S / period)
    slow = gaussian_filter1d(world[::step, :2], _SMOOTHING_S / (period * step), axis=0)
    return float(np.sqrt(2 * np.mean(slow[edge // step : -edge // step] ** 2)))
