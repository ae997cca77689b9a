"""The offset and the lag of each encoder that is strapped to a hip, knee or ankle.

Offset  In the quiet standing that opens the first recording, the joint is at the angle between
        its segments: that of their IMUs, else that of relaxed standing. Without such standing, a
        walk is compared with the usual one, which is good to about 4 degrees.
Lag     The shift in time at which the encoder best explains an IMU: the gyroscopes on both sides
        of its joint, or, in knee bends, the trunk's vertical acceleration. Walking does not show
        it to a trunk IMU: the pelvis's bounce differs between people by more than straps lag.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from com_estimation.body.human import JOINTS, SIDES
from com_estimation.calibration.track import TICK_S, Track
from com_estimation.core.samples import ACC, GYRO, QUAT, Array
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.subject import Coupling

_SEGMENTS = {"hip": "thigh", "knee": "shank", "ankle": "foot"}  # below each joint
_STANDING_DEG = {"pelvis": 0.0, "thigh": 2.0, "shank": 4.0, "foot": 0.0}  # pitch
# In walking: the thigh's mean pitch, the knee at its straightest, and the ankle's median.
_WALKING_DEG = {"hip": -10.0, "knee": 5.0, "ankle": -2.0}
# How much of a walk's departure from those is the straps': of both legs', and of their difference.
_COMMON_SHARE, _DIFFERENCE_SHARE = 0.5, 0.8
_QUIET_S, _LATEST_START_S, _STILL_RAD = 1.0, 3.0, math.radians(2)
_MOVED_RAD, _SUSPECT_RAD = math.radians(4), math.radians(25)
_SHIFTS = np.arange(-5, 16)  # ticks
_SMOOTHING_TICKS, _EXPLAINED = 10, 0.95

_log = logging.getLogger(__name__)


class _Joint:
    """One of the person's joints, in one track. Angles are pitches about the left axis."""

    def __init__(self, track: Track, side: str, kind: str, coupling: Coupling) -> None:
        body = track.setup.body
        assert body is not None
        self.track, self.kind, self.coupling = track, kind, coupling
        self.below = f"{side}_{_SEGMENTS[kind]}"
        self.above = JOINTS[self.below][1]
        read = track.sweep.joints[:, body.joint_names.index(coupling.joint)]
        self.angle = coupling.offset_rad + coupling.gain * track.even(read)


def fitted(calibration: Calibration, tracks: Sequence[Track]) -> Calibration:
    """`tracks` were run with the calibration's mounts, and without encoder corrections."""
    couple = tracks[0].setup.rig.exoskeleton.couple
    offsets: dict[str, float] = {}
    lags: dict[str, float] = {}
    for kind in _SEGMENTS:
        found = {side: couple.get(f"{side}_{kind}_pitch") for side in SIDES}
        takes = [
            [_Joint(track, side, kind, c) for side, c in found.items() if c and c.gain]
            for track in tracks
        ]
        takes = [[j for j in joints if np.isfinite(j.angle).any()] for joints in takes]
        errors = _standing_errors(takes[0]) or _walking_errors(takes[0])
        for joint, error in zip(takes[0], errors, strict=False):
            offsets[joint.coupling.joint] = -error / joint.coupling.gain
            if abs(error) > _SUSPECT_RAD:
                _log.warning(
                    "%s is %.0f degrees from an upright stance, which is taken as its offset. If "
                    "the wearer was not upright, calibrate again.",
                    *(joint.coupling.joint, math.degrees(error)),
                )
        for joints in filter(None, takes):
            for joint in joints:
                joint.angle += joint.coupling.gain * offsets.get(joint.coupling.joint, 0.0)
            if (lag := _lag(joints)) is not None:
                lags |= {joint.coupling.joint: max(lag, 0.0) for joint in joints}
    return replace(calibration, encoder_offsets_rad=offsets, encoder_lags_s=lags)


def describe(calibration: Calibration) -> list[str]:
    lags = calibration.encoder_lags_s
    return [
        f"{name}: offset {math.degrees(offset):+.1f} deg, lag "
        + (f"{1000 * lags[name]:.0f} ms" if name in lags else "not seen; add three knee bends")
        for name, offset in calibration.encoder_offsets_rad.items()
    ]


def _imu(track: Track, segment: str) -> tuple[Array, Array, Array] | None:
    """The pitch, its rate, and the vertical specific force; None without an IMU."""
    if segment not in track.setup.imus:
        return None
    rows = track.sweep.imu[:, track.setup.imus.index(segment)]
    up, known = np.full((len(rows), 3), np.nan), np.isfinite(rows).all(axis=1)
    if not known.any():
        return None
    up[known] = Rotation.from_quat(rows[known, QUAT]).as_matrix()[:, 2]
    signals = np.arctan2(-up[:, 0], up[:, 2]), rows[:, GYRO][:, 1], (up * rows[:, ACC]).sum(axis=1)
    pitch, rate, lift = (track.even(signal) for signal in signals)
    return pitch, rate, lift


def _pitch(track: Track, segment: str) -> Array:
    imu, usual = _imu(track, segment), _STANDING_DEG[segment.split("_")[-1]]
    return imu[0] if imu else np.full(len(track.stamps), math.radians(usual))


def _standing_errors(joints: list[_Joint]) -> list[float]:
    errors = [j.angle - _pitch(j.track, j.below) + _pitch(j.track, j.above) for j in joints]
    length = round(_QUIET_S / TICK_S)
    for start in range(0, round(_LATEST_START_S / TICK_S), 10):
        rows = slice(start, start + length)
        if all(len(j.angle[rows]) == length and np.ptp(j.angle[rows]) < _STILL_RAD for j in joints):
            means = [float(error[rows].mean()) for error in errors]
            if np.isfinite(means).all():
                return means
    return []


def _walking_errors(joints: list[_Joint]) -> list[float]:
    if (
        not joints
        or _bends_in_place(joints)
        or min(np.nanstd(j.angle) for j in joints) < _MOVED_RAD
    ):
        return []
    kind = joints[0].kind
    if kind == "hip":
        seen = [np.nanmean(j.angle + _pitch(j.track, "pelvis")) for j in joints]
    else:
        seen = [np.nanquantile(j.angle, 0.05 if kind == "knee" else 0.5) for j in joints]
    errors = np.array(seen) - math.radians(_WALKING_DEG[kind])
    common = errors.mean()
    share = 1.0 if abs(errors).max() > _SUSPECT_RAD else _COMMON_SHARE
    return list(map(float, share * common + max(share, _DIFFERENCE_SHARE) * (errors - common)))


def _bends_in_place(joints: list[_Joint]) -> bool:
    """Both legs move together, and slowly: a walk's swing is above 0.5 Hz."""
    angles = np.column_stack([joint.angle for joint in joints])
    angles = angles[np.isfinite(angles).all(axis=1)]
    if len(joints) == 2:
        return bool(np.std(angles[:, 0] - angles[:, 1]) < 0.5 * np.std(angles.sum(axis=1)))
    return bool(np.std(np.diff(angles[:, 0])) / TICK_S < 2 * np.pi * 0.55 * np.std(angles))


def _lag(joints: list[_Joint]) -> float | None:
    """One lag for both sides, or None if this track does not show it."""
    if min(np.nanstd(joint.angle) for joint in joints) < _MOVED_RAD:
        return None
    track, kind, in_place = joints[0].track, joints[0].kind, _bends_in_place(joints)
    for joint in joints:
        above, below = _imu(track, joint.above), _imu(track, joint.below)
        if above and (below or (kind == "ankle" and in_place)):  # a foot on the floor is still
            rate = (below[1] if below else 0.0) - above[1]
            return _best_shift(rate, 1, lambda later, j=joint: [later(j.angle)])  # type: ignore[misc]
    trunk = _imu(track, "pelvis") or _imu(track, "torso")
    if not (trunk and in_place) or kind == "ankle":
        return None
    pitch, _, lift = trunk

    def heights(later: Callable[[Array], Array]) -> list[Array]:
        """The trunk's height is a weighted sum of these."""
        legs = [later(j.angle) / 2 if kind == "knee" else pitch + later(j.angle) for j in joints]
        return [np.cos(legs).sum(axis=0), np.sum(legs, axis=0)]

    return _best_shift(lift, 2, heights)


def _best_shift(
    measured: Array, order: int, terms: Callable[[Callable[[Array], Array]], list[Array]]
) -> float | None:
    """The delay at which that derivative of some terms fits `measured` best, if it fits well."""

    def smooth(values: Array, derivative: int) -> Array:
        filtered = gaussian_filter1d(values, _SMOOTHING_TICKS, order=derivative, truncate=5)
        return np.asarray(filtered[2 * _SHIFTS[-1] : -2 * _SHIFTS[-1]])

    target, unexplained = smooth(measured, 0), []
    for shift in _SHIFTS.tolist():
        columns = [smooth(t, order) for t in terms(lambda x, k=shift: np.roll(x, -k))]  # type: ignore[misc]
        table = np.column_stack([*columns, target])
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) < _QUIET_S / TICK_S:
            return None
        table -= table.mean(axis=0)
        design, y = table[:, :-1], table[:, -1]
        unexplained.append(np.var(y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) / y.var())
    best = int(np.argmin(unexplained))
    if best in (0, len(_SHIFTS) - 1) or not unexplained[best] < 1 - _EXPLAINED:
        return None
    before, at, after = unexplained[best - 1 : best + 2]
    return float(TICK_S * (_SHIFTS[best] + (before - after) / (2 * (before - 2 * at + after))))
