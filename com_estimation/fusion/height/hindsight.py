"""Revises the filter's steps with what it learnt later, replays them, and smooths the result."""

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.filters import rts
from com_estimation.fusion.height import model
from com_estimation.fusion.height.air import DOOR_VARIANCE
from com_estimation.fusion.height.model import X

_REST_MARGIN_S = 0.4  # the filter notices this late that a rest has ended
_LEVEL_MARGIN_S = 1.2  # and that a level has
_DOOR_MARGIN_S = 0.5  # and that a door has begun
_WRONG_MARGIN_S = 2.0  # and that the IMU has gone wrong
_WRONG_WALK_PER_SPEED = 0.7  # walk of the velocity while it is wrong, for each m/s that it is


def smooth(params: Array, rows: Array, steps: Array) -> Array:
    """A copy of `rows` with the smoothed estimate. The first row keeps its height and variance."""
    rows, ends = rows.copy(), np.flatnonzero(steps["dt"] > 0)
    if len(ends) < 2:
        return rows
    steps = _revised(steps[ends], params["learning_s"][0])
    x, P = smoothed_states(params, steps[1:], *_start(params, rows[ends[0]], steps))
    _fill_rows(rows, ends, steps, x, P)
    return rows


def smoothed_states(params: Array, steps: Array, kf: Array, sources: Array) -> tuple[Array, Array]:
    """x and P before the first step and after each."""
    history = rts.history(len(steps) + 1, model.SIZE)
    history["x"][0], history["P"][0] = kf["x"][0], kf["P"][0]
    _replay(params, kf, sources, steps, history)
    return rts.smooth(history)


@kernel
def _replay(params: Array, kf: Array, sources: Array, steps: Array, history: Array) -> None:
    for n in range(len(steps)):
        model.predict(params[0], kf[0], steps[n])
        rts.keep_prediction(kf[0], history[n + 1])
        model.correct(kf[0], sources, steps[n])
        rts.keep_estimate(kf[0], history[n + 1])


def _start(params: Array, row: np.void, steps: Array) -> tuple[Array, Array]:
    kf, sources = model.prior()
    x, measured = kf["x"][0], steps["barometer"][np.isfinite(steps["barometer"])]
    x[[X.height, X.level]], x[X.velocity] = row["height"], row["velocity"]
    x[X.offset] = measured[0] - row["height"] if len(measured) else 0.0
    P = kf["P"][0]
    P[X.wander, X.wander] = steps["wander_variance"][0]
    P[X.slow_wander, X.slow_wander] = params["slow_wander_share"][0] ** 2 * P[X.wander, X.wander]
    return kf, sources


def _revised(steps: Array, learning_s: float) -> Array:
    time = np.cumsum(steps["dt"])
    learnt = np.searchsorted(time, np.maximum(time + learning_s / 2, learning_s))
    steps["wander_variance"] = steps["wander_variance"][learnt.clip(max=len(steps) - 1)]
    is_door = steps["door_noise"] >= DOOR_VARIANCE
    steps["door_noise"][_before(time, is_door, _DOOR_MARGIN_S) & ~is_door] = DOOR_VARIANCE
    ended = _before(time, steps["at_rest"] == 0, _REST_MARGIN_S) & (steps["at_rest"] > 0)
    steps["at_rest"][ended], steps["still_variance"][ended] = 0.0, np.nan
    steps["level_variance"][_before(time, steps["marks_level"] > 0, _LEVEL_MARGIN_S)] = np.nan

    for end in np.flatnonzero(steps["overruled_s"]):
        seconds = steps["overruled_s"][end]
        walk = _WRONG_WALK_PER_SPEED * steps["overruled_speed"][end]
        wrong = steps[np.searchsorted(time, time[end] - seconds - _WRONG_MARGIN_S) : end + 1]
        wrong["at_rest"] = wrong["door_noise"] = 0.0
        wrong["still_variance"] = wrong["level_variance"] = np.nan
        wrong["velocity_noise"] += walk**2 * wrong["dt"]
        steps["height_noise"][end] = 0.0
    steps["height_shift"] = steps["offset_shift"] = steps["forgets_wander"] = 0.0
    return steps


def _before(time: Array, marked: Array, seconds: float) -> Array:
    """True in the marked steps and for `seconds` before each."""
    coming = np.minimum.accumulate(np.where(marked, time, np.inf)[::-1])[::-1]
    return np.asarray(coming - time <= seconds)


def _fill_rows(rows: Array, ends: Array, steps: Array, x: Array, P: Array) -> None:
    """Carry each step's state on by the IMU, and spread what is missing at the next step evenly.

    The rows before the first step keep the causal estimate, and those after the last follow it.
    """
    z, v = x[:, X.height], x[:, X.velocity]
    z_variance = np.maximum(P[:, X.height, X.height], 0.0) + rows["height_variance"][ends[0]]
    v_variance = np.maximum(P[:, X.velocity, X.velocity], 0.0)
    tail = rows[ends[-1] :]
    tail["height"] += z[-1] - tail["height"][0]
    tail["velocity"] += v[-1] - tail["velocity"][0]
    tail["height_variance"], tail["velocity_variance"] = z_variance[-1], v_variance[-1]

    inner = rows[ends[0] + 1 : ends[-1] + 1]
    k = np.repeat(np.arange(len(ends) - 1), np.diff(ends))  # the step before each row
    step, t = steps[k + 1], inner["elapsed"]
    part = np.divide(t, step["elapsed"], out=np.ones(len(t)), where=step["elapsed"] > 0)
    rise = (inner["rise"] - part**2 * step["rise"]) * (1.0 - step["at_rest"])
    coasting = v[k] * t * (1.0 - part) * (1.0 - step["at_rest"])
    inner["height"] = z[k] + coasting + rise + part**2 * (z[k + 1] - z[k])
    inner["velocity"] = v[k] + inner["speed_gain"] + part * (v[k + 1] - v[k] - step["speed_gain"])
    for name, variance in (("height_variance", z_variance), ("velocity_variance", v_variance)):
        inner[name] = variance[k] + part * (variance[k + 1] - variance[k])
    rows["clean_barometer"][ends], rows["overruled"] = model.clean_barometer(x.T, steps), 0.0
