"""A walking law for position servos, which steps where the capture point goes. It needs no ROS.

Over a stance foot at u, the capture point runs away as xi(t) = u + (xi - u) exp(w t), with
w = sqrt(g / h). The swing foot is put down beside where xi will be when the step ends, by the
offset of a periodic gait. The stance leg holds the pelvis upright and at its height, and its ankle
moves the CoP a little, to draw xi back to that gait.
"""

import math
from typing import NamedTuple

import numpy as np

from com_estimation.core.angles import quaternion_matrix
from com_estimation.core.samples import GRAVITY, Array

_LEG = ("hip_pitch", "hip_roll", "hip_yaw", "knee", "ankle_pitch", "ankle_roll")
JOINTS = tuple(f"{side}_{joint}" for side in ("left", "right") for joint in _LEG)

_HIPS = np.array([[0, 0.09, -0.05], [0, -0.09, -0.05]])  # from the pelvis
_THIGH_M, _ANKLE_M = 0.3, np.array([-0.02, 0, 0.05])  # the ankle from the sole
_STANDING = np.array([0.02, 0, -0.681])  # the soles from the pelvis, before it crouches
_START_S, _STEP_S, _SPEED_UP_S = 1.0, 0.32, 2.0
_PELVIS_M, _LIFT_M, _WIDTH_M, _LONGEST_M = 0.65, 0.08, 0.16, 0.3
_MOST_TURN_RAD, _FLAT_RAD, _STAIR_M = 0.15, 0.01, 0.015
_LEAN_M, _LEAN_S = 0.022, 0.35  # towards the first stance foot
_LEAD_S = 0.03  # the delay of a command, and the servos' lag
_COP_GAIN, _COP_M = 2.0, np.array([0.06, 0.02, 0.0])
_ANKLE_GIVE = 0.8  # how far to aim the pelvis back, for each metre that the CoP should move ahead
_SAG_M = 0.01  # of a leg's servos under the body's weight
# Parts of a step: the load has left the swing foot; it may meet a stair; it only sinks; it is down.
_HANDOVER, _EARLIEST, _LANDING, _TOUCHDOWN = 0.15, 0.6, 0.65, 0.88


class State(NamedTuple):
    """From com_estimation's `state`, `odometry` and `contacts`; and the joints' positions."""

    com: Array
    com_velocity: Array
    position: Array  # of the pelvis
    orientation: Array  # x y z w
    contacts: Array  # probabilities, left and right
    joints: Array  # of `JOINTS`


class _Step(NamedTuple):
    """How a step began."""

    number: int
    start_s: float
    lift_off: Array  # the swing foot from the stance foot
    height: float  # of the pelvis over the stance foot
    yaws: tuple[float, float, float]  # of the stance foot; of the swing foot and pelvis from that
    turn: float  # of the next foothold from the stance foot


class Walker:
    """Stands for a second, then walks at `speed` in m/s while it turns at `turn` in rad/s."""

    def __init__(self, speed: float, turn: float = 0.0) -> None:
        self._speed, self._turn, self._start_ns, self._heading = speed, turn, -1, 0.0
        self._step, self._target = (
            _Step(-1, -math.inf, np.zeros(3), 0.0, (0.0, 0.0, 0.0), 0.0),
            np.zeros(3),
        )
        self._is_raised = False

    def walk(self, stamp_ns: int, state: State) -> Array:
        """Targets for `JOINTS`, in rad."""
        axes = quaternion_matrix(state.orientation)
        if self._start_ns < 0:
            self._start_ns, self._heading = stamp_ns, _yaw(axes)
        walked_s = (stamp_ns - self._start_ns) * 1e-9 - _START_S
        if walked_s < 0:
            lean = _LEAN_M * max(0.0, 1 + walked_s / _LEAN_S)
            crouch = _ease((walked_s + _START_S) / (_START_S - _LEAN_S))
            at = (
                (1 - crouch) * _STANDING
                + crouch * np.array([0, lean, -_PELVIS_M])
                + _HIPS * [0, 1, 0]
            )
            return np.concatenate([_leg(k, at[k], np.eye(3)) for k in (0, 1)])

        number, phase = self._step.number, (walked_s - self._step.start_s) / _STEP_S
        is_higher = self._is_raised and state.contacts[number % 2] > 0.9
        if phase >= 1 or (phase > _EARLIEST and is_higher):
            number, phase = number + 1, 0.0
        swing = number % 2
        feet = [_sole(k, state.joints[6 * k :][:6]) for k in (1 - swing, swing)]
        stance, lifted = (state.position + axes @ position for position, _ in feet)
        self._is_raised = lifted[2] - stance[2] > _STAIR_M
        if number != self._step.number:
            yaw = _yaw(axes @ feet[0][1])
            back = _about(2, -yaw) @ axes
            wanted = self._heading + self._turn * max(0.0, walked_s - _SPEED_UP_S)
            turn = float(
                np.clip(math.remainder(wanted - yaw, math.tau), -_MOST_TURN_RAD, _MOST_TURN_RAD)
            )
            yaws = yaw, _yaw(back @ feet[1][1]), _yaw(back)
            self._step = _Step(
                number, walked_s, lifted - stance, state.position[2] - stance[2], yaws, turn
            )
        _, _, lift_off, height, (yaw, foot_yaw, pelvis_yaw), turn = self._step
        pelvis_yaw += (turn / 2 - pelvis_yaw) * phase
        upright = _about(2, yaw + pelvis_yaw)

        speed = self._speed * min(1.0, walked_s / _SPEED_UP_S)
        cop, foothold = _plan(state, stance, upright, swing, phase, speed)
        self._target = foothold if phase < _LANDING else self._target
        across = _ease(max(0.0, phase - _HANDOVER) / (_LANDING - _HANDOVER))
        foot = stance + (1 - across) * lift_off + across * self._target
        foot[2] += _LIFT_M * math.sin(math.pi * min(1.0, phase / _TOUCHDOWN)) ** 1.5
        foot[2] -= _SAG_M * (1 - _ease(phase / _HANDOVER))
        foot_axes = _about(2, yaw + foot_yaw + (turn - foot_yaw) * across)

        pelvis = state.position + _LEAD_S * state.com_velocity * [1, 1, 0]
        aim = pelvis - _ANKLE_GIVE * cop
        aim[2] = stance[2] + height + (_PELVIS_M - height) * _ease(phase) + _SAG_M
        toe_up = max(0.0, (axes @ feet[0][1])[2, 0] - _FLAT_RAD)  # as on the edge of a stair
        legs = {
            swing: _leg(swing, axes.T @ (foot - pelvis), axes.T @ foot_axes),
            1 - swing: _leg(
                1 - swing, upright.T @ (stance - aim), _about(2, -pelvis_yaw) @ _about(1, -toe_up)
            ),
        }
        return np.concatenate([legs[0], legs[1]])


def _plan(
    state: State, stance: Array, axes: Array, swing: int, phase: float, speed: float
) -> tuple[Array, Array]:
    """The CoP and the next foothold, both from the stance foot and in odom's axes."""
    w, side = math.sqrt(GRAVITY / (state.com[2] - stance[2])), 1 - 2 * swing
    capture = axes.T @ (state.com + state.com_velocity / w - stance) * [1, 1, 0]
    growth = math.exp(w * _STEP_S)
    ahead, aside = speed * _STEP_S / (growth - 1), side * _WIDTH_M / (growth + 1)
    periodic = np.array([ahead, aside, 0]) * growth**phase
    cop = np.clip(_COP_GAIN * (capture - periodic), -_COP_M, _COP_M)
    x, y, _ = cop + (capture - cop) * growth ** (1 - phase) + [-ahead, aside, 0]
    foothold = np.clip(x, -_LONGEST_M, _LONGEST_M), side * np.clip(side * y, 0.1, _LONGEST_M), 0
    return axes @ cop, axes @ foothold


def _ease(part: float) -> float:
    return 0.5 - 0.5 * math.cos(math.pi * min(1.0, part))


def _yaw(axes: Array) -> float:
    return math.atan2(axes[1, 0], axes[0, 0])


def _about(axis: int, angle: float) -> Array:
    j, k, matrix = (axis + 1) % 3, (axis + 2) % 3, np.eye(3)
    matrix[j, j] = matrix[k, k] = math.cos(angle)
    matrix[k, j], matrix[j, k] = math.sin(angle), -math.sin(angle)
    return matrix


def _sole(side: int, q: Array) -> tuple[Array, Array]:
    """Forward kinematics: a sole's position and axes from the pelvis."""
    down = np.array([0, 0, -_THIGH_M])
    thigh = _about(1, q[0]) @ _about(0, q[1]) @ _about(2, q[2])
    shank = thigh @ _about(1, q[3])
    foot = shank @ _about(1, q[4]) @ _about(0, q[5])
    return _HIPS[side] + (thigh + shank) @ down - foot @ _ANKLE_M, foot


def _leg(side: int, sole: Array, axes: Array) -> Array:
    """Inverse kinematics, for a sole's position and axes from the pelvis."""
    x, y, z = hip = axes.T @ (_HIPS[side] - sole) - _ANKLE_M
    knee = 2 * math.acos(min(0.995, float(np.linalg.norm(hip)) / (2 * _THIGH_M)))
    pitch, roll = -math.atan2(x, math.hypot(y, z)) - knee / 2, math.atan2(y, z)
    thigh = axes @ _about(0, -roll) @ _about(1, -pitch - knee)
    hip_pitch, hip_yaw = math.atan2(thigh[0, 2], thigh[2, 2]), math.atan2(thigh[1, 0], thigh[1, 1])
    return np.array([hip_pitch, -math.asin(thigh[1, 2]), hip_yaw, knee, pitch, roll])
