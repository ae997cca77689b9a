"""Text exports of Kistler BioWare.

BioWare gives the force on the plate, in axes whose z points down. x is kept, so y is reversed.
Column names repeat for each plate, and the file does not say where the plates lie.
"""

import logging
from dataclasses import replace

from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.lab.cells import first_number
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.formats.plain import assume_units, required
from com_estimation.recordings.lab.formats.plates import check_shear, plates_from
from com_estimation.recordings.lab.ground import wrench_signals
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, Table
from com_estimation.recordings.lab.trial import Trial

_QUANTITIES = {"f": "force", "m": "moment", "a": "cop", "t": "free_moment"}

log = logging.getLogger(__name__)


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(lambda keys: keys[0] in ("abs_time_s", "abs_time"))
    if header is None:
        return None
    table = sheet.table(sheet.cells(header), header + 1)
    devices = sheet.find(lambda keys: keys[0] == "device")
    sensors = _sensors(table, [] if devices is None else sheet.cells(devices))
    weight = first_number(sheet.value(r"normalized force \(n\)", header) or "") or 0.0
    if not options.mass and weight > 100:
        options = replace(options, mass=weight / GRAVITY)
    plates = plates_from(assume_units(sensors, force="N", moment="Nm", cop="m"), options, "-z")
    for plate in plates:
        plate.position = None
    signals = wrench_signals(plates, table_stamps(table, options), sheet.path, options)
    check_shear(signals, sheet.path, options)
    return required(Trial(sheet.path, "Kistler BioWare", signals), table)


def _sensors(table: Table, devices: list[str]) -> Sensors:
    """A new plate starts where the device changes or a name repeats."""
    plates: list[dict[str, Channel]] = []
    seen: set[str] = set()
    for column, name in enumerate(table.keys[1:], 1):
        on_surface = table.names[column].endswith("'")  # Mx' replaces Mx, about the sensors
        other_device = column > 1 and devices[column : column + 1] != devices[column - 1 : column]
        if not plates or other_device or table.names[column] in seen:
            plates.append({})
            seen = set()
        seen.add(table.names[column])
        if len(name) == 2 and name[0] in _QUANTITIES and name[1] in "xyz":
            channel = plates[-1].setdefault(_QUANTITIES[name[0]], Channel(table))
            if on_surface or name[1] not in channel.columns:
                channel.columns[name[1]], channel.unit = column, table.units[column]
    for channels in plates:
        moment = channels.get("moment")
        below = moment and not table.names[moment.columns.get("x", 0)].endswith("'")
        if below and "cop" not in channels:
            log.warning(
                "%s has moments about the sensors, whose depth it does not give. Shear then "
                "displaces the CoP; export Ax and Ay too",
                table.path,
            )
    return {str(at) if len(plates) > 1 else "": plate for at, plate in enumerate(plates, 1)}
