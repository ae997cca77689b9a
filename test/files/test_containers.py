"""Tables inside workbooks, MATLAB, HDF5 and XDF files."""

import struct

import numpy as np
import pytest
from lab_files import blocks, only, read, rocking, standing
from scipy.io import savemat

from com_estimation.core.errors import RecordingError

TIME = np.arange(100) / 50
_, RATE, FORCE = rocking(TIME)
BOTH = np.hstack([RATE, FORCE])


def test_workbook_with_a_sheet_for_each_sensor_and_one_of_notes(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Recorded in the gym"])
    for title, unit, values in (("Accelerometer", "m/s^2", FORCE), ("Gyroscope", "rad/s", RATE)):
        sheet = book.create_sheet(title)
        sheet.append(["Time (s)", *(f"{axis} ({unit})" for axis in "XYZ")])
        for row in np.column_stack([TIME, values]).tolist():
            sheet.append(row)
    book.save(tmp_path / "chest.xlsx")
    assert blocks(read(tmp_path / "chest.xlsx"))["/imu/torso"].values[:, 4:] == pytest.approx(BOTH)
    mapped = read(tmp_path / "chest.xlsx", columns={"Accelerometer:acc": "Y,-X,Z"})
    assert only(mapped).values[:, 7:] == pytest.approx(FORCE[:, [1, 0, 2]] * (1, -1, 1))


@pytest.fixture(params=["mat", "h5", "mat 7.3"])
def arrays(request, tmp_path):
    path = tmp_path / "trial.dat"
    content = {"t": TIME, "acc": FORCE, "data": BOTH.T, "other": TIME[:7]}
    if request.param == "mat":
        with path.open("wb") as file:
            savemat(file, {"trial": content})
        return path
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512 * (request.param != "h5")) as file:
        for name, values in content.items():
            file[f"trial/{name}"] = values
    if request.param != "h5":
        path.write_bytes(b"MATLAB 7.3 MAT-file" + path.read_bytes()[19:])
    return path


def test_arrays_are_named_whole_or_by_column(arrays):
    columns = {"time": "t", "torso.acc": "trial/acc", "torso.gyro": "data:1,data:2,-data:3"}
    block = blocks(read(arrays, columns=columns, units={"gyro": "rad/s"}))["/imu/torso"]
    assert block.stamps == pytest.approx(TIME * 1e9)
    assert block.values[:, 4:] == pytest.approx(BOTH * (1, 1, -1, 1, 1, 1))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, r"trial/acc \(100 x 3\).*--column"),
        ({"acc": "acc", "time": "other"}, "arrays of one length"),
        ({"acc": "data:1,data:2,data:9"}, "has the columns 1, 2"),
        ({"acc": "data"}, "needs 3 column names"),
    ],
)
def test_arrays_that_do_not_fit_are_listed(arrays, columns, message):
    with pytest.raises(RecordingError, match=message):
        read(arrays, columns=columns, rate=50.0)


def test_cut_file_is_refused(arrays):
    arrays.write_bytes(arrays.read_bytes()[:700])
    with pytest.raises(RecordingError, match="cannot be read"):
        read(arrays, columns={"acc": "acc"}, rate=50.0)


def xdf_stream(number, name, labels, values, clock_offset):
    """Chunks after the format's specification: a header, a clock offset and the samples."""

    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    channels = "".join(f"<channel><label>{k}</label><unit>{u}</unit></channel>" for k, u in labels)
    info = (
        f"<info><name>{name}</name><channel_count>{values.shape[1]}</channel_count>"
        "<nominal_srate>50</nominal_srate><channel_format>double64</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    rows = np.column_stack([TIME + 100 - clock_offset, values])
    samples = struct.pack("<BI", 4, len(rows)) + b"".join(b"\x08" + row.tobytes() for row in rows)
    offset = struct.pack("<dd", rows[0, 0], clock_offset)
    return chunk(2, info.encode()) + chunk(4, offset) + chunk(3, samples)


def test_xdf_streams_share_the_recorders_clock(tmp_path):
    pytest.importorskip("pyxdf")
    labels = [(f"{k}{a}", unit) for k, unit in (("Gyro", "rad/s"), ("Acc", "m/s^2")) for a in "XYZ"]
    force = standing(TIME)[0]
    streams = xdf_stream(1, "LeftFoot", labels, BOTH, 0.0) + xdf_stream(2, "board", [], force, 40.0)
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + streams)
    found = blocks(read(tmp_path / "a.xdf", columns={"board:force": "1,2,3"}))
    assert found["/imu/left_foot"].values[:, 4:] == pytest.approx(BOTH)
    assert found["/wrench/plate_1"].values[:, :3] == pytest.approx(force)
    for block in found.values():
        assert block.stamps / 1e9 == pytest.approx(100 + TIME)
