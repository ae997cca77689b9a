"""A robot with a message type of its own and a pose on /tf, over real ROS 2."""

import time

import numpy as np
from ros_harness import ros as ros
from ros_harness import stamp_of

# isort: split
from com_estimation.msg import BalanceState
from geometry_msgs.msg import TransformStamped
from robot_cases import NAMES, ROBOT
from std_msgs.msg import Float32MultiArray, Header
from tf2_msgs.msg import TFMessage

from com_estimation.body.build import build_body
from com_estimation.body.kinematics import centre_of_mass, link_poses


def test_a_type_without_a_header_and_a_pose_on_tf(ros, tmp_path):
    (tmp_path / "rig.yaml").write_text(f"""
method: urdf
urdf: {ROBOT.urdf}
timing: {{timeout_s: 5, max_wait_s: 1}}
poses: {{pelvis: {{tf_frame: base}}}}
messages:
  drives:
    topic: /drives
    joints:
      names: [{", ".join(NAMES)}]
      position: 0.01 * data[1:]
  wrong:
    topic: /wrong
    pressure: dta[0]
""")
    states = ros.listen("/com_estimation/state", BalanceState)
    restarts = ros.listen("/com_estimation/odom_restart", Header, latched=True)
    node = ros.node("estimator", rig=tmp_path / "rig.yaml")
    drives, wrong = (
        ros.probe.create_publisher(Float32MultiArray, t, 10) for t in ("drives", "wrong")
    )
    tf, base = (
        ros.probe.create_publisher(TFMessage, "/tf", 10),
        TransformStamped(child_frame_id="base"),
    )
    base.transform.translation.x, base.transform.translation.z = 2.0, 0.7
    body, started = build_body(ROBOT), time.time_ns()
    (com,) = centre_of_mass(body, *link_poses(body, 0.01 * np.arange(1, 30))) + np.array(
        [2, 0, 0.7]
    )

    def is_placed():
        base.header.stamp = ros.probe.get_clock().now().to_msg()
        tf.publish(TFMessage(transforms=[base]))
        for publisher in drives, wrong:
            publisher.publish(Float32MultiArray(data=np.arange(30.0).tolist()))
        found = states[-1].com if len(states) else None
        return found and np.allclose([found.x, found.y, found.z], com, atol=1e-3)

    ros.wait(is_placed, "the CoM")
    assert started < stamp_of(states[-1]) < time.time_ns()
    ros.wait(lambda: is_placed() and "no field dta. Did you mean data?" in ros.complaints())
    assert "time of arrival" in node.output

    before = ros.wait(lambda: len(restarts), "the first start")
    assert ros.call("/com_estimation/zero").success
    ros.wait(lambda: is_placed() and len(restarts) > before, "the restart")
    assert restarts[-1].frame_id == "odom"
    assert node.stop() == 0
