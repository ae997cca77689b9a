"""The assistance, for a wearer whose ankles are weak. It needs no ROS.

The capture point xi runs away from the CoP p, as d xi/dt = (xi - p) sqrt(g / h). When xi leaves
the place where it rests, the device bends the wearer towards it, in two ways.

Knees   Bending them tips the shanks forward. That stretches the calves, whose passive stiffness
        presses the CoP further out than the muscles can. Straightening them does the opposite.
Hips    Throwing the trunk after xi brakes the CoM for a moment, until the knees take effect.
"""

import math

import numpy as np

from com_estimation.core.samples import Array

JOINTS = ("left_hip", "left_knee", "right_hip", "right_knee")  # flexion is positive
MOST_TORQUE_N_M = 60.0
MAX_AGE_NS = 40_000_000  # an older state is not acted on

# From a search on the true state of one wearer, whom the study does not use.
_CALM_M, _GAIN_N_M_PER_M, _SHARES = 0.025, 1500.0, np.array([0.2, 1.0] * 2)
_FADE_S = 0.8  # a body that sprang back at once would undo the help
_SMOOTH_S, _RELEASE_S, _REST_S, _WARM_UP_S = 0.02, 0.15, 1.0, 2.0


class Assistant:
    """Both methods return efforts for `JOINTS`, in N m."""

    def __init__(self) -> None:
        self._efforts, self._stamp_ns = np.zeros(len(JOINTS)), math.inf
        self._pulls = np.zeros(2)  # N m, for xi ahead and behind
        self._rest_m, self._watched_s = 0.0, 0.0

    def assist(self, stamp_ns: int, capture_point_x: float) -> Array:
        """The wearer faces +x. Where xi rests is learnt, so an offset of the model does no harm."""
        dt = self._elapsed_s(stamp_ns)
        self._watched_s += dt
        away = capture_point_x - self._rest_m
        excess = (np.array([away, -away]) - _CALM_M) * (self._watched_s > _WARM_UP_S)
        fading = self._pulls * math.exp(-dt / _FADE_S)
        self._pulls = np.clip(_GAIN_N_M_PER_M * excess, fading, MOST_TORQUE_N_M)
        if self._pulls.max() < 1.0 and dt > 0.0:
            self._rest_m += away * dt / (dt + min(self._watched_s / 4, _REST_S))
        wanted = (self._pulls[0] - self._pulls[1]) * _SHARES
        self._efforts = self._efforts + (wanted - self._efforts) * dt / (dt + _SMOOTH_S)
        return self._efforts

    def release(self, stamp_ns: int) -> Array:
        """Without a usable state, let go gently."""
        decay = math.exp(-self._elapsed_s(stamp_ns) / _RELEASE_S)
        self._efforts, self._pulls = decay * self._efforts, decay * self._pulls
        return self._efforts

    def _elapsed_s(self, stamp_ns: int) -> float:
        elapsed, self._stamp_ns = (stamp_ns - self._stamp_ns) * 1e-9, stamp_ns
        return min(max(elapsed, 0.0), 0.05)
