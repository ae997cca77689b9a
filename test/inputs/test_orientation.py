"""Spoilt IMUs on a simulated person, judged by the true orientation of each segment."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_cases import PERSON, changed, motion, rig_with, scaled, seconds, suit, without
from worn_cases import LEGS, front_end, strapped, until, walking, world_turned, worn

from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT, MemoryRecording
from com_estimation.inputs.orientation import OrientationFilter
from com_estimation.simulation import sensors, standing

WELL_MOUNTED = replace(sensors.REAL, strapped=False, muscle=0.0)


def between(block, start_s, stop_s):
    return (seconds(block.stamps) >= start_s) & (seconds(block.stamps) < stop_s)


@pytest.mark.parametrize("kind", ["walk", "squats", "sit_to_stand"])
def test_a_calibrated_suit_is_passed_on_untouched_whichever_way_it_faces(kind):
    recording = world_turned(worn() if kind == "walk" else suit(kind, ()), "/imu/", "z", 130)
    seen = front_end(recording)
    assert not seen.said and seen.record["heading_is_own"].all()
    assert seen.record["is_device"][seen.rows(0.5)].all()  # before, a sample may be held back
    for block in recording.blocks:
        ours = seen.sweep.imu[:, seen.names.index(block.frame)]
        assert np.abs((ours[:, QUAT] * block.values[:, QUAT]).sum(axis=1))[50:].min() > 1 - 1e-12


@pytest.mark.parametrize(("raw", "wear_seed"), [(False, 0), (False, 1), (True, 2)])
def test_real_sensors_converge_within_seconds_of_a_start_in_mid_stride(raw, wear_seed):
    seen = front_end(worn(WELL_MOUNTED, raw, wear_seed))
    assert not seen.record["heading_is_own"][seen.rows(3)].any()
    assert seen.record["walking"][seen.rows(1.5)].all()
    assert seen.worst(walking(), 3, 5) < 10 and seen.worst(walking(), 5) < 9
    rows = seen.rows(3)
    for k in range(len(LEGS)):
        world = Rotation.from_quat(seen.sweep.imu[rows, k, QUAT]).apply(
            seen.sweep.imu[rows, k, ACC]
        )
        leak = np.average(world[:, :2], axis=0, weights=np.hanning(len(world)))
        assert np.linalg.norm(leak) < 0.3
    assert np.degrees(seen.record["tilt_sd"][rows]).max() < 3


@pytest.mark.parametrize("name", ["pelvis", "left_shank"])
@pytest.mark.parametrize("start_s", [0.0, 4.0])
def test_a_wrong_tilt_is_named_and_ridden_through(name, start_s):
    seen = front_end(world_turned(worn(), name, "y", 18, start_s))
    assert list(seen.said) == [name] and "tilt is up to" in seen.said[name]
    assert seen.worst(walking(), max(2.0, start_s)) < 3.5
    assert seen.record["heading_is_own"].all()


@pytest.mark.parametrize("degrees", [30, 110, 179])
def test_each_device_with_another_north_is_named(degrees):
    seen = front_end(world_turned(worn(), "left_", "z", degrees))
    assert sorted(k for k, text in seen.said.items() if "another north" in text) == sorted(
        LEGS[2:5]
    )
    assert seen.worst(walking(), 4) < 8 and not seen.record["heading_is_own"][-1].any()


@pytest.mark.parametrize("part", ["left_", "pelvis"])
def test_a_magnet_that_comes_and_goes(part):
    seen = front_end(world_turned(worn(), part, "z", 70, 3, 6))
    assert seen.said and all(part in k and "magnet" in text for k, text in seen.said.items())
    assert seen.worst(walking(), 0.5) < 6
    assert seen.record["heading_is_own"].all() and seen.record["is_device"][-1].all()


@pytest.mark.parametrize("alone", [False, True])
def test_the_default_quaternion_is_no_orientation(alone):
    def default(block):
        block.values[:, QUAT] = 0, 0, 0, 1

    moving = motion("squats")
    recording = changed(suit("squats", (), LEGS[:1] if alone else LEGS), "/imu/", default)
    rig = rig_with({"method": "tracof"} if alone else {})  # then it is on no person
    seen = front_end(recording, rig)
    assert all("stays at the default" in seen.said[name] for name in seen.names)
    assert seen.worst(moving, 1) < 4 and not seen.record["is_device"][seen.rows(0.1)].any()


def test_a_knock_is_left_out():
    def knock(block):
        block.values[between(block, 5, 5.015), ACC] *= 15

    seen = front_end(changed(worn(raw=True), "torso", knock))
    assert "knock of 1" in seen.said["torso"] and seen.record["saturated"].sum() == 2
    assert np.abs(seen.sweep.imu[:, 1, ACC]).max() < 2 * GRAVITY
    assert np.abs(seen.sweep.imu - front_end(worn(raw=True)).sweep.imu)[50:, :, QUAT].max() < 0.005


@pytest.mark.parametrize("alone", [False, True])
def test_a_spike_of_the_gyroscope_is_left_out(alone):
    def spike(block):
        block.values[500, 5] += 15

    recording = worn(raw=True, imus=LEGS[:1] if alone else LEGS)
    rig = rig_with({"method": "tracof"} if alone else {})  # then VQF gives the orientation
    seen, clean = front_end(changed(recording, "pelvis", spike), rig), front_end(recording, rig)
    assert "spike of 15 rad/s" in seen.said["pelvis"]
    assert np.abs(seen.sweep.imu - clean.sweep.imu)[50:, :, QUAT].max() < 0.005


def test_a_raw_trunk_imu_that_froze_does_not_drag_the_legs_round():
    def freeze(block):
        frozen = between(block, 5, 6.1)
        block.values[frozen] = block.values[frozen.argmax()] + [0, 0, 0, 0, 0, 0, 0.8, 0, 0, 0]

    seen = front_end(changed(worn(raw=True), "pelvis", freeze))
    for name in ("pelvis", "left_shank"):
        assert abs(seen.errors(walking(), name, 8.5)[:, 2].mean()) < 6


@pytest.mark.parametrize(
    ("columns", "limit", "words"),
    [(ACC, 2 * GRAVITY, "accelerometer saturates at 2.0 g"), (GYRO, 4.0, "saturates at 229 deg/s")],
)
@pytest.mark.parametrize("raw", [False, True])
def test_saturation_is_reported(columns, limit, words, raw):
    def clip(block):
        block.values[:, columns] = block.values[:, columns].clip(-limit, limit)

    seen = front_end(changed(worn(raw=raw), "right_foot", clip))
    assert list(seen.said) == ["right_foot"] and words in seen.said["right_foot"]


def test_a_reversed_gyroscope_axis_is_not_blamed_on_the_device():
    seen = front_end(scaled(worn(), "left_shank", 5, -1))
    assert "y axis is reversed" in seen.said["left_shank"] and len(seen.said) == 1
    assert "tilt" not in seen.said["left_shank"] and seen.worst(walking(), 1) < 3


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize("name", ["pelvis", "left_shank"])
def test_a_frozen_imu_is_named_and_left_out(name, raw):
    def freeze(block):
        frozen = between(block, 4.1, 7)
        block.values[frozen] = block.values[frozen.argmax()]

    seen = front_end(changed(worn(raw=raw), name, freeze))
    assert "frozen" in seen.said[name]
    assert np.isnan(seen.sweep.imu[seen.rows(4.25, 7), seen.names.index(name)]).all()


@pytest.mark.parametrize("raw", [False, True])
def test_a_freeze_is_blamed_on_nothing_else(raw):
    def freeze(block):
        frozen = between(block, 4.1, 7)
        block.values[frozen] = block.values[frozen.argmax()]

    rig = rig_with({"timing.frozen_s": 5})  # so that it reaches the front end
    seen = front_end(changed(worn(raw=raw), "left_shank", freeze), rig)
    assert not any(word in str(seen.said) for word in ("deg/s", "magnet", "tilt"))
    assert np.abs(seen.errors(walking(), "left_shank", 10)[:, :2]).max() < 6


@pytest.mark.parametrize(
    ("name", "axis", "degrees"),
    [("pelvis", "y", 20), ("left_shank", "z", 27), ("right_thigh", "y", -30)],
)
def test_an_askew_mount_is_refined_by_the_walk(name, axis, degrees):
    right, askew = (
        front_end(worn(raw=True)),
        front_end(strapped(worn(raw=True), name, axis, degrees)),
    )
    assert "mount to be" in askew.said[name] and not right.said
    for seen in (right, askew):
        assert np.abs(seen.errors(walking(), name, 4).mean(axis=0)).max() < 6


@pytest.mark.parametrize("kind", ["squats", "sit_to_stand", "postures", "free_movement"])
def test_no_other_movement_is_taken_for_a_walk_or_a_mount(kind):
    recording = until(suit(kind, (), raw=True), 25)
    seen = front_end(recording)
    assert not seen.record["walking"].any()
    sent = next(block for block in recording.blocks if block.frame == "left_thigh").values
    np.testing.assert_allclose(seen.sweep.imu[:, seen.names.index("left_thigh"), ACC], sent[:, ACC])


@pytest.mark.parametrize(("period_s", "knee_deg"), [(2.0, 55), (1.2, 30)])
@pytest.mark.parametrize("imus", [("pelvis",), ("pelvis", "torso")])
def test_quick_knee_bends_are_no_walk_to_the_trunk_alone(imus, period_s, knee_deg):
    bends = standing.squats(PERSON.body, 3, period_s=period_s, knee_deg=knee_deg, lean_deg=25)
    assert not front_end(sensors.record(bends, imus, errors=sensors.REAL)).record["walking"].any()


def test_headings_stay_put_while_the_person_sits():
    moving = standing.sit_to_stand(PERSON.body, 1, seated_s=120.0, quiet_s=12.0, rate_hz=25)
    recording = sensors.record(moving, LEGS[:3], errors=sensors.TYPICAL, raw=True)

    def twist_before_sitting(block):  # a turn that the correction is still chasing
        block.values[between(block, 7, 12), 6] += np.radians(4)

    seen = front_end(changed(recording, "left_thigh", twist_before_sitting))
    errors = seen.errors(moving, "left_thigh", 20, 130) - seen.errors(moving, "pelvis", 20, 130)
    assert np.ptp(errors[:, 2]) < 6


def test_a_foot_that_is_turned_out_and_left_there_is_not_a_creeping_heading():
    def turn_out(block):
        angle = np.radians(30) * np.clip(seconds(block.stamps) - 6, 0, 1)
        turned = Rotation.from_rotvec(angle[:, None] * [0, 0, 1])
        block.values[:, QUAT] = (turned * Rotation.from_quat(block.values[:, QUAT])).as_quat()
        block.values[:, 6] += np.gradient(angle, seconds(block.stamps))

    moving = standing.quiet(PERSON.body, 60.0, rate_hz=50)
    recording = sensors.record(moving, ("pelvis", "left_foot"), errors=sensors.TYPICAL)
    assert front_end(changed(recording, "foot", turn_out)).record["is_device"].all()


def test_the_accelerometers_scale_is_estimated():
    seen = front_end(scaled(worn(), "pelvis", ACC, 0.97))
    assert seen.record["acc_scale"][-1, :2] == pytest.approx([0.97, 1.0], abs=0.006)


@pytest.mark.parametrize("late", ["torso", "pelvis"])
def test_headings_and_mounts_outlive_a_new_sensor(late):
    recording = strapped(worn(WELL_MOUNTED), "left_thigh", "y", 25)
    joined = front_end(without(recording, late, 0, 6), late=[late])
    others = MemoryRecording([block for block in recording.blocks if block.frame != late])
    alone = front_end(others)
    start_s = seconds(joined.sweep.stamps[0])
    assert start_s > 1
    change = (seen.errors(walking(), "left_thigh", start_s) for seen in (joined, alone))
    assert np.abs(np.subtract(*change)).max() < 4


def test_the_others_stay_tied_when_the_trunks_imu_falls_silent():
    seen = front_end(without(worn(WELL_MOUNTED), "pelvis", 5, 99))
    assert np.abs(seen.errors(walking(), "right_shank", 5).mean(axis=0)).max() < 7


def test_any_split_gives_the_same_bits():
    recording = until(worn(sensors.REAL), 4)
    whole, parts = front_end(recording, chunk_s=99), front_end(recording, chunk_s=0.037)
    np.testing.assert_array_equal(whole.sweep.imu, parts.sweep.imu)


@pytest.mark.parametrize("burst", [12, 60])
def test_vqf_learns_the_period_after_a_burst_at_the_start(burst):
    moving = standing.sway(PERSON.body, 60.0)
    block = sensors.imu(moving, "pelvis", errors=sensors.TYPICAL, raw=True)
    block.values[:, 4] += 0.01
    block.stamps[:burst] = block.stamps[burst] - 20_000 * np.arange(burst, 0, -1)
    batch, single = block.values.copy(), block.values.copy()
    OrientationFilter().fill(block.stamps, batch)
    one = OrientationFilter()
    for stamp, row in zip(block.stamps[:700], single, strict=False):
        one.fill_one(int(stamp), row)
    np.testing.assert_array_equal(single[:700], batch[:700])
    up = Rotation.from_quat(batch[:, QUAT]).as_matrix()[:, 2]
    cosine = np.sum(up * moving.orientation("pelvis")[:, 2], axis=1)
    assert np.degrees(np.arccos(cosine.min())) < 3


@pytest.mark.parametrize("period_ms", [2, 40])
def test_vqf_keeps_its_tilt_when_the_rate_changes_in_mid_run(period_ms):
    steps = np.r_[np.full(1000, 10), np.full(2000, period_ms)]
    tilt = Rotation.from_euler("x", 30, degrees=True)
    rows = np.zeros((len(steps), 10))
    rows[:, ACC] = tilt.inv().apply([0, 0, GRAVITY])
    OrientationFilter().fill(np.cumsum(steps) * 10**6, rows)
    up = Rotation.from_quat(rows[:, QUAT]).apply(rows[:, ACC])
    np.testing.assert_allclose(up[:, :2], 0, atol=0.02)
