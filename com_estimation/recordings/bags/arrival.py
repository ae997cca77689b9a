"""Tells when a message arrived, on the clock of the header stamps, from its place in the bag."""

from dataclasses import replace

import numpy as np

from com_estimation.core.samples import Array, Block
from com_estimation.recordings.bags.cdr_blocks import Recorded
from com_estimation.wire.cdr import UNSTAMPED

_LEADERS = ("joints", "imu")
_LATEST_NS = 10**9  # a pose that seems later than this is on another clock
_JUST_AFTER_NS = 200_000


class ArrivalClock:
    """A message arrived when the encoders or IMUs had reached the stamp last recorded before it.

    That is what the live estimator sees, whatever clock the recorder ran on.
    """

    def __init__(self) -> None:
        self._times = self._stamps = np.empty(0, np.int64)

    def timed(self, chunk: list[Recorded]) -> list[Block]:
        """Contact flags get that stamp, and poses their delay."""
        leaders = [pair for pair in chunk if pair[0].stream.kind in _LEADERS]
        self._times, self._stamps = self._times[-1:], self._stamps[-1:]
        if leaders:
            block, times = min(leaders, key=_rank)
            self._times = np.maximum.accumulate(np.append(self._times, times))
            self._stamps = np.append(self._stamps, block.stamps)
        return [self._timed(block, times) for block, times in chunk]

    def _timed(self, block: Block, times: Array) -> Block:
        is_unstamped = block.stamps[0] == UNSTAMPED
        if not len(self._times) or not (is_unstamped or block.stream.kind == "pose"):
            return replace(block, stamps=times) if is_unstamped else block
        before = np.maximum(np.searchsorted(self._times, times, side="right") - 1, 0)
        reached = self._stamps[before]
        if is_unstamped:
            # Flags that arrive between two stamps keep their order, a nanosecond apart.
            return replace(block, stamps=reached + _places_among_equals(before))
        late = reached - block.stamps
        is_late = (late > _JUST_AFTER_NS) & (late <= _LATEST_NS) & (times >= self._times[0])
        if not is_late.any():
            return block
        return replace(block, delays=np.where(is_late, late + _JUST_AFTER_NS, 0) * 1e-9)


def _rank(pair: Recorded) -> tuple[int, int]:
    return _LEADERS.index(pair[0].stream.kind), -len(pair[1])


def _places_among_equals(values: Array) -> Array:
    index = np.arange(len(values))
    starts = np.where(np.diff(values, prepend=-1) != 0, index, 0)
    return np.asarray(index - np.maximum.accumulate(starts))
