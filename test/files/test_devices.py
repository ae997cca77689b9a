"""One device is one IMU, over several files or over columns with their own clocks."""

import numpy as np
import pytest
from lab_files import blocks, named, read, rocking, write_rows, write_table

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT

TIME, SLOW = np.arange(200) / 50, 0.007 + np.arange(100) / 25
TURN, RATE, FORCE = rocking(TIME)
IN_G, IN_DEG = FORCE / GRAVITY, np.degrees(RATE)
EMG_TIME = np.arange(900) / 225
SHAKE = np.column_stack([np.sin(9 * TIME), np.cos(11 * TIME), np.sin(13 * TIME)])


def assert_rocking(merged, topic="/imu/pelvis", start_s=0.0, more=0.0):
    block = blocks(merged)[topic]
    assert (block.stamps - round(start_s * 1e9)) / 1e9 == pytest.approx(TIME, abs=1e-6)
    assert block.values[:, GYRO] == pytest.approx(RATE, abs=1e-6)
    assert block.values[1:-1, ACC] == pytest.approx((FORCE + more)[1:-1], abs=0.01)


def phyphox(folder, name, heading, unit, time, values):
    names = ['"Time (s)"', *(f'"{heading}{axis} ({unit})"' for axis in "xyz")]
    return write_rows(folder / f"{name}.csv", [",".join(names)], time, values, separator=",")


@pytest.mark.parametrize("names", [("Acceleration ", "Gyroscope "), ("", "")])
def test_phyphox_sensors_have_their_own_clocks(tmp_path, names):
    phyphox(tmp_path, "Accelerometer", names[0], "m/s^2", SLOW, rocking(SLOW)[2])
    phyphox(tmp_path, "Linear Acceleration", "Linear Acceleration ", "m/s^2", TIME, SHAKE)
    phyphox(tmp_path, "Gyroscope", names[1], "rad/s", TIME, RATE)
    write_rows(tmp_path / "Barometer.csv", ["Time (s)\tX (hPa)"], SLOW, 1000 + SLOW)
    merged = read(tmp_path)
    assert list(blocks(merged)) == ["/imu/pelvis", "/pressure"]
    assert blocks(merged)["/pressure"].values[:, 0] == pytest.approx(1e5 + 100 * SLOW)
    assert_rocking(merged)


def test_each_phone_takes_its_segment_from_its_folder(tmp_path):
    for folder in (tmp_path / "chest", tmp_path / "left thigh"):
        phyphox(folder, "Accelerometer", "", "m/s^2", TIME, FORCE)
        phyphox(folder, "Gyroscope", "", "rad/s", TIME, RATE)
    merged = read([tmp_path / "chest", tmp_path / "left thigh"])
    assert list(blocks(merged)) == ["/imu/torso", "/imu/left_thigh"]


def sensor_logger(folder, name, values, axes="z,y,x"):
    stamps = 1_700_000_000 * 10**9 + np.arange(200) * 20_000_000
    above = [f"time,seconds_elapsed,{axes}"]
    write_rows(folder / f"{name}.csv", above, stamps, TIME, values[:, ::-1], separator=",")


@pytest.mark.parametrize(
    ("about", "sign"), [("android,false", 1), ("ios,false", -1), ("ios,true", 1), (None, -1)]
)
def test_sensor_logger_adds_gravity_with_the_sign_of_its_platform(tmp_path, about, sign):
    for name, values in (("Accelerometer", SHAKE), ("Gravity", FORCE)):
        in_g = (sign * values / GRAVITY).astype(np.float32).astype(float)
        sensor_logger(tmp_path, name, in_g * GRAVITY)
    sensor_logger(tmp_path, "Gyroscope", RATE)
    sensor_logger(tmp_path, "WatchAccelerometerUncalibrated", IN_G)
    sensor_logger(tmp_path, "Orientation", TURN.as_quat(), "qw,qz,qy,qx")
    (tmp_path / "Annotation.csv").touch()
    if about:
        (tmp_path / "Metadata.csv").write_text(f"version,platform,standardisation\n3,{about}")
    merged = read(tmp_path)
    assert_rocking(merged, start_s=1.7e9, more=SHAKE)
    assert blocks(merged)["/imu/pelvis"].values[:, QUAT] == pytest.approx(TURN.as_quat())


@pytest.mark.parametrize("size", [0.1, 0.8, 7.0])
def test_acceleration_without_gravity_is_refused_at_any_size(tmp_path, size):
    path = phyphox(tmp_path, "Raw Data", "Linear Acceleration ", "m/s^2", TIME, size * SHAKE)
    with pytest.raises(RecordingError, match="with gravity included"):
        read(path)


def test_metamotion_files_of_two_boards(tmp_path):
    for board in ("waist", "l_foot"):
        for name, unit, values in (("Accelerometer", "g", IN_G), ("Gyroscope", "deg/s", IN_DEG)):
            axes = ",".join(f"{axis}-axis ({unit})" for axis in "xyz")
            path = tmp_path / f"{board}_2020-01-02T10.00.00.000_C427_{name}_50.000Hz_1.4.4.csv"
            above = [f"epoch (ms),time (01:00),elapsed (s),{axes}"]
            clock = ["2020-01-02T10:00:00.000"] * 200
            write_rows(path, above, 1.6e12 + 1e3 * TIME, clock, TIME, values, separator=",")
    for topic in ("/imu/pelvis", "/imu/left_foot"):
        assert_rocking(read(tmp_path), topic, 1.6e9)


def test_files_given_one_segment_are_one_imu_and_settle_the_gyroscopes_unit(tmp_path):
    write_table(tmp_path / "one.csv", {"t": TIME} | named("a{}", FORCE))
    write_table(tmp_path / "two.csv", {"t": TIME} | named("g{}", IN_DEG / 3))
    merged = read(
        tmp_path, segments={"one": "torso", "two.csv": "torso"}, units={"two:gyro": "deg/s"}
    )
    assert blocks(merged)["/imu/torso"].values[:, 4:] == pytest.approx(np.hstack([RATE / 3, FORCE]))
    write_table(tmp_path / "two.csv", {"t": TIME} | named("g{}", RATE))
    assert_rocking(read(tmp_path, segments={"one": "pelvis", "two": "pelvis"}))


def test_a_gap_in_one_sensor_is_not_bridged_and_other_trials_are_not_joined(tmp_path):
    kept = (TIME < 1) | (TIME > 2)
    phyphox(tmp_path, "Accelerometer", "", "m/s^2", TIME[kept], FORCE[kept])
    phyphox(tmp_path, "Gyroscope", "", "rad/s", TIME, RATE)
    assert np.isnan(blocks(read(tmp_path))["/imu/pelvis"].values[55:95, ACC]).all()
    phyphox(tmp_path, "Gyroscope", "", "rad/s", TIME + 60, RATE)
    with pytest.raises(RecordingError, match="share no time"):
        read(tmp_path)


@pytest.mark.parametrize("clips", [False, True])
def test_shimmer_takes_the_accelerometer_that_does_not_clip(tmp_path, clips):
    sensors = [f"{name}_{axis}" for name in ("Accel_LN", "Accel_WR", "Gyro") for axis in "XYZ"]
    names = ["Timestamp_Unix", *sensors, "GSR_Range", "Pressure_BMP280"]
    above = ['"sep=\t"', "\t".join(f"Shimmer_40AC_{name}_CAL" for name in names)]
    above.append("\t".join(["ms", *["m/(s^2)"] * 6, *["deg/s"] * 3, "no_units", "kPa"]))
    both = (FORCE + 20, FORCE) if clips else (FORCE, FORCE + 0.5)
    path = write_rows(
        tmp_path / "a.csv", above, 1.6e12 + 1e3 * TIME, *both, IN_DEG, TIME, 100 + TIME
    )
    assert_rocking(read(path), start_s=1.6e9)
    assert blocks(read(path))["/pressure"].values[0] == 1e5


def test_noraxon_names_one_sensor_in_two_ways(tmp_path):
    columns = {"time": TIME}
    for segment, side in (("Upper spine", ""), ("Thigh", " LT")):
        columns |= named(f"{segment} Accel Sensor {{}}{side} (mG)", 1e3 * IN_G, "XYZ")
        columns |= named(
            f"Noraxon MyoMotion-Segments-{segment}{side}-Gyroscope-{{}} (deg/s)", IN_DEG
        )
        columns |= {f"{segment} {angle}{side} (deg)": TIME for angle in ("pitch", "roll")}
    merged = read(write_table(tmp_path / "a.csv", columns, above="type,count\nrecord,200\n\n"))
    assert list(blocks(merged)) == ["/imu/torso", "/imu/left_thigh"]
    assert_rocking(merged, "/imu/left_thigh")


CHANNELS = {"EMG 1": ("mV", EMG_TIME, EMG_TIME)}
CHANNELS |= {f"ACC {axis}": ("G", TIME, v) for axis, v in zip("XYZ", IN_G.T, strict=True)}
CHANNELS |= {f"GYRO {axis}": ("deg/s", TIME, v) for axis, v in zip("XYZ", IN_DEG.T, strict=True)}
DISCOVER = ["Application:, Trigno Discover (1.7.0)", "Pelvis (111)", "sensor mode: 65"]


@pytest.mark.parametrize(
    ("above", "heading", "padding"),
    [
        ([], 'X[s],"Pelvis: {dotted} 1"', 0),
        ([], 'X [s],"Pelvis: {dotted} 1 [{unit}]"', 700),
        ([], "Time,{name} ({unit})", 0),
        (DISCOVER, "{name} Time Series (s), {name} ({unit})", 0),
    ],
)
def test_time_column_before_each_channel(tmp_path, above, heading, padding):
    names, columns = [], []
    for name, (unit, *pair) in CHANNELS.items():
        names.append(heading.format(name=name, dotted=name.replace(" ", "."), unit=unit))
        columns += [np.pad(column, (0, padding))[:900] for column in pair]
    path = write_rows(tmp_path / "a.csv", [*above, ",".join(names)], *columns, separator=",")
    assert_rocking(read(path))


def test_trigno_discover_with_a_row_of_rates(tmp_path):
    above = [DISCOVER[0], "Pelvis (111)" + ", " * 7 + "R Shank (112)", "sensor mode: 65"]
    above.append(", ".join([f"{name} ({unit})" for name, (unit, *_) in CHANNELS.items()] * 2))
    above.append(", ".join((["225 Hz"] + ["50 Hz"] * 6) * 2))
    columns = [values for *_, values in CHANNELS.values()] * 2
    merged = read(write_rows(tmp_path / "a.csv", above, *columns, separator=", "))
    assert_rocking(merged)
    assert_rocking(merged, "/imu/right_shank")


@pytest.mark.parametrize(
    "line",
    [
        "--- Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 50 Hz  Filter Normal ---",
        "SampleRate=50.000",
        "Sampling frequency (Hz): 50",
        "Rate: 0.05 kHz",
    ],
)
def test_rate_above_the_table(tmp_path, line):
    path = write_table(tmp_path / "a.csv", named("Accelerometer {}", IN_G), above=line + "\n")
    assert blocks(read(path))["/imu/pelvis"].stamps == pytest.approx(TIME * 1e9)
