"""Vicon Nexus CSV: sections of devices and of trajectories, each with its own rate."""

import re

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats import clock, columns
from com_estimation.recordings.lab.formats.inertial import worn_signals
from com_estimation.recordings.lab.formats.plates import plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial

_SECTION = re.compile(
    r"\W*(devices|trajectories|model outputs|joints|segments|events|gait cycle parameters)\W*", re.I
)


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    if sheet.find(lambda keys: keys[:2] == ["frame", "sub_frame"]) is None:
        return None
    starts = [at for at, line in enumerate(sheet.lines) if _SECTION.fullmatch(line)]
    trial = Trial(sheet.path, "Vicon CSV", clock="Vicon")
    for start, stop in zip(starts, [*starts[1:], len(sheet.lines)], strict=False):
        section = key(sheet.lines[start])
        if section not in ("devices", "trajectories"):
            continue
        table, groups, stamps = _section(sheet, start, stop)
        if section == "devices":
            sensors = columns.recognised(table)
            plates = plates_from(sensors, options, "z")
            for plate in plates:
                plate.label = _short(plate.label, [other.label for other in plates])
            trial.signals += wrench_signals(plates, stamps, sheet.path, options)
            trial.signals += worn_signals(sensors, stamps, options)
        elif groups:
            unit = options.units.get("length") or table.units[min(groups)] or "mm"
            points = {name: table.columns([at, at + 1, at + 2]) for at, name in groups.items()}
            scale = units.required_scale("length", unit, sheet.path)
            trial.markers = markers_from(sheet.path, stamps, points, scale, options.up)
    if not trial.signals and not trial.markers:
        raise RecordingError(
            f"{sheet.path} has no plates or IMUs under `Devices` and no `Trajectories`. "
            "Export those sections from Nexus, and keep their titles."
        )
    return trial


def _section(sheet: Sheet, start: int, stop: int) -> tuple[Table, dict[int, str], Array]:
    """Under the title come the rate, the group names, the components and the units."""
    rate_at = sheet.after(start)
    groups_at = sheet.after(rate_at)
    header = sheet.after(groups_at)
    rate, names = first_number(sheet.lines[min(rate_at, stop - 1)]), sheet.cells(header)
    if not rate or [key(name) for name in names[:2]] != ["frame", "sub_frame"]:
        raise RecordingError(
            f"{sheet.path}, line {start + 1}: the rate, names and `Frame, Sub Frame` do not "
            "follow this title. Export the file again."
        )
    groups = {at: name for at, name in enumerate(sheet.cells(groups_at)) if name and at > 1}
    group = ""
    for at in range(2, len(names)):
        group = groups.get(at, group)
        names[at] = f"{group} {names[at]}"
    table = sheet.table(names, header + 1, stop, ragged=True)
    frame, sub = table.column(0), np.nan_to_num(table.column(1))
    stamps = clock.checked(table, ((frame - 1) * (sub.max() + 1) + sub) / rate)
    return table, {at: name for at, name in groups.items() if at + 2 < len(names)}, stamps


def _short(label: str, labels: list[str]) -> str:
    """The number that ends a device's name, if it tells the plates apart."""
    numbers = [other.rpartition("_")[2] for other in labels]
    unique = all(number.isdecimal() for number in numbers) and len({*numbers}) == len(numbers)
    return label.rpartition("_")[2] if unique else label
