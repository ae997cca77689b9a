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
from com_estimation.fusion.results import UNKNOWN_2, Result

USUAL_STATURE_M = 1.7
_COM_HEIGHT, _GYRATION = 0.56, 0.235  # of stature
_MEAN_S, _ACTIVITY_S, _NOISE_S = 20.0, 3.0, 0.03  # time constants
_SETTLE_S, _MAX_STEP_S, _SHORTEST_LEG_S = 0.5, 0.5, 0.5
_FLOOR_SD_M = 0.0005
_MAX_LOAD_SD = 0.2  # RMS change of the load, of weight; beyond it something else carries the body

# The state of both causal methods after each row. Pairs are x, y.
TRACK = Result(
    "plate_only",
    cop=UNKNOWN_2,  # with its noise filtered out
    past=UNKNOWN_2,  # its exponential average
    activity=UNKNOWN_2,  # m^2: the mean square of their difference
    acceleration=UNKNOWN_2,  # from the shear, filtered alike
    position=UNKNOWN_2,  # by double integration
    velocity=UNKNOWN_2,
    since_zero_s=UNKNOWN_2,
    weight=math.nan,
    load_variance=math.nan,  # as a part of the weight
    age_s=math.nan,  # time on the plates
    shear_offset=UNKNOWN_2,
)
_PARAMS = np.dtype([("omega", "f8"), ("least_load", "f8")])


class _PlateOnly(Stage):
    """What both methods share: the CoP, the weight, how lively the sway is, and the output."""

    reads = ("ground",)
    writes = (TRACK.key,)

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
        self._params = np.array([(self._omega, self._least_load)], _PARAMS)
        self._state = np.full(1, np.nan, TRACK.dtype)
        self._lacks = ""

    def take_over(self, earlier: Stage) -> None:
        if isinstance(earlier, _PlateOnly):
            self._state = earlier._state

    def update(self, sweep: Sweep) -> None:
        ground, track = sweep.extras["ground"], TRACK.add_to(sweep)
        floor = sweep.out[:, row.FLOOR]
        _track(self._params, self._state, ground, floor, sweep.dt, track)
        position, velocity = self._causal(track)
        age = track["age_s"][:, None]
        sd = np.multiply(self.causal_sd, 1 + self.learning_s / np.maximum(age, _SETTLE_S))
        self._write(sweep, position, velocity, sd)
        if len(sweep) and ground[-1, 2] > self._least_load:
            self._lacks = self._missing(ground[-1])

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        track = TRACK.of(sweep)
        position, velocity = np.full((2, len(sweep), 2), np.nan)
        for rows in _stances(track["age_s"]):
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
        track, out = TRACK.of(sweep), sweep.out
        sway = np.sqrt(track["activity"]) + _FLOOR_SD_M
        load_sd = np.sqrt(track["load_variance"])
        # A changing load means bending or stepping, which the single pendulum leaves out.
        spread = sd[:, :1] * sway + 0.05 * load_sd[:, None]
        speed_spread = sd[:, 1:] * sway + 0.2 * load_sd[:, None]
        known = np.isfinite(position).all(axis=1)
        blank = np.where(known, 0.0, np.nan)
        for at, pair, vertical in (
            (row.COM, position, out[:, row.FLOOR] + self._height),
            (row.VELOCITY, velocity, 0.0),
            (row.COM_VARIANCE, spread**2, (self._height_sd + 2 * load_sd) ** 2),
            (row.VELOCITY_VARIANCE, speed_spread**2, (0.005 + 3 * load_sd) ** 2),
            (row.CROSS_COVARIANCE, 0.0, 0.0),
        ):
            out[:, at : at + 2], out[:, at + 2] = pair + blank[:, None], vertical + blank
        out[:, row.CARRIED] = (track["age_s"] >= _SETTLE_S) & (load_sd < _MAX_LOAD_SD)


class CopLowpass(_PlateOnly):
    """Needs only the CoP, so a balance board will do."""

    causal_sd, smooth_sd = (0.8, 2.4), (0.2, 0.5)

    def problems(self) -> list[Problem]:
        text = (
            "without later samples the low-passed CoP is little better than the CoP. Give --smooth."
        )
        return super().problems() + ([] if self._smooth else [Problem("method", WARNING, text)])

    def _causal(self, track: Array) -> tuple[Array, Array]:
        return self._from_averages(track["past"], track["cop"])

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
        return track["position"], track["velocity"]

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
    params: Array, state: Array, ground: Array, floor: Array, dts: Array, track: Array
) -> None:
    """Advance the state, and copy it into each row of `track` in which the plates are loaded."""
    s, omega = state[0], params[0]["omega"]
    for i in range(len(dts)):
        load, dt = ground[i, 2], dts[i]
        if not load > params[0]["least_load"] or math.isnan(ground[i, 3] + ground[i, 4]):
            s["age_s"] = math.nan
            continue
        fresh = math.isnan(s["age_s"]) or dt > _MAX_STEP_S
        if fresh:
            s["weight"], s["load_variance"], s["age_s"], dt = load, 0.0, 0.0, 0.0
        s["age_s"] += dt
        slow = dt / max(min(s["age_s"], _MEAN_S), 1e-9)  # a plain mean at first
        lively = min(1.0, dt / max(min(s["age_s"], _ACTIVITY_S), 1e-9))
        quick = 1.0 - math.exp(-dt / _NOISE_S)
        s["weight"] += slow * (load - s["weight"])
        s["load_variance"] += lively * ((load / s["weight"] - 1) ** 2 - s["load_variance"])
        for k in range(2):
            shear = ground[i, k]
            lever = 0.0 if math.isnan(shear) else floor[i] * shear
            cop = (lever + (ground[i, 3] if k else -ground[i, 4])) / load
            if fresh:
                s["cop"][k] = s["past"][k] = cop
                s["activity"][k] = 0.0
            s["cop"][k] += quick * (cop - s["cop"][k])
            s["past"][k] += (1.0 - math.exp(-omega * dt)) * (cop - s["past"][k])
            s["activity"][k] += lively * ((s["cop"][k] - s["past"][k]) ** 2 - s["activity"][k])

            if fresh or math.isnan(s["position"][k]):
                s["position"][k], s["shear_offset"][k] = cop, shear
                s["velocity"][k] = s["acceleration"][k] = s["since_zero_s"][k] = 0.0
            s["shear_offset"][k] += slow * (shear - s["shear_offset"][k])
            acceleration = (shear - s["shear_offset"][k]) * GRAVITY / s["weight"]
            before = s["acceleration"][k]
            s["acceleration"][k] += quick * (acceleration - before)
            s["position"][k] += dt * (s["velocity"][k] + acceleration * dt / 2)
            s["velocity"][k] += dt * acceleration
            s["since_zero_s"][k] += dt
            if (
                before * s["acceleration"][k] < 0
            ):  # a zero point: the miss shows the velocity's error
                miss = s["cop"][k] + _NOISE_S * s["velocity"][k] - s["position"][k]
                s["velocity"][k] += miss / max(s["since_zero_s"][k], _SHORTEST_LEG_S)
                s["position"][k] += miss
                s["since_zero_s"][k] = 0.0
        track[i] = s
