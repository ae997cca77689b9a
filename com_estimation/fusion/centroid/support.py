"""Whether the force sensors carry the whole body, and what that body weighs on them.

The force that they do not explain is the body's mass times its acceleration, minus what they read.
It comes from the IMUs where these cover the body, else from the model's height.
"""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import subroutine
from com_estimation.core.samples import GRAVITY, Array

# The entries of the state. UNEXPLAINED is per kg, x y z; HEIGHT and CLIMB belong to an observer.
STATED_KG, KG, WEIGHED_S, UNEXPLAINED, HEIGHT, CLIMB = 0, 1, 2, 3, 6, 7
CARRIED, SEEN_S, UNCARRIED_S, STATE_WIDTH = 8, 9, 10, 11

_AVERAGE_S = 0.12
_OBSERVER_RAD_S = 14.0
_BLIND_S = 0.6
_MOST_M_S2 = 1.0  # about a tenth of body weight
_SCALE_ERROR = 0.12  # of stated mass against what the plates read
_WEIGH_S = 10.0


@subroutine
def weigh_up(
    state: Array, dt: float, force: rot.Vec, sensed: rot.Vec, covered: float, height: float
) -> float:
    """Update `CARRIED` and `KG`; return the size of the unexplained force in m/s^2."""
    if math.isnan(force[2]):
        state[CARRIED] = state[SEEN_S] = 0.0
        return math.inf
    dt = min(max(dt, 1e-4), 0.05)
    if not state[STATED_KG] and force[2] > 0.0:
        _learn_mass(state, force[2] / GRAVITY, dt, 0.3 * _WEIGH_S)
    measured = rot.sub(rot.scale(force, 1.0 / state[KG]), (0.0, 0.0, GRAVITY))
    if math.isnan(measured[2]):
        return math.inf
    is_first = state[SEEN_S] == 0.0
    state[SEEN_S] += dt
    most, lift = _MOST_M_S2, GRAVITY
    if covered > 0.5:
        lift += sensed[2]
        gap, gain = rot.sub(sensed, measured), dt / min(state[SEEN_S], _AVERAGE_S)
        for i in range(3):
            state[UNEXPLAINED + i] += gain * (gap[i] - state[UNEXPLAINED + i])
        state[HEIGHT] = math.nan
    else:
        state[UNEXPLAINED] = state[UNEXPLAINED + 1] = 0.0
        if math.isnan(height):
            state[UNEXPLAINED + 2] -= (measured[2] + state[UNEXPLAINED + 2]) * dt / _BLIND_S
        else:
            _observe(state, dt, measured[2], height, is_first)
        most *= 2.0
    size = rot.norm(rot.vec(state, UNEXPLAINED))
    state[CARRIED] = force[2] > 0.0 and size < (most if state[CARRIED] or is_first else 0.7 * most)
    state[UNCARRIED_S] = 0.0 if state[CARRIED] else state[UNCARRIED_S] + dt
    if state[STATED_KG] and state[CARRIED] and size < 0.7 * _MOST_M_S2 and lift > 0.5 * GRAVITY:
        _learn_mass(state, force[2] / lift, dt, _WEIGH_S)
        low, high = state[STATED_KG] * (1 - _SCALE_ERROR), state[STATED_KG] * (1 + _SCALE_ERROR)
        state[KG] = min(high, max(low, state[KG]))
    return size


@subroutine
def _learn_mass(state: Array, kg: float, dt: float, memory_s: float) -> None:
    state[WEIGHED_S] = min(state[WEIGHED_S] + dt, memory_s)
    state[KG] += (kg - state[KG]) * dt / state[WEIGHED_S]


@subroutine
def _observe(state: Array, dt: float, measured: float, height: float, is_first: bool) -> None:
    """A third-order observer whose last state is the vertical force that `measured` lacks."""
    if is_first or math.isnan(state[HEIGHT]):
        state[HEIGHT], state[CLIMB], state[UNEXPLAINED + 2] = height, 0.0, -measured
    w = min(_OBSERVER_RAD_S, 0.3 / dt)
    error = height - state[HEIGHT]
    state[HEIGHT] += (state[CLIMB] + 3.0 * w * error) * dt
    state[CLIMB] += (measured + state[UNEXPLAINED + 2] + 3.0 * w * w * error) * dt
    state[UNEXPLAINED + 2] += w**3 * error * dt
