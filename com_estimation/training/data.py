"""Training data: IMU signals and labels at 200 Hz, and the file that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from com_estimation.core.errors import ModelError
from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.archive import read_archive, write_archive
from com_estimation.estimators.tcn.model import OUTPUTS, RATE_HZ

LABEL_CUTOFF_HZ = 10.0
_PENDULUM_RAD_S = 3.2
_FACTS = ("subject", "name", "imus", "simulated", "onset_s", "height_m")


@dataclass(frozen=True, eq=False)
class Trial:
    """An unbroken stretch of one person's movement."""

    subject: str
    name: str
    imus: tuple[str, ...]
    signals: Array  # (n, imus, 6) float32: rad/s, then m/s^2, in segment axes; or an encoder's
    labels: Array  # (n, 6) float32, as `OUTPUTS`; NaN is left out
    simulated: bool = False
    onset_s: float | None = None  # of a perturbation
    height_m: float | None = None  # the subject's stature
    walking: bool = True  # other movements teach the outputs, but stay unfamiliar

    @property
    def time(self) -> Array:
        return np.arange(len(self.labels)) / RATE_HZ

    def during(self, period: str) -> Array:
        """True (n,) in the second `before` or `after` the perturbation, or for `all` samples.

        A trial without a perturbation is all `before`.
        """
        if period == "all" or self.onset_s is None:
            return np.full(len(self.labels), period != "after")
        since = self.time - self.onset_s + (period == "before")
        return (since >= 0) & (since < 1)

    def only(self, kept: Array) -> "Trial":
        """With the labels outside `kept` (n,) left out."""
        return replace(self, labels=np.where(kept[:, None], self.labels, np.float32("nan")))

    def wearing(self, imus: Sequence[str]) -> "Trial":
        if missing := [name for name in imus if name not in self.imus]:
            raise ModelError(
                f"trial {self.name} of {self.subject} has no IMU on {', '.join(missing)}, "
                f"and no such encoder. Choose --sensors from: {', '.join(self.imus)}."
            )
        columns = [self.imus.index(name) for name in imus]
        return replace(self, imus=tuple(imus), signals=self.signals[:, columns])


def make_labels(offset: Array, travel: Array) -> Array:
    """Labels (n, 6) from CoM - CoP and the CoM's path over the ground, both (n, 2) at 200 Hz.

    They are low-passed both ways at 10 Hz, and differentiated. Each run between the NaN rows
    of `offset` is filtered by itself; those shorter than 0.1 s stay NaN.
    """
    labels = np.full((len(offset), len(OUTPUTS)), np.nan, np.float32)
    low_pass = signal.butter(2, LABEL_CUTOFF_HZ, fs=RATE_HZ, output="sos")
    for run in runs(np.isfinite(offset.sum(axis=1)), RATE_HZ // 10):
        smooth = signal.sosfiltfilt(low_pass, np.hstack([offset, travel])[run], axis=0)
        labels[run] = np.hstack([smooth[:, :2], np.gradient(smooth, 1 / RATE_HZ, axis=0)])
    return labels


def blurred(labels: Array, sd_ms: float) -> Array:
    """Simulated labels with the CoP passing from foot to foot as gradually as in real people.

    They are smoothed by a Gaussian, and sideways an eighth of each change follows in 0.12 s.
    """
    labels, keep = labels.copy(), np.exp(-1 / (0.12 * RATE_HZ))
    for run in runs(np.isfinite(labels[:, 0]), 1):
        smooth = gaussian_filter1d(labels[run, :4], sd_ms * RATE_HZ / 1000, axis=0, mode="nearest")
        left = smooth[:, 1::2]
        late, _ = signal.lfilter([1 - keep], [1, -keep], left, axis=0, zi=keep * left[:1])
        left += (late - left) / 8
        labels[run, :4] = smooth
    return labels


def runs(mask: Array, shortest: int) -> list[slice]:
    """The stretches in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges.tolist() if stop - start >= shortest]


def steady_range(trials: Sequence[Trial]) -> Array:
    """The range (6,) of each label in unperturbed walking, averaged over subjects.

    It is taken from the 1st to the 99th percentile, so that one bad sample does not set it.
    The velocity over the ground gets the range that weighs it as it counts in the capture point.
    """
    by_subject: dict[str, list[Array]] = {}
    for period in ("before", "all"):
        for trial in trials:
            known = trial.labels[trial.during(period) & np.isfinite(trial.labels[:, 0]), :4]
            if len(known):
                spread = np.ptp(np.percentile(known, [1, 99], axis=0), axis=0)
                by_subject.setdefault(trial.subject, []).append(spread)
        if by_subject:
            break
    spread = np.mean([np.mean(each, axis=0) for each in by_subject.values()], axis=0)
    return np.append(spread, _PENDULUM_RAD_S * spread[:2])


def save_trials(path: str | Path, trials: Sequence[Trial], command: str = "") -> None:
    """`command` is how they were made, for the cards of the models that learn from them."""
    facts = [{name: getattr(trial, name) for name in (*_FACTS, "walking")} for trial in trials]
    arrays = {
        f"{part}{k}": getattr(trial, part).astype(np.float32)
        for k, trial in enumerate(trials)
        for part in ("signals", "labels")
    }
    write_archive(Path(path), "data set", {"command": command, "trials": facts}, arrays)


def load_trials(path: str | Path) -> tuple[list[Trial], str]:
    """The trials, and the command that made them."""
    trials = []
    with read_archive(Path(path), "data set") as (header, arrays):
        for k, facts in enumerate(header["trials"]):
            signals, labels = (arrays[f"{p}{k}"].astype(np.float32) for p in ("signals", "labels"))
            subject, name, imus, simulated, *numbers = (facts[key] for key in _FACTS)
            if signals.shape[1:] != (len(imus), 6) or labels.shape != (len(signals), len(OUTPUTS)):
                raise ValueError(f"the arrays of trial {name} do not match")
            if not np.isfinite(signals).all() or np.isinf(labels).any():
                raise ValueError(f"trial {name} has signals that are not numbers")
            onset, height = (None if value is None else float(value) for value in numbers)
            who = str(subject), str(name), tuple(map(str, imus))
            walking = bool(facts.get("walking", True))
            trials.append(Trial(*who, signals, labels, bool(simulated), onset, height, walking))
        return trials, str(header["command"])
