"""Plain tables: names, mappings, and units that physics settles or an option must."""

import numpy as np
import pytest
from lab_files import blocks, cop, loads, named, only, read, rocking, write_table

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT
from com_estimation.recordings.lab.naming import segment_in

TIME = np.arange(400) / 50
TURN, RATE, FORCE = rocking(TIME)
WXYZ = np.roll(TURN.as_quat(), 1, axis=1)
SWAY = np.column_stack([0.1 + 0.02 * np.sin(5 * TIME), -0.05 + 0.01 * np.sin(7 * TIME), 0 * TIME])
LOAD = np.column_stack([-8 * np.sin(5 * TIME), -5 * np.sin(7 * TIME), 700 + 0 * TIME])
MOMENT = np.cross(SWAY, LOAD) + np.array([0, 0, 1.5])


@pytest.fixture
def file(tmp_path):
    return lambda columns, name="a.csv": write_table(tmp_path / name, columns)


@pytest.mark.parametrize(
    ("time", "acc", "gyro"),
    [
        ({"t": TIME}, named("a{}", FORCE), named("g{}", RATE)),
        ({"time_ms": TIME * 1e3}, named("acc{}", FORCE / GRAVITY), {}),
        ({"Timestamp": TIME * 1e6}, named("Accel {} (g)", FORCE), named("Gyro{}", RATE * 57.29578)),
        ({"Time": TIME}, named("acc_{}_mg", FORCE / GRAVITY * 1e3), named("w{} [rad/s]", RATE)),
        (
            {"%time": TIME * 1e9},
            named("field.linear_acceleration.{}", FORCE),
            named("field.angular_velocity.{}", RATE),
        ),
    ],
)
def test_imu_columns_in_any_spelling_and_unit(file, time, acc, gyro):
    block = only(read(file(time | acc | gyro)))
    assert block.stamps == pytest.approx(TIME * 1e9, abs=1)
    assert block.values[:, ACC] == pytest.approx(FORCE)
    np.testing.assert_allclose(block.values[:, GYRO], RATE if gyro else np.nan, atol=1e-6)
    assert np.isnan(block.values[:, QUAT]).all()


@pytest.mark.parametrize(
    "columns",
    [
        named("q{}", WXYZ, "wxyz"),
        named("q{}", WXYZ, "0123"),
        named("q{}", WXYZ, "1234"),
        named("q{}", TURN.as_quat(), "0123"),
        named("Quat {}", WXYZ * (1, -1, -1, -1), "wxyz"),
        named("{}", TURN.as_euler("xyz", degrees=True), ["roll", "pitch", "yaw"]),
    ],
)
def test_orientation_is_the_one_that_makes_gravity_vertical(file, columns):
    quat = only(read(file({"t": TIME} | columns | named("a{}", FORCE)))).values[:, QUAT]
    assert np.abs((quat * TURN.as_quat()).sum(axis=1)) == pytest.approx(1)


def test_mapping_names_numbers_and_signs(file):
    path = file({"clock": TIME * 1e3} | named("ch{}", FORCE[:, [1, 0, 2]] * (1, -1, 1), "ABC"))
    columns = {"time": "Clock", "torso.acc": "-chB,2,chC"}
    block = only(read(path, columns=columns, units={"time": "ms"}))
    assert (block.stream.topic, block.stamps[1]) == ("/imu/torso", 20_000_000)
    assert block.values[:, ACC] == pytest.approx(FORCE)


def test_dates_in_the_time_column(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("time,baro\n2024-01-01 23:59:59.5,1001.5\n2024-01-02 00:00:00.25,1001.6\n")
    assert only(read(path)).stamps.tolist() == pytest.approx(
        [1704153599.5e9, 1704153600.25e9], abs=1e3
    )


Y_UP = [0, 2, 1], (1, 1, -1)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (named("F{}", LOAD) | named("M{}", MOMENT), {}),
        (named("F{}", -LOAD) | named("M{}", -MOMENT * 1e3), {}),
        (named("F{}", LOAD * (-1, 1, 1)) | named("M{}", MOMENT * (-1, 1, 1)), {"up": "-z"}),
        (named("F{}[N]", LOAD) | named("M{}[Nm]", MOMENT) | named("COP{}[cm]", SWAY * 100), {}),
        (
            named("F{}", LOAD) | named("CoP_{}", SWAY * 1e3) | {"Tz (Nm)": 1.5 + 0 * TIME},
            {"units": {"length": "mm"}},
        ),
        (
            named("force {}", LOAD[:, Y_UP[0]] * Y_UP[1])
            | named("torque {}", MOMENT[:, Y_UP[0]] * Y_UP[1]),
            {},
        ),
    ],
)
def test_plate_in_any_axes_sign_and_unit(file, columns, options):
    wrench = only(read(file({"time": TIME} | columns), **options)).values
    assert wrench == pytest.approx(np.hstack([LOAD, MOMENT]), abs=1e-6)


def test_shear_that_follows_the_cop_is_reversed(file, caplog):
    columns = {"time": TIME} | named("F{}", LOAD * (-1, -1, 1)) | named("cop{}", SWAY[:, :2], "xy")
    wrench = only(read(file(columns))).values
    assert wrench[:, :3] == pytest.approx(LOAD) and cop(wrench) == pytest.approx(SWAY[:, :2])
    assert "--up=-z" in caplog.text


def test_balance_board_has_no_shear(file):
    wrench = only(
        read(file({"t": TIME, "Fz": LOAD[:, 2]} | named("COP{}", SWAY[:, :2], "xy")))
    ).values
    assert np.isnan(wrench[:, :2]).all() and cop(wrench) == pytest.approx(SWAY[:, :2])


def test_offset_is_removed_but_a_lightly_loaded_foot_is_not(file):
    stepping = 700.0 * (np.sin(2 * TIME) > 0)
    path = file({"t": TIME, "Fz": stepping + 25})
    assert only(read(path)).values[:, 2] == pytest.approx(stepping)
    assert only(read(path, zero_plates=False)).values[:, 2] == pytest.approx(stepping + 25)
    shifting = 350 + 330 * np.sin(2 * TIME)
    assert only(read(file({"t": TIME, "Fz": shifting}))).values[:, 2] == pytest.approx(shifting)


def test_plates_that_the_file_does_not_place(file):
    columns = {"t": TIME}
    for plate in "12":
        columns |= named("F{}" + plate, LOAD) | named("M{}" + plate, MOMENT)
    with pytest.raises(RecordingError, match="--plate plate_1=X,Y --plate plate_2=X,Y"):
        read(file(columns))
    first, second = loads(read(file(columns), plates={"1": (0, 0.2), "plate_2": (1, 0, 90)}))
    assert cop(first) == pytest.approx(SWAY[:, :2] + (0, 0.2))
    assert cop(second) == pytest.approx(SWAY[:, [1, 0]] * (-1, 1) + (1, 0))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (named("a{}", FORCE), {}, "--rate HZ"),
        ({"t": np.arange(400)} | named("a{}", FORCE), {}, "--unit time="),
        ({"t": TIME.round(1)} | named("a{}", FORCE), {}, "line 3: 319 times repeat"),
        ({"t": TIME % 4} | named("a{}", FORCE), {}, "line 202: time goes back"),
        ({"t": TIME} | named("a{}", FORCE / 100), {}, "--unit acc="),
        ({"t": TIME} | named("g{}", RATE), {}, "--unit gyro="),
        ({"t": TIME} | named("acc {} (counts)", FORCE), {}, "'counts' is no known unit"),
        ({"t": TIME, "acc_x": TIME, "acc_y": TIME}, {}, "not its z component"),
        ({"t": TIME} | named("{}", RATE, ["roll", "pitch", "yaw"]), {}, "--unit angle="),
        ({"t": TIME} | named("q{}", WXYZ * 3, "wxyz"), {}, "no rotation"),
        ({"t": TIME} | named("F{}", LOAD / 700), {}, "--unit force="),
        ({"t": TIME} | named("F{}", LOAD) | named("cop{}", SWAY * 100), {}, "--unit length="),
        ({"t": TIME, "emg": TIME}, {}, "columns t, emg.*--column"),
        ({"t": TIME} | named("a{}", FORCE), {"columns": {"gyro": "p,q,r"}}, "fits no plain table"),
        ({"t": TIME} | named("a{}", FORCE), {"columns": {"acc": "ax,ay,a3"}}, "no columns named"),
        ({"t": TIME} | named("a{}", FORCE), {"columns": {"acc": "ax"}}, "needs 3"),
        ({"t": TIME} | named("a{}", FORCE), {"units": {"speed": "m"}}, "--unit knows no"),
        ({"t": TIME} | named("a{}", FORCE), {"segments": {"b": "torso"}}, "fits 0 sensors"),
    ],
)
def test_what_stays_ambiguous_names_the_option(file, columns, options, message):
    with pytest.raises(RecordingError, match=message):
        read(file(columns, "x.csv"), **options)


def test_lone_unnamed_imu_is_the_pelvis_with_a_warning(file, caplog):
    path = file({"t": TIME} | named("a{}", FORCE))
    assert list(blocks(read(path))) == ["/imu/pelvis"] and "--segment" in caplog.text
    assert list(blocks(read(path, segments={"": "torso"}))) == ["/imu/torso"]


def test_sensors_can_be_placed_left_out_or_made_the_ambient_barometer(file):
    columns = {"t": TIME}
    for sensor in ("one", "two", "three"):
        columns |= named(sensor + " acc {}", FORCE) | {f"{sensor} pressure": 1000 + TIME}
    merged = read(file(columns), segments={"One": "ambient", "two": "none", "three": "left_foot"})
    assert set(blocks(merged)) == {"/pressure/ambient", "/imu/left_foot", "/pressure"}


@pytest.mark.parametrize(
    ("name", "segment"),
    [
        ("LFemur_20210820_202113_831", "left_thigh"),
        ("pelvis_imu", "pelvis"),
        ("tibia_r", "right_shank"),
        ("RightUpperLeg", "right_thigh"),
        ("S01 upper arm LEFT", "left_upper_arm"),
        ("rfoot2", "right_foot"),
        ("Sternum", "torso"),
        ("walking_xsens_upperLeg", "thigh"),
        ("MT_012005D6_009-001_00B42279", None),
        ("handheld", None),
        ("pelvis_and_torso", None),
    ],
)
def test_segment_names(name, segment):
    assert segment_in(name) == segment


@pytest.mark.parametrize("second", ["", "1_", "l_"])
def test_opensim_names_for_two_feet(tmp_path, second):
    def names(foot, *parts):
        return [f"{foot}ground_{part}{axis}" for part in parts for axis in "xyz"]

    header = ["time", *names("", "force_v", "force_p"), *names(second, "force_v", "force_p")]
    header += names("", "torque_") + names(second, "torque_")
    cells = "0 0 300 0 100 0 90 0 400 0 200 0 -90 0 0 0 0 0 0"  # in millimetres
    (tmp_path / "a.mot").write_text(f"endheader\n{' '.join(header)}\n{cells}\n")
    wrenches = loads(read(tmp_path / "a.mot"))[:, 0]
    assert cop(wrenches) == pytest.approx(np.array([[0.1, -0.09], [0.2, 0.09]]))


def test_mapping_overrules_a_vendors_headings(file):
    path = file({"PacketCounter": np.arange(400)} | named("Acc_{}", FORCE))
    block = only(read(path, columns={"acc": "acc_y,-acc_x,acc_z"}, rate=50.0))
    assert block.values[:, ACC] == pytest.approx(FORCE[:, [1, 0, 2]] * (1, -1, 1))
