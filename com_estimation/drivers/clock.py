"""Maps a device's clock onto this computer's monotonic clock.

A sample taken at device time t arrives at t + offset + drift t + delay. Delays are never negative
and often close to their minimum, so offset and drift are the line that runs under all the points
(t, arrival - t) and closest to them: an edge of their lower convex hull. Stamps follow that line,
and so keep the device's spacing however late or bunched the samples arrive.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from com_estimation.core.samples import Array

BUCKET_S = 0.5  # only the earliest arrival of each is kept
BUCKETS = 60
JUMP_S = 0.05  # a larger disagreement is a step of the device's clock, not drift
LATE_WINDOW_S, LATE_WINDOWS, STEADY_S = 0.25, 4, 0.004  # see `_stood_still`
FOREIGN_NS = 2_000_000_000  # stamps further from their arrival are not on this computer's clock
SPACING_NS = 1000  # the least between two stamps


class DeviceClock:
    """`tick_s` is the nominal length of a tick, and the counter may wrap at any of `moduli`."""

    def __init__(self, tick_s: float, *moduli: int, max_drift: float = 1e-3) -> None:
        self.tick_s, self._moduli, self._max_drift = tick_s, moduli, max_drift
        self.drift = 0.0  # by how much a tick is longer than nominal
        self.steps = 0  # how often the device's clock has jumped
        self.latest = 0  # the last stamp given out
        self._ticks: int | None = None
        self._foreign: bool | None = None
        self._time = self._offset = 0.0  # s: the device's time, and what is added to it
        self._late: deque[tuple[float, float]] = deque(maxlen=LATE_WINDOWS)

    def forget(self) -> None:
        """Start afresh, for a device that may have restarted. Stamps still only rise."""
        self._ticks = self._foreign = None

    def stamp(self, ticks: int, arrival_ns: int) -> int | None:
        """The stamp of one sample, or None if it repeats or precedes the one before."""
        stamp = self._map(ticks, arrival_ns)
        if stamp is not None:
            stamp = self.latest = max(stamp, self.latest + SPACING_NS)
        return stamp

    def stamps(self, last_ticks: int, count: int, arrival_ns: int) -> Array | None:
        """Stamps of `count` samples, a tick apart, that arrived together."""
        last = self._map(last_ticks, arrival_ns)
        if last is None:
            return None
        before = np.arange(count - 1, -1, -1) * (self.tick_s * (1 + self.drift) * 1e9)
        return self._rising(last - before.astype(np.int64))

    def adopt(self, stamps: Array, arrival_ns: int) -> Array:
        """Keep stamps that claim to be on this computer's clock, or map them if they are not."""
        ahead = int(stamps[-1]) - arrival_ns
        if self._foreign is None or ahead > FOREIGN_NS:
            self._foreign = abs(ahead) > FOREIGN_NS
        if self._foreign:
            last = self._map(round(int(stamps[-1]) * 1e-9 / self.tick_s), arrival_ns)
            stamps = stamps - stamps[-1] + (self.latest if last is None else last)
        return self._rising(np.minimum(stamps, arrival_ns + round(JUMP_S * 1e9)))

    def _rising(self, stamps: Array) -> Array:
        ramp = SPACING_NS * np.arange(1, len(stamps) + 1)
        stamps = np.maximum.accumulate(np.maximum(stamps - ramp, self.latest)) + ramp
        self.latest = int(stamps[-1])
        return stamps

    def _map(self, ticks: int, arrival_ns: int) -> int | None:
        if self._ticks is None:
            return self._restart(ticks, arrival_ns)
        step = ticks - self._ticks
        step = min(((step + m // 2) % m - m // 2 for m in self._moduli), key=abs, default=step)
        dt = step * self.tick_s
        if -JUMP_S <= dt <= 0:
            return None
        arrival = (arrival_ns - self._start_ns) * 1e-9
        time, offset = self._time + dt, self._offset + self.drift * dt
        residual = arrival - time
        if dt < 0 or offset - residual > JUMP_S or self._stood_still(arrival, residual - offset):
            self.steps += 1
            return self._restart(ticks, arrival_ns)
        self._ticks, self._time = ticks, time
        self._observe(time, residual)
        slew = 2 * self._max_drift * dt
        offset += min(max(self._intercept + self.drift * time - offset, -slew), slew)
        self._offset = min(offset, residual)  # nothing arrives before it is measured
        return self._start_ns + round((time + self._offset) * 1e9)

    def _stood_still(self, arrival: float, lateness: float) -> bool:
        """Whether samples have been late by one and the same amount for a second.

        A backlog grows or shrinks. Its samples must keep their old stamps, and so count as stale.
        """
        late = self._late  # the start and the least lateness of each window
        if lateness < JUMP_S:
            late.clear()
        elif late and arrival < late[-1][0] + LATE_WINDOW_S:
            late[-1] = (late[-1][0], min(late[-1][1], lateness))
        elif len(late) == LATE_WINDOWS and np.ptp([least for _, least in late]) < STEADY_S:
            return True
        else:
            late.append((arrival, lateness))
        return False

    def _restart(self, ticks: int, arrival_ns: int) -> int:
        self._ticks, self._start_ns = ticks, arrival_ns
        self._time = self._offset = self._intercept = 0.0
        self._late.clear()
        self._minima: deque[tuple[float, float]] = deque(maxlen=BUCKETS)
        self._best, self._bucket_end = (0.0, 0.0), BUCKET_S
        return arrival_ns

    def _observe(self, time: float, residual: float) -> None:
        if time >= self._bucket_end:
            self._minima.append(self._best)
            self._best, self._bucket_end = (time, residual), time + BUCKET_S
            if len(self._minima) > 1:
                limit = self._max_drift
                self.drift = min(max(_hull_slope(self._minima), -limit), limit)
                self._intercept = min(r - self.drift * t for t, r in self._minima)
        elif residual - self._best[1] < self.drift * (time - self._best[0]):
            self._best = (time, residual)
        self._intercept = min(self._intercept, residual - self.drift * time)


class FifoClock(DeviceClock):
    """For stamps that a kernel driver makes from a chip's own counter, in nanoseconds.

    st_lsm6dsx gives its counter plus this computer's time at the counter's last reset. The stamps
    therefore drift, and at each reset, as often as every 7 minutes, jump by all they have drifted.
    The chip samples on evenly, so such a jump is replaced by one period.
    """

    _UNEVEN = 0.15  # of a period
    _EARLY_NS = 2e6  # by more than this, a sample cannot arrive before it is due

    def __init__(self, period_s: float) -> None:
        super().__init__(1e-9, max_drift=0.05)  # an RC oscillator
        self.period_s = period_s
        self._before = 0  # the kernel's last stamp

    def adopt(self, stamps: Array, arrival_ns: int) -> Array:
        period = round(self.period_s * 1e9)
        steps = np.diff(stamps, prepend=stamps[0] if self._ticks is None else self._before)
        steps[steps < (1 - self._UNEVEN) * period] = period
        if steps.sum() * (1 + self.drift) > arrival_ns - self.latest + self._EARLY_NS:
            steps[steps > (1 + self._UNEVEN) * period] = period  # too early to be a loss
        ticks, self._before = (self._ticks or 0) + np.cumsum(steps), int(stamps[-1])
        last = self._map(int(ticks[-1]), arrival_ns)
        assert last is not None  # the ticks rise
        return self._rising(last - np.round((ticks[-1] - ticks) * (1 + self.drift)).astype(int))


def _hull_slope(points: Sequence[tuple[float, float]]) -> float:
    """Slope of the edge of the lower convex hull that lies under the points' mean time."""
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle = sum(t for t, _ in points) / len(points)
    return next(_slope(a, b) for a, b in pairwise(hull) if b[0] >= middle)


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])
