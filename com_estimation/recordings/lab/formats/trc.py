"""TRC marker files, as Cortex, OpenSim and many scripts write them.

Their header rows are often padded with tabs or spaces that the data rows lack.
"""

import re

from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats import clock
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import NoSamplesError, Sheet, key
from com_estimation.recordings.lab.trial import Trial


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    fields = sheet.find(lambda keys: re.search("datarate.*nummarkers", " ".join(keys)))
    if fields is None:
        return None
    values = sheet.after(fields)
    about = dict(zip(map(key, _words(sheet, fields)), _words(sheet, values), strict=False))
    header = sheet.after(values)
    count = round(first_number(about.get("nummarkers", "")) or 0)
    labels = _labels(sheet, header, count)
    if not labels:
        raise NoSamplesError(f"{sheet.path}, line {header + 1} names no markers. Export it again.")
    first = sheet.first_numbers(header + 1)
    stated = max(labels) + 1
    if sheet.separator == "\t":  # unnamed markers follow the named ones, in some rows only
        stated = max(stated, *(line.count("\t") // 3 for line in sheet.lines[header:]))
    else:
        stated = max(stated, min(count, 1000))
    names = [f"{labels.get(at, 'unnamed')} {axis}" for at in range(stated) for axis in "xyz"]
    table = sheet.table(["frame", "time", *names], first, ragged=True)
    time = clock.evened(table.column(1), options.rate or first_number(about.get("datarate", "")))
    unit = options.units.get("length") or about.get("units")
    scale = units.required_scale("length", unit, sheet.path) if unit else None
    points = {label: table.columns(range(2 + 3 * at, 5 + 3 * at)) for at, label in labels.items()}
    markers = markers_from(sheet.path, clock.checked(table, time), points, scale, options.up, "y")
    return Trial(sheet.path, "OpenSim TRC", markers=markers, clock="OpenSim")


def _words(sheet: Sheet, line: int) -> list[str]:
    return [word for cell in sheet.cells(line) for word in cell.split()]


def _labels(sheet: Sheet, header: int, count: int) -> dict[int, str]:
    """The name of each marker that has one, by its place."""
    cells = sheet.cells(header)[2:]
    placed = {at: name for at, name in enumerate(cells) if name}
    if len(placed) < count == len(words := _words(sheet, header)[2:]):
        return dict(enumerate(words))
    if all(at % 3 == 0 for at in placed) and max(placed, default=0) < 3 * count:
        return {at // 3: name for at, name in placed.items()}
    return dict(enumerate(placed.values()))
