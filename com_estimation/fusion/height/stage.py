"""Continuous height from one IMU and a barometer, as a stage of the pipeline."""

import math

import numpy as np

from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.height import hindsight
from com_estimation.fusion.height.filter import HeightFilter
from com_estimation.fusion.height.params import params_for
from com_estimation.fusion.height.records import ESTIMATE, STEPS, VERTICAL
from com_estimation.fusion.height.segmenter import UNCONFIRMED_M, Found, Segmenter
from com_estimation.fusion.height.signals import Signals, chosen_imu
from com_estimation.fusion.height.transition import Transition

_SILENT_S = 10.0
_RESTLESS_S = 10.0


class BarometricHeight(Stage):
    """Estimates the IMU's height, and appends each finished `Transition` to the events.

    records.py describes the two results that it writes.
    """

    reads = ("gait",)
    writes = ("height", "vertical", "vertical_steps")
    context_s = 0.1  # of ticks that `describe` is given before a transition

    def __init__(self, setup: Setup) -> None:
        self.settings = setup.rig.tracof
        self._params = params_for(self.settings)
        self._signals, self._filter = Signals(setup), HeightFilter(self._params)
        self._segmenter = Segmenter(self.settings.min_displacement_m, self.context_s)
        self._hindsight = Segmenter(self.settings.min_displacement_m) if setup.smooth else None
        self._imu = setup.imus[chosen_imu(setup)] if setup.imus else None
        self._is_blind = False
        self._seam = np.full(2, np.nan)  # the last smoothed height that was kept, and its variance

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, BarometricHeight)
        self._signals.take_over(earlier._signals)
        self._filter, self._segmenter = earlier._filter, earlier._segmenter
        self._seam = earlier._seam  # shared, for that stage has yet to smooth its last rows
        if self._imu != earlier._imu:
            self._filter.forget_imu()

    def update(self, sweep: Sweep) -> None:
        rows = self._signals(sweep)
        self._filter(sweep.dt, rows, STEPS.add_to(sweep))
        sweep.extras["height"] = sweep.extras["vertical"][:, ESTIMATE]
        if len(rows):
            self._is_blind = sweep.dt[-1] > 0 and math.isnan(rows["turning"][-1])
        if self._hindsight is None:
            for found in self._segmenter.feed(sweep.stamps, rows):
                sweep.events.append(self.describe(found))

    def finish(self) -> list[Transition]:
        """The transitions that the end of the data cuts short, or that had only just ended."""
        return [self.describe(found) for found in self._segmenter.finish()]

    def describe(self, found: Found) -> Transition:
        return found.transition()

    def smoothed_rows(self, sweep: Sweep) -> Array:
        """The window's rows with hindsight. Their height starts where the causal one does."""
        return hindsight.smooth(self._params, VERTICAL.of(sweep), STEPS.of(sweep))

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        first, stop, _ = keep.indices(len(sweep))
        if stop <= first:
            return
        rows = self.smoothed_rows(sweep)
        columns = rows.view(np.float64).reshape(len(rows), -1)
        height = columns[:, ESTIMATE]
        if np.isfinite(self._seam[0]):
            height[:, ::2] += self._seam - height[max(first - 1, 0), ::2]
            np.maximum(height[:, 2], 0.0, out=height[:, 2])
        self._seam[:] = height[stop - 1, ::2]
        sweep.extras["vertical"], sweep.extras["height"] = columns, height

        # One segmenter sees the kept rows of all windows, so a seam cuts no transition.
        self._hindsight = self._hindsight or Segmenter(self.settings.min_displacement_m)
        found = list(self._hindsight.feed(sweep.stamps[keep], rows[keep]))
        if stop == len(sweep):
            found += self._hindsight.finish()
        sweep.events += [each.transition() for each in found]

    def problems(self) -> list[Problem]:
        messages, state = [], self._filter.state[0]
        if state.unaided_s > _SILENT_S:
            messages.append(
                f"no new pressure for over {_SILENT_S:g} s, so the height rests on the IMU alone "
                "and drifts while the wearer moves. Check the barometer and its driver."
            )
        if state.ignored_s > _RESTLESS_S:
            messages.append(
                "the pressure keeps changing without movement, and is being ignored. Shield the "
                "barometer from draughts, or add a stationary one on pressure/ambient."
            )
        if self._is_blind:
            messages.append(
                "without a gyroscope no movement can be confirmed, so only changes of height over "
                f"{UNCONFIRMED_M:g} m are transitions. Use an IMU that sends angular velocity."
            )
        return [Problem("barometric height", WARNING, message) for message in messages]
