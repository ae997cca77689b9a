"""The example humanoid's walks in MuJoCo, estimated offline, with sound and with faulty sensors."""

import copy
import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from com_estimation.core import sweep as column
from com_estimation.core.samples import Block, MemoryRecording, Stream
from com_estimation.fusion.base.results import BASE
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import load_rig, override

pytest.importorskip("mujoco")
from examples.balance.log import blocks_of
from examples.balance.loop import Loop
from examples.balance.robot import RIG, Trial

ROBOT = replace(load_rig(RIG), imus={}, wrenches={})
JOINTS, IMU, POSE = "/joint_states", "/imu/imu_link", "/pose/pelvis"
LEFT, RIGHT = "/wrench/left_sole", "/wrench/right_sole"
SETTLED, AT = 500, 900  # rows, at 200 Hz


@functools.cache
def walk(**settings):
    loop = Loop(Trial(**{"seed": 1, "walks": True, "duration_s": 7.0, **settings}), "truth").run()
    assert not loop.robot.has_fallen
    truth = np.array([[*s.com, *s.com_velocity] for s in loop.samples])
    return blocks_of(loop.samples, loop.robot.joint_names), truth


def sensors(*without, **settings):
    blocks, truth = walk(**settings or {"turn_rad_s": 0.3})
    return {k: copy.deepcopy(b) for k, b in blocks.items() if k not in without}, truth


def run(blocks, settings=None, **options):
    estimation = estimate(
        MemoryRecording([*blocks.values()], **options), override(ROBOT, settings or {})
    )
    return estimation.collect(), " ".join(estimation.warnings)


def errors(sweep, truth):
    """The velocity's RMS and largest error, and the error of the distance travelled."""
    error = (sweep.out[:, :6] - truth[sweep.stamps // 5_000_000])[SETTLED:]
    speed = np.linalg.norm(error[:, 3:], axis=1)
    assert sweep.out[SETTLED:, column.CAPTURE_VALID].mean() > 0.97
    return np.sqrt(np.nanmean(speed**2)), np.nanmax(speed), np.abs(error[-1, :3] - error[0, :3])


def flags_from(blocks):
    for topic in (LEFT, RIGHT):
        force, name = blocks.pop(topic), topic.replace("wrench", "contact")
        blocks[name] = Block(
            Stream(name, "contact"), force.stamps, 1.0 * (force.values[:, 2:3] > 30)
        )


def no_rates(blocks):
    blocks[JOINTS].rates = None


def no_sensors(blocks):
    del blocks[LEFT], blocks[RIGHT]


def zeros(*topics, start=0):
    def edit(blocks):
        for topic in topics:
            blocks[topic].values[start:] = 0.0

    return edit


def heel_and_toe(blocks):
    for topic in (LEFT, RIGHT):
        whole = blocks.pop(topic)
        for part, share in (("_heel", 0.02), ("_toe", 0.98)):
            blocks[topic + part] = replace(
                whole, stream=Stream(topic + part, "wrench"), values=share * whole.values
            )


def scaled_rates(part, gain):
    def edit(blocks):
        blocks[JOINTS].rates.reshape(-1, 2, len(blocks[JOINTS].names))[:, part] *= gain

    return edit


def spike(topic, place, size, rows=1):
    def edit(blocks):
        blocks[topic].values[AT : AT + rows, place] += size

    return edit


# The edits, the limit of the velocity's RMS error, and what must be said.
CASES = {
    "forces": ((), 0.02, None),
    "positions only": ((no_rates,), 0.02, None),
    "efforts": ((no_sensors,), 0.02, None),
    "flags": ((flags_from, no_rates), 0.03, None),
    "kinematics": ((no_sensors, no_rates), 0.04, None),
    "two sensors a foot": ((heel_and_toe,), 0.02, None),
    "one foot sensed": ((lambda blocks: blocks.pop(LEFT),), 0.02, "left_sole: it has no force"),
    "always zero": ((zeros(LEFT, RIGHT),), 0.02, "shows no load"),
    "a sensor dies": ((zeros(LEFT, start=AT),), 0.025, "shows no load"),
    "efforts as currents": ((no_sensors, scaled_rates(1, 0.4)), 0.04, "do not add up"),
    "velocities in deg/s": ((scaled_rates(0, 57.3),), 0.02, "do not match"),
    "encoder spike": ((spike(JOINTS, slice(None), 0.5),), 0.02, ""),
    "knock": ((spike(IMU, 7, 100.0, 2),), 0.06, ""),
}


@pytest.mark.parametrize("case", CASES)
def test_a_turning_walk_is_followed(case):
    edits, limit, warning = CASES[case]
    blocks, truth = sensors(POSE)
    for edit in edits:
        edit(blocks)
    sweep, said = run(blocks)
    rms, _, drift = errors(sweep, truth)
    assert rms < limit
    assert drift.max() < 0.06
    assert not said if warning is None else warning in said


@pytest.mark.parametrize("without", [(), (LEFT, RIGHT)])
def test_low_stairs_are_climbed(without):
    blocks, truth = sensors(POSE, *without, seed=0, stair_m=0.03, duration_s=10.0)
    sweep, _ = run(blocks)
    assert truth[-1, 0] > 1.2
    assert errors(sweep, truth)[2][2] < 0.012
    on_first = (truth[:, 0] > 1.25) & (truth[:, 0] < 1.6)
    assert np.median(sweep.out[on_first, column.FLOOR]) == pytest.approx(0.03, abs=0.008)


def test_it_walks_a_curve_on_the_estimate():
    loop = Loop(Trial(walks=True, turn_rad_s=0.3, duration_s=7.0)).run()
    last = loop.samples[-1]
    assert not loop.robot.has_fallen
    assert last.com[0] > 0.8 and last.com[1] > 0.2
    assert loop.estimates[last.stamp_ns][:3] == pytest.approx(last.com, abs=0.06)


def test_a_level_floor_is_held():
    blocks, truth = sensors(POSE)
    assert errors(run(blocks)[0], truth)[2][2] < 0.003


def test_it_starts_in_mid_stride_on_a_raw_imu():
    blocks, truth = sensors(POSE, turn_rad_s=0.0)
    sweep, _ = run({k: block.rows(slice(613, None)) for k, block in blocks.items()})
    vertical = sweep.out[200:, column.VELOCITY + 2] - truth[813:, 5]
    speed = np.hypot(*sweep.out[200:, 3:5].T) - np.hypot(*truth[813:, 3:5].T)
    assert np.hypot(vertical, speed).max() < 0.05


def test_the_cop_from_efforts_is_the_sensors_and_counts_as_estimated():
    measured, _ = run(sensors(POSE)[0])
    implied, _ = run(sensors(POSE, LEFT, RIGHT)[0])
    a, b = ((s.out[:, :2] - s.out[:, column.COP :][:, :2])[SETTLED:] for s in (measured, implied))
    assert np.nanmedian(np.linalg.norm(a - b, axis=1)) < 0.01
    valid = implied.out[:, column.COP_VALID] > 0
    assert valid.mean() > 0.9
    assert implied.out[valid, column.COP_ESTIMATED].all()


def slow_pose(blocks, delay_s=0.0):
    pose = blocks[POSE] = blocks[POSE].rows(np.arange(0, 1400, 20))
    pose.values[:, :3] += np.random.default_rng(0).normal(0, 0.002, (70, 3))
    pose.delays = np.full(70, delay_s)
    return pose.values


def pose_error(sweep):
    return np.linalg.norm(
        BASE.of(sweep)["position"] - walk(turn_rad_s=0.3)[0][POSE].values[:, :3], axis=1
    )


@pytest.mark.parametrize("delay_s", [0.0, 0.25])
def test_a_slow_and_late_pose_fixes_the_place_and_spares_the_velocity(delay_s):
    blocks, truth = sensors()
    slow_pose(blocks, delay_s)
    sweep, said = run(blocks)
    assert errors(sweep, truth)[0] < 0.02
    assert pose_error(sweep)[SETTLED:].max() < 0.012
    assert not said


@pytest.mark.parametrize("fault", ["origin", "jump", "relocalised"])
def test_a_wrong_pose_leaves_odom_where_it_is(fault):
    blocks, truth = sensors()
    poses = slow_pose(blocks)
    rows = slice(40, 43 if fault == "jump" else 60 if fault == "origin" else None)
    poses[rows, :3] = 0.0 if fault == "origin" else poses[rows, :3] + [0.4, -0.2, 0.0]
    sweep, said = run(blocks)
    assert errors(sweep, truth)[0] < 0.02
    assert pose_error(sweep)[SETTLED:].max() < 0.03
    assert "jumped" in said
    assert ("relocalised" in said) == (fault == "relocalised")


def test_odom_can_follow_a_relocalisation_but_not_between_valid_rows():
    blocks, truth = sensors()
    slow_pose(blocks)[40:, 0] += 1.0
    sweep, said = run(blocks, {"base.follow_relocalisation": True})
    assert sweep.out[-1, 0] == pytest.approx(truth[-1, 0] + 1.0, abs=0.02)
    valid = sweep.out[:, column.COM_VALID] > 0
    assert np.abs(np.diff(sweep.out[:, 0]))[valid[1:] & valid[:-1]].max() < 0.02
    assert "odom has been moved" in said


def test_the_odometry_and_its_covariance_agree_with_the_truth():
    blocks, _ = sensors()
    pose = blocks.pop(POSE).values
    base = BASE.of(run(blocks)[0])[SETTLED:]
    axes = Rotation.from_quat(pose[SETTLED:, 3:])
    velocity = axes.inv().apply(np.gradient(pose[:, :3], 0.005, axis=0)[SETTLED:])
    assert (Rotation.from_quat(base["orientation"]) * axes.inv()).magnitude().max() < 0.03
    sd = np.sqrt(base["twist_covariance"][:, [0, 7, 14]])
    assert np.mean(np.abs(base["velocity"] - velocity) < 3 * sd) > 0.85
    assert np.median(sd) < 0.03
    assert np.linalg.eigvalsh(base["pose_covariance"][-1].reshape(6, 6)).min() > 0


def test_a_push_shows_as_an_external_force():
    blocks, _ = sensors(POSE, walks=False, push_n_s=6.0, direction_deg=90.0, duration_s=4.5)
    force = run(blocks)[0].extras["external_force"]
    impulse = (force[690:780] - force[500:690].mean(axis=0)).sum(axis=0) * 0.005
    assert impulse == pytest.approx([0, 6.0, 0], abs=0.8)


def test_any_split_gives_the_same_rows():
    blocks, _ = sensors()
    slow_pose(blocks)
    whole, parts = run(blocks)[0], run(blocks, chunk_s=0.173)[0]
    np.testing.assert_array_equal(whole.out, parts.out)
    np.testing.assert_array_equal(whole.extras["base"], parts.extras["base"])


def test_a_sensor_that_comes_later_moves_nothing():
    blocks, truth = sensors(POSE)
    pipeline, sweeps = Pipeline(ROBOT), []
    for topics, rows in (((JOINTS, IMU), slice(AT)), (blocks, slice(AT, None))):
        for topic in topics:
            pipeline.add_stream(blocks[topic].stream)
        pipeline.push([blocks[topic].rows(rows) for topic in topics])
        sweeps += iter(pipeline.run, None)
    out, stamps = (np.concatenate([getattr(s, k) for s in sweeps]) for k in ("out", "stamps"))
    error = (out[:, :6] - truth[stamps // 5_000_000])[SETTLED:]
    assert "loads" in sweeps[-1].extras
    assert np.nanmax(np.abs(error[:, :3])) < 0.06 and np.nanmax(np.abs(error[:, 3:])) < 0.1
