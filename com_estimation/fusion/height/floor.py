"""Adds the barometric height to the fused estimate, and moves the floor with the body."""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.height.records import VERTICAL, record
from com_estimation.fusion.height.signals import chosen_imu, scale_variance
from com_estimation.fusion.posture import shift_body
from com_estimation.fusion.results import GAIT, POSTURE, SUPPORT, estimate_of

_CARRY_SD = 0.25  # m by which a hand-held or worn sensor rises and sinks without the CoM
_NO_LINKS, _NO_LOADS = np.empty((0, 0, 3)), np.empty((0, 0, 6))

# The floor moves once it seems to be that far off, and that fast; until it slows down.
_START_M, _START_M_S, _STOP_M_S = 0.06, 0.06, 0.02
_START_SDS, _START_SDS_ON_LEVEL = 2.5, 3.5  # of the velocity; the second while the steps are level
_JUMP_M = 0.5  # or that far off at any speed, unless the steps are level
_VELOCITY_S, _FOLLOW_S, _FORGET_S, _CORRECT_S = 0.3, 0.05, 10.0, 0.5
_PAUSE_S = 0.5  # that ends a change of floor
_LEVEL_STEP_M = 0.04  # a smaller mean rise is a level step
_STEP_SD, _STEP_SD_SHARE = 0.02, 0.05  # of each step's rise, m; and of their sum
_LEAST_SD, _MOST_SD = 0.02, 0.25  # m, of a change of floor by the height filter
_AGREE_SDS = 3.0


class HeightAlone(Stage):
    """The IMU's height above its start stands for the CoM's, when nothing shows the legs."""

    reads = ("vertical", "position", "posture")
    writes = ("floor",)

    def __init__(self, setup: Setup) -> None:
        self._state = record(start=math.nan if setup.body else 0.0)  # the CoM's first height

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, HeightAlone)
        if math.isnan(self._state["start"][0]) and earlier._state["start"][0] != 0.0:
            self._state = earlier._state

    def update(self, sweep: Sweep) -> None:
        sweep.extras["floor"] = np.zeros(len(sweep))
        self.smooth(sweep, slice(None))

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        _stand_in(self._state, VERTICAL.of(sweep), estimate_of(sweep), _body(sweep))


@kernel
def _stand_in(states: Array, vertical: Array, out: Array, body: tuple[Array, ...]) -> None:
    state, has_body = states[0], len(body[0]) > 0
    for n in range(len(out)):
        row, imu = out[n], vertical[n]
        if math.isnan(state.start):
            state.start = row["com"][2]
        height = state.start + imu.height
        if has_body and not math.isnan(height + row["com"][2]):
            _raise_floor(body, n, row, height - row["com"][2])
        row["com"][2] = height
        row["com_variance"][2] = imu.height_variance + scale_variance(imu.height) + _CARRY_SD**2
        _take_velocity(row, imu)


class BarometricFloor(Stage):
    """Moves the floor under the body model, on stairs and ramps and in lifts and on escalators.

    The floor that the height filter sees is the IMU's height less its height in the body model.
    It is followed only while it clearly moves, or while the steps rise or fall with it; any other
    change is drift. When it stops, the change is checked against the sum of the steps' rises. If
    the two agree they are averaged, so that a level floor stays level. If not, the floor itself
    has moved.
    """

    reads = ("vertical", "position", "posture", "gait", "support", "plate_cop", "loads", "ground")
    writes = ("floor",)  # (n,): by how much the floor and the body have been raised

    def __init__(self, setup: Setup) -> None:
        self._link = setup.links.index(setup.imus[chosen_imu(setup)])
        self._has_plates, self._is_smoothing = setup.has_plates, False
        self._causal = record(
            level=math.nan,
            variance=0.0,
            offset=math.nan,  # the floor that the filter sees, less `level`
            velocity=0.0,  # of that floor
            correction=0.0,  # of the level by the steps, still to be let in
            mean_rise=math.nan,  # of the last steps; NaN when the legs do not tell
            new_rise=0.0,  # their sum, fading, until a change of floor begins
            # The change of floor that is going on.
            is_changing=0.0,
            pause_s=0.0,
            first_level=0.0,
            first_variance=0.0,
            change_sd=0.0,
            rise=0.0,  # the steps' sum, less what the body model has followed by itself
            steps=0.0,  # those that rose or fell
            model_floor=math.nan,
        )
        self._smoothed = self._causal.copy()

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, BarometricFloor)
        self._causal, self._smoothed = earlier._causal, earlier._smoothed
        _forget_model(self._causal)

    def update(self, sweep: Sweep) -> None:
        sweep.extras["floor"] = np.zeros(len(sweep))
        self._follow(self._causal, sweep)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        if not self._is_smoothing:  # only now has an earlier stage smoothed its last rows
            _forget_model(self._smoothed)
            self._is_smoothing = True
        self._follow(self._smoothed, sweep.rows(keep))

    def _follow(self, state: Array, sweep: Sweep) -> None:
        results = VERTICAL.of(sweep), GAIT.of(sweep), estimate_of(sweep)
        _follow(state, self._link, self._has_plates, sweep.dt, results, _body(sweep))


def _forget_model(state: Array) -> None:
    """With other sensors the body model may stand at another height."""
    state["offset"] = state["model_floor"] = math.nan


@kernel
def _follow(
    states: Array,
    link: int,
    has_plates: bool,
    dt: Array,
    results: tuple[Array, ...],
    body: tuple[Array, ...],
) -> None:
    state, (vertical, gait, out) = states[0], results
    position, posture, raised = body[0], body[1], body[2]
    for n in range(len(out)):
        row, imu, step = out[n], vertical[n], min(dt[n], _FOLLOW_S)
        if math.isnan(state.level):  # not zero if the legs' sensors come late
            state.level = imu.height
        seen = imu.height - (position[n, link, 2] - raised[n])
        _count_steps(state, gait[n]["step_rise"] if len(gait) else math.nan, posture[n], step)
        model_floor = posture[n]["stance"][2] - raised[n]
        if abs(model_floor - state.model_floor) > 0.0:
            state.rise -= model_floor - state.model_floor
            state.new_rise -= model_floor - state.model_floor
        state.model_floor = model_floor
        if not math.isnan(seen + row["velocity"][2]):
            if math.isnan(state.offset):
                state.offset = seen - state.level
            velocity = imu.velocity - row["velocity"][2]
            state.velocity += (velocity - state.velocity) * step / _VELOCITY_S
            if row["carried"] and has_plates:  # the plates are the floor
                state.level -= state.level * step / _VELOCITY_S
                state.offset, state.variance = seen - state.level, 0.0
                state.is_changing = state.correction = 0.0
            else:
                _move_floor(state, seen - state.offset - state.level, imu, step)
            if state.is_changing:
                _take_velocity(row, imu)
        row["com"][2] += state.level
        row["com_variance"][2] += state.variance + scale_variance(state.level) + state.correction**2
        _raise_floor(body, n, row, state.level)


@subroutine
def _count_steps(state: Record, rise: float, posture: Record, dt: float) -> None:
    state.new_rise -= state.new_rise * dt / _FORGET_S
    if not posture["stepping"]:
        state.mean_rise = math.nan
    if not math.isnan(rise):
        state.mean_rise = rise if math.isnan(state.mean_rise) else (state.mean_rise + rise) / 2
        if abs(state.mean_rise) > _LEVEL_STEP_M:
            state.rise, state.new_rise = state.rise + rise, state.new_rise + rise
            state.steps += 1.0


@subroutine
def _move_floor(state: Record, gap: float, imu: Record, dt: float) -> None:
    """`gap` is from the level to the floor that the height filter sees."""
    steps_are_level = abs(state.mean_rise) <= _LEVEL_STEP_M
    steps_climb = abs(state.mean_rise) > _LEVEL_STEP_M
    speed, sd = abs(state.velocity), math.sqrt(imu.velocity_variance)
    if not state.is_changing and abs(gap) > _START_M:
        sds = _START_SDS_ON_LEVEL if steps_are_level else _START_SDS
        state.is_changing = (
            speed > max(_START_M_S, sds * sd)
            or (steps_climb and state.mean_rise * gap > 0.0)
            or (abs(gap) > _JUMP_M and not steps_are_level)
        )
        state.first_level, state.first_variance = state.level + state.correction, state.variance
        state.rise, state.steps, state.pause_s = state.new_rise, 0.0, 0.0
        state.change_sd = _LEAST_SD

    if state.is_changing:
        state.level += gap * dt / _FOLLOW_S
        state.change_sd = min(state.change_sd + sd * dt, _MOST_SD)
        state.variance = state.first_variance + state.change_sd**2
        goes_on = steps_climb or speed > max(_STOP_M_S, sd)
        state.pause_s = 0.0 if goes_on else state.pause_s + dt
        if state.pause_s > _PAUSE_S:
            _check_against_steps(state)
    else:
        state.offset += gap * dt / _FORGET_S
    now = state.correction * dt / _CORRECT_S
    state.level, state.offset = state.level + now, state.offset - now
    state.correction -= now


@subroutine
def _check_against_steps(state: Record) -> None:
    """End a change of floor. Two measurements of it are weighted by their inverse variances."""
    by_steps = state.steps * _STEP_SD**2 + (_STEP_SD_SHARE * state.rise) ** 2
    by_filter = state.change_sd**2
    difference = state.rise - (state.level + state.correction - state.first_level)
    if difference**2 < _AGREE_SDS**2 * (by_steps + by_filter):
        weight = by_filter / (by_steps + by_filter)
        state.correction += weight * difference
        state.variance = state.first_variance + weight * by_steps
    state.is_changing = state.new_rise = 0.0


def _body(sweep: Sweep) -> tuple[Array, ...]:
    """Everything that stands on the floor, for `_raise_floor`."""
    extras = sweep.extras
    links = extras.get("position", _NO_LINKS), POSTURE.of(sweep), extras["floor"]
    ground = extras["ground"].reshape(-1, 1, 6) if "ground" in extras else _NO_LOADS
    forces = extras.get("plate_cop", _NO_LINKS), extras.get("loads", _NO_LOADS), ground
    return *links, SUPPORT.of(sweep), *forces


@subroutine
def _raise_floor(body: tuple[Array, ...], n: int, out: Record, level: float) -> None:
    """Raise row `n` by `level` in all, counting what an earlier pass has done."""
    position, posture, raised, support, plate_cop, loads, ground = body
    shift, raised[n] = level - raised[n], level
    out["floor"] += shift
    shift_body(position[n], posture[n], 2, shift)
    if len(support):
        support[n]["cop"][2] += shift
        _raise_force(ground[n, 0], shift)
        for k in range(loads.shape[1]):
            plate_cop[n, k, 2] += shift
            _raise_force(loads[n, k], shift)


@subroutine
def _raise_force(wrench: Array, shift: float) -> None:
    """Its torque about the origin gains (0, 0, shift) x force."""
    wrench[3] -= shift * wrench[1]
    wrench[4] += shift * wrench[0]


@subroutine
def _take_velocity(out: Record, imu: Record) -> None:
    out["velocity"][2], out["velocity_variance"][2] = imu.velocity, imu.velocity_variance
    out["cross_covariance"][2] = 0.0
