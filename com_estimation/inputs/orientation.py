"""Gives a raw IMU an orientation, with VQF (Laidig and Seel 2023), at the sensor's own rate.

VQF assumes a fixed period. The gyroscope is therefore scaled by the smoothed time between
samples over that period, which integrates across lost samples and ignores jitter of the stamps.
The period itself is measured again and again, so a burst or a change of rate does no harm.
"""

import numpy as np
from vqf import VQF

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel
from com_estimation.core.samples import QUAT, Array
from com_estimation.inputs.imu.overload import is_spike

_CLOCK = np.dtype(
    [
        ("period", "f8"),  # s: what VQF was built for
        ("step", "f8"),  # the smoothed time between samples
        ("elapsed", "f8"),  # since the last sample that VQF saw
        ("steps", "f8"),  # how many there have been
        ("recent_s", "f8"),  # the time of those since the last review, and their number
        ("recent", "f8"),
        ("calm_gyro", "f8", (3,)),  # the latest rate that was no spike
        ("spiked", "f8"),
    ]
)

_GUESSED_PERIOD_S, _SHORTEST_PERIOD_S = 0.01, 1e-4
_FIRST_REVIEW, _LONGEST_REVIEW = 10, 320  # samples between reviews of the period; it doubles
_TOLERANCE = 1.25  # the factor by which the period may be off
_SMOOTHING = 0.03  # of the time between samples
_GAP_PERIODS, _LONGEST_GAP_S = 3.5, 0.25
_TO_XYZW = np.array([1, 2, 3, 0])


class OrientationFilter:
    """The heading is arbitrary. Without a gyroscope the tilt is that of the smoothed gravity."""

    def __init__(self) -> None:
        self._gyro, self._acc = np.empty(3), np.empty(3)
        self._vqf, self._last = VQF(_GUESSED_PERIOD_S), 0
        self._clock = np.zeros(1, _CLOCK)
        self._clock["period"] = self._clock["step"] = _GUESSED_PERIOD_S
        self._until_review = self._interval = _FIRST_REVIEW

    def fill(self, stamps: Array, rows: Array) -> None:
        """Write the quaternion of each row; NaN where the accelerometer is zero or NaN."""
        start = 0
        while start < len(rows):
            part = slice(start, start + self._until_review)
            start = part.stop
            self._fill_part(stamps[part], rows[part])
            self._count(len(stamps[part]))

    def _fill_part(self, stamps: Array, rows: Array) -> None:
        n = len(rows)
        gyro, acc, sound = np.empty((n, 3)), np.empty((n, 3)), np.empty(n, bool)
        elapsed = np.diff(stamps, prepend=self._last or stamps[0]) * 1e-9
        _prepare_all(self._clock, elapsed, rows, gyro, acc, sound)
        self._last = int(stamps[-1])
        rows[:, QUAT] = np.nan
        if sound.any():
            found = self._vqf.updateBatch(gyro[sound], acc[sound])
            rows[sound, QUAT] = found["quat6D"][:, _TO_XYZW]

    def fill_one(self, stamp: int, row: Array) -> None:
        elapsed, self._last = (stamp - (self._last or stamp)) * 1e-9, stamp
        if _prepare(self._clock, elapsed, row, self._gyro, self._acc):
            self._vqf.update(self._gyro, self._acc)
            row[QUAT] = self._vqf.getQuat6D()[_TO_XYZW]
        else:
            row[QUAT] = np.nan
        self._count(1)

    def _count(self, samples: int) -> None:
        self._until_review -= samples
        if self._until_review:
            return
        self._until_review = self._interval = min(2 * self._interval, _LONGEST_REVIEW)
        clock = self._clock[0]
        if clock["recent"]:
            period = max(clock["recent_s"] / clock["recent"], _SHORTEST_PERIOD_S)
            is_first = self._interval == 2 * _FIRST_REVIEW
            if is_first or not 1 / _TOLERANCE < period / clock["period"] < _TOLERANCE:
                self._vqf = _retimed(self._vqf, period)
                clock["period"] = clock["step"] = period
        clock["recent_s"] = clock["recent"] = 0.0


def _retimed(old: VQF, period: float) -> VQF:
    """A filter for another period that goes on from the same orientation."""
    new, before = VQF(period), old.state
    state = new.state | {k: before[k] for k in ("gyrQuat", "accQuat", "lastAccLp", "accLpState")}
    if not np.isnan(before["accLpState"][0]):  # else it is still taking its first mean
        b, a = (np.array(new.coeffs[name]) for name in ("accLpB", "accLpA"))
        steady = [VQF.filterInitialState(value, b, a) for value in before["lastAccLp"]]
        state["accLpState"] = np.concatenate(steady)
    new.state = state
    return new


@kernel
def _prepare(clocks: Array, elapsed: float, row: Array, gyro: Array, acc: Array) -> bool:
    """Write what VQF should see. False if it should skip this sample."""
    clock = clocks[0]
    clock["elapsed"] += elapsed
    if not 0.0 < rot.norm(rot.vec(row, 7)) < 1e7:
        return False
    step, clock["elapsed"] = clock["elapsed"], 0.0
    if step > 0.0:
        clock["steps"] += 1.0
        if step < _LONGEST_GAP_S or clock["steps"] < _FIRST_REVIEW:
            clock["recent_s"] += min(step, _LONGEST_GAP_S)
            clock["recent"] += 1.0
        usual = min(step, _GAP_PERIODS * clock["step"])
        clock["step"] += max(_SMOOTHING, 1.0 / clock["steps"]) * (usual - clock["step"])
        step = clock["step"] + (step - usual if step < _LONGEST_GAP_S else 0.0)
    rate, calm = rot.vec(row, 4), rot.vec(clock["calm_gyro"], 0)
    clock["spiked"] = not clock["spiked"] and is_spike(rate, calm, step)
    rate = calm if clock["spiked"] else rate if rot.norm(rate) < 1e7 else rot.ZERO
    rot.put_vec(clock["calm_gyro"], 0, rate)
    rot.put_vec(gyro, 0, rot.scale(rate, step / clock["period"]))
    rot.put_vec(acc, 0, rot.vec(row, 7))
    return True


@kernel
def _prepare_all(
    clocks: Array, elapsed: Array, rows: Array, gyro: Array, acc: Array, sound: Array
) -> None:
    for n in range(len(rows)):
        sound[n] = _prepare(clocks, elapsed[n], rows[n], gyro[n], acc[n])
