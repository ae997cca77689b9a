"""Decodes many serialised messages of one topic at once; see `cdr` for the layout."""

from itertools import pairwise

import numpy as np

from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import ODOMETRY, Array, Block, Stream, stack_rows
from com_estimation.recordings.bags.parts import Messages, uint
from com_estimation.wire import cdr
from com_estimation.wire.cdr import COLUMNS, DOUBLES, IMU_PARTS, IMU_VARIANCES, Cursor

# What `_locate` finds out about a message. `start` is where its doubles start; a JointState's
# `velocities` and `efforts` start likewise, or are 0. `hash` is that of its strings.
_FIELDS = ("stamp", "start", "velocities", "efforts", "is_big_endian", "hash", "recorded")
_FOUND = np.dtype([(name, np.int64) for name in _FIELDS])
_DAMAGED, _EMPTY = -1, -2  # in place of a start
_ODOMETRY = cdr.ODOMETRY_DOUBLES  # it has a second string, child_frame_id

Recorded = tuple[Block, Array]  # and the bag's time of each sample


class BlockDecoder:
    """Turns the messages of one stream into blocks, each in recorded order."""

    def __init__(self, stream: Stream, message_type: str = "") -> None:
        self.stream = stream
        self.damaged = 0  # messages left out so far
        self._is_odometry = message_type == ODOMETRY
        self._orders: dict[frozenset[str], tuple[str, ...]] = {}

    def __call__(self, messages: Messages) -> list[Block]:
        """A block for each run of one frame or, for joints, for each set of names."""
        return [block for block, _ in self.recorded(messages)]

    def recorded(self, messages: Messages) -> list[Recorded]:
        if self.stream.kind == "contact":
            return self._flags(messages)
        found = np.zeros(len(messages.start), _FOUND)
        found["recorded"] = messages.time_ns
        doubles = cdr.ODOMETRY_DOUBLES if self._is_odometry else DOUBLES.get(self.stream.kind, 0)
        _locate(messages.data, messages.start, messages.size, messages.ros1, doubles, found)
        good = found["start"] >= 0
        if not good.all():
            self.damaged += int(np.count_nonzero(found["start"] == _DAMAGED))
            messages, found = messages.take(good), found[good]
        if not len(found):
            return []
        return self._by_frame(messages, found) if doubles else self._by_names(messages, found)

    def _flags(self, messages: Messages) -> list[Recorded]:
        """A Bool has no stamp; `ArrivalClock` gives it one."""
        at = 0 if messages.ros1 else 4
        self.damaged += int(np.count_nonzero(messages.size <= at))
        messages = messages.take(messages.size > at)
        values = (messages.data[messages.start + at] > 0).astype(float)[:, None]
        block = Block(self.stream, np.full(len(values), cdr.UNSTAMPED), values)
        return [(block, messages.time_ns)] if len(values) else []

    def _by_frame(self, messages: Messages, found: Array) -> list[Recorded]:
        columns = cdr.ODOMETRY_COLUMNS if self._is_odometry else COLUMNS[self.stream.kind]
        rows = _values(messages, found, columns)
        if self.stream.kind == "imu":
            absent = _values(messages, found, IMU_VARIANCES) == -1.0
            for i in np.flatnonzero(absent.any(axis=0)):
                rows[absent[:, i], IMU_PARTS[i]] = np.nan
        elif self._is_odometry:
            absent = _values(messages, found, np.array([cdr.TWIST_VARIANCE])) == -1.0
            rows[absent[:, 0], cdr.TWIST] = np.nan
        stamps, hashes = found["stamp"].copy(), found["hash"]
        cuts = [0, *(np.flatnonzero(hashes[1:] != hashes[:-1]) + 1), len(found)]
        return [
            (
                Block.of_rows(self.stream, stamps[a:b], rows[a:b], _cursor(messages, a).frame()),
                found["recorded"][a:b],
            )
            for a, b in pairwise(cuts)
        ]

    def _by_names(self, messages: Messages, found: Array) -> list[Recorded]:
        """Shuffled names are put into the order in which that set of names first came."""
        order = np.argsort(found["hash"], kind="stable")
        hashes = found["hash"][order]
        groups = np.split(order, np.flatnonzero(hashes[1:] != hashes[:-1]) + 1)
        sets: dict[tuple[str, ...], list[tuple[Array, Array]]] = {}
        for rows in sorted(groups, key=lambda rows: rows[0]):
            cursor = _cursor(messages, rows[0])
            cursor.frame()
            place = {name: i for i, name in enumerate(cursor.texts())}
            names = self._orders.setdefault(frozenset(place), tuple(place))
            columns, some = np.array([place[name] for name in names]), found[rows]
            has_rates = some["velocities"].any() or some["efforts"].any()
            parts = ("start", "velocities", "efforts") if has_rates else ("start",)
            values = np.hstack([_values(messages, some, columns, part) for part in parts])
            sets.setdefault(names, []).append((rows, values))
        blocks = []
        for names, pieces in sets.items():
            rows, values = pieces[0]
            if len(pieces) > 1:
                rows = np.concatenate([piece[0] for piece in pieces])
                rows, values = np.sort(rows), stack_rows([p[1] for p in pieces])[np.argsort(rows)]
            block = Block.of_rows(self.stream, found["stamp"][rows], values, "", names)
            blocks.append((block, found["recorded"][rows]))
        return blocks


def _cursor(messages: Messages, index: int) -> Cursor:
    return Cursor(messages.raw(index), messages.ros1)


def _values(messages: Messages, found: Array, columns: Array, part: str = "start") -> Array:
    values, starts = np.empty((len(found), len(columns)), "<f8"), found[part].copy()
    _gather(messages.data, starts, found["is_big_endian"].copy(), columns, values.view(np.uint8))
    if not starts.all():
        values[starts == 0] = np.nan
    return values


@subroutine
def _word(data: Array, at: int, big_endian: bool) -> int:
    if not big_endian:
        return uint(data, at, 4)
    value = 0
    for i in range(4):
        value = value << 8 | data[at + i]
    return value


@kernel
def _locate(data: Array, starts: Array, sizes: Array, ros1: bool, doubles: int, out: Array) -> None:
    """Find each message's stamp and doubles, and hash its strings. JointState has `doubles` 0."""
    for row in range(len(starts)):
        base, end = starts[row] + 4, starts[row] + sizes[row]
        found = out[row]
        found["start"] = _DAMAGED
        if base + 12 > end:
            continue
        big, mask, wide_mask = False, 0, 0
        if not ros1:
            code = data[base - 3]
            if data[base - 4] != 0 or 1 < code < 6 or code > 7:
                continue
            big, mask, wide_mask = code & 1 == 0, 3, 7 if code < 2 else 3
        seconds = (_word(data, base, big) ^ 0x80000000) - 0x80000000
        found["stamp"] = seconds * 1_000_000_000 + _word(data, base + 4, big)
        at, strings, names, hashed = base + 8, 1 + (doubles == _ODOMETRY), -1, 0
        while strings and at + 4 <= end:
            length = _word(data, at, big)
            for i in range(at + 4, min(at + 4 + length, end)):
                hashed = (hashed * 1_000_003 + data[i] + 1) & 0x7FFFFFFFFFFFFFFF
            hashed = (hashed * 1_000_003) & 0x7FFFFFFFFFFFFFFF
            at += 4 + length
            at += (base - at) & mask
            strings -= 1
            if doubles == 0 and names < 0:
                at += 4 if wide_mask == 3 else 0
                strings = names = _word(data, at, big) if at + 4 <= end else 1
                at += 4
        count = doubles
        if doubles == 0 and at + 4 <= end:
            count = _word(data, at, big)
            at += 4
            if count == 0 and not strings:
                found["start"] = _EMPTY  # only velocities or efforts, which is allowed
            if count != names:
                continue
        at += (base - at) & wide_mask
        if count and not strings and at + 8 * count <= end:
            found["start"], found["is_big_endian"], found["hash"] = at, big, hashed
            at += 8 * count
            for part in range(0 if doubles else 2):
                if at + 4 > end:
                    break
                count = _word(data, at, big)
                at += 4 + ((base - at - 4) & wide_mask if count else 0)
                if count == names and at + 8 * count <= end:
                    if part:
                        found["efforts"] = at
                    else:
                        found["velocities"] = at
                at += 8 * count


@kernel
def _gather(data: Array, starts: Array, is_big_endian: Array, columns: Array, out: Array) -> None:
    for row in range(len(starts)):
        flip = 7 * is_big_endian[row]
        for column in range(len(columns) if starts[row] else 0):
            at = starts[row] + 8 * columns[column]
            for i in range(8):
                out[row, 8 * column + i] = data[at + (i ^ flip)]
