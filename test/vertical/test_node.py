"""The TRA-COF node on real ROS 2."""

import numpy as np
import pytest
from ros_harness import ros, stamp_of  # noqa: F401
from vertical_cases import run

from com_estimation.recordings.open import open_recording
from com_estimation.simulation import daily

# isort: split
from com_estimation.msg import Transition


def nanoseconds(time):
    return time.sec * 10**9 + time.nanosec


@pytest.mark.parametrize("is_alone", [True, False])
def test_it_publishes_what_the_offline_command_finds(ros, is_alone):  # noqa: F811
    recording = daily.record(daily.Day().pause(3).chair_rise().pause(3).squat().pause(3).motion())
    expected = run(recording, "tracof").sweep.events
    heard = ros.listen("/com_estimation/transition", Transition)
    if is_alone:
        ros.node("tracof", {"timing.max_wait_s": 10.0})
    else:
        ros.command("run", "--method=tracof", "--set=timing.max_wait_s=10")
    ros.wait(lambda: ros.diagnostics(), "the node")
    ros.play(recording, rate=4.0)
    ros.wait(lambda: len(heard) == 2, "two transitions")
    assert ros.probe.count_subscribers("/pressure") == 1  # the pipeline runs once

    for message, event in zip(heard[:], expected, strict=True):
        start, end = nanoseconds(message.start), nanoseconds(message.end)
        assert abs(start - event.start_ns) < 5e8
        assert 0 < stamp_of(message) - end < 2e9
        assert message.header.frame_id == "odom"
        assert message.displacement == pytest.approx(event.displacement, abs=0.03)
        assert message.excursion == pytest.approx(event.excursion, abs=0.03)
        assert message.distance == pytest.approx(np.abs(np.diff(message.height)).sum(), abs=1e-4)
        assert abs(message.peak_velocity) == pytest.approx(np.abs(message.velocity).max(), abs=1e-6)
        assert message.time[-1] == pytest.approx((end - start) / 1e9, abs=1e-5)
        assert len(message.time) == len(message.height) == len(message.velocity) > 100


def test_on_a_recorded_lift_it_gives_the_offline_transitions(ros, shared):  # noqa: F811
    bag = shared / "worn/height_advio_07_lift/bag"
    sweep = run(open_recording(bag), "tracof").sweep
    expected = [event for event in sweep.events if event.end_ns < sweep.stamps[-1] - 2e9]
    assert sum(event.displacement > 3 for event in expected) == 5  # floors
    heard = ros.listen("/com_estimation/transition", Transition)
    ros.node("tracof", {"timing.max_wait_s": 10.0})
    ros.wait(lambda: ros.diagnostics(), "the node")
    ros.play(open_recording(bag), rate=8.0)
    ros.wait(lambda: len(heard) >= len(expected), "every transition")

    for message, event in zip(heard[: len(expected)], expected, strict=True):
        assert abs(nanoseconds(message.start) - event.start_ns) < 5e8
        assert abs(nanoseconds(message.end) - event.end_ns) < 5e8
        assert message.displacement == pytest.approx(event.displacement, abs=0.05)
