"""Faults between real processes: nothing crashes, nothing wrong is valid, and estimates return.

Recovery is judged by header stamps, which a busy machine does not stretch.
benchmarks/live_faults.py measures it on the wall clock.
"""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import two_hosts
import yaml
from ros_harness import Ros, stamp_of
from ros_harness import ros as ros

# isort: split
from com_estimation.msg import BalanceState
from emulated_lab import Lab
from geometry_msgs.msg import PointStamped
from live_cases import (
    BODY,
    LEGS,
    PATIENT,
    assert_nothing_wrong_is_valid,
    fresh,
    reached,
    seconds,
    swaying,
    valid_share,
    xyz,
)

from com_estimation.core.samples import MemoryRecording
from com_estimation.nodes.runtime.replay import messages
from com_estimation.simulation import biped
from com_estimation.simulation.sensors import START_NS

STATE = "/com_estimation/state"


def between(timed, start_s, end_s):
    return [item for item in timed if start_s <= (item[0] - START_NS) / 1e9 < end_s]


def test_estimator_and_publisher_killed_and_restarted(ros):
    motion, recording = swaying(7.0)
    states, timed = ros.listen(STATE, BalanceState), list(messages(recording))
    first = ros.node("estimator", BODY | PATIENT)
    outlets = ros.connect(recording)
    ros.send(outlets, between(timed, 0, 2.5), rate=0)
    reached(ros, states, 2.49)
    assert first.stop(signal.SIGKILL) == -signal.SIGKILL
    ros.send(outlets, between(timed, 2.5, 3), rate=0)

    second = ros.node("estimator", BODY | PATIENT)  # in mid-sway, with the latched plate frames
    ros.diagnostics()
    ros.wait(lambda: "ready" in second.output and len(ros.diagnostics()) > len(recording.streams))
    ros.send(ros.connect(recording), between(timed, 3, 5), rate=0)
    reached(ros, states, 4.99)
    assert valid_share(states, 4, 5) == 1

    for publisher in outlets.publishers.values():
        ros.probe.destroy_publisher(publisher)
    outlets.publishers.clear()
    ros.wait(lambda: not states[-1].com_valid, "the watchdog")
    outlets.reliable = False  # the driver comes back with another QoS
    ros.send(ros.connect(recording), between(timed, 5.5, 8), rate=2)
    reached(ros, states, 6.9)
    assert valid_share(states, 6.5, 6.9) > 0.9
    assert_nothing_wrong_is_valid(states, motion)


def test_loss_reordering_and_jitter(ros):
    """Each message is lost with a chance of 10 %, or else delayed by up to 50 ms."""
    motion, recording = swaying(10.0)
    states, rng = ros.listen(STATE, BalanceState), np.random.default_rng(0)
    ros.node("estimator", BODY | PATIENT)
    kept = [item for item in messages(recording) if rng.random() > 0.1]
    delayed = [(when + rng.integers(50_000_000), *rest) for when, *rest in kept]
    ros.send(ros.connect(recording), sorted(delayed, key=lambda item: item[0]), rate=5)
    reached(ros, states, 9.8)
    rows = [state for state in fresh(states) if seconds(state) > 1]
    assert (np.diff([stamp_of(state) for state in rows]) > 0).all()
    assert len(rows) > 400
    assert np.mean([state.com_valid and state.capture_point_valid for state in rows]) > 0.9
    assert_nothing_wrong_is_valid(states, motion)


def test_nan_infinite_and_frozen_values(ros):
    motion, recording = biped.bobbing(25.0, 100)
    topics = ("/joint_states", "/imu/imu_link", "/wrench/left_sole")
    faults = [(topic, value) for topic in topics for value in (np.nan, np.inf, "frozen")]
    blocks = {b.stream.topic: replace(b, values=b.values.copy()) for b in recording.blocks}
    starts = 200 + 250 * np.arange(len(faults))
    for start, (topic, value) in zip(starts, faults, strict=True):
        values = blocks[topic].values
        values[start : start + 60] = values[start] if value == "frozen" else value
    states, points = (
        ros.listen(STATE, BalanceState),
        ros.listen("/com_estimation/com", PointStamped),
    )
    ros.node("estimator", PATIENT, rig=biped.RIG)
    ros.play(MemoryRecording(list(blocks.values())), rate=20)
    reached(ros, states, 24.9)
    assert_nothing_wrong_is_valid(states, motion)
    assert np.isfinite([xyz(message.point) for message in points]).all()
    for start, (topic, value) in zip(starts / 100, faults, strict=True):
        assert valid_share(states, start + 1.6, start + 2.4) == 1, (topic, value)
        during = [state for state in states if start + 0.4 < seconds(state) < start + 0.6]
        if topic != "/imu/imu_link":  # which flat feet can stand in for
            assert not any(s.cop_valid and not s.cop_estimated for s in during), (topic, value)


@pytest.mark.skipif(not two_hosts.available(), reason="needs root, iproute2 and nftables")
def test_drivers_on_another_host_with_the_link_lossy_and_cut(tmp_path):
    """In a new process, since Fast DDS reads the network interfaces only once."""
    path = os.pathsep.join(
        [str(Path(__file__).parents[1] / "support"), os.environ.get("PYTHONPATH", "")]
    )
    command, env = [sys.executable, __file__, tmp_path], {**os.environ, "PYTHONPATH": path}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def across_two_hosts(tmp_path):
    with ExitStack() as stack:
        hosts = stack.enter_context(two_hosts.TwoHosts())
        stack.enter_context(hosts.on("desk"))
        ros, rig = stack.enter_context(closing(Ros(tmp_path, two_hosts.DDS))), tmp_path / "rig.yaml"
        with hosts.on("robot"):
            lab = Lab(stack)
            lab.rig["drivers"]["imus"]["suit"] |= {
                "segments": [*LEGS, "left_upper_arm", "right_upper_arm"]
            }
            lab.rig["timing"] = {"max_wait_s": 1}
            rig.write_text(yaml.safe_dump(lab.rig))
            nodes = [ros.node(name, rig=rig) for name in ("imu_driver", "plate_driver")]
        states = ros.listen(STATE, BalanceState)
        nodes.append(ros.node("estimator", rig=rig))
        ros.diagnostics()

        def await_valid(count):
            first = len(states)
            ros.wait(
                lambda: sum(s.com_valid and not s.cop_estimated for s in states[first:]) > count,
                "valid states",
            )

        await_valid(100)
        hosts.lose(10)
        await_valid(100)
        hosts.lose(100)
        ros.wait(lambda: "samples have stopped" in ros.complaints() and not states[-1].com_valid)
        cut = len(states)
        ros.wait(lambda: len(states) > cut + 20)
        assert not any(state.com_valid or state.cop_valid for state in states[cut:])
        hosts.lose(0)
        await_valid(100)
        assert [node.stop() for node in nodes] == [0, 0, 0]
    valid = [state for state in states if state.com_valid]
    truth = lab.truth([stamp_of(state) for state in valid])[:, :3]
    error = np.abs([xyz(state.com) for state in valid] - truth).max()
    assert error < 0.05, f"a valid CoM is {error:.3f} m off"


if __name__ == "__main__":
    across_two_hosts(Path(sys.argv[1]))
