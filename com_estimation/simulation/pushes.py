"""A standing person is pushed at the waist, and recovers with the ankles."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from com_estimation.body.tree import Body
from com_estimation.core.samples import GRAVITY
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.signals import clock, pulses
from com_estimation.simulation.stance import Stance
from com_estimation.simulation.walking.gait import hip_height

RATE_HZ = 100.0
_PUSH_S, _APART_S, _REACTION_S = 0.3, 3.0, 0.1
_COP_GAIN = 1.7  # the CoP goes this far out for each metre of the capture point


def pushed(
    body: Body, count: int = 4, *, speed_m_s: float = 0.13, quiet_s: float = 3.0, seed: int = 0
) -> Motion:
    """Pushes, marked `push`, a quarter turn apart, that each add this speed. They are `external`.

    The capture point xi obeys xi' = w (xi - p) + F / (m w), and the CoP p follows it late.
    """
    starts = quiet_s + _APART_S * np.arange(count)
    time = clock(starts[-1] + _APART_S, RATE_HZ)
    first = np.random.default_rng([seed, 4]).uniform(0, 2 * np.pi)
    push = np.zeros((len(time), 3))
    for k, start in enumerate(starts):
        towards = (math.cos(first + k * math.pi / 2), math.sin(first + k * math.pi / 2), 0.0)
        push += np.outer(pulses(time, [start], _PUSH_S / 2), towards) * 2 * speed_m_s / _PUSH_S
    omega, late = math.sqrt(GRAVITY / (1.1 * hip_height(body))), round(_REACTION_S * RATE_HZ)
    capture, cop = np.zeros((2, len(time), 2))
    for n in range(late, len(time) - 1):
        cop[n] = _COP_GAIN * capture[n - late]
        capture[n + 1] = (
            capture[n] + (omega * (capture[n] - cop[n]) + push[n, :2] / omega) / RATE_HZ
        )
    cop = gaussian_filter1d(cop, 0.03 * RATE_HZ, axis=0)
    posture = {"cop_x": cop[:, 0], "cop_y": cop[:, 1], "knee": 0.1}
    stance, force = Stance(body, time), body.mass * push
    external = np.hstack([force, np.cross((0.0, 0.0, hip_height(body)), force)])
    motion = stance.motion(posture, stance.balance(posture, external))
    marks = {"quiet": [(0.0, quiet_s)], "push": [(t, t + _PUSH_S) for t in starts.tolist()]}
    return replace(motion, external=external, marks=marks)
