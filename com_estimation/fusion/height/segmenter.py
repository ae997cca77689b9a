"""Finds transitions in the filter's height as it arrives, in bounded memory.

Height and velocity are averaged over 1.5 s, which cancels the bounce of walking. As in TRA-COF's
algorithm A, a *leg* runs from where that velocity leaves zero to where it returns. As in its
algorithm B, a leg down that is followed at once by a leg up makes one transition.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.fusion.height.records import layout, record
from com_estimation.fusion.height.transition import Transition

MAX_TRANSITION_S = 120.0  # a longer one is reported in parts
UNCONFIRMED_M = 2.2  # without a gyroscope, a smaller change might be a door of 25 Pa

_TICK_S = 0.0095  # faster rows are thinned to this
_TICKS = 16384
_EVERY_S = 0.039
_HALF_WINDOW_S = 0.75
_GAP_S = 2.0  # in the rows, which ends whatever was going on
_MOVING = 0.03  # m/s
_PAUSE_S, _UNCONFIRMED_PAUSE_S = 0.3, 4.0  # that end a leg
_BOTTOM_S, _RISING_S = 0.55, 0.85  # after a leg down: a rise has begun, and is clear

TICK = layout(
    "time",  # s
    "height",
    "velocity",
    "velocity_variance",
    "acceleration",  # the mean since the tick before
    "barometer",  # NaN unless there was a fresh sample since then
    "clean_barometer",  # the same, less the error that the filter sees in it
    "is_blind",  # 1 without a gyroscope
    up=3,
)


class Found(NamedTuple):
    """A transition's interval, and the ticks from a little before it until now."""

    stamps: Array
    ticks: Array
    first: int
    last: int

    def transition(self) -> Transition:
        part = slice(self.first, self.last + 1)
        heights, velocities = self.ticks["height"][part], self.ticks["velocity"][part]
        return Transition(self.stamps[part].copy(), heights - heights[0], velocities.copy())


class Segmenter:
    def __init__(self, min_displacement_m: float, context_s: float = 0.1) -> None:
        self._context_s = context_s
        self._origin_ns: int | None = None
        self._ticks = np.zeros(_TICKS, TICK)
        self._stamps = np.zeros(_TICKS, np.int64)
        self._spans = np.zeros((4, 2))
        self._memory = record(
            least=min_displacement_m,
            count=0.0,  # of ticks so far
            found=0.0,  # rows of _spans
            last=-math.inf,  # time of the last tick
            looked=-math.inf,
            doubted=-math.inf,
            acceleration=0.0,  # sums over the rows of a tick
            rows=0.0,
            raw=math.nan,
            clean=math.nan,
            sign=0.0,  # of the leg; 0 if there is none
            start=0.0,
            start_height=0.0,
            end=0.0,
            end_height=0.0,
            travel=0.0,  # by the velocity alone, which a correction of the height does not change
            peak=0.0,
            sure=0.0,
            blind=0.0,
            dip_start=math.nan,  # a leg down that waits for a leg up
            dip_end=0.0,
        )

    def feed(self, stamps: Array, rows: Array) -> Iterator[Found]:
        """Yield what finishes in these rows."""
        done = 0
        while done < len(stamps):
            if self._origin_ns is None:
                self._origin_ns = int(stamps[0])
            kept = (self._memory, self._ticks, self._stamps, self._spans)
            done, found = _feed(*kept, self._origin_ns, stamps, rows, done)
            if found:
                yield from self._collect()

    def finish(self) -> Iterator[Found]:
        """Yield what is still going on or waiting when the data ends."""
        _finish(self._memory, self._ticks, self._spans)
        yield from self._collect()

    def _collect(self) -> Iterator[Found]:
        m = self._memory[0]
        order = np.arange(max(int(m["count"]) - _TICKS, 0), int(m["count"])) % _TICKS
        found, m["found"] = int(m["found"]), 0
        for start, end in self._spans[:found]:
            near = order[np.searchsorted(self._ticks["time"][order], start - self._context_s) :]
            ticks = self._ticks[near]
            first, last = np.searchsorted(ticks["time"], [start, end]).clip(max=len(near) - 1)
            if last > first:
                yield Found(self._stamps[near], ticks, int(first), int(last))


@kernel
def _feed(
    memory: Array,
    ticks: Array,
    tick_stamps: Array,
    spans: Array,
    origin_ns: int,
    stamps: Array,
    rows: Array,
    done: int,
) -> tuple[int, bool]:
    """Take rows until something is found; return the number of rows taken."""
    m = memory[0]
    for i in range(done, len(stamps)):
        time, row = (stamps[i] - origin_ns) * 1e-9, rows[i]
        if time - m.last > _GAP_S:
            _finish(memory, ticks, spans)
            if m.found:
                return i, True
        if -m.sign * row.overruled > max(m.travel / 4, 0.0):  # the movement so far was an error
            m.sign = m.peak = 0.0
            m.doubted = time
        m.acceleration += row.acceleration
        m.rows += 1.0
        if not math.isnan(row.barometer):
            m.raw = row.barometer
        if not math.isnan(row.clean_barometer):
            m.clean = row.clean_barometer
        if time - m.last < _TICK_S:
            continue
        at = int(m.count) % _TICKS
        tick, tick_stamps[at] = ticks[at], stamps[i]
        tick.time, tick.height, tick.velocity = time, row.height, row.velocity
        tick.velocity_variance, tick.acceleration = row.velocity_variance, m.acceleration / m.rows
        tick.barometer, tick.clean_barometer, tick.is_blind = (
            m.raw,
            m.clean,
            math.isnan(row.turning),
        )
        for k in range(3):
            tick.up[k] = row.up[k]
        m.count, m.last = m.count + 1.0, time
        m.acceleration = m.rows = 0.0
        m.raw = m.clean = math.nan
        if time - m.looked >= _EVERY_S:
            _look(m, ticks, spans, time)
            if m.found:
                return i + 1, True
    return len(stamps), False


@kernel
def _finish(memory: Array, ticks: Array, spans: Array) -> None:
    m = memory[0]
    for k in range(1, int(_HALF_WINDOW_S / _EVERY_S) if m.count else 0):
        if m.last + k * _EVERY_S > m.looked and m.found < 2:
            _look(m, ticks, spans, m.last + k * _EVERY_S)
    _close_leg(m, spans)
    _close_dip(m, spans)
    m.last = m.looked = -math.inf


@subroutine
def _look(m: Record, ticks: Array, spans: Array, now: float) -> None:
    """Average the ticks around half a window ago, and follow the leg."""
    time, step, m.looked = now - _HALF_WINDOW_S, min(now - m.looked, 1.0), now
    total = z = v = variance = blind = 0.0
    for k in range(int(m.count) - 1, max(int(m.count) - _TICKS, 0) - 1, -1):
        tick = ticks[k % _TICKS]
        u = (tick.time - time) / _HALF_WINDOW_S
        if u <= -1.0:
            break
        weight = (1.0 - u * u) ** 3 + 1e-9
        total += weight
        z, v = z + weight * tick.height, v + weight * tick.velocity
        variance, blind = variance + weight * tick.velocity_variance, blind + weight * tick.is_blind
    z, v, sd, blind = z / total, v / total, math.sqrt(variance / total), blind / total

    moving = max(_MOVING, min(0.1 * m.peak, 2 * _MOVING), 0.0 if blind > 0.5 else 1.5 * sd)
    if m.sign:
        gained = m.sign * (z - m.end_height)
        m.travel += m.sign * v * step
        if m.sign * v > moving and (gained > 0.0 or blind < 0.5):
            m.end, m.end_height, m.peak = time, z, max(m.peak, m.sign * v)
            m.sure, m.blind = max(m.sure, abs(v) / sd), m.blind + (blind - 0.5) * step
        if blind > 0.5:
            over = time - m.end > _UNCONFIRMED_PAUSE_S or gained < -0.4 * abs(z - m.start_height)
        else:
            over = time - m.end > _PAUSE_S or -m.sign * v > moving
        if over or time - m.start > MAX_TRANSITION_S:
            _close_leg(m, spans)
    if not m.sign and abs(v) > moving and time > m.doubted + _HALF_WINDOW_S:
        m.sign, m.start, m.end = math.copysign(1.0, v), time, time
        m.start_height = m.end_height = z
        m.travel = m.sure = m.blind = 0.0
    waited = time - m.dip_end
    if (waited > _BOTTOM_S and m.sign <= 0.0) or (waited > _RISING_S and m.peak < 3 * _MOVING):
        _close_dip(m, spans)


@subroutine
def _close_leg(m: Record, spans: Array) -> None:
    blind = m.blind > 0.0
    least = max(m.least, UNCONFIRMED_M) if blind else m.least
    size = m.sign * (m.end_height - m.start_height)
    if size >= least and m.travel >= 0.5 * least and (blind or m.sure >= 3.0):
        if m.sign > 0.0 and not math.isnan(m.dip_start):
            m.dip_end = m.end
        else:
            _close_dip(m, spans)
            m.dip_start, m.dip_end = m.start, m.end
        if m.sign > 0.0 or blind or size > UNCONFIRMED_M:  # nobody squats that far
            _close_dip(m, spans)
    m.sign = m.peak = 0.0


@subroutine
def _close_dip(m: Record, spans: Array) -> None:
    if not math.isnan(m.dip_start):
        spans[int(m.found), 0], spans[int(m.found), 1] = m.dip_start, m.dip_end
        m.found, m.dip_start = m.found + 1.0, math.nan
