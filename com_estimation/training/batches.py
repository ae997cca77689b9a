"""Draws training sequences from trials.

A sequence of 512 samples carries 294 labels, which share most of their arithmetic; separate
windows would cost many times as much.
"""

from collections.abc import Sequence

import numpy as np

from com_estimation.core.errors import ModelError
from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.model import ENCODERS, HISTORY, RATE_HZ, STATURE_M
from com_estimation.training.augment import TEMPO_SD, augment, vibration
from com_estimation.training.data import Trial
from com_estimation.training.recipe import Recipe

_LENGTH, _MARGIN = 512, 16
_FIRST, _LAST = _MARGIN + HISTORY - 1, _LENGTH - _MARGIN - 1  # the samples that have a label


class Sampler:
    """The recipe's share of the sequences come from recorded trials, if there are both kinds."""

    def __init__(self, trials: Sequence[Trial], recipe: Recipe) -> None:
        self.imus, self._vibration = trials[0].imus, recipe.vibration
        times_ms = [recipe.time_ms - recipe.simulated_lag_ms * trial.simulated for trial in trials]
        self._shifts = np.array(times_ms) * RATE_HZ / 1000
        lengths = np.array([len(trial.labels) for trial in trials])
        self._ends = np.cumsum(lengths)
        self._starts = self._ends - lengths
        self._signals = np.concatenate([t.signals.reshape(len(t.labels), -1) for t in trials])
        self._labels = np.concatenate(
            [t.labels * STATURE_M / (t.height_m or STATURE_M) for t in trials]
        )
        since = np.arange(len(self._labels)) - np.repeat(self._starts + self._shifts, lengths)
        usable = np.isfinite(self._labels[:, 0]) & (since >= HISTORY)
        simulated = np.repeat([trial.simulated for trial in trials], lengths)
        self._pools = [np.flatnonzero(usable & (simulated == kind)) for kind in (False, True)]
        if not usable.any():
            raise ModelError(
                f"no label has the {HISTORY / RATE_HZ:.2f} s of IMU data before it that the "
                "network needs, for both training and validation. Give longer or more trials."
            )
        both = all(len(pool) for pool in self._pools)
        self._share = recipe.recorded_share if both else float(len(self._pools[0]) > 0)

    def draw(self, count: int, strength: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Signals (count, 6 * imus, 480) and labels (count, 6, 294), NaN where there is none."""
        recorded = rng.binomial(count, self._share)
        sizes = zip(self._pools, (recorded, count - recorded), strict=True)
        centres = np.concatenate([rng.choice(pool, size) for pool, size in sizes])
        trial = np.searchsorted(self._ends, centres, "right")
        first, last = self._starts[trial, None], self._ends[trial, None] - 1
        shift = self._shifts[trial, None]
        tempo = np.exp(strength * TEMPO_SD * rng.standard_normal((count, 1)))
        start = centres[:, None] - np.round(tempo * ((_FIRST + _LAST) // 2 + shift))
        start = np.maximum(np.minimum(start, np.ceil(last - tempo * _LAST)), first - _MARGIN)
        at = start + tempo * np.arange(_LENGTH)
        wanted = at + tempo * shift
        signals = _read(self._signals, np.clip(at, first, last)).reshape(count, -1, 6, _LENGTH)
        labels = _read(self._labels, np.clip(wanted, first, last))
        outside = (at > last) | (wanted > last) | (at - tempo * (HISTORY - 1) < first)
        labels.swapaxes(1, 2)[outside] = np.nan
        if strength:
            signals, labels = augment(signals, labels, self.imus, tempo[:, 0], strength, rng)
        if strength * self._vibration:
            worn = [k for k, name in enumerate(self.imus) if name not in ENCODERS]
            shape = (count, len(worn), 6, _LENGTH)
            signals[:, worn] += vibration(shape, strength * self._vibration, rng)
        inputs = signals.reshape(count, -1, _LENGTH)[..., _MARGIN:-_MARGIN]
        return inputs, labels[..., _FIRST : _LAST + 1]


def _read(table: Array, at: Array) -> Array:
    """Rows interpolated at (count, samples), as (count, columns, samples)."""
    below = at.astype(int)
    low, high = table.take(below, axis=0), table.take(np.ceil(at).astype(int), axis=0)
    between = low + (high - low) * (at - below).astype(np.float32)[..., None]
    return np.ascontiguousarray(between.swapaxes(1, 2))
