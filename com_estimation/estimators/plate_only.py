"""The two classical estimates of the horizontal CoM from force plates alone, for standing.

Low-passed CoP (Caron et al. 1997, J Biomech 30:1169). A body that sways as one pendulum has
CoM / CoP = w0^2 / (w0^2 + w^2) at frequency w, with w0^2 = m g h / (I + m h^2). That filter is
the mean of two exponential averages of the CoP, over its past and over its future, each with
time constant 1 / w0. It is computed so, and not by FFT, because a recording is not periodic.

Double integration, zero point to zero point. Whenever the shear is zero the CoM is taken to be
over the CoP. Between two such instants F / m is integrated twice, with the initial velocity that
arrives at the second.

Both need later samples, and are exact only under `--smooth`. Causally, the first takes the
present CoP for its future, and the second carries on from the last zero point. Neither measures
height: z is that of upright standing, with a standard deviation that grows as the load varies.
"""

import math
from collections.abc import Iterator

import numpy as np

from com_estimation.core import sweep as row
from com_estimation.core.jit import kernel
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage

USUAL_STATURE_M = 1.7
_COM_HEIGHT, _GYRATION = 0.56, 0.235  # of stature
_MEAN_S, _ACTIVITY_S, _NOISE_S = 20.0, 3.0, 0.03  # time constants
_SETTLE_S, _MAX_STEP_S, _SHORTEST_LEG_S = 0.5, 0.5, 0.5
_FLOOR_SD_M = 0.0005
_MAX_UNREST = 0.2  # RMS change of the load, of weight; beyond it something else carries the body
# Columns of what `_track` gives. Each pair is x, y.
_COP, _PAST, _ACTIVITY, _SHEAR, _INTEGRAL, _RATE, _SINCE = 0, 2, 4, 6, 8, 10, 12
_WEIGHT, _UNREST, _AGE, _OFFSET, _WIDTH = 14, 15, 16, 17, 19


class _PlateOnly(Stage):
    """What both methods share: the CoP, the weight, how lively the sway is, and the output."""

    # Standard deviations per metre of RMS sway: position (1), velocity (1/s). From the simulator.
    causal_sd: tuple[float, float]
    smooth_sd: tuple[float, float]
    learning_s = 0.0  # causal deviations are larger by this time over the time on the plates

    def __init__(self, setup: Setup) -> None:
        self._rig, self._smooth = setup.rig, setup.smooth
        stature = setup.rig.subject.height or USUAL_STATURE_M
        self._height = _COM_HEIGHT * stature
        self._height_sd = 0.03 if setup.rig.subject.height else 0.07
        self._omega = math.sqrt(
            GRAVITY / (self._height + (_GYRATION * stature) ** 2 / self._height)
        )
        mass = setup.rig.subject.mass
        self._least_load = 0.5 * GRAVITY * mass if mass else 5 * setup.rig.balance.min_load_n
        self._state = np.full(_WIDTH, np.nan)
        self._lacks = ""

    def update(self, sweep: Sweep) -> None:
        ground, track = sweep.extras["ground"], np.empty((len(sweep), _WIDTH))
        floor = sweep.out[:, row.FLOOR]
        _track(ground, floor, sweep.dt, self._omega, self._least_load, self._state, track)
        sweep.extras["plate_only"] = track
        position, velocity = self._causal(track)
        age = track[:, _AGE, None]
        sd = np.multiply(self.causal_sd, 1 + self.learning_s / np.maximum(age, _SETTLE_S))
        self._write(sweep, position, velocity, sd)
        if len(sweep) and ground[-1, 2] > self._least_load:
            self._lacks = self._missing(ground[-1])

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        track = sweep.extras["plate_only"]
        position, velocity = np.full((2, len(sweep), 2), np.nan)
        for rows in _stances(track[:, _AGE]):
            time = (sweep.stamps[rows] - sweep.stamps[rows.start]) * 1e-9
            cop, ground = _cop(sweep, rows), sweep.extras["ground"][rows]
            position[rows], velocity[rows] = self._smoothed(time, cop, ground)
        self._write(sweep, position, velocity, np.array([self.smooth_sd]))

    def problems(self) -> list[Problem]:
        text = (
            f"this method needs {self._lacks}, which the plates do not give. Export all channels."
        )
        return [Problem("method", ERROR, text)] if self._lacks else []

    def _missing(self, ground: Array) -> str:
        return "moments or a CoP" if np.isnan(ground[3:5]).any() else ""

    def _causal(self, track: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _smoothed(self, time: Array, cop: Array, ground: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _write(self, sweep: Sweep, position: Array, velocity: Array, sd: Array) -> None:
        track, out = sweep.extras["plate_only"], sweep.out
        sway = np.sqrt(track[:, _ACTIVITY : _ACTIVITY + 2]) + _FLOOR_SD_M
        unrest = np.sqrt(track[:, _UNREST])
        # A changing load means bending or stepping, which the single pendulum leaves out.
        spread = sd[:, :1] * sway + 0.05 * unrest[:, None]
        speed_spread = sd[:, 1:] * sway + 0.2 * unrest[:, None]
        known = np.isfinite(position).all(axis=1)
        blank = np.where(known, 0.0, np.nan)
        for at, pair, vertical in (
            (row.COM, position, out[:, row.FLOOR] + self._height),
            (row.VELOCITY, velocity, 0.0),
            (row.COM_VARIANCE, spread**2, (self._height_sd + 2 * unrest) ** 2),
            (row.VELOCITY_VARIANCE, speed_spread**2, (0.005 + 3 * unrest) ** 2),
            (row.CROSS_COVARIANCE, 0.0, 0.0),
        ):
            out[:, at : at + 2], out[:, at + 2] = pair + blank[:, None], vertical + blank
        settled = track[:, _AGE] >= _SETTLE_S
        out[:, row.CARRIED] = settled & (unrest < _MAX_UNREST)


class CopLowpass(_PlateOnly):
    """Needs only the CoP, so a balance board will do."""

    causal_sd, smooth_sd = (0.8, 2.4), (0.2, 0.5)

    def problems(self) -> list[Problem]:
        text = (
            "without later samples the low-passed CoP is little better than the CoP. Give --smooth."
        )
        return super().problems() + ([] if self._smooth else [Problem("method", WARNING, text)])

    def _causal(self, track: Array) -> tuple[Array, Array]:
        return self._from_averages(track[:, _PAST : _PAST + 2], track[:, _COP : _COP + 2])

    def _smoothed(self, time: Array, cop: Array, ground: Array) -> tuple[Array, Array]:
        past = _average(time, cop, self._omega)
        future = _average(-time[::-1], cop[::-1].copy(), self._omega)[::-1]
        return self._from_averages(past, future)

    def _from_averages(self, past: Array, future: Array) -> tuple[Array, Array]:
        return (past + future) / 2, self._omega * (future - past) / 2


class DoubleIntegration(_PlateOnly):
    """Needs shear as well. The mean shear is taken as the plates' offset."""

    causal_sd, smooth_sd = (0.6, 1.0), (0.3, 0.8)
    learning_s = 5.0  # the offset and the first velocity are unknown

    def _missing(self, ground: Array) -> str:
        return super()._missing(ground) or ("shear force" if np.isnan(ground[:2]).any() else "")

    def _causal(self, track: Array) -> tuple[Array, Array]:
        return track[:, _INTEGRAL : _INTEGRAL + 2], track[:, _RATE : _RATE + 2]

    def _smoothed(self, time: Array, cop: Array, ground: Array) -> tuple[Array, Array]:
        from scipy.integrate import cumulative_trapezoid
        from scipy.ndimage import gaussian_filter1d

        position, velocity = np.full((2, *cop.shape), np.nan)
        shear = (ground[:, :2] - ground[:, :2].mean(axis=0)) * GRAVITY / ground[:, 2].mean()
        width = _NOISE_S * len(time) / time[-1]  # noise must not make zero points
        calm_shear, calm_cop = (gaussian_filter1d(v, width, axis=0) for v in (shear, cop))
        for axis in range(2):
            a = calm_shear[:, axis]
            before = np.flatnonzero(a[:-1] * a[1:] < 0)
            if len(before) < 2:
                continue
            zeros = time[before] + np.diff(time)[before] * a[before] / (a[before] - a[before + 1])
            speed = cumulative_trapezoid(shear[:, axis], time, initial=0)
            path = cumulative_trapezoid(speed, time, initial=0)
            error = np.interp(zeros, time, calm_cop[:, axis] - path)
            leg = (np.searchsorted(zeros, time) - 1).clip(0, len(zeros) - 2)
            slope = (np.diff(error) / np.diff(zeros))[leg]
            position[:, axis] = path + error[leg] + slope * (time - zeros[leg])
            velocity[:, axis] = speed + slope
        return position, velocity


def _stances(age: Array) -> Iterator[slice]:
    """The stretches during which the subject stood on the plates without a break."""
    edges = np.flatnonzero(~(age > 0))
    for start, stop in zip([0, *edges], [*edges, len(age)], strict=True):
        if stop - start > 2 and age[stop - 1] - age[start] >= _SETTLE_S:
            yield slice(start, stop)


def _cop(sweep: Sweep, rows: slice) -> Array:
    ground, floor = sweep.extras["ground"][rows], sweep.out[rows, row.FLOOR, None]
    return (ground[:, [4, 3]] * (-1, 1) + floor * np.nan_to_num(ground[:, :2])) / ground[:, 2:3]


@kernel
def _average(time: Array, values: Array, omega: float) -> Array:
    """y' = omega (x - y), by the trapezoid rule, from y = x."""
    result = values.copy()
    for i in range(1, len(time)):
        gain = 1.0 - math.exp(-omega * (time[i] - time[i - 1]))
        for k in range(2):
            middle = (values[i, k] + values[i - 1, k]) / 2
            result[i, k] = result[i - 1, k] + gain * (middle - result[i - 1, k])
    return result


@kernel
def _track(
    ground: Array, floor: Array, dts: Array, omega: float, least: float, s: Array, track: Array
) -> None:
    """Advance the state `s` of both causal methods, and copy it into a row of `track`."""
    for i in range(len(dts)):
        load, dt = ground[i, 2], dts[i]
        if not load > least or math.isnan(ground[i, 3] + ground[i, 4]):
            s[:] = np.nan
            track[i] = s
            continue
        fresh = math.isnan(s[_AGE]) or dt > _MAX_STEP_S
        if fresh:
            s[:] = 0.0
            s[_WEIGHT], dt = load, 0.0
        s[_AGE] += dt
        slow = dt / max(min(s[_AGE], _MEAN_S), 1e-9)  # a plain mean at first
        lively = min(1.0, dt / max(min(s[_AGE], _ACTIVITY_S), 1e-9))
        quick = 1.0 - math.exp(-dt / _NOISE_S)
        s[_WEIGHT] += slow * (load - s[_WEIGHT])
        s[_UNREST] += lively * ((load / s[_WEIGHT] - 1) ** 2 - s[_UNREST])
        for k in range(2):
            shear = ground[i, k]
            lever = 0.0 if math.isnan(shear) else floor[i] * shear
            cop = (lever + (ground[i, 3] if k else -ground[i, 4])) / load
            if fresh:
                s[_COP + k] = s[_PAST + k] = cop
            s[_COP + k] += quick * (cop - s[_COP + k])
            s[_PAST + k] += (1.0 - math.exp(-omega * dt)) * (cop - s[_PAST + k])
            s[_ACTIVITY + k] += lively * ((s[_COP + k] - s[_PAST + k]) ** 2 - s[_ACTIVITY + k])

            if fresh or math.isnan(s[_INTEGRAL + k]):
                s[_INTEGRAL + k], s[_OFFSET + k] = cop, shear
                s[_RATE + k] = s[_SHEAR + k] = s[_SINCE + k] = 0.0
            s[_OFFSET + k] += slow * (shear - s[_OFFSET + k])
            acceleration = (shear - s[_OFFSET + k]) * GRAVITY / s[_WEIGHT]
            before = s[_SHEAR + k]
            s[_SHEAR + k] += quick * (acceleration - before)
            s[_INTEGRAL + k] += dt * (s[_RATE + k] + acceleration * dt / 2)
            s[_RATE + k] += dt * acceleration
            s[_SINCE + k] += dt
            if before * s[_SHEAR + k] < 0:  # a zero point: the miss shows the velocity's error
                miss = s[_COP + k] + _NOISE_S * s[_RATE + k] - s[_INTEGRAL + k]
                s[_RATE + k] += miss / max(s[_SINCE + k], _SHORTEST_LEG_S)
                s[_INTEGRAL + k] += miss
                s[_SINCE + k] = 0.0
        track[i] = s
