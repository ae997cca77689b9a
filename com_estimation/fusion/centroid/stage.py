"""Runs the three axes' filters and writes their results."""

import math
from dataclasses import replace

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.filters import rts
from com_estimation.fusion.base import has_floating_base
from com_estimation.fusion.centroid import measurements, process
from com_estimation.fusion.centroid.evidence import EVIDENCE
from com_estimation.fusion.centroid.noise import Noise
from com_estimation.fusion.centroid.process import (
    ACCELERATION,
    DRIFT,
    DRIFT_RATE,
    POSITION,
    VELOCITY,
)
from com_estimation.fusion.centroid.robot import ROBOT, WITH_BASE_FILTER
from com_estimation.fusion.contacts import shift_reactions
from com_estimation.fusion.posture import shift_body
from com_estimation.fusion.results import CENTROID, DYNAMICS, GAIT, POSTURE, estimate_of

_SETTINGS = np.dtype(
    [
        ("fuses", "?"),
        ("moves_body", "?"),  # the drift is taken out of the link positions
        ("belt", "f8", (2,)),
    ]
)
_NO_HISTORY = rts.history((0, 3), process.SIZE)
_NO_LINKS = np.empty((0, 0, 3))

_COP_ACCURACY_M = 0.0015  # no averaging makes a plate better than its calibration
_SLOWEST_BELT_M_S, _ODOMETRY_ERROR = 0.15, 0.25  # a belt is told from odometry's error by both
_SUSPECT_INFLATION = 30.0
_COMPLAINTS = {
    "force": "a force reading jumped farther than a body can, and was passed over.",
    "imu": "the accelerometers contradict the other sensors, and have lost their weight. Check "
    "their straps, scales and mounts with `com-estimation check`.",
    "model": "the body model jumped, or contradicts the accelerations. Check the joint positions, "
    "the mounts and the root pose, and whether the feet slip or the floor moves.",
}


def noise_for(setup: Setup) -> Noise:
    is_robot = setup.body is not None and not setup.body.is_person and setup.has_joints
    stated = setup.rig.fusion
    levels = {"model": stated.model_noise, "force": stated.force_noise, "imu": stated.imu_noise}
    changes = {name: level for name, level in levels.items() if level is not None}
    robot = WITH_BASE_FILTER if has_floating_base(setup) else ROBOT
    return replace(robot if is_robot else Noise(), **changes)  # type: ignore[arg-type]


class Fusion(Stage):
    """With `fuses` false, the position is the model's own, and the filter only adds a velocity."""

    reads = ("evidence", "position", "posture", "gait")
    writes = ("dynamics", "centroid")

    def __init__(self, setup: Setup, fuses: bool = True) -> None:
        belt = setup.rig.balance.belt_velocity_m_s
        # Force sensors on the feet have already put the CoP in the drifting frame.
        moves_body = fuses and (setup.has_plates or not setup.wrenches)
        self._settings = np.array([(fuses, moves_body, belt)], _SETTINGS)
        self._noise = noise_for(setup).record()
        axes = np.zeros(3, process.AXIS)
        axes["axis"], axes["belt"] = range(3), (*belt, 0.0)
        axes["has_plates"] = fuses and setup.has_plates
        axes["is_placed_by_plates"] = axes["has_plates"] & bool(setup.body and not setup.pose_link)
        self._filter = axes, measurements.sources()
        self._smoother = axes.copy(), measurements.sources()
        # A person's drift is large, so their insoles' readings move on with the body.
        is_person = setup.body is not None and setup.body.is_person
        self._moves_cop = fuses and is_person and bool(setup.wrenches) and not setup.has_plates
        self._settings["moves_body"] |= self._moves_cop
        self._outliers = dict.fromkeys(_COMPLAINTS, 0.0)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Fusion)
        for axes, before in (
            (self._filter[0], earlier._filter[0]),
            (self._smoother[0], earlier._filter[0]),
        ):
            if (axes["is_placed_by_plates"] <= before["is_placed_by_plates"]).all():
                for name in ("x", "P", "is_running"):
                    axes[name] = before[name]

    def update(self, sweep: Sweep) -> None:
        rows = EVIDENCE.of(sweep)
        outputs = self._outputs(sweep, DYNAMICS.add_to(sweep), CENTROID.add_to(sweep))
        _run(self._settings, self._noise, self._filter, rows, outputs, _NO_HISTORY)
        if self._moves_cop:
            shift_reactions(sweep, -CENTROID.of(sweep)["drift"])

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        start, stop, _ = keep.indices(len(sweep))
        if not self._settings["fuses"]:
            EVIDENCE.of(sweep)["model"] = sweep.extras["model_com"]
        ahead = sweep.rows(slice(start, None))
        rows = EVIDENCE.of(ahead)
        outputs = self._outputs(ahead, DYNAMICS.of(ahead), CENTROID.of(ahead))
        none = tuple(array[:0] for array in outputs)
        steps, kept = rts.history((len(rows), 3), process.SIZE), stop - start
        _run(self._settings, self._noise, self._smoother, rows[:kept], none, steps[:kept])
        onward = self._smoother[0].copy(), self._smoother[1].copy()
        _run(self._settings, self._noise, onward, rows[kept:], none, steps[kept:])
        for axis in range(3):
            steps["x"][:, axis], steps["P"][:, axis] = rts.smooth(steps[:, axis])
        drift = CENTROID.of(ahead)["drift"].copy()
        _rewrite(self._settings, steps, rows, outputs)
        if self._moves_cop:
            shift_reactions(ahead, drift - CENTROID.of(ahead)["drift"])

    def _outputs(self, sweep: Sweep, dynamics: Array, centroid: Array) -> tuple[Array, ...]:
        body = sweep.extras.get("position", _NO_LINKS), POSTURE.of(sweep), GAIT.of(sweep)
        return estimate_of(sweep), dynamics, centroid, *body

    def problems(self) -> list[Problem]:
        found, sources = [], self._filter[1]
        for name, text in _COMPLAINTS.items():
            before, self._outliers[name] = self._outliers[name], sources[name]["outliers"].sum()
            is_suspect = sources[name]["inflation"].max() > _SUSPECT_INFLATION
            has_outliers = self._outliers[name] > before and name != "imu"  # an impact is no fault
            if is_suspect or has_outliers:
                found.append(Problem("fusion", WARNING, text))
        return found


@kernel
def _run(
    settings: Array, noise: Array, state: tuple, rows: Array, outputs: tuple, steps: Array
) -> None:
    """Writes the outputs if they have rows, and the smoother's history if that has."""
    axes, sources = state
    for n in range(len(rows)):
        row, conflict_s = rows[n], 0.0
        for axis in range(3):
            kf = axes[axis]
            if kf["is_running"] and not row["restarts"] and row["dt"] <= process.LONGEST_STEP_S:
                process.predict(kf, noise[0], row)
                measurements.allow_for_conflict(kf, noise[0], row, sources[axis]["model"])
                if len(steps):
                    rts.keep_prediction(kf, steps[n, axis])
            else:
                process.start(kf, noise[0], row)
            if kf["is_running"]:
                measurements.correct(kf, noise[0], row, sources[axis])
            if len(steps):
                rts.keep_estimate(kf, steps[n, axis])
            if len(outputs[0]):
                _write(settings[0], kf["x"], kf["P"], row, outputs, (n, axis))
            conflict_s = max(conflict_s, sources[axis]["model"]["outlier_s"])
        if len(outputs[0]):
            outputs[2][n]["conflict_s"] = conflict_s
            _settle_belt(settings[0], row, outputs, n)


@kernel
def _rewrite(settings: Array, steps: Array, rows: Array, outputs: tuple) -> None:
    for n in range(len(rows)):
        for axis in range(3):
            step = steps[n, axis]
            _write(settings[0], step["x"], step["P"], rows[n], outputs, (n, axis))
        _settle_belt(settings[0], rows[n], outputs, n)


@subroutine
def _write(
    settings: Record, x: Array, P: Array, row: Record, outputs: tuple, at: tuple[int, int]
) -> None:
    """A position that has become too uncertain to mean anything is written as unknown."""
    n, axis = at
    estimates, dynamics, centroids, links, posture, _ = outputs
    out, centroid, has_model = estimates[n], centroids[n], not math.isnan(row["model"][axis])
    position, variance = x[POSITION], P[POSITION, POSITION] + _COP_ACCURACY_M**2
    over_feet = min(variance, variance + 2 * P[POSITION, DRIFT] + P[DRIFT, DRIFT])
    if not settings["fuses"]:
        position = row["model"][axis]
        variance = process.bias_sd(row, axis) ** 2 + P[DRIFT, DRIFT]
    elif not has_model and P[VELOCITY, VELOCITY] > 1.0:
        position = math.nan
    known = 0.0 * position
    out["com"][axis], out["com_variance"][axis] = position, variance + known
    out["velocity"][axis] = x[VELOCITY] + known
    out["velocity_variance"][axis] = P[VELOCITY, VELOCITY] + known
    out["cross_covariance"][axis] = P[POSITION, VELOCITY] * settings["fuses"] + known
    dynamics[n]["acceleration"][axis] = x[ACCELERATION] + known
    centroid["variance_over_feet"][axis] = over_feet + known
    if axis == 2:
        return
    if row["steps_unseen"] or row["legs_unseen"]:  # the feet are wherever the body is
        centroid["variance_over_feet"][axis] = process.bias_sd(row, axis) ** 2 + known
    dynamics[n]["momentum_rate"][axis] = row["momentum_rate"][axis]
    centroid["belt"][axis] = -x[DRIFT_RATE] * row["on_plates"]
    before = centroid["belt_sd"] if axis else 0.0
    centroid["belt_sd"] = max(
        before, math.sqrt(max(0.0, P[DRIFT_RATE, DRIFT_RATE])) * row["on_plates"]
    )
    if has_model and row["anchored"] and settings["moves_body"]:
        shift_body(links[n], posture[n], axis, centroid["drift"][axis] - x[DRIFT])
        centroid["drift"][axis] = x[DRIFT]


@subroutine
def _settle_belt(settings: Record, row: Record, outputs: tuple, n: int) -> None:
    """Turn the floor's unexplained velocity into the belt's: the stated one, unless it is clear
    that odometry's own error cannot account for the difference."""
    out, centroid, gait = outputs[0][n], outputs[2][n], outputs[5]
    belt, stated = centroid["belt"], settings["belt"]
    if len(gait) and not math.isnan(gait[n]["floor_velocity"][0]):
        belt[0], belt[1] = gait[n]["floor_velocity"][0], gait[n]["floor_velocity"][1]
        centroid["belt_sd"] = gait[n]["floor_velocity_sd"]
    speed = math.hypot(out["velocity"][0] - stated[0], out["velocity"][1] - stated[1])
    least = max(_SLOWEST_BELT_M_S, _ODOMETRY_ERROR * speed, 2.0 * centroid["belt_sd"])
    is_moving = math.hypot(belt[0], belt[1]) > least and not row["steps_unseen"]
    for axis in range(2):
        belt[axis] = stated[axis] + (belt[axis] if is_moving else 0.0)
