"""Barometers that wander, filter, hold and interpolate: simulated, and then recorded."""

from dataclasses import replace

import numpy as np
import pytest
from vertical_cases import run, seconds, with_values, without

from com_estimation.core.samples import ACC, Block, Stream
from com_estimation.core.sweep import COM, COM_VARIANCE
from com_estimation.fusion.height.records import STEPS
from com_estimation.pipeline.chain import Pipeline
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import daily
from com_estimation.simulation.barometer import (
    LOGGER,
    PHONE,
    SLOW_PHONE,
    TYPICAL,
    BarometerErrors,
    barometer,
    door,
)
from com_estimation.simulation.daily import Day

DEVICES = {
    "phone": PHONE,
    "slow phone": SLOW_PHONE,
    "interpolated": LOGGER,
    "held": replace(LOGGER, is_interpolated=False),
}
every_device = pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def error_alone(block, motion):
    truth = np.interp(seconds(block), motion.time, daily.sensor_height(motion))
    error = -8580 * np.log(block.values[:, 0]) - truth
    return error - error[seconds(block) < 1].mean()


@pytest.fixture(scope="module")
def errand():
    day = Day(2).pause(4).walk(20).steps(20).walk(15).escalator(5).walk(15).pause(3).lift(-8)
    motion = day.pause(3).walk(10).motion()
    return motion, daily.record(motion).blocks[0]


@pytest.fixture(scope="module")
def stroll():
    motion = Day(5).walk(120).motion()
    return motion, daily.record(motion).blocks[0]


@every_device
@pytest.mark.parametrize(("smooth", "gain"), [(False, 0.97), (True, 1.03)])
def test_stairs_escalator_and_lift_with_an_accelerometer_3_percent_off(
    errand, device, smooth, gain
):
    motion, imu = errand
    values = imu.values.copy()
    values[:, ACC] *= gain
    pressure = barometer(motion.time, daily.sensor_height(motion), device)
    result = run([with_values(imu, values), pressure], smooth=smooth)
    assert rms(result.error(motion)) < rms(error_alone(pressure, motion))
    assert [d for d in result.displacements if abs(d) > 0.8] == pytest.approx([2.8, 5, -8], abs=1.0)


@every_device
def test_on_a_level_floor_most_of_the_wander_is_taken_out(stroll, device):
    motion, imu = stroll
    pressure = barometer(motion.time, daily.sensor_height(motion), device)
    result = run([imu, pressure])
    assert rms(result.error(motion)) < 0.5 * rms(error_alone(pressure, motion))
    assert all(abs(d) < 0.5 for d in result.displacements)


@pytest.mark.parametrize("rate_hz", [1, 6, 100])
@pytest.mark.parametrize("wander_m", [0.1, 0.3])
def test_the_wander_is_learnt_at_any_rate(stroll, rate_hz, wander_m):
    motion, imu = stroll
    device = BarometerErrors(0.3, 0.0, rate_hz=rate_hz, wander_pa=11.6 * wander_m, wander_s=2.0)
    steps = STEPS.of(run([imu, barometer(motion.time, daily.sensor_height(motion), device)]).sweep)
    learnt = np.sqrt(steps["wander_variance"][steps["dt"] > 0][-200:].mean())
    assert learnt == pytest.approx(wander_m, rel=0.35)


@pytest.mark.parametrize("device", [TYPICAL, PHONE], ids=["quiet", "phone"])
@pytest.mark.parametrize(("metres", "slope"), [(4, 1 / 12), (-4, 1 / 20)])
def test_a_ramp_that_passes_for_a_level_is_given_back(device, metres, slope):
    motion = Day().pause(4).walk(10).ramp(metres, slope).walk(10).motion()
    recording = daily.record(motion, barometer_errors=device)
    live, smoothed = (run(recording, smooth=smooth).error(motion) for smooth in (False, True))
    assert np.abs(live).max() < 1.6
    assert abs(live[-1]) < 1.0
    assert np.abs(smoothed).max() < 1.0


def test_a_sudden_change_wins_in_the_end_if_no_level_follows():
    motion = Day().pause(8).steps(80).motion()
    result = run(daily.record(motion, door(15, -20)))
    error = result.error(motion)
    assert np.abs(error[result.time < 40]).max() < 0.3
    assert error[-1] == pytest.approx(20 / 11.6, abs=0.3)


@pytest.mark.parametrize("late", ["/imu/torso", "/imu/pelvis"])
def test_the_height_outlives_a_change_of_sensors(late):
    """The pelvis's IMU takes over from the torso's; the torso's is merely added."""
    motion = Day().pause(4).lift(6).pause(8).motion()
    imu, pressure = daily.record(motion).blocks
    imus = [Block(Stream(f"/imu/{k}", "imu"), imu.stamps, imu.values) for k in ("torso", "pelvis")]
    pipeline, heights = Pipeline(load_rig(None, {"method": "tracof"}), live=True), []
    for start in np.arange(0, 20, 0.5):
        blocks = [b for b in (*imus, pressure) if b.stream.topic != late or start >= 15]
        for block in blocks:
            pipeline.add_stream(block.stream)
        pipeline.push([without(without(b, -1, start), start + 0.5, np.inf) for b in blocks])
        while (sweep := pipeline.run()) is not None:
            heights.extend(sweep.out[:, COM + 2])
    assert len(pipeline.setup.imus) == 2
    assert heights[-600:] == pytest.approx([6] * 600, abs=0.15)


@pytest.mark.parametrize(
    ("method", "smooth"), [("fused", False), ("fused", True), ("tracof", True)]
)
@pytest.mark.parametrize(
    ("name", "limit"),  # the limit is about the error of the barometer alone, plus 0.1 m
    [("advio_01_escalator_up", 0.3), ("advio_07_lift", 0.5), ("ipin_51_1_stairs", 0.5)],
)
def test_recorded_floors(shared, name, limit, method, smooth):
    folder = shared / f"worn/height_{name}"
    sweep = run(open_recording(folder / "bag"), method, smooth).sweep
    reference = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True)
    out = sweep.out[np.searchsorted(sweep.stamps / 1e9, reference["time"] + 1e-4) - 1]
    error = out[:, COM + 2] - reference["floor_z"]
    assert rms(error) < limit
    assert rms(error / np.sqrt(out[:, COM_VARIANCE + 2])) < 1.5


def test_a_recorded_level_walk_with_a_barometer_that_swings_by_a_metre(shared):
    assert np.ptp(run(open_recording(shared / "worn/lower_back_1/bag")).height) < 0.2
