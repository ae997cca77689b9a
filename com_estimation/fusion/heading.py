"""Turns a person's IMUs about the vertical into the frame of the plates or of the root pose.

IMUs know north at best, and never the laboratory's x axis. With horizontal vectors as complex
numbers, the turn that best maps theirs, A, onto the laboratory's, B, is

    turn = arg sum of conj(A) B

Plates give the acceleration, band-passed, and a pose the direction that its link faces.
"""

import cmath
import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.centroid import inertial

_STATE = np.dtype(
    [
        ("kg", "f8"),
        ("posed_imu", "i8"),  # the IMU on the root pose's link; -1 for none
        ("elapsed_s", "f8"),
        ("loaded_s", "f8"),  # for how long the plates have borne the body without a break
        ("slow", "c16", (2,)),  # A and B, low-passed below and above the band
        ("fast", "c16", (2,)),
        ("product", "c16"),  # sums over time, of conj(A) B and of each one's square
        ("squares", "f8", (2,)),
        ("is_turned", "?"),
        ("turn", "f8"),
    ]
)

_BAND_S, _MEMORY_S, _TURN_S = (0.6, 0.08), 20.0, 0.2
_LEAST_LOAD, _STANCE_S = 0.4, 1.2  # one foot's force alone points sideways, and would mislead
_UNMEASURED_M_S2 = 1.5
_LEAST_ENERGY = 0.02  # (m/s^2)^2 s: of a step or a sway, and more than quiet standing has
_LEAST_COHERENCE = 0.6
_TOLERATED_RAD = math.radians(15)  # within this, the IMUs' own heading is the better one


class LaboratoryHeading(Stage):
    def __init__(self, setup: Setup) -> None:
        assert setup.body is not None
        links, _ = inertial.tables(setup)
        self._shares = np.array(
            [links["share"][links["imu"] == k].sum() for k in range(len(setup.imus))]
        )
        axes = [f.rotation * (f.link is None) for f in setup.force_frames]
        self._plates = np.reshape(axes, (-1, 3, 3)).astype(float)
        self._state = np.zeros(1, _STATE)
        self._state["kg"] = setup.body.mass
        posed = setup.pose_link
        self._state["posed_imu"] = setup.imus.index(posed) if posed in setup.imus else -1

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, LaboratoryHeading)
        for name in ("product", "squares", "is_turned", "turn"):
            self._state[name] = earlier._state[name]

    def update(self, sweep: Sweep) -> None:
        inputs = sweep.dt, sweep.wrench, sweep.pose
        _align(self._state, self._shares, self._plates, inputs, sweep.imu)

    def problems(self) -> list[Problem]:
        turn = math.degrees(self._state["turn"][0])
        text = f"their heading is {turn:.0f} deg from the laboratory's frame, which is corrected."
        return [Problem("imus", WARNING, text)] if abs(turn) > math.degrees(_TOLERATED_RAD) else []


@kernel
def _align(states: Array, shares: Array, plates: Array, inputs: tuple, imu: Array) -> None:
    dt, wrench, pose = inputs
    state = states[0]
    for n in range(len(dt)):
        step = min(max(dt[n], 1e-3), 0.05)
        if state["posed_imu"] >= 0:
            sensed = rot.heading(rot.quat_at(imu[n, state["posed_imu"]], 0))
            posed = rot.heading(rot.quat_at(pose[n], 3))
            _add(state, cmath.rect(1.0, sensed), cmath.rect(1.0, posed), step)
        else:
            specific, force = rot.ZERO, rot.ZERO
            for k in range(len(shares)):
                world = rot.rotate(rot.quat_at(imu[n, k], 0), rot.vec(imu[n, k], 7))
                specific = rot.add(specific, rot.scale(world, shares[k]))
            for k in range(len(plates)):
                force = rot.add(force, rot.rotate(rot.mat(plates[k]), rot.vec(wrench[n, k], 0)))
            _compare(state, specific, rot.scale(force, 1.0 / state["kg"]), step)
        squares = state["squares"]
        coherence = abs(state["product"]) / math.sqrt(squares[0] * squares[1])
        energy = min(squares[0], squares[1])
        if coherence > _LEAST_COHERENCE and energy > _LEAST_ENERGY:
            turn = cmath.phase(state["product"])
            turn_sd = math.acos(min(1.0, coherence)) * math.sqrt(_LEAST_ENERGY / energy)
            state["is_turned"] |= abs(turn) > _TOLERATED_RAD + turn_sd
            state["turn"] += state["is_turned"] * rot.wrap(turn - state["turn"]) * step / _TURN_S
        if state["is_turned"]:
            about_z = rot.about_z(state["turn"])
            for k in range(len(shares)):
                rot.put_quat(imu[n, k], 0, rot.compose(about_z, rot.quat_at(imu[n, k], 0)))


@subroutine
def _compare(state: Record, specific: rot.Vec, force: rot.Vec, dt: float) -> None:
    if math.isnan(specific[0] + force[0]):
        return
    state["loaded_s"] = state["loaded_s"] + dt if force[2] > _LEAST_LOAD * GRAVITY else 0.0
    dt /= 1.0 + ((specific[2] - force[2]) / _UNMEASURED_M_S2) ** 4  # as when a seat bears a part
    state["elapsed_s"] += dt
    slow, fast = state["slow"], state["fast"]
    for k, vector in enumerate((specific, force)):
        value = complex(vector[0], vector[1])
        value *= min(1.0, GRAVITY / max(abs(value), 1e-9))  # a spike must not outvote the steps
        slow[k] += (value - slow[k]) * dt / min(state["elapsed_s"], _BAND_S[0])
        fast[k] += (value - fast[k]) * dt / min(state["elapsed_s"], _BAND_S[1])
    if state["loaded_s"] > _STANCE_S:
        _add(state, fast[0] - slow[0], fast[1] - slow[1], dt)


@subroutine
def _add(state: Record, sensed: complex, true: complex, dt: float) -> None:
    product, squares = sensed.conjugate() * true, state["squares"]
    if not math.isnan(product.real):
        kept = 1.0 - dt / _MEMORY_S
        state["product"] = kept * state["product"] + product * dt
        squares[0] = kept * squares[0] + abs(sensed) ** 2 * dt
        squares[1] = kept * squares[1] + abs(true) ** 2 * dt
