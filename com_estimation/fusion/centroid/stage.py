"""Runs the three axes' filters and writes their results."""

import math

import numpy as np

from com_estimation.core import sweep as columns
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import COM, COM_VALID, VELOCITY, VELOCITY_VALID, Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.centroid import evidence as ev
from com_estimation.fusion.centroid import inertial, kalman, support
from com_estimation.fusion.centroid.kalman import SIZE, A, O, P, V
from com_estimation.fusion.posture import shift_body

MAX_SD, MAX_VELOCITY_SD, FUSES, BY_PLATES, MOVES_BODY = range(5)

_COM_HEIGHT, _USUAL_STATURE_M, _HEIGHT_SD_M = 0.56, 1.7, 0.05  # for a body that only plates see
_COP_ACCURACY_M = 0.0015  # no averaging makes a plate better than its calibration
_TOLERATED_DOUBT_M = 0.008
_NO_BODY = (
    np.empty((0, 0, 3, 3)),
    np.empty((0, 0, 3)),
    np.empty((0, 3)),
    np.empty((0, columns.POSTURE_WIDTH)),
)
_NO_GROUND = np.empty((0, 6)), np.empty((0, columns.SUPPORT_WIDTH))


class Fusion(Stage):
    """With `fuses` false, the position is the model's own, and the filter only adds a velocity."""

    def __init__(self, setup: Setup, fuses: bool = True) -> None:
        rig, body = setup.rig, setup.body
        self._has_body, self._has_ground = body is not None, bool(setup.wrenches)
        self._tables = inertial.tables(setup)
        state = self._state = np.zeros(ev.STATE_WIDTH)
        state[ev.IS_PERSON] = body is None or body.is_person or not setup.has_joints
        state[ev.HAS_PLATES], state[ev.FUSES] = setup.has_plates and fuses, fuses
        state[ev.LAST_HEIGHT] = _COM_HEIGHT * (rig.subject.height or _USUAL_STATURE_M)
        state[ev.LAST_SD], state[ev.SINCE_CHANGE] = _HEIGHT_SD_M, math.inf
        scale = state[ev.SUPPORT :]
        scale[: support.WEIGHED_S] = body.mass if body else rig.subject.mass or 0.0
        scale[support.WEIGHED_S] = 0.5 if scale[support.KG] else 0.0
        by_plates = fuses and setup.has_plates and body is not None and not setup.pose_link
        limits = rig.fusion.max_sd_m, rig.fusion.max_velocity_sd_m_s
        moves_body = fuses and (setup.has_plates or not setup.wrenches)
        self._settings = np.array([*limits, fuses, by_plates, moves_body], float)
        self._filter = np.full((3, SIZE), np.nan), np.zeros((3, SIZE, SIZE))
        self._smoother = np.full((3, SIZE), np.nan), np.zeros((3, SIZE, SIZE))
        self._belt = np.array(rig.balance.belt_velocity_m_s)
        self._work = kalman.workspace()

    def update(self, sweep: Sweep) -> None:
        n, extras = len(sweep.dt), sweep.extras
        body = self._body_of(sweep)
        force, cop = (extras["ground"], extras["support"]) if self._has_ground else _NO_GROUND
        rows = extras["evidence"] = np.empty((n, ev.WIDTH))
        dynamics = extras["dynamics"] = np.empty((n, 5))
        ev.gather(self._state, *self._tables, sweep.dt, sweep.imu, *body, force, cop, rows)
        if "tcn" in extras and self._has_body:
            network = extras["tcn"], extras["tcn_velocity"]
            _add_network(*network, self._belt, body[3], sweep.out, rows)
        _run(*self._filter, self._work, self._settings, rows, body[1], body[3], dynamics, sweep.out)

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        rows, body = sweep.extras["evidence"], self._body_of(sweep)
        start, stop, _ = keep.indices(len(sweep))
        if not self._settings[FUSES]:
            rows[:, ev.MODEL : ev.MODEL + 3] = sweep.extras["model_com"]
        by_plates = bool(self._settings[BY_PLATES])
        for axis, (x, cov) in enumerate(zip(*self._smoother, strict=True)):
            states, covs = kalman.smoothed(x, cov, rows[start:], axis, by_plates)
            _advance(x, cov, rows[start:stop], axis, by_plates, self._work)
            parts = rows, body[1], body[3], sweep.extras["dynamics"], sweep.out
            _rewrite(states, covs, axis, self._settings, *(part[start:] for part in parts))

    def _body_of(self, sweep: Sweep) -> tuple[Array, Array, Array, Array]:
        extras = sweep.extras
        if not self._has_body:
            return _NO_BODY
        return extras["rotation"], extras["position"], extras["model_com"], extras["posture"]

    def problems(self) -> list[Problem]:
        scale = self._state[ev.SUPPORT :]
        if scale[support.UNCARRIED_S] < 1.0 or not scale[support.SEEN_S]:
            return []
        text = (
            "the force sensors do not carry the whole body, so the CoM comes from the other "
            "sensors. If nothing else bears weight, check the mass, and that they were zeroed."
        )
        return [Problem("fusion", WARNING, text)]


@kernel
def _add_network(
    network: Array, velocity: Array, belt: Array, posture: Array, out: Array, rows: Array
) -> None:
    """The TCN's velocity is over the belt, forward and left. A root pose needs no such help."""
    for n in range(len(rows)):
        if network[n, 8] > 0 and posture[n, columns.ANCHORED]:
            c, s = math.cos(out[n, columns.HEADING]), math.sin(out[n, columns.HEADING])
            rows[n, ev.NETWORK] = belt[0] + c * velocity[n, 0] - s * velocity[n, 1]
            rows[n, ev.NETWORK + 1] = belt[1] + s * velocity[n, 0] + c * velocity[n, 1]


@kernel
def _run(
    x: Array,
    cov: Array,
    work: Array,
    settings: Array,
    rows: Array,
    position: Array,
    posture: Array,
    dynamics: Array,
    out: Array,
) -> None:
    for n in range(len(rows)):
        row = rows[n]
        has_model = not math.isnan(row[ev.MODEL])
        is_valid = row[ev.PLACED] > 0 and (has_model if len(posture) else row[ev.LIFT] > 0)
        if has_model and not settings[FUSES]:
            is_valid &= posture[n, columns.DOUBT] < _TOLERATED_DOUBT_M
        has_speed = is_valid
        for axis in range(3):
            kalman.step(x[axis], cov[axis], row, axis, settings[BY_PLATES] > 0, work)
            _write(x[axis], cov[axis], axis, settings, row, dynamics[n], out[n])
            c = cov[axis]
            over_feet = min(c[P, P], c[P, P] + 2 * c[P, O] + c[O, O]) if has_model else c[P, P]
            if (
                has_model or axis < 2
            ):  # plates alone only guess the height, and the variance says so
                is_valid &= over_feet < settings[MAX_SD] ** 2 and not math.isnan(x[axis, P])
                has_speed &= c[V, V] < settings[MAX_VELOCITY_SD] ** 2
            if has_model and _moves_body(settings, posture[n], axis):
                shift_body(position[n], posture[n], axis, -x[axis, O])
                row[ev.DRIFT + axis] = x[axis, O]
        dynamics[n, 3], dynamics[n, 4] = row[ev.SPIN_RATE], row[ev.SPIN_RATE + 1]
        out[n, COM_VALID], out[n, VELOCITY_VALID] = is_valid, is_valid and has_speed
        out[n, columns.CARRIED] = row[ev.CARRIED]


@subroutine
def _write(
    x: Array, cov: Array, axis: int, settings: Array, row: Array, dynamics: Array, out: Array
) -> None:
    """A position that has become too uncertain to mean anything is written as unknown."""
    position, variance = x[P], cov[P, P] + _COP_ACCURACY_M**2
    if not settings[FUSES]:
        position = row[ev.MODEL + axis]
        variance = kalman.bias_sd(row, axis) ** 2 + cov[O, O]
    elif math.isnan(row[ev.MODEL]) and cov[V, V] > 1.0:
        position = math.nan
    known = 0.0 * position
    out[COM + axis], out[columns.COM_VARIANCE + axis] = position, variance + known
    out[VELOCITY + axis], dynamics[axis] = x[V] + known, x[A] + known
    out[columns.VELOCITY_VARIANCE + axis] = cov[V, V] + known
    out[columns.CROSS_COVARIANCE + axis] = cov[P, V] * settings[FUSES] + known


@kernel
def _advance(x: Array, cov: Array, rows: Array, axis: int, by_plates: bool, work: Array) -> None:
    for n in range(len(rows)):
        kalman.step(x, cov, rows[n], axis, by_plates, work)


@kernel
def _rewrite(
    states: Array,
    covs: Array,
    axis: int,
    settings: Array,
    rows: Array,
    position: Array,
    posture: Array,
    dynamics: Array,
    out: Array,
) -> None:
    for n in range(len(rows)):
        _write(states[n], covs[n], axis, settings, rows[n], dynamics[n], out[n])
        if not math.isnan(rows[n, ev.MODEL]) and _moves_body(settings, posture[n], axis):
            shift_body(position[n], posture[n], axis, rows[n, ev.DRIFT + axis] - states[n, O])


@subroutine
def _moves_body(settings: Array, posture: Array, axis: int) -> bool:
    """The anchor's drift is taken out of the link positions, unless force sensors on the feet
    have already put the CoP in the drifting frame."""
    return axis < 2 and settings[MOVES_BODY] > 0 and posture[columns.ANCHORED] > 0
