"""Rotations as URDF, rigs and vendors write them, through transforms3d. Not for kernels.

Roll, pitch and yaw turn about the fixed x, y and z axes, in that order: R = Rz Ry Rx.
Quaternions are x y z w, as in ROS; transforms3d has w first.
"""

from collections.abc import Sequence

import numpy as np
from transforms3d import axangles, euler, quaternions

from com_estimation.core.samples import Array

Numbers = Sequence[float] | Array
Quaternion = tuple[float, float, float, float]


def rpy_matrix(rpy: Numbers, degrees: bool = False) -> Array:
    return np.asarray(euler.euler2mat(*(np.radians(rpy) if degrees else rpy), "sxyz"))


def rpy_quaternion(rpy: Numbers, degrees: bool = False) -> Quaternion:
    return _w_last(euler.euler2quat(*(np.radians(rpy) if degrees else rpy), "sxyz"))


def matrix_rpy(matrix: Array) -> Array:
    """In radians. At a pitch of 90 degrees, where roll and yaw share an axis, yaw is 0."""
    # Near that pitch, yaw is a ratio of rounding errors. The roll that remains makes up for it.
    _, pitch, yaw = euler.mat2euler(matrix, "sxyz")
    roll = euler.mat2euler(rpy_matrix((0.0, pitch, yaw)).T @ matrix, "sxyz")[0]
    return np.array([roll, pitch, yaw])


def axis_angle_matrix(axis: Numbers, angle: float) -> Array:
    """A right-handed turn in radians, about an axis of any length but zero."""
    return np.asarray(axangles.axangle2mat(axis, angle))


def matrix_quaternion(matrix: Array) -> Quaternion:
    """The one with w >= 0."""
    return _w_last(quaternions.mat2quat(matrix))


def quaternion_matrix(quaternion: Numbers) -> Array:
    """It need not be of unit length."""
    x, y, z, w = quaternion
    return np.asarray(quaternions.quat2mat((w, x, y, z)))


def _w_last(quaternion: Array) -> Quaternion:
    w, x, y, z = map(float, quaternion)
    return x, y, z, w
