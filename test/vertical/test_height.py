"""The continuous height of `fused` from one IMU and a barometer."""

import numpy as np
import pytest
from vertical_cases import VARIANTS, run, seconds, with_values, without

from com_estimation.core.errors import RigError
from com_estimation.core.samples import ACC, Block, MemoryRecording, Stream
from com_estimation.core.sweep import COM, COM_VALID, COM_VARIANCE, VELOCITY, VELOCITY_VARIANCE
from com_estimation.simulation import daily
from com_estimation.simulation.daily import Day


@pytest.fixture(scope="module")
def errand():
    day = Day(3).pause(4).chair_rise().walk(6).steps(14).walk(5).pause(2).lift(-9).pause(3)
    motion = day.squat().pause(4).motion()
    return motion, daily.record(motion)


@pytest.mark.parametrize(("smooth", "metres", "speed"), [(False, 0.06, 0.03), (True, 0.04, 0.02)])
def test_height_and_velocity_lie_within_their_variances(errand, smooth, metres, speed):
    motion, recording = errand
    result = run(recording, smooth=smooth)
    out, error = result.sweep.out[200:], result.error(motion)[200:]
    slip = out[:, VELOCITY + 2] - np.gradient(daily.sensor_height(motion), motion.time)[200:]
    assert np.sqrt(np.mean(error**2)) < metres
    assert np.sqrt(np.mean(slip**2)) < speed
    assert np.mean(error**2 < 9 * out[:, COM_VARIANCE + 2]) > 0.95
    assert np.mean(slip**2 < 9 * out[:, VELOCITY_VARIANCE + 2]) > 0.8
    assert not out[:, COM_VALID].any()  # only its height is known
    assert np.isnan(out[:, COM : COM + 2]).all()
    assert not result.warnings


@pytest.mark.parametrize("method", ["fused", "tracof"])
def test_any_split_gives_the_same_and_later_samples_change_nothing(errand, method):
    blocks = errand[1].blocks
    whole = run(blocks, method).sweep
    pieces = run(MemoryRecording(blocks, chunk_s=0.37), method).sweep
    np.testing.assert_array_equal(pieces.out, whole.out)
    for a, b in zip(pieces.events, whole.events, strict=True):
        np.testing.assert_array_equal(a.heights, b.heights)
    early = run([without(block, 20, np.inf) for block in blocks], method).sweep
    np.testing.assert_array_equal(early.out, whole.out[: len(early)])


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
@pytest.mark.parametrize(("metres", "speed"), [(40.0, 1.6), (-2.5, 0.15)])
def test_a_lift_ride_is_one_transition_although_it_feels_like_rest(method, smooth, metres, speed):
    motion = Day().pause(6).lift(metres, speed, 2.0).pause(6).motion()
    result = run(daily.record(motion), method, smooth)
    assert result.displacements == pytest.approx([metres], abs=0.12)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_recording_that_starts_in_a_moving_lift_recovers(smooth):
    motion = Day().lift(40).pause(8).motion()
    result = run([without(block, 0, 10) for block in daily.record(motion).blocks], smooth=smooth)
    assert np.ptp(result.error(motion)[result.time > 22]) < 0.3
    assert abs(result.sweep.out[-1, VELOCITY + 2]) < 0.02


@pytest.mark.parametrize(
    ("reach", "turn", "period", "limit"), [(0.05, 0.03, 6.0, 0.025), (0.1, 0.6, 1.2, 0.04)]
)
def test_slow_and_fast_movement_by_hand(reach, turn, period, limit):
    motion = daily.by_hand(0, reach, turn, period)
    error = run(daily.record(motion)).error(motion)[1000:]
    assert np.sqrt(np.mean((error[500:] - error[:-500]) ** 2)) < limit


@pytest.mark.parametrize("smooth", [False, True])
def test_a_knock_that_the_accelerometer_got_wrong_is_not_a_lift(smooth):
    motion = Day().pause(40).motion()
    imu, pressure = daily.record(motion).blocks
    imu.values[1000:1005, ACC.stop - 1] += 10.0  # 0.5 m/s that never was
    result = run([imu, pressure], smooth=smooth)
    assert np.abs(result.error(motion)[-1500:]).max() < 0.3
    assert abs(result.sweep.out[-1, VELOCITY + 2]) < 0.01


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
def test_the_imu_drops_out(method, smooth):
    motion = Day().pause(4).walk(20).pause(3).chair_rise(-1).pause(4).motion()
    imu, pressure = daily.record(motion).blocks
    result = run([without(without(imu, 8, 8.6), 13, 19), pressure], method, smooth)
    assert result.f1(motion) == 1


def test_the_pelvis_is_preferred_unless_the_rig_says_otherwise():
    motion = Day().pause(4).chair_rise().pause(4).motion()
    imu, pressure = daily.record(motion).blocks
    still = daily.record(Day().pause(seconds(imu)[-1]).motion()).blocks[0]
    blocks = [Block(Stream("/imu/torso", "imu"), still.stamps, still.values), imu, pressure]
    assert len(run(blocks, "tracof").displacements) == 1
    assert not run(blocks, "tracof", imu="torso").displacements
    with pytest.raises(RigError, match=r"tracof\.imu is 'head'.*pelvis"):
        run(blocks, "tracof", imu="head")


def test_a_sensor_worn_upside_down(errand):
    motion, recording = errand
    imu, pressure = recording.blocks
    flipped = with_values(imu, imu.values * [1, 1, 1, 1, 1, -1, -1, 1, -1, -1])
    assert run([flipped, pressure]).f1(motion) == 1
