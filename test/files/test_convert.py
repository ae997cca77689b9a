"""`com-estimation convert`, as a user runs it."""

import numpy as np
import pytest
from lab_files import named, upright_markers, write_table, write_trc
from rosbags.highlevel import AnyReader

from com_estimation.cli.main import main
from com_estimation.recordings.lab.table import read_table

TIME = np.arange(200) / 100


@pytest.fixture
def trial(tmp_path):
    """A y-up plate, 0.1 m above the laboratory's origin, with markers and an accelerometer."""
    columns = {"time": TIME} | named("ground_force_v{}", np.tile((0, 700, 10), (200, 1)))
    columns |= named("ground_force_p{}", np.tile((0.03, 0.1, -0.02), (200, 1)))
    points = {k: np.tile(p + np.array([0, 0, 0.1]), (200, 1)) for k, p in upright_markers().items()}
    acc = {"t": TIME} | named("a{}", np.tile((0, 0, 1.0), (200, 1)))
    return [
        str(write_table(tmp_path / "grf.mot", columns, "\t", "endheader\n")),
        str(write_trc(tmp_path / "markers.trc", TIME, points)),
        str(write_table(tmp_path / "chest.csv", acc)),
    ]


def test_bag_has_the_conventional_topics_for_any_reader(trial, tmp_path, capsys):
    bag, reference = tmp_path / "bag", tmp_path / "com.csv"
    assert (
        main(["convert", *trial, "-o", str(bag), "--reference", str(reference), "--pelvis-pose"])
        == 0
    )
    assert "no orientation, no gyroscope" in capsys.readouterr().out
    with AnyReader([bag]) as reader:
        last = {c.topic: (raw, c.msgtype) for c, _, raw in reader.messages()}
        last = {topic: reader.deserialize(*message) for topic, message in last.items()}
    assert set(last) == {"/wrench/plate_1", "/imu/torso", "/pose/pelvis", "/tf_static"}
    (frame,), plate, imu = (
        last["/tf_static"].transforms,
        last["/wrench/plate_1"],
        last["/imu/torso"],
    )
    assert (frame.header.frame_id, frame.child_frame_id) == ("odom", plate.header.frame_id)
    assert frame.transform.translation.z == 0
    force, torque = plate.wrench.force, plate.wrench.torque
    assert (force.y, force.z, torque.x, torque.y) == pytest.approx((-10, 700, 14, -21))
    assert imu.linear_acceleration.z == pytest.approx(9.80665)
    assert imu.orientation_covariance[0] == imu.angular_velocity_covariance[0] == -1
    assert last["/pose/pelvis"].pose.position.z == pytest.approx(0.9, abs=0.02)
    com = read_table(reference)
    assert com.column("time") == pytest.approx(TIME)
    assert com.column("com_z") == pytest.approx(0.98, abs=0.03)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--rate", "0"], "--rate"),
        (["--mass", "-3"], "--mass"),
        (["--plate", "1=here"], "NAME=X,Y"),
        (["--plate", "9=0,0"], "plate_1"),
        (["--offset", "chest.csv=nan"], "FILE=SECONDS"),
        (["--offset", "other.csv=1"], "fits 0 files"),
        (["--offset", "chest.csv=100"], "share no time"),
        (["--unit", "acc"], "has no value"),
        (["--segment", "left thigh"], "no segment or link"),
    ],
)
def test_wrong_option_exits_2_and_writes_nothing(trial, tmp_path, capsys, words, message):
    assert main(["convert", *trial, "-o", str(tmp_path / "bag"), *words]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "bag").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "is empty"),
        (b"PK\x03\x04 a workbook", "Save the sheet as CSV"),
        (bytes(range(256)) * 40, "a.dat"),
        (b"Dear colleague,\nthe data follows tomorrow.\n", "no rows of numbers"),
    ],
)
def test_what_is_no_recording_exits_2(tmp_path, capsys, content, message):
    if content is not None:
        (tmp_path / "a.dat").write_bytes(content)
    assert main(["convert", str(tmp_path / "a.dat"), "-o", str(tmp_path / "bag")]) == 2
    assert message in capsys.readouterr().err


def test_nothing_is_overwritten(trial, tmp_path, capsys):
    before = (tmp_path / "chest.csv").read_bytes()
    assert main(["convert", *trial, "-o", trial[2]]) == 2
    assert main(["convert", *trial, "-o", str(tmp_path / "bag"), "--reference", trial[2]]) == 2
    assert capsys.readouterr().err.count("not overwritten") == 2
    assert (tmp_path / "chest.csv").read_bytes() == before
