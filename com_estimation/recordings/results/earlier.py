"""Tells the files that `estimate` wrote from a user's own."""

import re
from pathlib import Path

_HEADER = b"time,com_x,com_y,com_z,com_vx,com_vy,com_vz,com_sd_x,"
_TRANSITIONS = re.compile(rb"start,end,displacement\n((-?\d+\.\d{9},){2}[^,\s]+\n)*")


def is_result(path: Path) -> bool:
    """Whether `path` is a table of estimates, under any name."""
    return _start(path, len(_HEADER)) == _HEADER


def is_users_own(transitions: Path, table: Path) -> bool:
    """Labels have the same name and columns. Ours has times of nine decimals, and its `table`."""
    if not transitions.is_file():
        return False
    return not (is_result(table) and _TRANSITIONS.fullmatch(_start(transitions, 10_000_000)))


def _start(path: Path, size: int) -> bytes:
    if not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
