"""Velocities, efforts, contact flags, and a base pose at any rate and late."""

import numpy as np
import pytest
from bag_makers import Make, ros2_bag, serialised
from robot_cases import (
    ANGLES,
    COUNT,
    EFFORTS,
    NAMES,
    SPEEDS,
    TIME,
    aligned,
    aligner,
    imu,
    joints,
    pose,
)
from standing_cases import arrivals, complaints, live, steady

from com_estimation.core.errors import SensorError
from com_estimation.core.samples import ODOMETRY, MemoryRecording, Stream
from com_estimation.recordings.bags.reader import open_bag
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.wire.cdr import Decoder

make = Make()
STAMPS = joints().stamps.tolist()
HOUR = 3600 * 10**9  # by which the recorder's clock is ahead


def joint_state(k, velocity=SPEEDS, effort=EFFORTS):
    arrays = (np.empty(0) if a is None else a[k, ::-1].copy() for a in (ANGLES, velocity, effort))
    return make("sensor_msgs/JointState", make.header(STAMPS[k], ""), list(NAMES[::-1]), *arrays)


def odometry(k, has_twist=True):
    place = make.pose(0, [TIME[k], 0, 0.7, 0, 0, 0, 1]).pose
    twist = make("geometry_msgs/Twist", make.vector([1, 2, 3]), make.vector([4, 5, 6]))
    variance = np.r_[0.1 if has_twist else -1.0, np.zeros(35)]
    return make(
        "nav_msgs/Odometry",
        make.header(STAMPS[k], "odom"),
        "pelvis",
        make("geometry_msgs/PoseWithCovariance", place, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist, variance),
    )


def from_bag_and_live(tmp_path, rows):
    """`rows` are (the number of the joint sample after which it arrives, topic, message)."""
    rows = sorted(rows, key=lambda row: row[0])
    timed = [(STAMPS[k] + HOUR + i, *rest) for i, (k, *rest) in enumerate(rows)]
    bag = open_bag(ros2_bag(tmp_path / "bag", timed))
    pipeline, sweeps, kinds = aligner(live=True), [], {s.topic: s.kind for s in bag.streams}
    for stream in bag.streams:
        pipeline.add_stream(stream)
    for _, topic, message in rows:
        sample = Decoder(kinds[topic], message.__msgtype__)(serialised(message))
        if pipeline.push_sample(topic, *sample):
            sweeps += iter(pipeline.run, None)
    return aligned(bag), sweeps[0].join(sweeps)


@pytest.mark.parametrize("velocity, effort", [(SPEEDS, EFFORTS), (None, EFFORTS), (SPEEDS, None)])
def test_velocities_and_efforts_follow_their_joints(tmp_path, velocity, effort):
    rows = [(k, "/joint_states", joint_state(k, velocity, effort)) for k in range(50)]
    unsent = np.full_like(ANGLES, np.nan)
    both = from_bag_and_live(tmp_path, rows)
    write_bag(tmp_path / "copy", open_bag(tmp_path / "bag"))
    for sweep in (*both, aligned(open_bag(tmp_path / "copy"))):
        np.testing.assert_array_equal(sweep.joints, ANGLES[:50])
        for found, sent in ((sweep.joint_velocities, velocity), (sweep.joint_efforts, effort)):
            np.testing.assert_array_equal(found, (unsent if sent is None else sent)[:50])


@pytest.mark.parametrize("every, late", [(25, 10), (25, 60), (1, 30), (375, 5)])
def test_a_late_pose_appears_in_the_first_row_after_it_came(tmp_path, every, late):
    sent = np.arange(0, COUNT - late - 1, every)[: 1 if every > 250 else None]
    rows = [(k, "/joint_states", joint_state(k)) for k in range(COUNT)]
    rows += [(k + late, "/pose/pelvis", odometry(k, k % 2 == 0)) for k in sent]
    for sweep in from_bag_and_live(tmp_path, rows):
        assert len(sweep) == COUNT
        (new,) = np.nonzero(sweep.pose_new[100:])
        expected = sent[sent + late + 1 >= 100]
        np.testing.assert_array_equal(100 + new, expected + late + 1)
        np.testing.assert_allclose(sweep.pose_age[100 + new], (late + 1) * 0.004)
        np.testing.assert_array_equal(sweep.pose[100 + new, 0], TIME[expected])
        twists = np.where(expected[:, None] % 2, np.nan, np.arange(1, 7))
        np.testing.assert_array_equal(sweep.twist[100 + new], twists)


@pytest.mark.parametrize("every, late_ms", [(25, 0), (25, 8), (25, 40), (1, 40)])
def test_a_slow_or_late_pose_holds_up_no_row(every, late_ms):
    recording, pipeline = MemoryRecording([joints(), pose(every)]), aligner(live=True)
    delay = {"joints": 0, "pose": late_ms * 10**6}
    order = sorted(arrivals(recording), key=lambda s: s[0].stamps[s[1]] + delay[s[0].stream.kind])
    live(recording, order=order[:150], pipeline=pipeline)
    for block, k in order[150:]:
        _, rows = live(recording, order=[(block, k)], pipeline=pipeline)
        assert block.names == () or rows.stamps.tolist() == [block.stamps[k]]
    assert not complaints(pipeline)


def test_a_pose_every_two_seconds_is_not_kept_back():
    block = joints(np.zeros((2500, len(NAMES))))
    slow = steady("/pose/pelvis", "pose", [0, 0, 0.7, 0, 0, 0, 1], 5, rate_hz=0.5)
    _, rows = live(MemoryRecording([block, slow]), pipeline=aligner(live=True))
    assert rows.pose_age[rows.pose_new][-2:].max() < 0.005


def test_each_sample_is_new_once_and_then_ages():
    rows = aligned(MemoryRecording([joints(), imu().rows(slice(0, None, 5))]))
    np.testing.assert_array_equal(rows.imu_new[:, 0], np.arange(COUNT) % 5 == 0)
    np.testing.assert_allclose(rows.imu_age[:, 0], np.arange(COUNT) % 5 * 0.004)
    assert rows.joints_new.all() and not rows.joints_age.any()
    assert not rows.pose_new.any() and np.isnan(rows.pose_age).all()


@pytest.mark.parametrize("only_changes", [False, True])
def test_contact_flags_belong_to_the_sole_of_their_link(tmp_path, only_changes):
    is_down = np.arange(COUNT) // 100 % 2 == 0
    rows = [(k, "/joint_states", joint_state(k)) for k in range(COUNT)]
    sent = range(0, 400, 100 if only_changes else 1)
    rows += [(k, "/contact/right_foot", make("std_msgs/Bool", bool(is_down[k]))) for k in sent]
    for sweep in from_bag_and_live(tmp_path, rows):
        left, right = sweep.contact_flags.T
        settled = np.flatnonzero(np.arange(400) % 100 > 0)
        np.testing.assert_array_equal(right[settled], is_down[settled])
        assert np.isnan(left).all() and len(sweep) == COUNT
        assert right[-1] == 0 if only_changes else np.isnan(right[-1])


@pytest.mark.parametrize("kind, width", [("imu", 10), ("pose", 7), ("wrench", 6), ("joints", 2)])
@pytest.mark.parametrize("extra", [-1, 1])
def test_a_row_of_the_wrong_length_is_refused(kind, width, extra):
    topic, pipeline = "/joint_states" if kind == "joints" else f"/{kind}/pelvis", aligner()
    pipeline.add_stream(Stream(topic, kind))
    names = NAMES[:2] if kind == "joints" else ()
    with pytest.raises(SensorError, match=f"{topic}.*row of {width}"):
        pipeline.push_sample(topic, 1, np.ones(width + extra), "", names)
    with pytest.raises(SensorError, match=f"{topic}.*row of {width}"):
        pipeline.push(steady(topic, kind, np.ones(width + extra), names=names))


def test_an_odometry_message_cut_anywhere_is_refused():
    raw = serialised(odometry(1))
    assert not any(Decoder("pose", ODOMETRY)(raw[:size]) for size in range(len(raw)))
