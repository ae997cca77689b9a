"""Faults of encoders, poses and stamps, each in several sizes and at several moments."""

from dataclasses import replace

import numpy as np
import pytest
from robot_cases import ANGLES, COUNT, NAMES, ROBOT, TIME, aligned, aligner, imu, joints, pose
from standing_cases import changed, complaints, live, rig_with, run, seconds, steady, suit

from com_estimation.core.errors import RecordingError, SensorError
from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import COM_VALID
from com_estimation.pipeline.offline import estimate

SUIT = ("pelvis", "torso", "left_thigh", "right_shank")


def screened(*blocks, settings=None):
    """The rows and the complaints, after checking that live gives the same rows."""
    recording, pipeline = MemoryRecording(list(blocks)), aligner(settings)
    rows = aligned(recording, pipeline)
    _, again = live(recording, pipeline=aligner(settings, live=True))
    np.testing.assert_array_equal(again.joints[-300:-5], rows.joints[: len(again)][-300:-5])
    return rows, complaints(pipeline)


@pytest.mark.parametrize("size", [0.15, -1.0, 50.0, 65535.0])
@pytest.mark.parametrize("at, length, which", [(30, 1, [3]), (301, 3, [0, 6]), (200, 1, range(9))])
def test_an_impossible_encoder_sample_is_bridged_and_named(size, at, length, which):
    angles = ANGLES.copy()
    angles[at : at + length, which] += size * length
    rows, said = screened(joints(angles))
    np.testing.assert_allclose(rows.joints, ANGLES, atol=0.003)
    assert np.flatnonzero(~rows.joints_new[:, which[0]]).tolist() == list(range(at, at + length))
    assert (f"{NAMES[which[0]]} jumped" if len(which) < 3 else "many joints jumped") in said


def test_an_impact_a_wrap_and_a_lasting_step_are_believed():
    angles = ANGLES.copy()
    angles[:, 0] = 8.0 * np.clip(TIME - 1.0, 0, 0.2)
    angles[:, 1] = (3.0 * TIME + np.pi) % (2 * np.pi) - np.pi
    rows, said = screened(joints(angles))
    assert (rows.joints == angles).all() and not said
    angles[250:, 2] += 2.0
    rows, _ = screened(joints(angles))
    np.testing.assert_array_equal(rows.joints[310:], angles[310:])


@pytest.mark.parametrize("every", [1, 25])
@pytest.mark.parametrize("lead_ns, count", [(10**6, 29), (-(10**6), 29), (10**6, 12)])
def test_a_second_publisher_of_zeros_is_outvoted_and_named(every, lead_ns, count):
    zeros = joints(0 * ANGLES[:, :count], NAMES[:count]).rows(slice(0, None, every))
    rows, said = screened(joints(), replace(zeros, stamps=zeros.stamps + lead_ns))
    truth = 0.3 * np.sin(6 * seconds(rows.stamps)[:, None] + np.arange(len(NAMES)))
    np.testing.assert_allclose(rows.joints[4:], truth[4:], atol=0.003)
    assert "second" in said and "joint_state_publisher" in said


def test_two_publishers_that_both_move_give_no_position():
    other = joints(-ANGLES + 0.8)
    rows, said = screened(joints(), replace(other, stamps=other.stamps + 2 * 10**6))
    assert np.isnan(rows.joints[100:]).all() and "second node" in said


def test_degrees_are_refused_with_the_line_that_mends_them():
    block = joints(np.degrees(ANGLES))
    with pytest.raises(SensorError, match=r"joint_states\.joint_states\.unit: deg"):
        run(MemoryRecording([block]), base=ROBOT)
    rows, _ = screened(block)
    assert np.isnan(rows.joints).all()
    rows, said = screened(block, settings={"joint_states.joint_states.unit": "deg"})
    np.testing.assert_allclose(rows.joints, ANGLES, atol=1e-12)
    assert not said


def test_a_pose_in_millimetres_is_refused_with_the_line_that_mends_it():
    block = pose()
    block.values[:, :3] *= 1000
    rows, said = screened(joints(), block)
    assert np.isnan(rows.pose).all() and "poses.pelvis.unit: mm" in said
    for unit, expected in (("mm", pose()), ("m", block)):
        rows, said = screened(joints(), block, settings={"poses.pelvis.unit": unit})
        np.testing.assert_allclose(rows.pose, expected.values)
        assert not said


@pytest.mark.parametrize("repeats", [1, 2, 5])
@pytest.mark.parametrize("stop", [COUNT, 400])
def test_a_freeze_is_noticed_however_often_each_reading_is_sent(repeats, stop):
    sent = np.arange(COUNT) // repeats * repeats
    sent[300:stop] = sent[299]
    rows, said = screened(joints(ANGLES[sent]))
    is_lost = np.isnan(rows.joints[:, 0])
    assert is_lost[320:stop].all() and not is_lost[:300].any() and not is_lost[stop + 30 :].any()
    assert "frozen" in said


@pytest.mark.parametrize("ahead_s", [0.05, 0.3, 0.9])
@pytest.mark.parametrize("blocks", [1, 2])
def test_one_stamp_ahead_costs_only_its_own_sample(ahead_s, blocks):
    class Strayed:
        sent = (joints(), imu())[:blocks]
        streams, transforms = tuple(block.stream for block in sent), ()

        def chunks(self):
            yield self.sent

    for block in Strayed.sent:
        block.stamps[200] += int(ahead_s * 1e9)
    pipeline, order = aligner(), [(b, k) for k in range(COUNT) for b in Strayed.sent]
    offline = aligned(Strayed(), pipeline)
    for rows in offline, live(Strayed(), order=order, pipeline=aligner(live=True))[1]:
        np.testing.assert_array_equal(rows.joints, np.delete(ANGLES, 200, axis=0))
    assert f"{ahead_s + 0.004:.3f} s ahead" in complaints(pipeline)


def test_a_gap_that_is_over_is_still_named():
    _, said = screened(joints(), imu().rows(np.r_[0:100, 200:COUNT]))
    assert "/imu/imu_link: for a while no sample came" in said


def test_a_fault_in_mid_recording_does_not_cost_the_part_before():
    recording = suit(imus=SUIT)
    clean = run(recording)
    wrong = steady("/pressure", "pressure", [1013.0], 100)
    wrong.stamps += 8 * 10**9
    estimation = estimate(replace(recording, blocks=[*recording.blocks, wrong]), rig_with())
    assert len(estimation.collect()) == len(clean) and "hPa" in " ".join(estimation.warnings)

    def chunks():
        yield next(replace(recording, chunk_s=8.0).chunks())
        raise RecordingError("the disk is gone.")

    broken = changed(recording, "", lambda block: block)
    broken.chunks = chunks
    estimation = estimate(broken, rig_with())
    np.testing.assert_array_equal(
        estimation.collect().out[:, COM_VALID], clean.out[:800, COM_VALID]
    )
    assert "the disk is gone" in " ".join(estimation.warnings)
