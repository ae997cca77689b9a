import struct
from contextlib import contextmanager

import numpy as np
import pytest
from emulated import running, wait
from emulated_linux import INVENSENSE_SCALES, ST_SCALES, Iio, IioChip, iio_buffer, st_stamps

from com_estimation.drivers.clock import FifoClock
from com_estimation.drivers.iio import scan_layout

ACCEL = dict.fromkeys(["accel_x", "accel_y", "accel_z"], "le:s12/16>>4")
GYRO = dict.fromkeys(["anglvel_x", "anglvel_y", "anglvel_z"], "be:s16/16>>0")
SCALES = {"in_accel_scale": "0.010000", "in_anglvel_scale": "0.001000", "in_accel_z_offset": -20}
ACCEL_BYTES, GYRO_BYTES = bytes.fromhex("2f03 7ffe 803e"), bytes.fromhex("0064 ff38 012c")
ROW = [0.1, -0.2, 0.3, 0.5, -0.25, 9.8]
BMP390 = {
    "name": "bmp380",
    "in_pressure_input": "101.325500000",
    "in_pressure_oversampling_ratio": 4,
    "in_temp_oversampling_ratio": 1,
    "sampling_frequency": "50.000000",
    "filter_low_pass_3db_frequency": 3,
}


def imu(root, **attributes):
    tree = {"name": "mpu6050", **iio_buffer({**ACCEL, "temp": "be:s16/16>>0", **GYRO}), **SCALES}
    tree |= {"scan_elements/in_temp_en": 1, "sampling_frequency": 50, **attributes}
    tree["sampling_frequency_available"] = "10 50 104 500"
    return Iio(root, tree, lambda _, stamp: ACCEL_BYTES + GYRO_BYTES + struct.pack("<4xq", stamp))


def test_alignment_as_in_the_kernels_documentation():
    elements, size = scan_layout(["be:u16/16>>0", "be:u32/32>>0", "be:u32/32>>0", "be:u64/64>>0"])
    assert [element.at for element in elements] == [0, 4, 8, 16] and size == 24


def test_a_buffered_imu_has_the_kernels_stamps_and_survives_replugging(tmp_path):
    device = imu(tmp_path, **{"trigger/current_trigger": "mpu6050-dev0"})
    with device, running("imus", "pelvis", **device.settings) as driver:
        stamps, rows = driver.take(10)
        assert np.isnan(rows[:, :4]).all() and rows[-1, 4:] == pytest.approx(ROW)
        assert not ((stamps - round(device.start * 1e9)) % 10_000_000).any()
        assert (device["sampling_frequency"], device["scan_elements/in_temp_en"]) == ("104", "0")
        driver.recovers_from_unplugging(device, "no IIO devices are called mpu6050")
        driver.supervisor.stop()
        assert device["buffer/enable"] == "0"


def test_the_devices_own_trigger_is_chosen(tmp_path):
    (tmp_path / "sys/trigger0").mkdir(parents=True)
    (tmp_path / "sys/trigger0/name").write_text("mpu6050-dev0\n")
    with imu(tmp_path, **{"trigger/current_trigger": ""}) as device:
        with running("imus", "pelvis", **device.settings) as driver:
            assert driver.take(2)[1][-1, 4:] == pytest.approx(ROW)
            assert device["trigger/current_trigger"] == "mpu6050-dev0"
        with running("imus", "pelvis", **device.settings, trigger="timer") as driver:
            driver.says("no IIO trigger timer; present: mpu6050-dev0")


def test_without_a_trigger_it_is_polled(tmp_path):
    raw = dict(zip([*GYRO, *ACCEL], [100, -200, 300, 50, -25, 1000], strict=True))
    tree = {"trigger/current_trigger": "", **{f"in_{name}_raw": v for name, v in raw.items()}}
    with imu(tmp_path, **tree) as device, running("imus", "pelvis", **device.settings) as driver:
        assert driver.take(3)[1][-1, 4:] == pytest.approx(ROW)
        assert device["buffer/enable"] == "0"


def test_accelerometer_and_gyroscope_as_two_devices(tmp_path):
    def part(number, name, types, data):
        tree = {"name": name, **iio_buffer(types), **SCALES}
        return Iio(tmp_path, tree, lambda _, stamp: data + struct.pack("<2xq", stamp), number)

    with part(0, "lsm_accel", ACCEL, ACCEL_BYTES) as accel, part(1, "lsm_gyro", GYRO, GYRO_BYTES):
        with running("imus", "pelvis", **accel.settings) as driver:
            driver.says("drivers.imus.pelvis.gyro_device")
        with running("imus", "pelvis", **accel.settings, gyro_device="lsm_gyro") as driver:
            assert driver.take(5)[1][-1, 4:] == pytest.approx(ROW)


def test_a_polled_barometer_gives_pascals_with_the_papers_settings(tmp_path):
    with (
        Iio(tmp_path, BMP390) as device,
        running("barometers", "worn", **device.settings) as driver,
    ):
        assert driver.take(3)[1] == pytest.approx(101325.5)
        assert [device[name] for name in list(BMP390)[2:]] == ["16", "2", "25", "0"]
        driver.recovers_from_unplugging(device, "Load its kernel driver")


def test_a_buffered_barometer(tmp_path):
    tree = BMP390 | iio_buffer({"pressure": "le:u32/32>>0"}) | {"in_pressure_scale": "0.000010000"}
    device = Iio(tmp_path, tree, lambda _, stamp: struct.pack("<I4xq", 9_876_543, stamp))
    with device, running("barometers", "worn", **device.settings, configure=False) as driver:
        assert driver.take(3)[1] == pytest.approx(98765.43)
        assert device["sampling_frequency"] == "50.000000"


def test_two_devices_of_one_name_are_told_apart_by_folder(tmp_path):
    with (
        Iio(tmp_path, BMP390) as first,
        Iio(tmp_path, BMP390 | {"in_pressure_input": 99}, number=1),
    ):
        with running("barometers", "worn", **first.settings) as driver:
            driver.says("2 IIO devices are called bmp380")
        with running("barometers", "worn", **first.settings | {"device": "iio:device1"}) as driver:
            assert driver.take(1)[1] == pytest.approx(99000)


HEEL_STRIKE = {"accel": [30.0, -5.0, 60.0], "anglvel": [1.0, -9.0, 2.0]}  # 6 g and 516 deg/s


@contextmanager
def chip(root, make):
    if make == "invensense":
        with IioChip(root, "mpu6050", INVENSENSE_SCALES, HEEL_STRIKE) as device:
            yield device, device.settings
        return
    accel, gyro = ({kind: xyz} for kind, xyz in HEEL_STRIKE.items())
    with (
        IioChip(root, "lsm6dso_accel", ST_SCALES, accel) as device,
        IioChip(root, "lsm6dso_gyro", ST_SCALES, gyro, number=1, start=device.start),
    ):
        yield device, device.settings | {"gyro_device": "lsm6dso_gyro"}


@pytest.mark.parametrize("make", ["st", "invensense"])
@pytest.mark.parametrize(
    ("wanted", "range_g", "clips"),
    [
        ({}, 16, False),
        ({"acceleration_range_g": 8, "gyro_range_deg_s": 1000}, 8, False),
        ({"acceleration_range_g": 100}, 16, False),
        ({"acceleration_range_g": 3}, 4, True),
        ({"gyro_range_deg_s": 250}, 16, True),
        ({"configure": False}, 2, True),
    ],
)
def test_the_range_is_set_and_saturation_reported(tmp_path, make, wanted, range_g, clips):
    with (
        chip(tmp_path, make) as (_, settings),
        running("imus", "left_foot", **settings, **wanted) as driver,
    ):
        row = driver.take(3)[1][-1, 4:]
        assert driver.backend.details["acceleration_range_g"] == range_g
        if clips:
            driver.says("samples saturated")
        else:
            assert row == pytest.approx(HEEL_STRIKE["anglvel"] + HEEL_STRIKE["accel"], abs=0.005)
            assert driver.health().saturated == 0


def test_a_fifos_stamps_are_taken_as_the_chips_clock(tmp_path):
    with IioChip(tmp_path, "lsm6dso", ST_SCALES, HEEL_STRIKE) as device:
        device.clock_rate = 0.97
        with running("imus", "pelvis", **device.settings) as driver:
            wait(lambda: abs(driver.health().clock_drift_ppm + 30_000) < 3_000, driver.health)


@pytest.mark.parametrize("ppm", [-20_000, -700, -50, 50, 700, 20_000])
def test_an_st_chips_clock_is_followed_through_its_reset_and_lost_samples(ppm):
    rate, period_s = 1 + ppm * 1e-6, 1 / 26
    true = 10**12 + (np.arange(450 / period_s) * period_s / rate * 1e9).astype(np.int64)
    stamps = st_stamps(true, rate)
    kept = np.arange(len(true)) % 1000 != 500
    true, stamps = true[kept], stamps[kept]
    assert np.abs(stamps - true).max() > 0.02e9
    arrivals = true + 3e5 + np.random.default_rng(0).exponential(1e6, len(true))
    clock = FifoClock(period_s)
    batches = np.array_split(np.arange(len(true)), len(true) // 2)
    found = np.concatenate([clock.adopt(stamps[rows], int(arrivals[rows[-1]])) for rows in batches])
    assert np.abs(found - true)[100:].max() < 1.5e6
    assert (1 / (1 + clock.drift) - 1) * 1e6 == pytest.approx(ppm, abs=20)
