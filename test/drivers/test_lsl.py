import re
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from emulated import running
from emulated_plates import AmtiApp, Outlet, local_lsl

local_lsl()


def test_an_imu_in_other_units_and_order_keeps_the_senders_stamps():
    row = [99, 0.8, 0, 0.6, 0, 90, -180, 0, 0, 0.5, 1]  # counter, w x y z, deg/s, g
    settings = {
        "quaternion_channels": [3, 4, 5, 2],
        "gyro_channels": [6, 7, 8],
        "gyro_unit": "deg/s",
    }
    settings |= {"acceleration_channels": [9, 10, 11], "acceleration_unit": "g"}
    with Outlet(lambda _: row, burst=10) as outlet:
        with running("imus", "pelvis", **outlet.settings, **settings) as driver:
            stamps, rows = driver.take(40)
        assert rows[0] == pytest.approx(
            [0, 0.6, 0, 0.8, np.pi / 2, -np.pi, 0, 0, 4.903325, 9.80665]
        )
        assert np.median(np.diff(stamps)) == pytest.approx(5e6, abs=1e4)  # though they come in tens


def test_a_six_channel_plate_on_a_foreign_clock_and_replugged():
    row = [10, 20, 700, 70, 35, 2, 0]  # with the trigger channel of the AMTI app
    outlet = Outlet(lambda _: row, clock_offset_s=1.7e9)
    with outlet, running("plates", "left", **outlet.settings) as driver:
        stamps, rows = driver.take(5)
        assert rows[0] == pytest.approx([-10, 20, 700, -70, 35, 2])
        assert outlet.start < stamps[-1] * 1e-9 < time.monotonic()
        driver.recovers_from_unplugging(outlet, "is not there")


def test_a_kistler_plate_in_volts():
    settings = {"channels": list(range(1, 9)), "calibration": [250] * 4 + [500] * 4}
    settings |= {"sensor_spacing_m": [0.12, 0.2], "surface_offset_m": [0, 0, -0.045]}
    with Outlet(lambda _: [0, 0, 0, 0, 1, 0, 0, 0]) as outlet:  # 500 N straight onto sensor 1
        with running("plates", "left", **outlet.settings, **settings) as driver:
            rows = driver.take(2)[1]
        assert rows[0] == pytest.approx([0, 0, 500, *np.cross([0.12, -0.2, 0], [0, 0, 500])])


def test_two_senders_of_one_name_and_too_few_channels_are_explained():
    with Outlet(lambda _: [0] * 3) as first, Outlet(lambda _: [0] * 6, name=first.name):
        with running("plates", "left", **first.settings) as driver:
            driver.says("Choose one with drivers.plates.left.source_id")
        with running("plates", "left", **first.settings, source_id=first.source_id) as driver:
            driver.says("no numeric channel 6; it has 3 channels")


def test_the_amti_example_in_the_docs_reads_the_apps_pounds_and_inches():
    page = (Path(__file__).parents[2] / "docs/force_plates.md").read_text()
    (example,) = (rig for rig in re.findall(r"```yaml\n(.*?)```", page, re.S) if "AMTI" in rig)
    settings = yaml.safe_load(example)["drivers"]["plates"]["left"]
    force, cop = np.array([10, 20, 700]), np.array([0.05, 0.1, 0])
    app = AmtiApp([*force, *np.cross(cop + settings["surface_offset_m"], force)])
    with app, running("plates", "left", **settings) as driver:
        assert driver.take(1)[1][0] == pytest.approx([-10, 20, 700, -70, -35, 0], abs=1e-3)


def test_the_amti_apps_second_plate_is_not_passed_off_as_the_first():
    first, second = [0, 0, 300, 0, 0, 0], [0, 0, 400, 0, 0, 0]
    with AmtiApp(first, second) as app, running("plates", "left", **app.settings) as driver:
        driver.says("writes the second over the first")
        assert not driver.blocks
    app = AmtiApp(first, second, mended=True)
    with app, running("plates", "left", **app.settings, force_unit="lbf") as driver:
        assert driver.take(1)[1][0] == pytest.approx(first)


@pytest.mark.parametrize("row", [[0, 0, -39.2, 0, 0, 0], [0, 0, 9.8, 0, 8.72, 0]])
def test_an_imu_at_the_end_of_its_stated_range_is_reported(row):
    ranges = {"acceleration_range_g": 4, "gyro_range_deg_s": 500}
    outlet = Outlet(lambda k: np.multiply(row, 0.9 if k % 2 else 1))
    with outlet, running("imus", "left_foot", **outlet.settings, **ranges) as driver:
        driver.take(40)
        driver.supervisor.stop()
        assert driver.backend.saturated == pytest.approx(driver.health().samples / 2, abs=3)
