"""OptiTrack Motive CSV: a file for each plate, and the take's markers."""

import re

import numpy as np

from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.located import corners_in, located_plates
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.formats.plates import check_shear
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, key
from com_estimation.recordings.lab.trial import Trial


def read_plate(sheet: Sheet, options: ReadOptions) -> Trial | None:
    """Its lengths are in metres. Several of its samples may share one `MocapTime`."""
    header = sheet.find(lambda keys: keys[:2] == ["mocapframe", "mocaptime"])
    if header is None:
        return None
    table = sheet.table(sheet.cells(header), header + 1)
    time = table.column(1)
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    if 1 < len(starts) < len(time):
        period = (time[starts[-1]] - time[starts[1]]) / max(starts[-1] - starts[1], 1)
        rows = np.arange(len(time))
        time = np.interp(rows, starts, time[starts]) + (rows - starts[-1]).clip(0) * period
    about = {key(row[0]): row[1:] for line in range(header) if (row := sheet.cells(line))}
    corners = corners_in(about, "", sheet.path) if "posx_posy_x" in about else np.zeros((4, 3))
    in_lab = key("".join(about.get("coordinate_space", []))) in ("global", "world")
    sensors = assume_units(columns.recognised(table), force="N", moment="Nm", cop="m")
    label = "".join(re.findall(r"forceplate_(\d+)$", key(sheet.path.stem)))
    plates = located_plates(sensors, corners, in_lab, label, options)
    signals = wrench_signals(plates, clock.checked(table, time), sheet.path, options)
    check_shear(signals, sheet.path, options)
    return required(Trial(sheet.path, "Motive plate", signals, clock="Motive"), table)


def read_markers(sheet: Sheet, options: ReadOptions) -> Trial | None:
    """Rows of types, names and measures stand above the axes. y is up unless chosen otherwise."""
    top = sheet.find(lambda keys: keys[0] == "format_version" and "take_name" in keys)
    header = None if top is None else sheet.find(lambda keys: keys[0] == "frame", top)
    if top is None or header is None:
        return None
    about = dict(zip(map(key, sheet.cells(top)[::2]), sheet.cells(top)[1::2], strict=False))
    above = [cells for line in range(top + 1, header) if (cells := sheet.cells(line))]
    kinds = next((row for row in above if "marker" in map(key, row)), [])
    names = above[above.index(kinds) + 1] if kinds and kinds is not above[-1] else []
    axes = sheet.cells(header)
    table = sheet.table(axes + [""] * (len(kinds) - len(axes)), header + 1, ragged=True)
    points = {
        name: table.columns(range(at, at + 3))
        for at, (kind, name, axis) in enumerate(zip(kinds, names, axes[:-2], strict=False))
        if key(kind) == "marker" and key(axis) == "x"
    }
    if not points:
        raise NoSamplesError(f"{sheet.path} holds no markers. Export the take with Markers on.")
    unit = options.units.get("length") or about.get("length_units")
    scale = units.required_scale("length", unit, sheet.path) if unit else None
    stamps = clock.checked(table, table.column(1))
    markers = markers_from(sheet.path, stamps, points, scale, options.up, "y")
    return Trial(sheet.path, "Motive CSV", markers=markers, clock="Motive")
