"""The published method on one window of a recording."""

from collections.abc import Iterator

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.estimators.tracof.complementary import complementary, noise_levels
from com_estimation.estimators.tracof.detection import detect, detrend, low_pass
from com_estimation.estimators.tracof.reconstruction import Trial, reconstruct
from com_estimation.fusion.height import Transition
from com_estimation.rig.tracof import Tracof

MAX_GAP_S = 2.5  # between pressure samples
MAX_STEP_S = 0.25  # between IMU samples

_MAX_HELD_S = 10.0  # a coarse barometer repeats its value on a level floor, but not for longer
_MIN_TRIAL_S = 2.0
_MIN_SIMILARITY = 0.5


def trials(
    stamps: Array, rows: Array, is_sent: Array, settings: Tracof
) -> Iterator[tuple[slice, Trial]]:
    """Each stretch of rows in which both sensors work. `rows` are the height filter's, smoothed.

    `is_sent` marks the rows with a pressure message, whether or not its value has changed.
    """
    time = (stamps - stamps[0]) * 1e-9
    barometric = rows["clean_barometer" if settings.reject_disturbances else "barometer"]
    fresh = np.flatnonzero(np.isfinite(barometric))
    if len(fresh) < 3:
        return
    covered = (_gaps(time, time[is_sent]) <= MAX_GAP_S) & (_gaps(time, time[fresh]) <= _MAX_HELD_S)
    usable = np.flatnonzero(covered & np.isfinite(rows["turning"]))
    for run in np.split(usable, 1 + np.flatnonzero(np.diff(time[usable]) > MAX_STEP_S)):
        if len(run) < 10 or time[run[-1]] - time[run[0]] < _MIN_TRIAL_S:
            continue
        part = slice(run[0], run[-1] + 1)
        t = time[part]
        height = np.interp(t, time[fresh], barometric[fresh])
        if not settings.reject_disturbances:  # else the filter has taken the weather out
            height = detrend(t, height)
        acceleration = np.interp(t, time[run], rows["acceleration"][run])
        noise = noise_levels(acceleration, rows["barometer"][part], settings)
        up = rows["up"][part]
        yield part, Trial(stamps[part], t, acceleration, up, height, *noise, settings.cutoff_hz)


def _gaps(time: Array, marks: Array) -> Array:
    """For each time, the interval between the marks around it."""
    return np.diff(np.concatenate([time[:1], marks, time[-1:]]))[np.searchsorted(marks, time)]


def transitions(trial: Trial, least: float) -> Iterator[Transition]:
    """Those that the barometer shows and the accelerometer confirms, in order."""
    found = detect(trial.time, low_pass(trial.time, trial.barometric, trial.cutoff_hz), least)
    free = 0
    for k, rough in enumerate(found):
        following = found[k + 1][0] if k + 1 < len(found) else len(trial.time) - 1
        result = reconstruct(trial, rough, free, (rough[0] + 1, following))
        if result.similarity >= _MIN_SIMILARITY and result.felt >= least:
            free = result.interval[1]
            yield result.transition


def whole_trial(trial: Trial) -> Array:
    """The baseline: height and velocity (n, 2) from the complementary filter, never restarted."""
    start = trial.barometric[trial.time < trial.time[0] + 1.0].mean()
    acceleration = trial.acceleration - trial.acceleration.mean()
    ratio = trial.acceleration_sd / trial.barometric_sd
    return complementary(trial.time, acceleration, trial.barometric - start, ratio)
