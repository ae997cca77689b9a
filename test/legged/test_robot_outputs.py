"""A robot's own topics and columns, read back by rosbags and NumPy."""

import numpy as np
import pytest
from robot_cases import NAMES, ROBOT, imu, joints, wrench
from rosbags.highlevel import AnyReader

from com_estimation.core.samples import MemoryRecording
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.results.folder import write_result


def test_the_bag_and_the_table_hold_the_same_outputs(tmp_path):
    random = np.random.default_rng(0)
    blocks = [joints(np.zeros((500, len(NAMES)))), imu()]
    blocks += [
        wrench(f"/wrench/{sole}", sole, load)
        for sole, load in (("left_sole", 300), ("right_sole", 30))
    ]
    for block in blocks:
        block.values += random.normal(0, 1e-4, block.values.shape)
    estimation = estimate(MemoryRecording(blocks), ROBOT)
    write_result(tmp_path, [estimation.collect()], ROBOT, bag=True, robot=estimation.setup.body)
    row = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True)[-1]
    with AnyReader([tmp_path / "estimate_bag"]) as bag:
        raw = {c.topic.rpartition("/")[2]: (data, c.msgtype) for c, _, data in bag.messages()}
        last = {name: bag.deserialize(*message) for name, message in raw.items()}

    odometry, momentum = last["odometry"], last["momentum"]
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", "pelvis")
    assert row["base_z"] == pytest.approx(0.7, abs=0.002)
    for prefix, vector in {
        "base_": odometry.pose.pose.position,
        "base_q": odometry.pose.pose.orientation,
        "base_v": odometry.twist.twist.linear,
        "base_w": odometry.twist.twist.angular,
        "momentum_": momentum.linear,
        "angular_momentum_": momentum.angular,
        "external_force_": last["external_force"].vector,
    }.items():
        assert [getattr(vector, a) for a in "xyz"] == pytest.approx(
            [row[prefix + a] for a in "xyz"], abs=1e-8
        )
    assert odometry.pose.covariance[35] ** 0.5 == pytest.approx(row["base_sd_rz"], abs=1e-8)
    assert odometry.twist.covariance[7] ** 0.5 == pytest.approx(row["base_sd_vy"], abs=1e-8)
    assert last["contacts"].feet == ["left_sole", "right_sole"]
    assert last["contacts"].probability == pytest.approx(
        [row["contact_left_sole"], row["contact_right_sole"]]
    )
    assert row["contact_left_sole"] > 0.99 > 0.5 > row["contact_right_sole"]
    assert row["external_force_z"] == pytest.approx(estimation.setup.weight_n - 330, abs=2)
