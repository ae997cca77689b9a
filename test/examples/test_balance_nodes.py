"""The balancing example as real ROS processes."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from ros_harness import DEADLINE_S, stamp_of
from ros_harness import ros as ros

pytest.importorskip("mujoco")

from com_estimation.msg import BalanceState
from sensor_msgs.msg import JointState

from examples.balance.law import STANCE
from examples.balance.robot import RIG

SIMULATED = ("--ros-args", "-p", "use_sim_time:=true")


def example(*options):
    command = [sys.executable, "-m", "examples.balance", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * DEADLINE_S)
    assert "Traceback" not in done.stderr
    return done


def test_one_command_survives_a_push_that_topples_the_robot_without_the_controller():
    balanced, alone = example("--duration=5.5"), example("--duration=5.5", "--feedback=none")
    assert (balanced.returncode, alone.returncode) == (0, 3)
    assert "stayed up" in balanced.stdout
    assert "fell" in alone.stdout


def test_a_bad_option_is_refused():
    done = example("--push=nan")
    assert done.returncode == 2
    assert "0 to 100" in done.stderr


def test_it_stands_through_lost_encoders_and_a_killed_estimator(ros):
    commands = ros.listen("/joint_commands", JointState)
    states = ros.listen("/com_estimation/state", BalanceState)
    estimator = ros.command("run", f"--rig={RIG}", *SIMULATED)
    controller = ros.start(sys.executable, "-m", "examples.balance.controller_node", *SIMULATED)
    options = ["--push=10", "--dropout", "3.7", "4.7", "--duration=6.5", "--patience=2"]
    robot = ros.start(sys.executable, "-m", "examples.balance.robot_node", *options)
    ros.wait(lambda: commands and stamp_of(commands[-1]) > 5.4e9, "the end of the dropout")
    estimator.stop(signal.SIGKILL)
    assert robot.wait(DEADLINE_S) == 0

    def moved(start_s, end_s):
        sent = [c.position for c in commands[:] if start_s < stamp_of(c) * 1e-9 < end_s]
        return np.abs(np.array(sent) - STANCE).max()

    assert not any(s.capture_point_valid for s in states[:] if 3.8e9 < stamp_of(s) < 4.6e9)
    assert moved(3.5, 3.7) > 0.03
    assert moved(4.4, 4.6) < 0.01
    assert "holding" in controller.output
    assert "usable" in controller.output.partition("holding")[2]


def test_it_walks_on_the_published_topics():
    done = example("--walk=0.3", "--duration=5")
    assert done.returncode == 0
    assert float(done.stdout.partition("x = ")[2].split()[0]) > 0.5
