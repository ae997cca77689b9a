import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from standing_cases import com_of, complaints, live, run, steady

from com_estimation.core.errors import BodyError, SensorError
from com_estimation.core.samples import Block, MemoryRecording
from com_estimation.core.sweep import COM_VALID
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import Decoder

MASS = '<inertial><origin xyz="1 0 0"/><mass value="1"/></inertial>'
ARM = f"""<robot name="arm"><link name="world"/>
<link name="a">{MASS}</link><link name="b">{MASS}</link>
<joint name="turn" type="continuous"><parent link="world"/><child link="a"/>
<axis xyz="0 0 1"/></joint>
<joint name="lift" type="prismatic"><parent link="a"/><child link="b"/><axis xyz="0 0 1"/></joint>
</robot>"""
RIG = Rig(method="urdf")
TURN, LIFT = np.linspace(0, 7, 100), np.linspace(0, 1, 100)
TRUTH = np.column_stack([np.cos(TURN), np.sin(TURN), LIFT / 2])


def joints(**columns):
    return steady(
        "/joint_states", "joints", np.column_stack([*columns.values()]), names=(*columns,)
    )


def both_ways(*blocks):
    """The same samples offline and live."""
    recording, pipeline = MemoryRecording(list(blocks), description=ARM), Pipeline(RIG, live=True)
    pipeline.set_description(ARM)
    return run(recording, base=RIG), live(recording, pipeline=pipeline)[1]


def test_shuffled_names():
    one, other = joints(turn=TURN, lift=LIFT), joints(lift=LIFT, turn=TURN)
    for rows in both_ways(one.rows(slice(0, None, 2)), other.rows(slice(1, None, 2))):
        np.testing.assert_allclose(com_of(rows), TRUTH, atol=1e-12)


def test_each_publisher_sends_only_its_own_joints():
    for rows in both_ways(joints(turn=TURN), joints(lift=LIFT)):
        assert len(rows) == 100
        np.testing.assert_allclose(com_of(rows)[2:], TRUTH[2:], atol=1e-12)
        assert rows.out[2:, COM_VALID].all()


def test_unknown_joints_are_ignored_with_a_warning():
    estimation = estimate(
        MemoryRecording([joints(turn=TURN, eye=LIFT, lift=LIFT)], description=ARM), RIG
    )
    np.testing.assert_allclose(com_of(estimation.collect()), TRUTH, atol=1e-12)
    assert "no joint eye" in " ".join(estimation.warnings)
    with pytest.raises(SensorError, match="no joint eye"):
        run(MemoryRecording([joints(eye=LIFT)], description=ARM), base=RIG)


def test_a_joint_that_is_never_published_is_named_and_the_com_invalid():
    estimation = estimate(MemoryRecording([joints(lift=LIFT)], description=ARM), RIG)
    assert not estimation.collect().out[:, COM_VALID].any()
    assert "no position has come for turn" in " ".join(estimation.warnings)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_position_that_is_no_number_is_invalid_while_it_lasts(bad):
    is_bad = (np.arange(100) // 10) == 4
    for rows in both_ways(joints(turn=np.where(is_bad, bad, TURN), lift=LIFT)):
        np.testing.assert_array_equal(rows.out[:, COM_VALID], ~is_bad)
        np.testing.assert_allclose(com_of(rows)[~is_bad], TRUTH[~is_bad], atol=1e-12)


def test_encoders_that_stop_dead_are_frozen_but_a_gentle_stop_is_not():
    dead, _ = both_ways(joints(turn=np.minimum(TURN, TURN[50]) ** 2, lift=0 * LIFT))
    assert not dead.out[57:, COM_VALID].any()
    counted, _ = both_ways(joints(turn=1e-3 * np.minimum(np.arange(100), 50), lift=0 * LIFT))
    assert counted.out[:, COM_VALID].all()
    gentle, _ = both_ways(joints(turn=-np.cos(np.minimum(2 * np.pi * LIFT, np.pi)), lift=0 * LIFT))
    assert gentle.out[:, COM_VALID].all()


def test_the_description_may_come_late():
    block = joints(turn=TURN, lift=LIFT)
    with pytest.raises(BodyError, match="--urdf"):
        run(MemoryRecording([block]), base=RIG)
    pipeline, rows = live(MemoryRecording([block.rows(slice(50))]), RIG)
    assert "/robot_description" in complaints(pipeline)
    assert not rows.out[:, COM_VALID].any()
    pipeline.set_description(ARM)
    _, rows = live(MemoryRecording([block.rows(slice(50, None))]), pipeline=pipeline)
    np.testing.assert_allclose(com_of(rows), TRUTH[50:], atol=1e-12)


def test_nan_velocity_and_effort_do_no_harm():
    store, decode = get_typestore(Stores.ROS2_JAZZY), Decoder("joints")
    time = store.types["builtin_interfaces/msg/Time"](5, 0)
    header, unknown = store.types["std_msgs/msg/Header"](time, ""), np.full(2, np.nan)
    kind = "sensor_msgs/msg/JointState"
    message = store.types[kind](header, ["lift", "turn"], np.array([1.0, 0.0]), unknown, unknown)
    _, row, _, names = decode(bytes(store.serialize_cdr(message, kind)))
    for rows in both_ways(steady("/joint_states", "joints", row, names=names)):
        np.testing.assert_allclose(com_of(rows)[-1], [1, 0, 0.5])
        assert rows.out[:, COM_VALID].all()


def test_a_message_without_positions_is_skipped():
    block = joints(turn=TURN, lift=LIFT)
    empty = Block(block.stream, block.stamps + 1, np.empty((100, 0)), names=())
    for rows in both_ways(block, empty):
        np.testing.assert_allclose(com_of(rows), TRUTH, atol=1e-12)
