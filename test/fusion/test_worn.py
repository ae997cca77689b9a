"""People who wear simulated sensors with the errors of real ones."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_cases import PERSON, RIG, changed, motion, rms, run, seconds, suit

from com_estimation.core.samples import GRAVITY, MemoryRecording, Transform
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.bags.reader import open_bag
from com_estimation.rig.schema import Rig, override
from com_estimation.rig.subject import Subject
from com_estimation.simulation import exoskeleton, sensors, standing, subjects
from com_estimation.simulation.walking import Gait, walk

EIGHT = tuple(name for name in sensors.SUIT if "arm" not in name)
SETTLED = slice(300, None)


@cache
def walking(speed=1.1, treadmill=True):
    return walk(PERSON.body, Gait(speed_m_s=speed), 9, treadmill=treadmill).motion


def worn(truth, imus=EIGHT, plates=(), **options):
    return sensors.record(truth, imus, plates, errors=sensors.REAL, force_noise_n=1.0, **options)


def lead_error(out, truth, speed):
    lead = (truth.com_velocity[:, 0] + speed) * np.sqrt(truth.com[:, 2] / GRAVITY)
    return (out["capture"] - out["com"])[:, 0] - lead


@pytest.mark.parametrize("speed", [0.6, 1.3])
@pytest.mark.parametrize("by", ["two plates", "one plate", "pose"])
def test_an_unstated_belt_is_learnt_and_until_then_there_is_no_capture_point(speed, by):
    plates = {"two plates": sensors.TWO_PLATES, "one plate": sensors.TWO_PLATES[:1], "pose": ()}[by]
    out = estimate_of(run(worn(walking(speed), plates=plates, pose=by == "pose")))
    error = lead_error(out, walking(speed), speed)
    assert out["capture_valid"][SETTLED].all()
    assert rms(error[SETTLED]) < 0.04
    assert np.sum(abs(error[out["capture_valid"] > 0]) > 0.15) <= 10


@pytest.mark.parametrize("imus", [(), ("pelvis",)])
@pytest.mark.parametrize("stated", [0.0, -1.1])
def test_a_belt_that_no_leg_sensor_can_time_must_be_stated(imus, stated):
    recording = worn(walking(), imus, sensors.TWO_PLATES)
    out = estimate_of(run(recording, {"balance.belt_velocity_m_s": [stated, 0]}))[SETTLED]
    assert out["capture_valid"].mean() == bool(stated)


def test_walking_over_ground_is_not_taken_for_a_belt():
    truth = walking(treadmill=False)
    out = estimate_of(run(worn(truth, pose=True)))
    assert rms(lead_error(out, truth, 0.0)[SETTLED]) < 0.02


@pytest.mark.parametrize("degrees", [40, 90, 180])
def test_the_imus_are_turned_into_the_plates_frame(degrees):
    turn, recording = (
        Rotation.from_euler("z", degrees, degrees=True),
        worn(walking(), plates=sensors.TWO_PLATES),
    )
    recording.transforms = [
        Transform(t.parent, t.child, tuple(turn.apply(t.position)), tuple(turn.as_quat()))
        for t in recording.transforms
    ]
    out = estimate_of(run(recording))[500:]
    assert rms(out["com"] - turn.apply(walking().com[500:]))[:2].max() < 0.012
    assert np.cos(out["heading"] - np.radians(degrees)).min() > 0.95


def with_outage(recording, part, start_s, stop_s):
    def lose(block):
        block.values[(seconds(block.stamps) > start_s) & (seconds(block.stamps) < stop_s)] = np.nan

    return changed(recording, part, lose)


@pytest.mark.parametrize("start_s", [4.0, 4.25, 4.5, 4.75])
@pytest.mark.parametrize("segment", ["left_thigh", "right_shank"])
def test_a_leg_sensor_that_is_lost_in_mid_stride_does_not_move_the_body(segment, start_s):
    whole = estimate_of(run(worn(walking())))
    out = estimate_of(run(with_outage(worn(walking()), segment, start_s, start_s + 0.4)))
    assert abs(out["velocity"] - whole["velocity"]).max() < 0.2


def test_a_learnt_belt_outlasts_an_outage_of_the_plates():
    out = estimate_of(run(with_outage(worn(walking(), plates=sensors.TWO_PLATES), "wrench", 4, 7)))
    assert abs(out["com"] - walking().com)[SETTLED, :2].max() < 0.15


def test_steps_that_miss_the_plate_do_no_harm():
    out = estimate_of(run(worn(walking(), plates=sensors.TWO_PLATES[:1])))[SETTLED]
    assert out["com_valid"].all() and not out["margin_valid"].any()
    assert abs(out["com"] - walking().com[SETTLED])[:, :2].max() < 0.12


@pytest.mark.parametrize("leak", [(4.0, 0, 0), (0, -2.0, 0), (0, 0, 0.4)])
def test_accelerometers_do_not_overrule_plates(leak):
    def spoil(block):
        block.values[:, 7:] += Rotation.from_quat(block.values[:, :4]).inv().apply(leak)

    out = estimate_of(run(changed(suit("sway"), "/imu/", spoil)))[SETTLED]
    assert out["carried"].all()
    assert rms(out["com"] - motion("sway").com[SETTLED])[:2].max() < 0.015


@pytest.mark.parametrize("seed", [100, 102, 105, 106])
def test_a_sitter_whose_foot_seems_lifted_stays_on_the_chair(seed):
    person = subjects.random_person(seed)
    truth = standing.sit_to_stand(person.body, 1, seed=seed)
    recording = worn(truth, plates=sensors.TWO_PLATES, seed=seed, wear_seed=seed)
    out = estimate_of(estimate(recording, Rig(subject=person.subject)).collect())
    assert abs(out["com"] - truth.com)[SETTLED, :2].max() < 0.08


def test_a_jolt_is_not_blamed_on_the_accelerometers():
    def jolt(block):
        block.values[500:503, 9] += 8.0

    estimation = estimate(changed(suit("sway"), "/imu/", jolt), RIG)
    estimation.collect()
    assert "accelerometers contradict" not in " ".join(estimation.warnings)


@pytest.mark.parametrize("imus", [("pelvis",), EIGHT])
@pytest.mark.parametrize("seed", range(3))
def test_leaked_gravity_does_not_move_someone_who_stands(imus, seed):
    out = estimate_of(run(worn(motion("quiet"), imus, wear_seed=seed)))
    assert abs(out["velocity"][out["velocity_valid"] > 0]).max() < 0.2
    assert rms(out["velocity"][SETTLED]).max() < 0.04


@pytest.mark.parametrize(("imus", "limit"), [(EIGHT, 0.05), (("pelvis",), 0.15)])
def test_walking_speed_without_plates(imus, limit):
    velocity = estimate_of(run(worn(walking(), imus)))["velocity"][SETTLED]
    assert np.linalg.norm(velocity[:, :2].mean(axis=0)) == pytest.approx(1.1, abs=limit)


@pytest.mark.parametrize("feet", ["none", "insoles", "switches"])
@pytest.mark.parametrize("hip_offset_deg", [-10, 10])
def test_a_level_floor_stays_level_under_an_exoskeleton(feet, hip_offset_deg):
    wearer = exoskeleton.put_on(PERSON)
    offset = exoskeleton.Strap(np.radians(hip_offset_deg))
    wearer = replace(wearer, straps=wearer.straps | {"left_hip": offset, "right_hip": offset})
    recording = exoskeleton.record(wearer, exoskeleton.worn_by(wearer, walking()), feet)
    assert np.ptp(estimate_of(run(recording, base=wearer.rig))["com"][SETTLED, 2]) < 0.1


def test_insoles_with_a_cop_show_the_sideways_sway_that_encoders_miss():
    wearer = exoskeleton.put_on(PERSON)
    truth = exoskeleton.worn_by(wearer, standing.sway(wearer.body, 10, amplitude_m=0.04))
    errors = {}
    for feet in ("none", "insoles with CoP"):
        out = estimate_of(run(exoskeleton.record(wearer, truth, feet), base=wearer.rig))
        errors[feet] = rms((out["velocity"] - truth.com_velocity)[SETTLED, 1])
    assert errors["insoles with CoP"] < 0.7 * errors["none"]


@pytest.mark.parametrize("duration_s", [0.01, 0.3, 3.0])
def test_a_tracker_that_reports_the_origin_is_ridden_through(duration_s):
    def lose(block):
        block.values[(seconds(block.stamps) - 4) % 100 < duration_s, :3] = 0

    estimation = estimate(changed(suit("sway", (), pose=True), "/pose/", lose), RIG)
    out = estimate_of(estimation.collect())[100:]
    assert out["capture_valid"].all()
    assert abs(out["velocity"] - motion("sway").com_velocity[100:]).max() < 0.05
    assert "loses its markers" in " ".join(estimation.warnings)


def test_a_tracker_that_relocalises_moves_the_position_and_not_the_velocity():
    def move(block):
        block.values[400:, :2] += (1.5, -0.4)

    estimation = estimate(changed(suit("sway", (), pose=True), "/pose/", move), RIG)
    out, truth = estimate_of(estimation.collect()), motion("sway")
    assert abs(out["velocity"] - truth.com_velocity)[100:].max() < 0.05
    np.testing.assert_allclose(out["com"][-1] - truth.com[-1], (1.5, -0.4, 0), atol=0.02)
    assert "relocalises" in " ".join(estimation.warnings)


def test_an_estimated_cop_is_invalid_with_the_com_that_it_comes_from():
    out = estimate_of(run(suit("sway", ()), {"fusion.max_sd_m": 0.001}))
    assert out["cop_estimated"].all()
    assert not any(out[f"{name}_valid"].any() for name in ("com", "velocity", "cop", "capture"))


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_body_that_falls_over_has_no_capture_point(axis):
    def fall(block):
        angle = np.clip(seconds(block.stamps) - 3, 0, 4)[:, None] * np.radians(85) / 4
        turn, before = Rotation.from_euler(axis, angle), Rotation.from_quat(block.values[:, :4])
        falling = (angle > 0) & (angle < angle.max())
        block.values[:, :4] = (turn * before).as_quat()
        block.values[:, 4 + "xy".index(axis)] += falling[:, 0] * np.radians(85) / 4
        block.values[:, 7:] = (turn * before).inv().apply([0, 0, GRAVITY])

    estimation = estimate(changed(suit("quiet", ()), "/imu/", fall), RIG)
    out = estimate_of(estimation.collect())
    assert out["capture_valid"][100:300].all() and not out["capture_valid"][700:].any()
    assert "lies on the floor" in " ".join(estimation.warnings)


def test_limbs_alone_do_not_speak_for_the_com():
    both = worn(
        walking(), ("left_foot", "right_foot", "left_thigh", "right_thigh"), sensors.TWO_PLATES
    )
    out = estimate_of(run(MemoryRecording(both.blocks, both.transforms)))[SETTLED]
    assert rms(out["velocity"] - walking().com_velocity[SETTLED]).max() < 0.05


@pytest.mark.parametrize("name", ["sit_to_stand", "sit_to_stand_uneven", "squat", "walk_1"])
def test_imus_that_share_the_plates_frame_are_not_turned(shared, name):
    folder = shared / "recordings" / name
    subject = Subject(**json.loads((folder / "about.json").read_text()))
    rig = override(Rig(subject=subject), {"poses.pelvis.enabled": False})
    estimation = estimate(open_bag(folder / "bag"), rig)
    estimation.collect()
    assert estimation.setup.pose_link is None
    assert "laboratory's frame" not in " ".join(estimation.warnings)
