"""`--method tracof`: the vertical columns of the output, and the transitions."""

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.estimators.tracof import offline
from com_estimation.estimators.tracof.complementary import noise_levels
from com_estimation.estimators.tracof.reconstruction import CONTEXT_S, Trial, reconstruct
from com_estimation.fusion.height import BarometricHeight, Transition, segmenter
from com_estimation.fusion.height.records import ESTIMATE, VERTICAL
from com_estimation.fusion.height.signals import scale_variance
from com_estimation.fusion.results import estimate_of

_TRANSITION_SD = 0.03  # m that each adds to the sum, and m/s inside it; the paper's upper RMSE
_TRANSITION_SHARE = 0.07  # of its size, which each adds too; the paper's relative RMSE


class Tracof(BarometricHeight):
    """Causally, the height filter gives the rows and the intervals, for the barometer alone cannot
    tell within 2 s that a transition is over; each is then refined and reconstructed as published.

    `smooth` is the published method. The height is the sum of the transitions so far, and between
    them it is held and the velocity is unknown. Without a gyroscope there is no vertical
    acceleration to work with, and both give the height filter's results.
    """

    context_s = CONTEXT_S

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._published_ns = -1  # where the last transition ended
        self._unwritten: list[Transition] = []  # those that reach into the next window
        self._blind: bool | None = None
        self._total = np.zeros(2)  # of the transitions so far, and its variance

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Tracof)
        super().take_over(earlier)
        self._published_ns, self._total = earlier._published_ns, earlier._total

    def update(self, sweep: Sweep) -> None:
        super().update(sweep)
        _write(estimate_of(sweep), VERTICAL.of(sweep))

    def describe(self, found: segmenter.Found) -> Transition:
        ticks = found.ticks
        time, acceleration = ticks["time"], ticks["acceleration"]
        fresh = np.isfinite(ticks["clean_barometer"])
        if (
            ticks["is_blind"].any()
            or not np.isfinite(acceleration).all()
            or np.diff(time).max() > offline.MAX_STEP_S
            or np.diff([time[0], *time[fresh], time[-1]]).max() > offline.MAX_GAP_S
            or fresh.sum() < 3
        ):
            transition = found.transition()
        else:
            height = np.interp(time, time[fresh], ticks["clean_barometer"][fresh])
            noise = noise_levels(acceleration, ticks["barometer"], self.settings)
            up, cutoff_hz = ticks["up"], self.settings.cutoff_hz
            trial = Trial(found.stamps, time, acceleration, up, height, *noise, cutoff_hz)
            free = min(int(np.searchsorted(found.stamps, self._published_ns)), found.last - 1)
            rough, later = (found.first, found.last), (found.last, len(time) - 1)
            transition = reconstruct(trial, rough, free, later).transition
        self._published_ns = transition.end_ns
        return transition

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        first, stop, _ = keep.indices(len(sweep))
        if stop <= first:
            return
        if self._blind is None:
            self._blind = bool(np.isnan(VERTICAL.of(sweep)["turning"]).all())
        if self._blind:
            super().smooth(sweep, keep)
            _write(estimate_of(sweep), VERTICAL.of(sweep))
            return

        rows, is_sent = self.smoothed_rows(sweep), sweep.pressure_new[:, 0] > 0
        trials = list(offline.trials(sweep.stamps, rows, is_sent, self.settings))
        until_ns = sweep.stamps[stop] if stop < len(sweep) else sweep.stamps[-1] + 1
        for _, trial in trials:
            for whole in offline.transitions(trial, self.settings.min_displacement_m):
                transition = self._new_part(whole)
                if transition is not None and transition.start_ns < until_ns:
                    self._published_ns = transition.end_ns
                    self._unwritten.append(transition)
                    sweep.events.append(transition)

        columns = np.full_like(sweep.extras["vertical"], np.nan)
        height = columns[:, ESTIMATE]
        height[keep] = self._summed(sweep.stamps[keep])
        observed = np.zeros(len(sweep), bool)
        for part, trial in trials:
            observed[part] = True
            if self.settings.whole_trial:
                height[part, :2], height[part, 2:] = offline.whole_trial(trial), 0.13**2
        height[~observed] = np.nan
        _write(estimate_of(sweep), np.frombuffer(columns, VERTICAL.dtype))

    def _new_part(self, whole: Transition) -> Transition | None:
        """What the window before has not reported. It may have seen only the beginning."""
        at = int(np.searchsorted(whole.stamps, self._published_ns))
        if at == 0:
            return whole
        if at >= len(whole.stamps) - 1:
            return None
        heights = whole.heights[at:] - whole.heights[at]
        rest = Transition(whole.stamps[at:], heights, whole.velocities[at:])
        return rest if abs(rest.excursion) >= self.settings.min_displacement_m else None

    def _summed(self, stamps: Array) -> Array:
        """Height, velocity and their variances in rows that follow those of the last call."""
        height = np.full((len(stamps), 4), np.nan)
        between = (self.settings.min_displacement_m / 2) ** 2  # what goes unnoticed
        height[:, 0], height[:, 2] = self._total[0], self._total[1] + between
        for each in list(self._unwritten):
            first = np.searchsorted(stamps, each.start_ns)
            stop = np.searchsorted(stamps, each.end_ns, "right")
            at, known = stamps[first:stop] - each.start_ns, each.stamps - each.start_ns
            height[first:stop, 0] = self._total[0] + np.interp(at, known, each.heights)
            height[first:stop, 1] = np.interp(at, known, each.velocities)
            height[first:stop, 3] = _TRANSITION_SD**2
            variance = _TRANSITION_SD**2 + (_TRANSITION_SHARE * each.displacement) ** 2
            height[first:, 2] = self._total[1] + between + variance
            if each.end_ns <= stamps[-1]:
                self._total[0] += each.displacement
                self._total[1] += variance
                height[stop:, 0] = self._total[0]
                self._unwritten.remove(each)
        return height


@kernel
def _write(out: Array, estimate: Array) -> None:
    for n in range(len(out)):
        row, height = out[n], estimate[n]["height"]
        row["com"][2], row["velocity"][2] = height, estimate[n]["velocity"]
        row["com_variance"][2] = estimate[n]["height_variance"] + scale_variance(height)
        row["velocity_variance"][2] = estimate[n]["velocity_variance"]
