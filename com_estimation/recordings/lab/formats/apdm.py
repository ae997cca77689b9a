"""APDM Opal CSV: `Format=7`, with three header rows, and the older `Sensor/Quantity/Axis`."""

import re

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.inertial import worn_signals
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, Table, key
from com_estimation.recordings.lab.trial import Trial


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    first = sheet.find(lambda keys: re.fullmatch(r"format_\d+", keys[0]))
    if first is not None:
        table, unit = _format_7(sheet, first), "us"
    elif sheet.find(lambda keys: any(k.endswith("_orientation_scalar") for k in keys)) is not None:
        table, unit = sheet.plain_table(), ""
    else:
        return None
    sensors = assume_units(columns.recognised(table), gyro="rad/s", acc="m/s^2")
    signals = worn_signals(sensors, table_stamps(table, options, unit), options)
    return required(Trial(sheet.path, "APDM", signals), table)


def _format_7(sheet: Sheet, first: int) -> Table:
    """Row 1 has each sensor's number and label, row 2 its quantities and row 3 their axes."""
    second = sheet.after(first)
    third = sheet.after(second)
    top, quantities, axes = (sheet.cells(line) for line in (first, second, third))
    starts = [at for at, cell in enumerate(quantities) if key(cell) == "accelerometer"]
    if not starts:
        raise RecordingError(
            f"{sheet.path}, line {second + 1}: this APDM layout has no Accelerometer heading. "
            "Export it again as format 7."
        )
    width = max(len(axes), len(quantities))
    top, quantities, axes = (row + [""] * (width - len(row)) for row in (top, quantities, axes))
    names, quantity = quantities[: starts[0]], ""
    for start, stop in zip(starts, [*starts[1:], width], strict=True):
        label = next((cell for cell in reversed(top[start:stop]) if cell), str(start))
        for at in range(start, stop):
            quantity = quantities[at] or quantity
            names.append(f"{label} {quantity} {axes[at]}")
    return sheet.table(names, third + 1)
