"""The exoskeleton example, in one process and as real ROS processes."""

import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("mujoco")

from com_estimation.core.sweep import CAPTURE, VELOCITY
from examples.exoskeleton.law import Assistant
from examples.exoskeleton.loop import Loop
from examples.exoskeleton.wearer import Trial


def test_the_estimate_saves_a_wearer_who_falls_alone():
    trial = Trial(30.0)
    assert Loop(trial, "none").run().wearer.has_fallen
    loop = Loop(trial, "estimate").run()
    assert not loop.wearer.has_fallen
    assert np.abs([s.joints[2] for s in loop.samples[:350]]).max() < 2  # it leaves a calm wearer be
    seen = [s for s in loop.samples[200:] if s.stamp_ns in loop.estimates]
    errors = [loop.estimates[s.stamp_ns][CAPTURE] - s.capture_point[0] for s in seen]
    assert np.std(errors) < 0.015
    speeds = [loop.estimates[s.stamp_ns][VELOCITY] - s.com_velocity[0] for s in seen]
    assert np.abs(speeds).max() < 0.12  # the insoles cannot feel the push, and do not deny it


def test_the_assistance_lets_go_without_a_state():
    assistant, stamps = Assistant(), iter(range(0, 10**10, 10**7))
    for k in range(320):
        efforts = assistant.assist(next(stamps), 0.3 + 0.1 * (k >= 300))
    assert efforts[1] > 50
    assert np.abs([assistant.release(next(stamps)) for _ in range(80)][-1]).max() < 0.5


def test_one_command_runs_it_through_the_nodes():
    harness = pytest.importorskip("ros_harness")
    command = [sys.executable, "-m", "examples.exoskeleton"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * harness.DEADLINE_S)
    assert "Traceback" not in done.stderr
    assert done.returncode == 0
    assert "stayed up" in done.stdout
