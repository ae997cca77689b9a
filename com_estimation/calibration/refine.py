"""Headings from the plates: that of all IMUs together, and that of a raw IMU on the trunk.

If the latter's mount is turned about the vertical, its segment leans in a direction that is off
by the same angle, and no lever can absorb that. The limbs are too light for the plates to show it.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from com_estimation.body.anthropometry import TRUNK
from com_estimation.calibration.levers import Levers
from com_estimation.calibration.regression import Prior, Rows, robust_fit
from com_estimation.calibration.track import Track, smoothed
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.samples import ACC, QUAT, Array

_HEADING_SD = np.radians(10)
_COHERENT, _CLEAR_TURN = 0.7, np.radians(15)


def heading_turns(rows: Rows, levers: Levers, free: bool, raw: set[str]) -> dict[str, Array]:
    """For each of `raw`, the rotation C that makes `segment @ C` the better orientation."""
    count, size = len(levers.frames), levers.vector.size
    x, y = np.einsum("nakj,kj->ank", rows.design.reshape(-1, 2, count, 3), levers.reach)
    design = np.concatenate([rows.design, np.stack([-y, x], axis=1)], axis=2)
    headings = np.diag([_HEADING_SD * (name in raw) for name in levers.frames])
    prior = Prior(
        np.r_[levers.prior.mean, np.zeros(count)], block_diag(levers.prior.factor, headings)
    )
    fitted = robust_fit(Rows(design, rows.target, rows.episode), prior, free).mean[size:]
    found = zip(levers.frames, fitted, strict=True)
    return {name: rpy_matrix((0, 0, -angle)) for name, angle in found if name in raw}


def plates_heading(track: Track) -> float:
    """The turn about the vertical from the IMUs' world to the plates', or 0 unless it is clear.

    The mass-weighted acceleration is the force over the mass, however the sensors are mounted.
    """
    body, imu = track.setup.body, track.sweep.imu
    assert body is not None
    weighted = np.zeros((len(imu), 3))
    for k, name in enumerate(track.setup.imus):
        known = np.isfinite(imu[:, k]).all(axis=1)
        share = body[name].mass * (2.0 if name in TRUNK else 1.0)  # with the head and the waist
        if known.any():
            world = Rotation.from_quat(imu[known, k, QUAT]).apply(imu[known, k, ACC])
            weighted[known] += share * world
    both = np.column_stack([track.even(weighted)[:, :2], track.ground[:, :2]])
    both = smoothed(both, 0.1) - smoothed(both, 0.5)
    both = both[np.isfinite(both).all(axis=1)]
    ours, theirs = both[:, :2] @ [1, 1j], both[:, 2:] @ [1, 1j]
    product = np.vdot(ours, theirs)
    is_coherent = abs(product) > _COHERENT * np.linalg.norm(ours) * np.linalg.norm(theirs)
    angle = float(np.angle(product))
    return angle if is_coherent and abs(angle) > _CLEAR_TURN else 0.0
