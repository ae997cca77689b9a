"""What barometers and buildings do to the pressure."""

import numpy as np
import pytest
from scipy import signal
from vertical_cases import VARIANTS, run, seconds, with_values, without

from com_estimation.core.errors import SensorError
from com_estimation.core.sweep import COM_VARIANCE
from com_estimation.simulation import daily
from com_estimation.simulation.barometer import BarometerErrors, barometer, door, weather
from com_estimation.simulation.daily import Day

every_variant = pytest.mark.parametrize(("method", "smooth"), VARIANTS)


@pytest.fixture(scope="module")
def rising():
    """Rest for 8 s, then standing up and walking off."""
    return Day(1).pause(8).chair_rise().walk(8).pause(4).motion()


@pytest.mark.parametrize(("unit", "pascals"), [("hPa", 100), ("kPa", 1000)])
def test_another_unit_is_named_and_then_works(rising, unit, pascals):
    imu, pressure = daily.record(rising).blocks
    blocks = [imu, with_values(pressure, pressure.values / pascals)]
    with pytest.raises(SensorError, match=f"barometer.unit: {unit}"):
        run(blocks)
    mended = run(blocks, **{"barometer.unit": unit})
    np.testing.assert_allclose(mended.height, run([imu, pressure]).height, atol=1e-6)


@every_variant
@pytest.mark.parametrize("repeats", [4, 25])
def test_held_values_count_once(method, smooth, repeats):
    motion = Day().pause(8).lift(12).pause(4).walk(5).steps(-10).pause(5).motion()
    imu, pressure = daily.record(motion).blocks
    fresh = np.arange(len(pressure.stamps)) // repeats * repeats
    held = run([imu, with_values(pressure, pressure.values[fresh])], method, smooth)
    slow = run([imu, pressure.rows(np.unique(fresh))], method, smooth)
    np.testing.assert_allclose(held.height, slow.height, atol=1e-9)
    assert held.displacements == pytest.approx([12, -1.4], abs=0.3)


@every_variant
@pytest.mark.parametrize("open_s", [np.inf, 1.0], ids=["step", "pulse"])
def test_a_door_at_rest_is_no_movement(method, smooth, open_s):
    motion = Day().pause(45).motion()
    doors = [door(5 + 8 * k, pa, 0.3, open_s) for k, pa in enumerate((10, -20, 25, -25, 3))]
    result = run(daily.record(motion, lambda t: sum(each(t) for each in doors)), method, smooth)
    assert not result.displacements
    assert np.abs(result.height[300:]).max() < 0.02


@every_variant
@pytest.mark.parametrize(
    "air",
    [door(7.7, 25), door(8, -25, 0.01), door(8.3, 10, 0.5), door(8, -5), door(8, 20, open_s=1.5)],
)
def test_a_door_just_as_the_wearer_starts_to_move(rising, method, smooth, air):
    result = run(daily.record(rising, air), method, smooth)
    assert result.f1(rising) == 1
    assert np.abs(result.error(rising)[300:]).max() < 0.15
    assert result.displacements == pytest.approx([Day(1).chair], abs=0.13)


def test_as_published_a_door_spoils_the_transition(rising):
    result = run(daily.record(rising, door(8.3, 25)), "tracof", True, reject_disturbances=False)
    assert result.displacements != pytest.approx([Day(1).chair], abs=0.2)


@every_variant
def test_spikes(rising, method, smooth):
    imu, pressure = daily.record(rising).blocks
    pressure.values[[80, 210, 330, 331], 0] += [120, -60, 90, 40]
    pressure.values[[120, 280], 0] = [0.0, np.nan]
    result = run([imu, pressure], method, smooth)
    assert result.f1(rising) == 1
    assert np.abs(result.error(rising)[300:]).max() < 0.15


@every_variant
@pytest.mark.parametrize("walks", [False, True])
def test_a_gap_of_minutes_gives_no_transition(method, smooth, walks):
    day = Day().pause(5).walk(10).pause(5)
    motion = (day.walk(140) if walks else day.pause(140)).pause(5).chair_rise(-1).pause(4).motion()
    imu, pressure = daily.record(motion, door(60, 15, 60)).blocks
    result = run([imu, without(pressure, 25, 150)], method, smooth)
    assert result.f1(motion) == 1
    assert any("no new pressure" in warning for warning in result.warnings)
    if method == "fused":
        assert abs(result.error(motion)[-1]) < (2.0 if walks else 0.1)
        assert (
            abs(result.error(motion)[14900]) < 3 * result.sweep.out[14900, COM_VARIANCE + 2] ** 0.5
        )


@every_variant
def test_a_slow_barometer_that_repeats_its_value_leaves_no_gap(method, smooth):
    imu, pressure = daily.record(Day().pause(5).walk(30).motion()).blocks
    pressure = pressure.rows(np.diff(np.floor(seconds(pressure)), prepend=-1) > 0)
    pressure.values[10:16] = pressure.values[10]
    assert np.isfinite(run([imu, pressure], method, smooth).height[200:]).all()


@pytest.mark.parametrize("smooth", [False, True])
def test_weather_moves_nobody_who_sits_or_walks_on_the_level(smooth):
    motion = Day().pause(150).walk(300).motion()
    result = run(daily.record(motion, weather(-200)), smooth=smooth)  # 2.1 m in that time
    assert not result.displacements
    assert abs(result.error(motion)[14000]) < 0.02
    assert abs(result.error(motion)[-1]) < 0.3


@every_variant
def test_a_fan_at_rest_is_no_movement(method, smooth):
    result = run(daily.record(Day().pause(40).motion(), door(10, 25, 15)), method, smooth)
    assert not result.displacements
    assert np.abs(result.height[300:]).max() < 0.03


@every_variant
def test_a_stationary_barometer_cancels_the_building(method, smooth):
    motion = Day().pause(5).walk(30).steps(12).walk(30).motion()

    def air(t):
        return 12 * np.sin(t / 12) + door(20, 20)(t)

    blocks = daily.record(motion, air).blocks
    ambient = barometer(motion.time, 0 * motion.time, air=air, topic="/pressure/ambient")
    result = run([*blocks, without(ambient, 0, 2)], method, smooth)
    assert result.displacements == pytest.approx([12 * 0.14], abs=0.2)
    assert np.abs(result.error(motion)[300:]).max() < 0.25
    if method == "fused":
        assert np.abs(run(blocks, method, smooth).error(motion)).max() > 0.5


def test_a_barometer_that_filters_and_rounds(rising):
    imu, pressure = daily.record(rising, barometer_errors=BarometerErrors(noise_pa=2.5)).blocks
    first = pressure.values[0]
    filtered = first + signal.lfilter([0.25], [1, -0.75], pressure.values - first, axis=0)
    result = run([imu, with_values(pressure, filtered.round())])
    assert result.f1(rising) == 1
    assert np.abs(result.error(rising)[300:]).max() < 0.2


def test_the_temperature_scales_the_height():
    motion = Day().pause(5).lift(60, 2.0).pause(5).motion()
    imu = daily.record(motion).blocks[0]
    cold = barometer(motion.time, daily.sensor_height(motion), temperature_c=0.0)
    assert seconds(cold)[-1] > 40
    assert run([imu, cold], temperature_c=0).height[-1] == pytest.approx(60, abs=0.15)
    assert 60 < run([imu, cold]).height[-1] < 60 * 293.15 / 273.15 + 0.15
