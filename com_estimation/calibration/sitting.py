"""Tells quiet sitting from quiet standing, which look alike to sensors strapped on at any angle."""

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.anthropometry import TRUNK
from com_estimation.calibration.track import TICK_NS, TICK_S, resample, smoothed
from com_estimation.core.samples import ACC, QUAT, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup

_LEVEL, _UPRIGHT = 0.8, 0.7  # of the vertical, along a thigh's x and along the others' z
_FAR = np.radians(45)  # no thigh swings so far in walking
_RISE_M, _LEAD_S = 0.12, 2.0  # standing up gives about 0.35 m
_SMOOTHING_S = 0.15


def opens_seated(setup: Setup, sweep: Sweep, quiet: slice) -> bool:
    """Either the rig's mounts show level thighs, or the trunk rises when the thighs turn."""
    thighs = [k for k, name in enumerate(setup.imus) if name.endswith("thigh")]
    trunks = [k for k, name in enumerate(setup.imus) if name in TRUNK]
    shanks = [k for k, name in enumerate(setup.imus) if name.endswith("shank")]
    if not thighs:
        return False
    ups = {k: _vertical(sweep.imu[:, k]) for k in (*thighs, *trunks, *shanks)}
    if not all(np.isfinite(up[quiet]).any() for up in ups.values()):
        return False
    opening = {k: np.nanmean(up[quiet], axis=0) for k, up in ups.items()}
    others = [opening[k][2] > _UPRIGHT for k in (*trunks, *shanks)]
    is_level = all(opening[k][0] > _LEVEL for k in thighs)
    if others and all(others) and is_level and setup.rig.sesc.mounts == "auto":
        return True
    if not trunks:
        return False
    stamps = np.arange(sweep.stamps[0], sweep.stamps[-1], TICK_NS)
    angles = [np.arccos(np.clip(ups[k] @ opening[k], -1, 1)) for k in thighs]
    angle = smoothed(resample(sweep.stamps, np.min(angles, axis=0), stamps), _SMOOTHING_S)
    lift = np.einsum("nj,nj->n", ups[trunks[0]], sweep.imu[:, trunks[0], ACC])
    lift = smoothed(resample(sweep.stamps, lift, stamps), _SMOOTHING_S)
    far = np.flatnonzero(angle > _FAR)
    if not len(far):
        return False
    # From well before the thighs' first wide turn to its end, both at rest.
    start = max(0, far[0] - round(_LEAD_S / TICK_S))
    end = far[0] + int(np.nanargmax(angle[far[0] : far[0] + round(_LEAD_S / TICK_S)]))
    lift = lift[start:end][np.isfinite(lift[start:end])]
    return bool(len(lift) and np.cumsum(lift - lift.mean()).sum() * TICK_S**2 > _RISE_M)


def _vertical(imu: Array) -> Array:
    """In the IMU's axes; NaN where it is missing."""
    known, up = np.isfinite(imu[:, QUAT]).all(axis=1), np.full((len(imu), 3), np.nan)
    up[known] = Rotation.from_quat(imu[known, QUAT]).as_matrix()[:, 2]
    return up
