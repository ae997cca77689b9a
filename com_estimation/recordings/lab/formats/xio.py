"""x-io x-IMU3 and NGIMU logs: a folder for each device, with a CSV file for each message."""

from com_estimation.recordings.lab.formats import columns
from com_estimation.recordings.lab.formats.clock import table_stamps
from com_estimation.recordings.lab.formats.parts import Part
from com_estimation.recordings.lab.formats.plain import adopt_bare_axes
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Sheet, key
from com_estimation.recordings.lab.trial import Trial

_X_IMU3, _NGIMU = "timestamp_us", "time_s"
# The heading after the time's. Side files hold nothing that the main ones do not.
_MAIN = {_X_IMU3: {"gyroscope_x_deg_s", "w_element"}, _NGIMU: {"gyroscope_x_deg_s", "w"}}
_SIDE = {
    _X_IMU3: {"percentage", "x_axis_g", "x_axis_a_u", "temperature_degc"},
    _NGIMU: {"percentage", "humidity", "power_dbm", "processor_degc"},
}


def read(sheet: Sheet, options: ReadOptions) -> Trial | None:
    header = sheet.find(
        lambda keys: keys[0] in _MAIN and {*keys[1:2]} & (_MAIN[keys[0]] | _SIDE[keys[0]])
    )
    if header is None:
        return None
    time, first = (key(cell) for cell in sheet.cells(header)[:2])
    table = sheet.table(sheet.cells(header), header + 1)
    folder = sheet.path.absolute().parent
    trial = Trial(sheet.path, "x-io", clock=str(folder), device_clock=time == _X_IMU3)
    trial.minor = first in _SIDE[time]
    channels = columns.recognised(table).get("", {})
    stamps = table_stamps(table, options)
    adopt_bare_axes({"": channels}, stamps)
    if first == "w" and "quat" in channels:  # NGIMU gives the earth's orientation in the sensor
        channels["quat"].negated = {"x", "y", "z"}
    trial.parts = [Part(name, channel, stamps, options) for name, channel in channels.items()]
    return trial
