"""Ring buffers of samples, one a source, with each source's period and signs of life."""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array

# Of one source. Times are in nanoseconds.
_SETTINGS = [
    ("width", "i8"),  # numbers in a sample
    ("watched", "i8"),  # the first so many show whether it is frozen
    ("computed", "i8"),  # but for the first so many of those, which are not the sensor's own
    ("freeze_after", "i8"),
    ("rest_below", "f8"),  # a constant sample that is smaller is at rest, and not frozen
    ("ranked", "i8"),  # in row k: the index of the k-th source in rank
    ("is_flag", "?"),  # it may speak only when it has news
    ("is_aside", "?"),  # a flag, or not in use: it never times a row, and is never waited for
    ("may_be_late", "?"),
]
_PROGRESS = [
    ("head", "i8"),  # samples stored
    ("tail", "i8"),  # the sample that the latest row holds
    ("taken", "i8"),  # samples that a row has held or passed
    ("taken_at", "i8"),  # the stamp of the first row that held the latest of those
    ("last", "i8"),  # stamp of the newest sample
    ("period", "i8"),
    ("mark", "i8"),  # `last` when the latest row was made
    ("is_absent", "?"),  # rows go on without it
    ("is_overdue", "?"),
    ("is_stale", "?"),  # the latest row has no value from it
    ("stale_rows", "i8"),  # since its first sample
    ("frozen_rows", "i8"),
    ("changed_at", "i8"),
    ("changes", "i8"),  # in a row, at the source's usual pace
    ("repeats", "i8"),  # of the newest sample
    ("usual_repeats", "i8"),  # a driver may send each reading several times
    ("is_periodic", "?"),  # it has repeated itself, so it does not speak only when it has news
    ("change", "f8"),  # the latest
    ("usual_change", "f8"),
    ("turning", "f8"),  # how often some value turns back, as noise does
    ("resolution", "f8"),  # the least step that any value has made
]
STATE = np.dtype(_SETTINGS + _PROGRESS, align=True)
# Of one sample, with the period known by then.
TIME = np.dtype(
    [
        ("stamp", "i8"),
        ("period", "i8"),
        ("is_frozen", "?"),
        ("expires", "?"),
        ("has_moved", "?"),  # the source's value has changed at some time
    ],
    align=True,
)

POSE_DELAY = 13  # a stored pose is followed by its twist, and then by how late it came, in s

_LARGEST = 1e7  # no sensor reads this much in SI units
_LIVELY = 20  # changes in a row, before a repeat can mean a frozen sensor


class Buffers:
    """Sample k of source s lies in `times[s, k % size]` and `values[s, k % size]`."""

    def __init__(self, limit: int) -> None:
        self.limit = limit  # samples a source; beyond it the oldest are overwritten
        self.states: Array = np.zeros(0, STATE)
        self.times: Array = np.zeros((0, 256), TIME)
        self.values: Array = np.zeros((0, 256, 1))

    def add(self, freeze_after_ns: int, rest_below: float) -> int:
        """Make room for one more source, and return its row."""
        self.states, self.times, self.values = map(
            _with_one_more, (self.states, self.times, self.values)
        )
        self.states["freeze_after"][-1], self.states["rest_below"][-1] = freeze_after_ns, rest_below
        return len(self.states) - 1

    def set_width(self, source: int, width: int, watched: int) -> None:
        if (wider := width - self.values.shape[2]) > 0:
            self.values = np.pad(self.values, ((0, 0), (0, 0), (0, wider)))
        self.states["width"][source], self.states["watched"][source] = width, watched

    def clear(self, source: int) -> None:
        for name, _ in _PROGRESS:
            self.states[name][source] = 0

    def append(self, source: int, stamps: Array, rows: Array) -> None:
        self._reserve(source, len(stamps))
        _append(self.states, self.times, self.values, source, stamps, rows)

    def append_one(self, source: int, stamp: int, row: Array) -> None:
        if _append_one(self.states, self.times, self.values, source, stamp, row):
            self._reserve(source, 2)

    def _reserve(self, source: int, count: int) -> None:
        state = self.states[source]
        needed = min(self.limit, state["head"] - state["tail"] + count + 1)
        while self.times.shape[1] < needed:  # a ring written twice is the same ring, twice as long
            self.times, self.values = np.tile(self.times, (1, 2)), np.tile(self.values, (1, 2, 1))


def _with_one_more(array: Array) -> Array:
    longer = np.zeros((len(array) + 1, *array.shape[1:]), array.dtype)
    longer[:-1] = array
    return longer


@kernel
def _append(
    states: Array, times: Array, values: Array, source: int, stamps: Array, rows: Array
) -> None:
    for k in range(len(stamps)):
        _store(states[source], times[source], values[source], stamps[k], rows[k])


@kernel
def _append_one(
    states: Array, times: Array, values: Array, source: int, stamp: int, row: Array
) -> bool:
    """True when the ring is nearly full."""
    state = states[source]
    _store(state, times[source], values[source], stamp, row)
    return bool(state["head"] - state["tail"] >= times.shape[1] - 1)


@subroutine
def _store(state: Record, times: Array, values: Array, stamp: int, row: Array) -> None:
    """What the row leaves out, and what cannot be a reading, is stored as NaN."""
    size, count = len(times), state["head"]
    slot = values[count % size]
    for i in range(state["width"]):
        slot[i] = row[i] if i < len(row) and abs(row[i]) < _LARGEST else math.nan
    time = times[count % size]
    time["is_frozen"] = False
    if count:
        step = stamp - state["last"]
        if step > 3 * state["period"] > 0:  # its own pause is no time spent waiting for others
            state["mark"] += step - state["period"]
        if state["period"]:  # a gap must not pass for a slower rate
            step = min(step, 2 * state["period"] + 100_000)
        state["period"] += (step - state["period"]) // min(count, 16)
        time["is_frozen"] = _is_frozen(state, values, stamp)
    else:
        state["mark"] = stamp
    time["stamp"], time["period"] = stamp, state["period"]
    time["has_moved"] = state["changes"] > 0
    time["expires"] = state["is_periodic"] or not state["is_flag"]
    state["head"], state["last"] = count + 1, stamp
    state["tail"] = max(state["tail"], count + 1 - size)


@subroutine
def _is_frozen(state: Record, values: Array, stamp: int) -> bool:
    """A body slows down before it stops, and noise never stops. A frozen sensor stops dead.

    An encoder always stops with a whole count, which is no sign of that.
    """
    size, count = len(values), state["head"]
    slot, before = values[count % size], values[(count - 1) % size]
    earlier = values[(count - 2 - state["repeats"]) % size]  # the reading before `before`
    change, largest, turns = 0.0, 0.0, False
    for i in range(state["computed"], state["watched"]):
        moved = abs(slot[i] - before[i])
        if not math.isnan(moved):
            change, largest = max(change, moved), max(largest, abs(slot[i]))
            if state["repeats"] < _LIVELY:
                turns |= (slot[i] - before[i]) * (before[i] - earlier[i]) < 0.0
            if moved > 0.0 and not 0.0 < state["resolution"] < moved:
                state["resolution"] = moved
    if change > 0.0:
        is_usual = state["repeats"] <= state["usual_repeats"] + 1
        state["changes"] = state["changes"] + 1 if is_usual else 1
        state["usual_repeats"] = max(state["repeats"], (state["usual_repeats"] * 3) // 4)
        state["changed_at"], state["repeats"], state["change"] = stamp, 0, change
        state["turning"] += (turns - state["turning"]) / _LIVELY
        state["usual_change"] += (change - state["usual_change"]) / min(state["changes"], _LIVELY)
        return False
    state["repeats"] += 1
    state["is_periodic"] |= state["repeats"] >= 3
    return bool(
        state["changes"] >= _LIVELY
        and (state["change"] > 0.1 * state["usual_change"] or state["turning"] > 0.4)
        and state["change"] > max(1e-9, 3.5 * state["resolution"])
        and largest > state["rest_below"]
        and state["repeats"] >= 3 + 2 * state["usual_repeats"]
        and stamp - state["changed_at"] >= state["freeze_after"]
    )
