"""Aligns sources of different rates by header stamp.

Rows take their times from the leading source, and from the next in rank while it is silent.
A row holds each source's latest sample that is not later than the row. It is complete once every
source has delivered the sample that its period predicts, so the result depends on the stamps and
not on the order of arrival. Only a source that keeps the others waiting too long is passed over.

A base pose is waited for only while it is about as fast as the rows and on time. Otherwise it
appears in the first row after it came, with its age. So does a contact flag.
"""

import math

import numpy as np

from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.inputs.buffers import POSE_DELAY

# Times are in nanoseconds.
CLOCK = np.dtype(
    [
        ("now", "i8"),  # the stamp of the latest row
        ("awaited", "i8"),  # the source that the next row waits for; -1 if that is not known
        ("until", "i8"),  # it goes on waiting at least until another source reaches this stamp
        ("pace", "i8"),  # the period of the source that times the next row
        ("max_wait", "i8"),
        ("timeout", "i8"),
        ("span", "i8"),  # if not 0, a sweep ends once it is this long
        ("doubles", "i8"),  # of a row, before its flags
        ("has_started", "?"),
        ("is_live", "?"),
        ("flush", "?"),  # wait for no source
    ],
    align=True,
)

_SAME_INSTANT_NS = 100_000
_LATEST_POSE_NS = 1_000_000_000
_POSE_WAIT = 6  # live, a pose is waited for this many times less than `max_wait`
_NEVER = np.iinfo(np.int64).max


@kernel
def align(
    clocks: Array, states: Array, times: Array, values: Array, places: Array, rows: Array
) -> int:
    """Fill `rows`, as `layout.Layout` arranges them, and return how many are complete."""
    clock, stamps, flags = clocks[0], rows.view(np.int64), rows.view(np.bool_)
    _note_waiting(clock, states)
    count, clock["awaited"] = 0, -1
    while count < len(rows):
        now = _next_time(clock, states, times)
        if now == _NEVER or not _is_complete(clock, states, now):
            break
        if count and 0 < clock["span"] <= now - stamps[0, 0]:
            break
        row = rows[count]
        for i in range(len(row)):
            row[i] = math.nan if i < clock["doubles"] else 0.0
        stamps[count, 0] = now
        row[1] = (now - clock["now"]) * 1e-9 if clock["has_started"] else 0.0
        for rank in range(len(states) - 1, -1, -1):  # of two sources of a joint, the first counts
            s = states[rank]["ranked"]
            state = states[s]
            is_new = _advance(clock, state, times[s], values[s], now)
            k = state["tail"] % times.shape[1]
            age = now - times[s, k]["stamp"]
            state["is_stale"] = True
            if state["tail"] < state["taken"]:
                if _is_usable(clock, state, times[s, k], now):
                    state["is_stale"] = False
                    mark = age * 1e-9, is_new, times[s, k]["has_moved"]
                    _write(values[s, k], places[s], mark, row, flags[count])
                elif times[s, k]["is_frozen"]:
                    state["frozen_rows"] += 1
                elif times[s, k]["period"]:  # before that is known, no sample is overdue
                    state["stale_rows"] += 1
            state["is_overdue"] = clock["flush"]  # whoever is awaited next was not waited for yet
        clock["now"], clock["has_started"] = now, True
        count += 1
    for s in range(len(states) if count else 0):
        states[s]["mark"] = states[s]["last"]
    is_brief = clock["awaited"] >= 0 and states[clock["awaited"]]["may_be_late"]
    clock["until"] = clock["now"] + clock["max_wait"] // (_POSE_WAIT if is_brief else 1)
    return count


@subroutine
def _note_waiting(clock: Record, states: Array) -> None:
    """Who has come back, and who has kept the others waiting too long."""
    waited = 0
    for s in range(len(states)):
        if not states[s]["is_aside"]:
            waited = max(waited, states[s]["last"] - states[s]["mark"])
    for s in range(len(states)):
        state = states[s]
        allowed, limit = _patience(clock, state["period"]), clock["max_wait"]
        behind = 0
        if state["may_be_late"] and clock["is_live"]:
            behind = states[states[0]["ranked"]]["last"] - state["last"] if state["head"] else 0
            allowed, limit = _SAME_INSTANT_NS, limit // _POSE_WAIT
        if state["head"] > state["taken"] and state["last"] > clock["now"] - allowed:
            state["is_absent"] = False
        state["is_overdue"] = clock["flush"] or max(waited, behind) > limit + state["period"]


@subroutine
def _patience(clock: Record, period: int) -> int:
    return int(max(clock["timeout"], 3 * period))


@subroutine
def _is_slow_pose(clock: Record, state: Record, period: int) -> bool:
    return bool(state["may_be_late"] and period > 2 * clock["pace"] > 0)


@subroutine
def _passed_over(clock: Record, state: Record) -> bool:
    """Whether to go on without a source that has nothing to give."""
    if state["is_overdue"]:
        state["is_absent"] = True
    is_slow = clock["is_live"] and _is_slow_pose(clock, state, state["period"])
    return bool(state["is_absent"] or state["is_aside"] or is_slow)


@subroutine
def _next_time(clock: Record, states: Array, times: Array) -> int:
    size, earliest = times.shape[1], _NEVER
    after = clock["now"]
    for rank in range(len(states)):
        s = states[rank]["ranked"]
        state = states[s]
        if state["is_aside"]:
            continue
        k = state["tail"]
        while clock["has_started"] and k < state["head"] and times[s, k % size]["stamp"] <= after:
            k += 1
        before = times[s, max(k - 1, 0) % size]
        if k < state["head"]:
            stamp = times[s, k % size]["stamp"]
            if stamp < earliest:
                clock["pace"] = times[s, k % size]["period"]
            since = min(clock["now"], before["stamp"]) if k else clock["now"]
            if not clock["has_started"] or stamp - since <= _patience(clock, state["period"]):
                return int(min(stamp, earliest))
            earliest = min(earliest, stamp)
        elif not _passed_over(clock, state):
            clock["awaited"] = s
            return _NEVER
        if rank == 0 and state["head"]:  # stand-ins keep to about the leader's rate
            after += 3 * before["period"] // 4
    return earliest


@subroutine
def _is_complete(clock: Record, states: Array, now: int) -> bool:
    for s in range(len(states)):
        state = states[s]
        covered = state["head"] > 0 and _covers(clock, state["last"], state["period"], now)
        if not covered and not _passed_over(clock, state):
            clock["awaited"] = s
            return False
    return True


@subroutine
def _covers(clock: Record, stamp: int, period: int, now: int) -> bool:
    """Whether the sample after this one is expected later than `now`.

    A source that shared the last row's stamp and has about its rate shares its jitter too.
    """
    if stamp == clock["now"] and 2 * period < 3 * clock["pace"]:
        return False
    return stamp + max(_SAME_INSTANT_NS, 9 * period // 10) > now


@subroutine
def _advance(clock: Record, state: Record, times: Array, values: Array, now: int) -> bool:
    """Move `tail` to the sample that the row at `now` holds. True if no row has held it yet."""
    size, k = len(times), state["tail"]
    while k + 1 < state["head"] and _has_come(state, times, values, k + 1, now):
        time = times[k % size]
        is_awaited = not (state["is_aside"] or _is_slow_pose(clock, state, time["period"]))
        if is_awaited and _covers(clock, time["stamp"], time["period"], now):
            break
        k += 1
    state["tail"] = k
    if k < state["taken"] or k == state["head"] or not _has_come(state, times, values, k, now):
        return False
    state["taken"], state["taken_at"] = k + 1, now
    return True


@subroutine
def _has_come(state: Record, times: Array, values: Array, k: int, now: int) -> bool:
    came = times[k % len(times)]["stamp"]
    if state["may_be_late"] and values[k % len(times), POSE_DELAY] > 0.0:
        came += int(1e9 * values[k % len(times), POSE_DELAY])
    return bool(came <= now + _SAME_INSTANT_NS)


@subroutine
def _is_usable(clock: Record, state: Record, time: Record, now: int) -> bool:
    """A flag that is sent only when it changes stays good."""
    age, patience = now - time["stamp"], _patience(clock, time["period"])
    if state["may_be_late"]:
        age = max(now - state["taken_at"], age - _LATEST_POSE_NS)
    return bool(not time["is_frozen"] and (age <= patience or not time["expires"]))


@subroutine
def _write(
    sample: Array, places: Array, mark: tuple[float, bool, bool], row: Array, flags: Array
) -> None:
    """A source that has never changed, as one that sends zeros for all joints, only fills gaps."""
    age, is_new, has_moved = mark
    for i in range(len(places)):
        place = places[i]
        if place["value"] < 0 or not (has_moved or math.isnan(row[place["value"]])):
            continue
        if math.isnan(sample[i]):
            continue
        row[place["value"]] = sample[i]
        if place["age"] >= 0:
            row[place["age"]] = age
        if place["new"] >= 0:
            flags[place["new"]] = is_new
