"""Continuous height from one IMU and a barometer, as a stage of the pipeline."""

import numpy as np

from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.height.filter import HeightFilter, smooth
from com_estimation.fusion.height.level import Level
from com_estimation.fusion.height.plan import DT, TURNING
from com_estimation.fusion.height.segmenter import UNCONFIRMED_M, Found, Segmenter
from com_estimation.fusion.height.signals import Signals
from com_estimation.fusion.height.transition import Transition

_SILENT_S = 10.0
_RESTLESS_S = 10.0


class BarometricHeight(Stage):
    """Writes `extras["height"]` and appends each finished `Transition` to the events."""

    context_s = 0.1  # of ticks that `describe` is given before a transition

    def __init__(self, setup: Setup) -> None:
        self.settings = setup.rig.tracof
        self._signals, self._filter = Signals(setup), HeightFilter(self.settings)
        self._level = Level()
        self._segmenter = Segmenter(self.settings.min_displacement_m, self.context_s)
        self._hindsight = Segmenter(self.settings.min_displacement_m) if setup.smooth else None
        self._last_row: Array | None = None
        self._seam: Array | None = None  # the last smoothed row that was kept

    def update(self, sweep: Sweep) -> None:
        rows = self._signals(sweep)
        height = self._filter(sweep.dt, rows)
        self._level(rows, height, True)
        sweep.extras["vertical"], sweep.extras["height"] = rows, height
        if len(rows):
            self._last_row = rows[-1]
        if self._hindsight is None:
            for found in self._segmenter.feed(sweep.stamps, rows, height):
                sweep.events.append(self.describe(found))

    def finish(self) -> list[Transition]:
        """The transitions that the end of the data cuts short, or that had only just ended."""
        return [self.describe(found) for found in self._segmenter.finish()]

    def describe(self, found: Found) -> Transition:
        return found.transition()

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        first, stop, _ = keep.indices(len(sweep))
        if stop <= first:
            return
        rows = sweep.extras["vertical"].copy()
        height = smooth(rows, sweep.extras["height"])
        Level()(rows, height, False)
        if self._seam is not None:  # each window starts from zero
            height[:, ::2] += self._seam - height[max(first - 1, 0), ::2]
            np.maximum(height[:, 2], 0.0, out=height[:, 2])
        self._seam = height[stop - 1, ::2].copy()
        sweep.extras["vertical"], sweep.extras["height"] = rows, height

        # One segmenter sees the kept rows of all windows, so a seam cuts no transition.
        self._hindsight = self._hindsight or Segmenter(self.settings.min_displacement_m)
        found = list(self._hindsight.feed(sweep.stamps[keep], rows[keep], height[keep]))
        if stop == len(sweep):
            found += self._hindsight.finish()
        sweep.events += [each.transition() for each in found]

    def problems(self) -> list[Problem]:
        messages = []
        if self._filter.unaided_s > _SILENT_S:
            messages.append(
                f"no new pressure for over {_SILENT_S:g} s, so the height rests on the IMU alone "
                "and drifts while the wearer moves. Check the barometer and its driver."
            )
        if self._filter.disturbed_s > _RESTLESS_S:
            messages.append(
                "the pressure keeps changing without movement, and is being ignored. Shield the "
                "barometer from draughts, or add a stationary one on pressure/ambient."
            )
        row = self._last_row
        if row is not None and row[DT] > 0 and np.isnan(row[TURNING]):
            messages.append(
                "without a gyroscope no movement can be confirmed, so only changes of height over "
                f"{UNCONFIRMED_M:g} m are transitions. Use an IMU that sends angular velocity."
            )
        return [Problem("barometric height", WARNING, message) for message in messages]
