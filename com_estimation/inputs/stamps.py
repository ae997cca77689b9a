"""Turns the stamps of one source into runs that only rise."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from com_estimation.core.samples import Array

JUMP_NS = 1_000_000_000
_GAP_NS, _GAP_STEPS = 30_000_000, 3  # a step is a gap if it exceeds both: a time, and earlier steps

Run = tuple[Array, Array, bool]  # stamps, values, and whether time jumped back just before them


class StampGate:
    """Drops repeated and late samples, and believes a gap or a jump only if the next sample agrees.

    So one stray stamp, ahead or from before a bag looped, changes nothing. Without `is_periodic`
    the source may speak only when it has news, and any step forward is believed.
    """

    def __init__(self, is_periodic: bool = True) -> None:
        self.last: int | None = None
        self.dropped = 0
        self.strays = 0  # single stamps that the next sample contradicted
        self.stray_ns = 0  # how far the latest of those lay ahead
        self._gap = _GAP_NS if is_periodic else 2**62
        self._longest = max(JUMP_NS, self._gap)  # the next step that needs no confirmation
        self._suspect: tuple[int, Array] | None = None

    def follows(self, stamp: int) -> bool:
        """Accept `stamp` if it simply continues the run; otherwise `runs` must see it."""
        if self.last is None or not 0 < stamp - self.last <= self._longest or self._suspect:
            return False
        self._step(self.last, stamp)
        return True

    def _step(self, before: int, stamp: int) -> None:
        self._longest, self.last = max(self._gap, _GAP_STEPS * (stamp - before)), stamp

    def runs(self, stamps: Array, values: Array) -> Iterator[Run]:
        """What passes, in runs that rise."""
        steps = np.diff(stamps)
        longest = np.maximum(self._gap, _GAP_STEPS * np.append(0, steps[:-1]))
        odd = np.flatnonzero((steps <= 0) | (steps > longest)) + 1
        keep, start = np.ones(len(stamps), bool), 0
        for first, stop in pairwise([0, *odd.tolist(), len(stamps)]):
            for k in range(first, stop):
                stamp = int(stamps[k])
                follows_row = k > first and self.last == stamps[k - 1]
                if self.follows(stamp):
                    if follows_row:  # then so does the rest, as `odd` has shown
                        self._step(int(stamps[stop - 2]), int(stamps[stop - 1]))
                        break
                elif held := self._confirmed_by(stamp):
                    yield from _kept(stamps[start:k], values[start:k], keep[start:k])
                    yield np.array([held[0]]), held[1], held[0] < (self.last or 0)
                    start = k
                    self._step(held[0], stamp)
                else:
                    keep[k] = self._admits(stamp, values[k : k + 1])
        yield from _kept(stamps[start:], values[start:], keep[start:])

    def _confirmed_by(self, stamp: int) -> tuple[int, Array] | None:
        """The held sample, if `stamp` continues from it and not from the run before."""
        suspect, self._suspect = self._suspect, None
        if suspect is None or self.last is None:
            return None
        held, last = suspect[0], self.last
        is_near = stamp - held <= JUMP_NS or abs(stamp - last) > JUMP_NS
        if held < stamp and (held > last) == (stamp > last) and is_near:
            return suspect
        self.dropped += 1
        if stamp != held:
            self.strays, self.stray_ns = self.strays + 1, held - last
        return None

    def _admits(self, stamp: int, row: Array) -> bool:
        if self.last is None:
            self.last = stamp
            return True
        if self.follows(stamp):
            return True
        if -JUMP_NS <= stamp - self.last <= 0:
            self.dropped += 1
        else:
            self._suspect = stamp, row.copy()
        return False


def _kept(stamps: Array, values: Array, keep: Array) -> Iterator[Run]:
    if not keep.all():
        stamps, values = stamps[keep], values[keep]
    if len(stamps):
        yield stamps, values, False
