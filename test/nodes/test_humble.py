"""The stand-in for Humble, which `make test` runs the nodes under, does take things away."""

import os
import subprocess
import sys

import pytest
from ros_harness import HUMBLE

PROGRAM = """
import rclpy.node, rclpy.qos, rclpy.subscription
from rclpy.qos_event import SubscriptionEventCallbacks
from geometry_msgs.msg import Point

for code in [
    "from rclpy.experimental import EventsExecutor",
    "import rclpy.event_handler",
    "from rclpy.qos import qos_profile_default",
    "rclpy.qos.ReliabilityPolicy.BEST_AVAILABLE",
    "rclpy.subscription.Subscription.get_publisher_count",
    "SubscriptionEventCallbacks(matched=print)",
    "Point(x=1)",
]:
    try:
        exec(code)
        print(code)
    except (ImportError, AttributeError, TypeError, AssertionError):
        pass
"""


@pytest.mark.skipif(os.environ.get("ROS_DISTRO", "jazzy") != "jazzy", reason="it starts from Jazzy")
def test_what_humble_lacks_is_gone():
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(HUMBLE), *sys.path])}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("", "", 0)
