"""Decodes many serialised messages of one topic at once; see `cdr` for the layout."""

from itertools import pairwise

import numpy as np

from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array, Block, Stream
from com_estimation.recordings.bags.parts import Messages, uint
from com_estimation.wire.cdr import COLUMNS, DOUBLES, IMU_PARTS, IMU_VARIANCES, Cursor

# Columns of what `_locate` finds out about a message.
_STAMP, _START, _BIG_ENDIAN, _HASH = range(4)
_DAMAGED, _EMPTY = -1, -2  # in place of a start


class BlockDecoder:
    """Turns the messages of one stream into blocks, each in recorded order."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.damaged = 0  # messages left out so far
        self._orders: dict[frozenset[str], tuple[str, ...]] = {}

    def __call__(self, messages: Messages) -> list[Block]:
        """A block for each run of one frame or, for joints, for each set of names."""
        found = np.zeros((len(messages.start), 4), np.int64)
        doubles = DOUBLES.get(self.stream.kind, 0)
        _locate(messages.data, messages.start, messages.size, messages.ros1, doubles, found)
        self.damaged += int(np.count_nonzero(found[:, _START] == _DAMAGED))
        good = found[:, _START] >= 0
        if not good.all():
            messages, found = messages.take(good), found[good]
        if not len(found):
            return []
        return self._by_frame(messages, found) if doubles else self._by_names(messages, found)

    def _by_frame(self, messages: Messages, found: Array) -> list[Block]:
        values = _values(messages, found, COLUMNS[self.stream.kind])
        if self.stream.kind == "imu":
            absent = _values(messages, found, IMU_VARIANCES) == -1.0
            for i in np.flatnonzero(absent.any(axis=0)):
                values[absent[:, i], IMU_PARTS[i]] = np.nan
        stamps, hashes = found[:, _STAMP].copy(), found[:, _HASH]
        cuts = [0, *(np.flatnonzero(hashes[1:] != hashes[:-1]) + 1), len(found)]
        return [
            Block(self.stream, stamps[a:b], values[a:b], _cursor(messages, a).frame())
            for a, b in pairwise(cuts)
        ]

    def _by_names(self, messages: Messages, found: Array) -> list[Block]:
        """Shuffled names are put into the order in which that set of names first came."""
        order = np.argsort(found[:, _HASH], kind="stable")
        hashes = found[order, _HASH]
        groups = np.split(order, np.flatnonzero(hashes[1:] != hashes[:-1]) + 1)
        sets: dict[tuple[str, ...], list[tuple[Array, Array]]] = {}
        for rows in sorted(groups, key=lambda rows: rows[0]):
            cursor = _cursor(messages, rows[0])
            cursor.frame()
            columns = {name: i for i, name in enumerate(cursor.texts())}
            names = self._orders.setdefault(frozenset(columns), tuple(columns))
            values = _values(messages, found[rows], np.array([columns[name] for name in names]))
            sets.setdefault(names, []).append((rows, values))
        blocks = []
        for names, pieces in sets.items():
            rows, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
            order = np.argsort(rows)
            blocks.append(Block(self.stream, found[rows[order], _STAMP], values[order], "", names))
        return blocks


def _cursor(messages: Messages, index: int) -> Cursor:
    return Cursor(messages.raw(index), messages.ros1)


def _values(messages: Messages, found: Array, columns: Array) -> Array:
    values = np.empty((len(found), len(columns)), "<f8")
    _gather(messages.data, found, columns, values.view(np.uint8))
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
        out[row, _START] = _DAMAGED
        if base + 12 > end:
            continue
        big, mask, wide_mask = False, 0, 0
        if not ros1:
            code = data[base - 3]
            if data[base - 4] != 0 or 1 < code < 6 or code > 7:
                continue
            big, mask, wide_mask = code & 1 == 0, 3, 7 if code < 2 else 3
        seconds = (_word(data, base, big) ^ 0x80000000) - 0x80000000
        out[row, _STAMP] = seconds * 1_000_000_000 + _word(data, base + 4, big)
        at, strings, names, hashed = base + 8, 1, -1, 0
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
                out[row, _START] = _EMPTY  # only velocities or efforts, which is allowed
            if count != names:
                continue
        at += (base - at) & wide_mask
        if count and not strings and at + 8 * count <= end:
            out[row, _START], out[row, _BIG_ENDIAN], out[row, _HASH] = at, big, hashed


@kernel
def _gather(data: Array, found: Array, columns: Array, out: Array) -> None:
    for row in range(len(found)):
        flip = 7 * found[row, _BIG_ENDIAN]
        for column in range(len(columns)):
            at = found[row, _START] + 8 * columns[column]
            for i in range(8):
                out[row, 8 * column + i] = data[at + (i ^ flip)]
