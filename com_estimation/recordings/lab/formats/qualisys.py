"""Qualisys QTM TSV: a file of markers, and one for each plate. Lengths are in millimetres.

A plate's header has its corners, and says whether its data are in its own axes or the lab's.
Either way, the moments are about the plate's centre.
"""

import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.cells import first_number, is_number
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.located import corners_in, located_plates
from com_estimation.recordings.lab.formats.plain import assume_units
from com_estimation.recordings.lab.formats.plates import check_shear
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial

_FORCES = [f"{name}_{axis}" for name in ("force", "moment", "cop") for axis in "xyz"]

Header = dict[str, list[str]]


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    start = sheet.find(lambda keys: keys[0] in ("no_of_frames", "no_of_samples"))
    if start is None or sheet.find(lambda keys: keys[0] == "data_included") is None:
        return None
    header: Header = {}
    first = start
    while first < len(sheet.lines) and not _is_data(cells := sheet.cells(first)):
        header[key(cells[0]) if cells else ""] = cells[1:]
        first = sheet.after(first)
    trial = Trial(sheet.path, "Qualisys TSV", clock="Qualisys")
    if "marker_names" in header:
        _read_markers(trial, sheet, header, first, options)
    elif "force_plate_corner_posx_posy_x" in header:
        _read_plate(trial, sheet, header, first, options)
    else:
        raise NoSamplesError(
            f"{sheet.path} holds neither 3D nor force data. Export those from QTM."
        )
    return trial


def _is_data(cells: list[str]) -> bool:
    return bool(cells) and (is_number(cells[0]) or key(cells[0]) in ("", "null", "nan"))


def _table(
    sheet: Sheet, header: Header, first: int, names: list[str], options: ReadOptions
) -> tuple[Table, Array]:
    """Frame and time come first if they were exported. Without them a file starts at 0."""
    width = max(len(sheet.cells(line)) for line in range(first, first + 50))
    titled = next((title for title in ("frame", "sample", "time") if title in header), None)
    if titled:
        leading = [titled] + ["time"] * (key("".join(header[titled][:1])) == "time")
    else:
        leading = ["frame", "time"] * (width == len(names) + 2)
    table = sheet.table(leading + names, first, ragged=True)
    rate = options.rate or first_number("".join(header.get("frequency", [])[:1]))
    if "time" in leading:
        return table, clock.checked(table, clock.evened(table.column(len(leading) - 1), rate))
    return table, clock.checked(table, np.arange(len(table)) / clock.required_rate(table, rate))


def _read_markers(
    trial: Trial, sheet: Sheet, header: Header, first: int, options: ReadOptions
) -> None:
    labels = header["marker_names"]
    typed = any(cell.lower().endswith(" type") for row in header.values() for cell in row)
    parts = ("x", "y", "z", "type")[: 3 + typed]
    names = [f"{label} {part}" for label in labels for part in parts]
    table, stamps = _table(sheet, header, first, names, options)
    starts = range(len(table.names) - len(names), len(table.names), len(parts))
    points = {k: table.columns(range(at, at + 3)) for k, at in zip(labels, starts, strict=True)}
    scale = units.required_scale("length", options.units.get("length", "mm"), sheet.path)
    trial.markers = markers_from(sheet.path, stamps, points, scale, options.up)


def _read_plate(
    trial: Trial, sheet: Sheet, header: Header, first: int, options: ReadOptions
) -> None:
    table, stamps = _table(sheet, header, first, _FORCES, options)
    sensors = assume_units(columns.recognised(table), force="N", moment="Nm", cop="mm")
    corners = corners_in(header, "force_plate_corner_", sheet.path) * 1e-3
    described = re.search("local|world|global|lab", " ".join(header.get("description", [])).lower())
    if not described:
        raise RecordingError(
            f"{sheet.path}: its DESCRIPTION does not say whether the forces are in local or in "
            "world coordinates. Export it again."
        )
    number = re.search(r"_f_(\d+)$", sheet.path.stem)
    label = number[1] if number else key("".join(header.get("force_plate_name", [])[:1]))
    plates = located_plates(sensors, corners, described[0] != "local", label, options)
    trial.signals = wrench_signals(plates, stamps, sheet.path, options)
    check_shear(trial.signals, sheet.path, options)
