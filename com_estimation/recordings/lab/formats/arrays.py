"""MATLAB and HDF5 files. They follow no convention, so `--column` names the arrays to read.

A name is an array's path or the end of it. It stands for all of that array's columns, and
`NAME:2` for its second. Samples run along the longer side.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.errors import ComEstimationError, RecordingError
from com_estimation.core.extras import require
from com_estimation.core.samples import Array
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import LIMIT_MB, Sheet

MAX_NUMBERS = 20_000_000
HDF5 = b"\x89HDF"


def mapped_sheet(path: Path, head: bytes, options: ReadOptions) -> tuple[Sheet, ReadOptions]:
    """The named arrays as a table, and `options` with the names of its columns."""
    try:
        with ExitStack() as stack:
            if HDF5 in (head[:4], head[512:516]):  # MATLAB 7.3 is HDF5 after a block of text
                arrays = _datasets(stack.enter_context(require("h5py", "files").File(path, "r")))
            else:
                arrays = _variables(path)
            columns, mapping = _chosen(path, arrays, options.columns)
    except ComEstimationError:
        raise
    except Exception as cause:  # of many kinds, in a damaged file
        raise RecordingError(f"{path} cannot be read ({cause}). Save it again.") from cause
    return sheet_of(path, columns), replace(options, columns=mapping)


def sheet_of(path: Path, columns: Mapping[str, Array]) -> Sheet:
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise RecordingError(f"{path}: {lengths} samples. Name arrays of one length.")
    if sum(map(len, columns.values())) > MAX_NUMBERS:
        raise _too_many(path)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return Sheet(path, ["\t".join(columns), *("\t".join(map(repr, row)) for row in rows)])


def _too_many(path: Path) -> RecordingError:
    return RecordingError(f"{path} has over {MAX_NUMBERS} numbers to read. Split the trial.")


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if path.stat().st_size > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} is larger than the limit of {LIMIT_MB} MB. Split the trial.")
    with path.open("rb") as file:
        return dict(_leaves("", loadmat(file, simplify_cells=True)))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The numeric arrays in nested structs and cells. A cell's number counts from 1."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        yield name.lstrip("/"), value
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from () if field.startswith("__") else _leaves(f"{name}/{field}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value, 1):
            yield from _leaves(f"{name}/{number}", inner)


def _datasets(file: Any) -> dict[str, Any]:
    """Unread, and without those whose data lie in other files."""
    found = {}

    def note(name: str, item: Any) -> None:
        is_own = hasattr(item, "dtype") and not (item.external or item.is_virtual)
        if is_own and item.shape and (item.dtype.kind in "fiu" or item.dtype.names):
            found[name] = item

    file.visititems(note)
    return found


def _chosen(
    path: Path, arrays: dict[str, Any], wanted: Mapping[str, str]
) -> tuple[dict[str, Array], dict[str, str]]:
    arrays = {name: a for name, a in arrays.items() if sum(n > 1 for n in a.shape) in (1, 2)}
    columns: dict[str, Array] = {}
    mapping = {}
    for target, text in wanted.items():
        items = [item.strip() for item in text.split(",")]
        if not any(_matches(arrays, item.lstrip("-").partition(":")[0]) for item in items if item):
            continue  # it is meant for another file
        names = []
        for item in items:
            own = _columns(path, arrays, item.lstrip("-")) if item else {}
            columns |= own
            names += ["-" * item.startswith("-") + name for name in own] or [""]
        mapping[target] = ",".join(names)
    if not mapping.keys() - {"time"}:
        raise RecordingError(
            f"{path} holds {_listing(arrays)}. Name those to read, as in --column time=t "
            "--column pelvis.acc=imu/acc, or --column force=data:2,data:3,data:4."
        )
    return columns, mapping


def _matches(arrays: dict[str, Any], name: str) -> list[str]:
    ends = tuple(f"/{text.strip('/')}" for text in (name, name.replace(".", "/")))
    return [name] if name in arrays else [known for known in arrays if f"/{known}".endswith(ends)]


def _columns(path: Path, arrays: dict[str, Any], item: str) -> dict[str, Array]:
    name, _, which = item.partition(":")
    if len(found := _matches(arrays, name)) != 1:
        listing = _listing({known: arrays[known] for known in found} or arrays)
        raise RecordingError(f"{path}: {name!r} fits {len(found)} arrays. Name one of: {listing}.")
    if arrays[found[0]].size > MAX_NUMBERS:
        raise _too_many(path)
    values = np.squeeze(arrays[found[0]][...])
    if values.dtype.names:
        own = {field: values[field] for field in values.dtype.names}
    else:
        table = np.atleast_2d(values)
        table = table.T if table.shape[0] > table.shape[1] else table
        own = {str(number): column for number, column in enumerate(table, 1)}
    if which and which not in own:
        raise RecordingError(f"{path}: {name} has the columns {', '.join(own)[:200]}. Name one.")
    return {f"{found[0]} column {k}": v for k, v in own.items() if k == which or not which}


def _listing(arrays: dict[str, Any]) -> str:
    shown = [f"{name} ({' x '.join(map(str, a.shape))})" for name, a in [*arrays.items()][:30]]
    return ", ".join(shown + ["..."] * (len(arrays) > 30)) or "no arrays of numbers"
