"""Transitions by `tracof` and by `fused`, causally and with --smooth."""

import numpy as np
import pytest
from vertical_cases import VARIANTS, intervals, run

from com_estimation.core.errors import SensorError
from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import COM, COM_VALID, VELOCITY, VELOCITY_VALID
from com_estimation.fusion.height.segmenter import MAX_TRANSITION_S
from com_estimation.pipeline import smoothing
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import daily
from com_estimation.simulation.daily import Day
from com_estimation.simulation.sensors import START_NS


@pytest.fixture(scope="module")
def tasks():
    day = Day(4).pause(5).chair_rise().walk(6).steps(2).walk(5).pause(1).squat().pause(4)
    day.steps(-1).pause(4).bed_rise(-1).pause(6).bed_rise().walk(5).chair_rise(-1, slow=True)
    motion = day.pause(5).motion()
    return motion, daily.record(motion, seed=4)


def rmse(event, motion):
    truth = np.interp((event.stamps - START_NS) / 1e9, motion.time, daily.sensor_height(motion))
    return np.sqrt(np.mean((event.heights - truth + truth[0]) ** 2))


def test_the_protocols_have_the_papers_transitions():
    mattress, stair = daily.mattress_protocol(0), daily.stair_protocol(0)
    assert (len(intervals(mattress)), len(intervals(stair))) == (16, 22)
    assert {*mattress.marks, *stair.marks} == set(daily.TASKS)
    for motion in (mattress, stair):
        assert 270 < motion.time[-1] < 420
        assert all(1 <= end - start <= 3 for start, end in intervals(motion))


@pytest.mark.parametrize(
    ("method", "smooth", "settings", "limit"),
    [
        ("fused", False, {}, 0.015),
        ("fused", True, {}, 0.01),
        ("tracof", False, {}, 0.02),
        ("tracof", True, {}, 0.02),
        ("tracof", True, {"orientation": "madgwick"}, 0.025),
        ("tracof", True, {"acceleration_noise_m_s2": 0.03, "height_noise_m": 0.1}, 0.02),
    ],
)
def test_all_six_tasks(tasks, method, smooth, settings, limit):
    motion, recording = tasks
    result = run(recording, method, smooth, **settings)
    assert result.f1(motion) == 1
    assert np.median([rmse(event, motion) for event in result.sweep.events]) < limit
    squat = result.sweep.events[2]
    assert squat.displacement == pytest.approx(0, abs=0.06)
    assert squat.distance == pytest.approx(-2 * squat.excursion, rel=0.2)


def test_as_published_the_height_is_the_sum_of_the_transitions(tasks):
    result = run(tasks[1], "tracof", True)
    sweep, inside, level = result.sweep, np.zeros(len(result.sweep), bool), 0.0
    for event in sweep.events:
        rows = np.searchsorted(sweep.stamps, event.stamps)
        np.testing.assert_allclose(result.height[rows], level + event.heights, atol=1e-12)
        inside[rows], level = True, level + event.displacement
    assert result.height[-1] == pytest.approx(level)
    assert not sweep.out[:, [COM_VALID, VELOCITY_VALID]].any()
    assert np.isfinite(sweep.out[inside, VELOCITY + 2]).all()
    assert np.isnan(sweep.out[~inside, VELOCITY + 2]).all()
    assert np.isnan(sweep.out[:, COM : COM + 2]).all()


def test_the_baseline_follows_the_whole_trial(tasks):
    motion, recording = tasks
    error = run(recording, "tracof", True, whole_trial=True).error(motion)
    assert 0.01 < error.std() < 0.15


@pytest.mark.parametrize("method", ["fused", "tracof"])
def test_each_is_known_within_two_seconds_of_its_end(tasks, method):
    motion, recording = tasks
    rig = load_rig(None, {"method": method})
    sweeps = estimate(MemoryRecording(recording.blocks, chunk_s=0.05), rig)
    known = [(sweep.stamps[-1], event) for sweep in sweeps for event in sweep.events]
    for (now, event), (_, end) in zip(known, intervals(motion), strict=True):
        assert now - event.end_ns < 2e9
        assert (now - START_NS) / 1e9 - end < 2


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
def test_one_that_ends_with_the_recording_is_kept(method, smooth):
    motion = Day().pause(6).chair_rise().pause(0.5).motion()
    assert run(daily.record(motion), method, smooth).f1(motion) == 1


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
def test_the_threshold_is_a_setting(tasks, method, smooth):
    result = run(tasks[1], method, smooth, min_displacement_m=0.55)
    assert np.sign(result.displacements).tolist() == [-1, 1]  # lying down and getting up


@pytest.mark.parametrize("method", ["fused", "tracof"])
def test_seams_between_smoothing_windows_lose_and_repeat_nothing(method, monkeypatch):
    day = Day().pause(38).squat().pause(30).steps(110).pause(5).chair_rise(-1).pause(40)
    motion = day.motion()
    recording = daily.record(motion)
    whole = run(recording, method, True)
    monkeypatch.setattr(smoothing, "_WINDOW_NS", 40 * 10**9)
    parts = run(recording, method, True)
    assert np.abs(parts.height - whole.height).max() < 0.15
    assert np.abs(np.diff(parts.height)).max() < 0.015
    assert sum(parts.displacements) == pytest.approx(sum(whole.displacements), abs=0.15)
    bounds = [stamp for event in parts.sweep.events for stamp in (event.start_ns, event.end_ns)]
    assert bounds == sorted(bounds)


def test_a_very_long_ride_comes_in_parts():
    result = run(daily.record(Day().pause(5).lift(-200).pause(5).motion()), "tracof")
    assert sum(result.displacements) == pytest.approx(-200, abs=0.5)
    assert all(e.end_ns - e.start_ns < (MAX_TRANSITION_S + 2) * 1e9 for e in result.sweep.events)


@pytest.mark.parametrize(("method", "smooth"), VARIANTS)
def test_a_moment_of_data_gives_none(method, smooth):
    assert not run(daily.record(Day().pause(0.3).motion()), method, smooth).displacements


def test_tracof_asks_for_a_barometer(tasks):
    with pytest.raises(SensorError, match="needs a barometer"):
        run(tasks[1].blocks[:1], "tracof")
