"""The building blocks, each against a closed form or an independent solution."""

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from com_estimation.estimators.tracof import detection
from com_estimation.estimators.tracof.complementary import complementary, noise_levels
from com_estimation.filters.madgwick import algebraic, madgwick
from com_estimation.fusion.height import Transition
from com_estimation.fusion.height.signals import scale_height
from com_estimation.rig.tracof import Tracof
from com_estimation.simulation.signals import clock, ease, pulses


def test_scale_height_is_that_of_the_standard_atmosphere():
    assert scale_height(15.0) == pytest.approx(8434.5, abs=1)


@pytest.mark.parametrize("force", [(0, 0, 9), (0, 0, -9), (9, 0, 0), (1, -2, 3), (3, 2, -1e-3)])
def test_algebraic_quaternion_turns_the_force_upright(force):
    q, force = np.empty(4), np.array(force, float)
    algebraic(q, tuple(force))
    assert np.linalg.norm(q) == pytest.approx(1)
    assert Rotation.from_quat(q).apply(force) == pytest.approx([0, 0, np.linalg.norm(force)])


@pytest.mark.parametrize(("beta", "low", "high"), [(0.02, 0, 0.5), (0.0, 3, 180)])
def test_madgwick_holds_the_tilt_against_a_gyroscope_bias(beta, low, high):
    rate, time = np.array([0.06, -0.04, 0.02]), clock(20, 200)
    truth = Rotation.from_rotvec([1.0, 2.0, 0.0]) * Rotation.from_rotvec(time[:, None] * rate)
    q, forces = np.full(4, np.nan), truth.inv().apply([0, 0, 9.8])
    for force in forces:
        madgwick(q, tuple(rate + 0.01), tuple(force), 0.005, beta)
    tilt = np.degrees(np.arccos(Rotation.from_quat(q).apply(forces[-1])[2] / 9.8))
    assert low <= tilt < high


def test_complementary_filter_is_its_transfer_function():
    time, ratio = clock(20, 500), 0.3
    acceleration, barometric = np.sin(2 * time), ease(time, 5, 1)
    poles = [1, np.sqrt(2 * ratio), ratio]
    expected = signal.lsim(([1], poles), acceleration, time)[1]
    expected += signal.lsim((poles[1:], poles), barometric, time)[1]
    assert (
        np.abs(complementary(time, acceleration, barometric, ratio)[:, 0] - expected).max() < 2e-3
    )


def test_noise_levels_come_from_the_data_unless_given():
    rng, time = np.random.default_rng(0), clock(60, 100)
    acceleration = np.sin(6 * time) + rng.normal(0, 0.04, len(time))
    barometric = np.full(len(time), np.nan)
    barometric[::4] = ease(time[::4], 20, 2) + rng.normal(0, 0.15, len(time[::4]))
    assert noise_levels(acceleration, barometric, Tracof()) == pytest.approx((0.04, 0.15), rel=0.1)
    given = Tracof(acceleration_noise_m_s2=0.2, height_noise_m=0.3)
    assert noise_levels(acceleration, barometric, given) == (0.2, 0.3)


def test_b_takes_the_squat_and_a_the_rest():
    time = clock(40, 25)
    height = 0.4 * ease(time, 3, 2) - 0.5 * pulses(time, [12], 1.5) - 0.4 * pulses(time, [22], 2, 5)
    height += 0.002 * np.cos(3 * time) + 0.08 * ease(time, 35, 1)
    assert len(detection.algorithm_a(height, 0.1)) == 5
    assert len(detection.algorithm_b(time, height, 0.1)) == 1
    found = time[np.array(detection.detect(time, height, 0.1))]
    assert np.abs(found - [[3, 5], [12, 15], [22, 24], [29, 31]]).max() < 1.1


def test_detrending_takes_weather_and_leaves_a_change_of_floor():
    time = clock(300, 5)
    assert np.abs(detection.detrend(time, 1e-5 * (time - 100) ** 2)).max() < 1e-9
    floors = 9 * ease(time, 100, 40)
    assert np.array_equal(detection.detrend(time, floors), floors)


def test_figures_of_a_transition():
    squat = Transition(
        np.arange(4) + 7, np.array([0, -0.4, -0.1, 0.02]), np.array([0, -0.6, 0.5, 0])
    )
    assert (squat.start_ns, squat.end_ns) == (7, 10)
    figures = squat.displacement, squat.excursion, squat.distance, squat.peak_velocity
    assert figures == pytest.approx((0.02, -0.4, 0.82, -0.6))
