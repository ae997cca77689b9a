"""With a whole suit, the barometer moves the floor under the body model."""

from dataclasses import replace

import numpy as np
import pytest
from vertical_cases import run

from com_estimation.core.sweep import CAPTURE, CAPTURE_VALID, COM, COP, FLOOR
from com_estimation.fusion.results import GAIT
from com_estimation.simulation import daily, sensors, standing
from com_estimation.simulation.barometer import LOGGER, PHONE, TYPICAL, barometer, door
from com_estimation.simulation.signals import ease
from com_estimation.simulation.stairs import stairs
from com_estimation.simulation.subjects import average_person
from com_estimation.simulation.walking import Gait, walk

PERSON = average_person()


def raised(motion, floor):
    return replace(motion, position=motion.position + np.outer(floor, [0, 0, 1])[:, None])


def estimated(motion, smooth, air=None, device=TYPICAL, imus=sensors.SUIT, more=()):
    blocks = [*sensors.record(motion, imus, errors=sensors.TYPICAL).blocks, *more]
    pelvis = motion.point("pelvis", daily.LOWER_BACK)[:, 2]
    subject = {"subject.mass": PERSON.subject.mass, "subject.height": PERSON.subject.height}
    return run([*blocks, barometer(motion.time, pelvis, device, air)], smooth=smooth, **subject)


def com_error(motion, floor, smooth, air=None, device=TYPICAL):
    """Of the CoM's height, when the floor under `motion` rises by `floor`."""
    motion = raised(motion, floor)
    return (estimated(motion, smooth, air, device).height - motion.com[:, 2])[300:]


@pytest.mark.parametrize("smooth", [False, True])
def test_climbing_raises_the_com(smooth):
    motion = walk(PERSON.body, Gait(speed_m_s=0.8), 25.0, treadmill=False).motion
    assert np.abs(com_error(motion, 2.0 * ease(motion.time, 8, 14), smooth)).max() < 0.2


@pytest.mark.parametrize("smooth", [False, True])
def test_a_lift_raises_the_com(smooth):
    motion = standing.quiet(PERSON.body, 25.0)
    error = com_error(motion, 6.0 * ease(motion.time, 6, 12), smooth)
    assert np.abs(error).max() < 0.2


@pytest.mark.parametrize("smooth", [False, True])
def test_a_door_does_not(smooth):
    motion = standing.squats(PERSON.body, 2)
    assert np.abs(com_error(motion, 0 * motion.time, smooth, door(3.1, 25))).max() < 0.03


@pytest.mark.parametrize("device", [PHONE, LOGGER], ids=["phone", "logger"])
def test_a_level_floor_stays_level_however_the_barometer_wanders(device):
    motion = walk(PERSON.body, Gait(speed_m_s=1.0), 25.0, treadmill=False).motion
    result = estimated(motion, False, door(8, 18, 12), device)  # 1.5 m, as slowly as a ramp
    assert np.abs(result.sweep.out[:, FLOOR]).max() < 0.05


@pytest.mark.parametrize("rise", [0.17, -0.17])
def test_the_steps_correct_the_barometer_on_stairs(rise):
    motion = stairs(PERSON.body, 12, rise_m=rise)
    result = estimated(motion, False, door(4, 5, 8), LOGGER)  # 0.4 m between the floors
    error = result.height - motion.com[:, 2]
    assert np.abs(error).max() < 0.6
    assert result.sweep.out[-1, FLOOR] == pytest.approx(12 * rise, abs=0.2)


@pytest.mark.parametrize("rise", [0.17, -0.17])
def test_each_stair_is_counted_once(rise):
    rises = GAIT.of(estimated(stairs(PERSON.body, 12, rise_m=rise), False).sweep)["step_rise"]
    np.testing.assert_allclose(rises[np.abs(rises) > 0.05], np.full(12, rise), atol=0.05)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("sensed", ["suit", "suit and insoles", "pelvis"])
def test_in_a_lift_the_floor_and_the_capture_point_go_along(sensed, smooth):
    motion = standing.quiet(PERSON.body, 22.0)
    insoles = sensors.record(motion, foot_sensors=True).blocks if "insoles" in sensed else ()
    floor = -6.0 * ease(motion.time, 5, 12)
    motion, imus = raised(motion, floor), ("pelvis",) if sensed == "pelvis" else sensors.SUIT
    out = estimated(motion, smooth, imus=imus, more=insoles).sweep.out
    is_valid = out[:, CAPTURE_VALID] > 0
    assert is_valid[-1] or sensed == "pelvis"
    for column in (FLOOR, COP + 2, CAPTURE + 2):
        assert np.nanmax(np.abs(out[:, column] - floor)) < 0.25
    assert np.ptp(out[300:, COM + 2] - out[300:, FLOOR]) < 0.05
    lead = out[:, CAPTURE : CAPTURE + 2] - out[:, COM : COM + 2]
    assert np.abs(lead[is_valid]).max(initial=0) < 0.05
