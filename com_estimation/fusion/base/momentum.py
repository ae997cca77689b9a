"""A robot's centroidal momentum, and the external force that changes it."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.base.results import BASE, MODEL_VELOCITY, MOMENTUM
from com_estimation.fusion.results import SUPPORT, estimate_of

_STATE = np.dtype(
    [
        ("mass", "f8"),
        ("drifts", "f8"),  # 1.0 unless plates hold the CoM in their frame
        ("momentum", "f8", (3,)),
        ("force", "f8", (2, 3)),  # after the first low-pass, and after the second
    ]
)
_NO_GROUND = np.empty((0, 6))

_OBSERVER_S = 0.025  # of each low-pass
_GAP_S, _KNOWN_M_S = 0.1, 0.1


class Momentum(Stage):
    """The external force is what gravity and the ground leave unexplained:

        f = lowpass(m dv/dt - F_ground - m g)

    It runs after the centroidal filter, which takes the base's place as given. So it also adds
    the variance of that place to the CoM's, and moves the base with any shift of the links.
    The base's error in velocity lasts, so no smoothing makes the CoM's velocity more certain.
    """

    reads = (MODEL_VELOCITY.key, MOMENTUM.key, BASE.key, "position", "ground", SUPPORT.key)
    writes = ("external_force",)

    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        self._state = np.array([(setup.body.mass, not setup.has_plates, np.nan, 0.0)], _STATE)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Momentum)
        if earlier._state["mass"] == self._state["mass"]:
            self._state[["momentum", "force"]] = earlier._state[["momentum", "force"]]

    def update(self, sweep: Sweep) -> None:
        self._run(self._state, sweep)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        state = self._state.copy()
        state["momentum"], state["force"] = np.nan, 0.0
        self._run(state, sweep)

    def _run(self, state: Array, sweep: Sweep) -> None:
        extras = sweep.extras
        force = extras["external_force"] = np.full((len(sweep.dt), 3), np.nan)
        ground = extras.get("ground", _NO_GROUND), SUPPORT.of(sweep)
        inputs = sweep.dt, MODEL_VELOCITY.of(sweep), extras["position"], *ground
        _observe(state, inputs, (force, MOMENTUM.of(sweep), BASE.of(sweep), estimate_of(sweep)))


@kernel
def _observe(states: Array, inputs: tuple, outputs: tuple) -> None:
    state, mass = states[0], states[0]["mass"]
    dt, model, position, ground, support = inputs
    external, momentum, base, out = outputs
    for n in range(len(dt)):
        rot.put_vec(base[n]["position"], 0, rot.vec(position[n, 0], 0))
        rot.put_vec(momentum[n]["linear"], 0, rot.scale(rot.vec(out[n]["velocity"], 0), mass))
        for axis in range(3):
            variance = base[n]["pose_covariance"][7 * axis]
            out[n]["com_variance"][axis] += state["drifts"] * variance if variance > 0.0 else 0.0
            floor = model[n]["sd"][axis] ** 2
            out[n]["velocity_variance"][axis] = max(out[n]["velocity_variance"][axis], floor)
            known = math.nan
            if len(ground) and (axis == 2 or support[n]["has_shear"] or ground[n, 2] == 0.0):
                known = ground[n, axis] - (mass * GRAVITY if axis == 2 else 0.0)
            now = (
                mass * model[n]["velocity"][axis] if model[n]["sd"][axis] < _KNOWN_M_S else math.nan
            )
            impulse, state["momentum"][axis] = now - state["momentum"][axis] - known * dt[n], now
            if math.isfinite(impulse) and dt[n] < _GAP_S:
                external[n, axis] = _low_pass(state["force"], axis, impulse, dt[n])


@subroutine
def _low_pass(force: Array, axis: int, impulse: float, dt: float) -> float:
    force[0, axis] += (impulse - force[0, axis] * dt) / (dt + _OBSERVER_S)
    force[1, axis] += (force[0, axis] - force[1, axis]) * dt / (dt + _OBSERVER_S)
    return float(force[1, axis])
