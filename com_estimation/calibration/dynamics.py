"""Fits a person's physical parameters, so that IMUs alone give their joint moments and CoP.

First `joint_centres` places the joints and the IMUs. Then masses, centres of mass and inertias
are moved from the table's until top-down moments and forces agree with those from the plates.
This is the most probable set under Gaussian priors, so what the movement does not show stays put.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from com_estimation.body.human import SEGMENTS
from com_estimation.calibration.joint_centres import fit_joint_centres
from com_estimation.calibration.takes import Take
from com_estimation.core.errors import CalibrationError, SensorError
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.estimators.moments import model, support
from com_estimation.estimators.moments import newton_euler as ne
from com_estimation.estimators.moments.inputs import Inputs, Reader, calmed
from com_estimation.estimators.moments.model import CENTRE, IMU, JOINT, MASS, ROW, SPREAD
from com_estimation.estimators.moments.signals import without_lag
from com_estimation.estimators.moments.stage import dynamics_of
from com_estimation.rig.calibration import Calibration

_LEAST_S = 3.0
_MOST_ROWS = 1200  # that are fitted; neighbouring samples say the same
_CUTOFFS_HZ = (6.0, 4.0, 3.0, 2.0)
_JOINT_BAND_HZ = (0.3, 5.0)
_CLEAR_S = 0.2  # from any support, which the filters smear
_WORST = 0.5  # N m/kg; a fit that leaves more than this explains nothing

# The least errors to expect, in N m/kg for ankle, knee, hip and the sideways moment and in N/kg
# for the force, and how long they take to change.
_LEAST_ERROR, _MEMORY_S = np.array([0.02] * 4 + [0.08] * 3), 0.5

# How far people are from the table: the mass as a fraction, then in metres the CoM across the
# segment and along it, and the IMU. The legs' CoMs are held close: their angles follow the
# trunk's in squats, so they would otherwise take up its errors.
_TRUNK, _LIMB = (0.2, 0.03, 0.03, 0.05), (0.15, 0.004, 0.01, 0.03)
_PRIORS = {
    "pelvis": (0.0, 0.0, 0.0, 0.05),  # plates cannot tell it from a shift of the spine's hinge
    **dict.fromkeys(("abdomen", "torso"), _TRUNK),
    **dict.fromkeys(("upper_arm", "forearm"), _LIMB),
    **dict.fromkeys(("thigh", "shank"), (0.1, 0.001, 0.004, 0.02)),
    "head": (0.15, 0.03, 0.02, 0.0),
}


def fit_dynamics(takes: Sequence[Take], calibration: Calibration) -> dict[str, tuple[float, ...]]:
    """What goes into `Calibration.moments`; nothing if the IMUs do not allow joint moments."""
    takes = [take for take in takes if take.setup.wrenches]
    if any(take.setup.pose_link for take in takes):  # only these know where the joints are
        takes = [take for take in takes if take.setup.pose_link]
    if not takes:
        return {}
    try:
        dynamics, segments = dynamics_of(takes[0].setup)
    except SensorError:
        return {}
    table = _with_joint_centres(dynamics.table, takes)
    dynamics = replace(dynamics, table=_weighing(table, calibration.subject.weighed_kg))

    inputs = [Reader(take.setup, segments, dynamics).read_without_lag(take.sweep) for take in takes]
    usable = [_usable(take, dynamics, read) for take, read in zip(takes, inputs, strict=True)]
    seconds = sum(np.median(t.sweep.dt) * len(u) for t, u in zip(takes, usable, strict=True))
    if seconds < _LEAST_S:
        raise CalibrationError(
            f"the plates carry the whole body for less than {_LEAST_S:g} s with every IMU sending."
        )
    step = -(-sum(map(len, usable)) // _MOST_ROWS)
    sensors = max(read.loads.shape[1] for read in inputs)
    imus: dict[float | None, list[Array]] = {hz: [] for hz in (None, *_CUTOFFS_HZ)}
    loads = []
    for take, read, rows in zip(takes, inputs, usable, strict=True):
        for hz, part in imus.items():
            part.append((calmed(read.imus, take.sweep.dt, hz) if hz else read.imus)[rows[::step]])
        unused = sensors - read.loads.shape[1]
        loads.append(np.pad(read.loads[rows[::step]], ((0, 0), (0, unused), (0, 0))))
    signals, load = {hz: np.concatenate(part) for hz, part in imus.items()}, np.concatenate(loads)

    def error(fitted: Array, hz: float | None) -> float:
        errors = _errors(replace(dynamics, table=fitted), signals[hz], load)[:, :3]
        return float(np.sqrt(np.mean(errors**2)) / table[:, MASS].sum())

    fitted = _fit_inertia(dynamics, signals[None], load, seconds)
    cutoff = min(signals, key=lambda hz: error(fitted, hz) * (1.0 if hz else 0.95))
    if cutoff:
        fitted = _fit_inertia(dynamics, signals[cutoff], load, seconds)
    if not error(fitted, cutoff) < _WORST or fitted[:, MASS].min() <= 0:
        raise CalibrationError(
            "no plausible body explains the plates' forces. Check that each IMU is on the segment "
            "it is named after, and where the plates lie."
        )
    return model.to_stored(fitted, cutoff)


def _weighing(table: Array, kg: float | None) -> Array:
    """What the plates read beyond the stated mass, such as clothes or a pack, is above the hips."""
    upper = [row for name, row in ROW.items() if not name.endswith(("thigh", "shank", "foot"))]
    extra = 0.0 if kg is None else kg - table[:, MASS].sum()
    scaled = table.copy()
    scaled[np.ix_(upper, [MASS, *range(SPREAD, model.WIDTH)])] *= (
        1 + extra / table[upper, MASS].sum()
    )
    return scaled


def _with_joint_centres(table: Array, takes: Sequence[Take]) -> Array:
    segments = [name for name in SEGMENTS if name in takes[0].setup.imus]
    parts, seconds = [], 0.0
    for take in takes:
        dt = take.sweep.dt
        imus = Reader(take.setup, segments).read_without_lag(take.sweep).imus
        slow, fast = (without_lag(imus, dt, hz) for hz in _JOINT_BAND_HZ)
        known = np.flatnonzero(np.isfinite(imus).all(axis=(1, 2)))
        parts.append((fast - slow)[known])
        seconds += float(np.median(dt)) * len(known)
    band = np.concatenate(parts)
    if seconds < _LEAST_S:
        return table
    band = band[:: -(-len(band) // (2 * _MOST_ROWS))]
    return fit_joint_centres(table, {k: band[:, i] for i, k in enumerate(segments)}, seconds)


def _usable(take: Take, dynamics: ne.Dynamics, read: Inputs) -> Array:
    """The rows that are well clear of a chair, a hand or a missing sample."""
    results, settings = dynamics.solve(read.imus, read.loads), take.setup.rig.moments
    weight = GRAVITY * dynamics.table[:, MASS].sum()
    detector = support.Support(weight, settings.support_margin_m, 1.0)
    seated = detector.with_hindsight(results, take.sweep.dt) == support.SEATED
    good = (
        take.carried & ~seated & np.isfinite(results["top_down"] + results["bottom_up"]).all(axis=1)
    )
    time = np.cumsum(take.sweep.dt)
    bad = time[~good]
    near = np.searchsorted(bad, time + _CLEAR_S) > np.searchsorted(bad, time - _CLEAR_S)
    return np.flatnonzero(~near)


def _errors(dynamics: ne.Dynamics, imus: Array, loads: Array) -> Array:
    """Top-down minus bottom-up: the three moments, the torque about x, and the force."""
    out = dynamics.solve(imus, loads)
    joints = out["top_down"] - out["bottom_up"]
    return np.column_stack([joints, out["unseen_torque"][:, 0], out["unseen_force"]])


def _fit_inertia(dynamics: ne.Dynamics, imus: Array, loads: Array, seconds: float) -> Array:
    """Fit twice: the first fit shows how large the errors are that no parameter explains."""
    directions, mass = _directions(dynamics.table), dynamics.table[:, MASS].sum()

    def table(x: Array) -> Array:
        return np.asarray(dynamics.table + np.tensordot(x, directions, 1))

    def errors(x: Array) -> Array:
        return np.asarray(_errors(replace(dynamics, table=table(x)), imus, loads) / mass)

    def residuals(x: Array, sd: Array) -> Array:
        weight = np.sqrt(seconds / _MEMORY_S / len(imus))
        return np.concatenate([weight * (errors(x) / sd).ravel(), x])

    x, sd = np.zeros(len(directions)), 4 * _LEAST_ERROR
    for _ in range(2):
        x = least_squares(residuals, x, args=(sd,), method="lm", ftol=1e-2, max_nfev=400).x
        sd = np.sqrt(_LEAST_ERROR**2 + np.mean(errors(x) ** 2, axis=0))
    return table(x)


def _directions(table: Array) -> Array:
    """The ways in which a person may differ from the table, each one standard deviation long."""
    found, spread = [], list(range(SPREAD, model.WIDTH))

    def add(
        kinds: str | tuple[str, ...], columns: list[int], sd: float, scaled: bool = False
    ) -> None:
        cells = np.ix_([row for name, row in ROW.items() if name.endswith(kinds)], columns)
        found.append(np.zeros_like(table))
        found[-1][cells] = sd * table[cells] if scaled else sd

    for kind, prior in _PRIORS.items():
        mass, across, along, imu = prior
        add(kind, [MASS, *spread], mass, scaled=True)
        for axis in (0, 1, 2) if prior is _TRUNK else (0, 2):
            add(kind, [CENTRE + axis], along if axis == 2 else across)
            add(kind, [IMU + axis], imu)
    for kind in ("abdomen", "torso", "upper_arm"):
        add(kind, [JOINT], 0.03)
        add(kind, [JOINT + 2], 0.03)
    add(("pelvis", "abdomen", "torso"), spread, 0.3, scaled=True)
    add("abdomen", [JOINT + 1], 0.01)
    return np.array([direction for direction in found if direction.any()])
