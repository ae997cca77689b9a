"""Virtual sensors, integrated or transformed back into the motion that they measured."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from tcn_cases import steady_walk

from com_estimation.core.samples import ACC, GRAVITY, GYRO, QUAT
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import average_person


@pytest.fixture(scope="module")
def motion():
    return standing.free_movement(average_person().body, 6, quiet_s=1)


@pytest.mark.parametrize("soft_tissue", [0, 3])
def test_an_askew_imu_integrates_to_its_own_path(motion, soft_tissue):
    errors, offset = sensors.ImuErrors(any_mount=True, soft_tissue=soft_tissue), (0.05, 0.02, -0.2)
    values = sensors.imu(motion, "left_forearm", 400, errors, offset=offset).values
    reported = Rotation.from_quat(values[:, QUAT])
    turned = Rotation.from_matrix(
        motion.orientation("left_forearm")[0] @ sensors.mounting("left_forearm", errors)
    )
    for step in Rotation.from_rotvec((values[1:, GYRO] + values[:-1, GYRO]) / 800):
        turned = turned * step
    assert (turned.inv() * reported[-1]).magnitude() < 1e-3

    path = motion.point("left_forearm", offset)
    acceleration = reported.apply(values[:, ACC]) - (0, 0, GRAVITY)
    velocity = cumulative_trapezoid(acceleration, dx=1 / 400, axis=0, initial=0)
    moved = cumulative_trapezoid(velocity + (path[1] - path[0]) / motion.dt, dx=1 / 400, axis=0)
    assert moved[-1] == pytest.approx(path[-1] - path[0], abs=0.001 + 0.002 * soft_tissue)


def test_errors_have_their_size_and_follow_the_seeds(motion):
    def read(**seeds):
        return sensors.imu(motion, "torso", errors=sensors.TYPICAL, **seeds).values

    exact, noisy = sensors.imu(motion, "torso").values, read()
    assert (noisy - exact)[:, ACC].std(axis=0) == pytest.approx([0.03] * 3, rel=0.15)
    wrong = Rotation.from_quat(noisy[:, QUAT]) * Rotation.from_quat(exact[:, QUAT]).inv()
    assert 0.1 < np.degrees(wrong.magnitude()).mean() < 4
    assert np.array_equal(noisy, read()) and not np.array_equal(noisy, read(seed=1))
    assert (noisy - read(seed=1))[:, ACC].mean(axis=0) == pytest.approx([0] * 3, abs=0.006)


def test_plates_at_any_pose_and_foot_sensors_add_up_to_the_ground_reaction(motion):
    plates = [
        sensors.Plate(s.link, (s.link,), (0.3, -0.2, 0), (180, 0, 35)) for s in motion.body.soles
    ]
    axes, total = Rotation.from_quat(plates[0].transform.quaternion), 0
    for plate in plates:
        values = sensors.force_plate(motion, plate).values
        force = axes.apply(values[:, :3])
        total += np.hstack([force, axes.apply(values[:, 3:]) + np.cross(plate.position, force)])
    assert total == pytest.approx(motion.ground)

    total = 0
    for sole in motion.body.soles:
        values = sensors.foot_sensor(motion, sole.link).values
        total += values[:, 3:] + np.cross(motion.point(sole.link), values[:, :3])
    assert total == pytest.approx(motion.ground[:, 3:], abs=1e-6)


def test_a_recording_has_the_conventional_topics_at_their_rates(motion):
    rates = {"wrench": 1000, "pose": 60}
    recording = sensors.record(
        motion, ["torso"], sensors.ONE_PLATE, pose=True, joints=True, raw=True, rates_hz=rates
    )
    assert {block.stream.topic: len(block.stamps) for block in recording.blocks} == {
        "/imu/torso": 601,
        "/wrench/plate": 6001,
        "/pose/pelvis": 361,
        "/joint_states": 601,
    }
    assert np.isnan(recording.blocks[0].values[:, QUAT]).all()
    assert recording.blocks[1].frame == recording.transforms[0].child


def test_real_devices_disagree_about_north_and_tilt_and_sit_askew():
    still = standing.quiet(average_person().body, 0.3)
    norths, tilts, mounts, gravities = [], [], [], []
    for seed in range(25):
        for link in ("pelvis", "left_shank", "right_shank"):
            values = sensors.imu(still, link, errors=sensors.REAL, wear_seed=seed).values
            mount = sensors.mounting(link, sensors.REAL, seed)
            true = Rotation.from_matrix(still.orientation(link)[15] @ mount)
            wrong = (Rotation.from_quat(values[15, QUAT]) * true.inv()).as_matrix()
            norths.append(np.arctan2(wrong[1, 0], wrong[0, 0]))
            tilts.append(np.arccos(wrong[2, 2]))
            mounts.append(Rotation.from_matrix(mount).as_rotvec(degrees=True))
            gravities.append(np.linalg.norm(values[:, ACC].mean(axis=0)))
    assert 35 < np.degrees(np.std(norths)) < 65
    assert 2 < np.degrees(np.median(tilts)) < 7 and 12 < np.degrees(max(tilts)) < 27
    assert 25 < np.linalg.norm(mounts, axis=1).max() < 30.001
    assert np.mean(mounts[1::3], axis=0)[2] < -10 < 10 < np.mean(mounts[2::3], axis=0)[2]
    assert 0.1 < np.std(gravities) < 0.25


def test_a_thigh_sensor_swings_too_far_and_rings_after_its_own_heel_strike():
    walking = steady_walk().motion
    exact = sensors.imu(walking, "left_thigh").values
    gains = []
    for seed in range(12):
        loose = sensors.ImuErrors(muscle=1)
        rate = sensors.imu(walking, "left_thigh", errors=loose, wear_seed=seed).values[:, GYRO]
        gains.append(rate[100:, 1].std() / exact[100:, GYRO][:, 1].std())
    assert 1.05 < min(gains) < 1.15 and 1.25 < max(gains) < 1.36

    shaken = sensors.imu(walking, "left_thigh", errors=sensors.ImuErrors(impact=1)).values
    jolt = np.linalg.norm((shaken - exact)[:, ACC], axis=1)
    strike = np.flatnonzero(np.diff(steady_walk().stance[:, 0].astype(int)) > 0)[0]
    assert jolt[strike : strike + 15].max() > 5 > 0.5 > jolt[strike + 65 : strike + 95].max()
