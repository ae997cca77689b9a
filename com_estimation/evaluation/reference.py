"""Reads what an estimate is compared with: a table, or the CoM of a marker set."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.files import read_text
from com_estimation.core.samples import Array, Recording
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Table, read_table
from com_estimation.recordings.lab.units import scale
from com_estimation.recordings.open import open_files, open_recording, reference_columns
from com_estimation.rig.schema import Rig

Series = dict[str, Array]  # `time` in seconds, and columns named as in estimate.csv

# Each column that a reference may have, with its SI unit.
UNITS = {
    **dict.fromkeys(("com_x", "com_y", "com_z", "plate_com_x", "plate_com_y"), "m"),
    **dict.fromkeys(("com_vx", "com_vy", "com_vz"), "m/s"),
    **dict.fromkeys(("cop_x", "cop_y", "capture_x", "capture_y", "rel_x", "rel_y"), "m"),
    **dict.fromkeys(("rel_vx", "rel_vy"), "m/s"),
    "margin": "m",
    **dict.fromkeys(("ankle_moment", "knee_moment", "hip_moment"), "N m"),
    **dict.fromkeys(("lumbar_moment", "thoracic_moment"), "N m"),
}
MARKERS = "markers"  # as the name of a reference: the markers of the recording itself
MARKER_SUFFIXES = (".c3d", ".trc", ".mvnx")


def estimated_as(column: str) -> str:
    """The column of estimate.csv that a column of the reference judges."""
    return column.removeprefix("plate_")


def open_with_reference(
    paths: Sequence[Path],
    reference: Path,
    options: ReadOptions,
    sex: str = "unspecified",
    rig: Rig | None = None,
) -> tuple[Recording, Series]:
    """A marker file is put on the recording's clock, and adds no sensors of its own."""
    if str(reference) != MARKERS and reference.suffix.lower() not in MARKER_SUFFIXES:
        return open_recording(paths, options, rig), read_reference(reference)
    among = str(reference) == MARKERS or reference.resolve() in [path.resolve() for path in paths]
    merged = open_files(paths if among else [*paths, reference], options)
    recording = merged.recording
    if not among:
        streams = open_recording(paths, options).streams
        blocks = [block for block in recording.blocks if block.stream in streams]
        recording = replace(recording, blocks=blocks)
    return recording, reference_columns(merged.markers, sex)


def read_reference(path: Path) -> Series:
    table = read_table(path)
    names = [name for name in UNITS if name in table]
    if "time" not in table or not names:
        raise RecordingError(
            f"{path} has the columns {table.listing()}. A reference needs `time` and some of: "
            f"{', '.join(UNITS)}."
        )
    time = _column(table, "time", "s")
    rows = np.flatnonzero(np.isfinite(time))
    if len(rows) < 2:
        raise RecordingError(f"{path} has fewer than two rows with a time. Export it again.")
    if len(np.unique(time[rows])) < 0.9 * len(rows):
        raise RecordingError(
            f"the times in {path} repeat, as when a spreadsheet has rounded them. "
            "Save them with at least three decimals."
        )
    rows = rows[np.argsort(time[rows], kind="stable")]
    return {"time": time[rows]} | {n: _column(table, n, UNITS[n])[rows] for n in names}


def read_about(path: Path) -> dict[str, Any]:
    """A subject's about.json; empty if there is none."""
    if not path.exists():
        return {}
    try:
        about = json.loads(read_text(path, RecordingError, limit_mb=4))
    except (ValueError, RecursionError) as cause:
        raise RecordingError(f"{path} is not valid JSON: {cause}. Correct it.") from cause
    if not isinstance(about, dict):
        raise RecordingError(f'{path} must look like {{"mass": 70, "height": 1.75}}. Correct it.')
    return {name.strip().lower(): value for name, value in about.items()}


def read_labels(path: Path, start_s: float) -> Array | None:
    """Rows of the start and end of each true transition, on the clock of the reference.

    A table has them on that clock; about.json counts from the reference's first time, `start_s`.
    """
    if path.suffix.lower() == ".json":
        listed = read_about(path).get("transitions")
        if listed is None:
            return None
        try:
            labels = start_s + np.array(listed, float).reshape(len(listed), 2)
        except (TypeError, ValueError):
            labels = np.full((1, 2), np.nan)
    else:
        table = read_table(path)
        labels = np.column_stack([_column(table, name, "s") for name in ("start", "end")])
    if not (labels[:, 0] < labels[:, 1]).all():
        raise RecordingError(f"each transition in {path} needs a start and a later end. Mend it.")
    return labels


def _column(table: Table, name: str, si_unit: str) -> Array:
    unit = table.units[table.index(name)]
    quantity = {"s": "time", "N m": "moment"}.get(si_unit, "length")
    spelled = unit.lower().removesuffix("/s") if si_unit == "m/s" else unit
    factor = scale(quantity, spelled) if unit else 1.0
    if factor is None:
        raise RecordingError(f"{table.path}: {name} is in {unit!r}. Give it in {si_unit}.")
    return table.column(name) * factor
