"""Notices that results have stopped coming, which no header stamp can tell."""

import time
from collections.abc import Callable

from com_estimation.nodes.runtime.base import RigNode

_TICK_S = 0.01
_REPEAT_S = 0.05
_SIMULATOR_GRACE_S = 1.0
_LONGEST_PERIOD_S = 1.0


class Watchdog:
    """Calls `on_silence`, and again every 50 ms, from `timing.timeout_s` after the last result.

    Slow sensors get three of their periods. Under `use_sim_time` that much simulated time must
    have passed too, so a slow simulator is no fault and a fast one makes no false alarm; but a
    second of silence on the wall clock is always one.
    """

    def __init__(self, node: RigNode, on_silence: Callable[[], None]) -> None:
        self.silent = False
        self.silence_s = 0.0
        self._node, self._on_silence = node, on_silence
        self._fed: float | None = None
        self._seen: float | None = None
        self._simulated_ns = 0
        self._periods = [0.0, 0.0, 0.0]
        self._barked = 0.0
        node.every(_TICK_S, self._tick)

    def feed(self, period_s: float) -> None:
        self._fed, self.silent = time.monotonic(), False
        self._periods = [*self._periods[1:], period_s]

    def _tick(self) -> None:
        if self._fed is None:
            return
        now, clock = time.monotonic(), self._node.get_clock()
        simulated = self._node.get_parameter("use_sim_time").value
        if simulated and self._seen != self._fed:
            self._seen, self._simulated_ns = self._fed, clock.now().nanoseconds
        self.silence_s = now - self._fed
        period = min(sorted(self._periods)[1], _LONGEST_PERIOD_S)  # the median ignores a gap
        limit = max(self._node.rig.timing.timeout_s, 3 * period)
        if self.silence_s < limit:
            return
        patient = simulated and not self.silent and self.silence_s < _SIMULATOR_GRACE_S
        if patient and abs(clock.now().nanoseconds - self._simulated_ns) < limit * 1e9:
            return
        if not self.silent or now - self._barked >= _REPEAT_S:
            self.silent, self._barked = True, now
            self._on_silence()
