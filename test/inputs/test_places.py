"""Sensors that are known by their frame, and sensors that come while the estimator runs."""

from dataclasses import replace

import numpy as np
import pytest
from robot_cases import ROBOT, aligned, aligner, imu, joints, pose, wrench
from scipy.spatial.transform import Rotation
from standing_cases import arrivals, complaints, live, run, steady

from com_estimation.core.errors import SensorError
from com_estimation.core.samples import ACC, GRAVITY, QUAT, MemoryRecording, Transform
from com_estimation.estimators.stage import Stage
from com_estimation.pipeline.offline import estimate, with_adopted_topics

MOUNT = Rotation.from_euler("xyz", [20, -15, 90], degrees=True)
MOUNTED = [*MOUNT.as_quat(), 0, 0, 0, *MOUNT.inv().apply([0, 0, GRAVITY])]


def on(parent, child):
    return Transform(parent, child, (0.0, 0.1, 0.0), tuple(MOUNT.as_quat()))


@pytest.mark.parametrize("topic", ["/imu/pelvis", "/imu/data", "/imu_sensor_broadcaster/imu"])
@pytest.mark.parametrize("by", ["/tf_static", "urdf"])
def test_the_mount_comes_from_the_frame(tmp_path, topic, by):
    settings, transforms = {}, [on("imu_link", "sensor")]
    if by == "urdf":
        rpy = " ".join(map(str, MOUNT.as_euler("xyz")))
        more = (
            '<link name="sensor"/><joint name="s" type="fixed"><parent link="imu_link"/>'
            f'<child link="sensor"/><origin xyz="0 0.1 0" rpy="{rpy}"/></joint></robot>'
        )
        with open(ROBOT.urdf) as file:
            (tmp_path / "r.xacro").write_text(file.read().replace("</robot>", more))
        settings, transforms = {"urdf": str(tmp_path / "r.xacro")}, []
    recording = MemoryRecording([joints(), imu(topic, "sensor", MOUNTED)], transforms)
    pipeline = aligner(settings)
    sample = aligned(recording, pipeline).imu[-1, 0]
    (link,), (position,) = pipeline.setup.imus, pipeline.setup.imu_positions
    expected = {"pelvis": [0.03, 0.1, 0], "imu_link": [0, 0.1, 0], "sensor": [0, 0, 0]}
    np.testing.assert_allclose(position, expected[link], atol=1e-12)
    turn = MOUNT if link == "sensor" else Rotation.identity()
    assert (Rotation.from_quat(sample[QUAT]) * turn.inv()).magnitude() < 1e-3
    np.testing.assert_allclose(turn.apply(sample[ACC]), [0, 0, GRAVITY], atol=1e-2)


def test_a_mount_that_comes_late_starts_the_estimate_anew():
    recording, pipeline = MemoryRecording([joints(), imu("/imu/pelvis", "s", MOUNTED)]), aligner()
    aligned(replace(recording, blocks=[b.rows(slice(50)) for b in recording.blocks]), pipeline)
    pipeline.add_transform(on("head", "hat"))
    pipeline.run()
    assert pipeline.starts == 1
    rest = [block.rows(slice(50, None)) for block in recording.blocks]
    rows = aligned(MemoryRecording(rest, [on("pelvis", "s")]), pipeline)
    assert pipeline.starts == 2
    np.testing.assert_allclose(rows.imu[0, 0, ACC], [0, 0, GRAVITY], atol=1e-2)


def test_a_mount_in_the_rig_replaces_the_frames():
    recording = MemoryRecording([joints(), imu("/imu/pelvis", "s")], [on("pelvis", "s")])
    rows = aligned(recording, aligner({"imus.pelvis.mount_rpy_deg": [0, 0, 360]}))
    np.testing.assert_allclose(rows.imu[-1, 0, ACC], [0, 0, GRAVITY], atol=1e-2)


def broadcasters():
    feet = [wrench(f"/{side}_ft/wrench", f"{side}_sole") for side in ("left", "right")]
    return [joints(), imu("/imu_sensor_broadcaster/imu"), *feet]


def test_topics_of_any_name_are_used_if_their_frame_leads_to_the_body():
    others = [
        wrench("/left_ft/wrench_filtered", "left_sole"),
        wrench("/wrist_ft/wrench", "left_hand"),
        wrench("/com_estimation/force", "right_foot"),
        imu("/camera/imu", "camera"),
        replace(pose(), stream=replace(pose().stream, topic="/goal")),
    ]
    recording = MemoryRecording([*others, *broadcasters()])
    estimation = estimate(recording, ROBOT)
    named = [joints(), imu(), *(wrench(f"/wrench/{s}", s) for s in ("left_sole", "right_sole"))]
    np.testing.assert_array_equal(
        estimation.collect().out, run(MemoryRecording(named), {}, False, ROBOT).out
    )
    said = dict(warning.split(": ", 1) for warning in estimation.warnings)
    assert "/left_ft/wrench measures the same" in said["/left_ft/wrench_filtered"]
    assert "'left_hand' leads to no foot" in said["/wrist_ft/wrench"]
    assert "imus.<link>.topic: /camera/imu" in said["/camera/imu"]
    assert "poses.<name>.topic: /goal" in said["/goal"]
    assert "/com_estimation/force" not in said
    rig = with_adopted_topics(ROBOT, recording)
    assert rig.imus["imu_link"].topic == "/imu_sensor_broadcaster/imu"
    assert [sensor.topic for sensor in rig.wrenches.values()] == [
        "/left_ft/wrench",
        "/right_ft/wrench",
    ]


def test_a_frame_that_comes_late_or_a_disabled_topic():
    recording = MemoryRecording([joints(), imu("/a", "s"), imu("/b", "torso")])
    pipeline = aligner({"imus.b": {"topic": "/b", "enabled": False}}, live=True)
    order = [item for item in arrivals(recording) if item[0].stream.topic != "/b"]
    live(recording, order=order[:100], pipeline=pipeline)
    assert not pipeline.setup.imus and list(pipeline.unused()) == ["/a"]
    pipeline.add_transform(on("pelvis", "s"))
    live(recording, order=order[100:102], pipeline=pipeline)
    pipeline.run(flush=True)
    assert pipeline.setup.imus == ("pelvis",) and not pipeline.unused()


@pytest.mark.parametrize("frame", ["", "ft_sensor"])
def test_a_foot_wrench_without_a_frame_names_the_rig_line(frame):
    recording = MemoryRecording([joints(), imu(), wrench("/wrench/left_sole", frame)])
    with pytest.raises(SensorError, match=r"wrenches\.left_sole\.frame: left_sole"):
        run(recording, base=ROBOT)
    pipeline = aligner({"wrenches.left_sole.frame": "left_sole"})
    aligned(recording, pipeline)
    assert pipeline.setup.force_frames[0].link == "left_sole"


class Counter(Stage):
    writes = ("count",)

    def __init__(self):
        self.rows = 0

    def take_over(self, earlier):
        self.rows = earlier.rows

    def update(self, sweep):
        self.rows += len(sweep)
        sweep.extras["count"] = np.full(len(sweep), self.rows)


@pytest.mark.parametrize(
    "new, is_rebuilt, restarts",
    [
        (imu("/imu/nowhere", "nowhere"), False, False),
        (imu("/camera/imu", "camera"), False, False),
        (joints(np.zeros((500, 40)), tuple(f"finger{k}" for k in range(40))), False, False),
        (imu("/imu/torso", "torso"), True, False),
        (wrench("/left_ft/wrench", "left_sole"), True, False),
        (steady("/pressure", "pressure", [1e5], 200), True, False),
        (pose(), True, True),
    ],
)
def test_a_new_topic_costs_no_state_and_a_new_world_frame_is_announced(new, is_rebuilt, restarts):
    pipeline, first = aligner(live=True, stages=lambda _: [Counter()]), [joints(), imu()]
    live(MemoryRecording([block.rows(slice(250)) for block in first]), pipeline=pipeline)
    stages, rest = pipeline.stages, [b.rows(slice(len(b.stamps) // 2, None)) for b in (*first, new)]
    aligned(MemoryRecording(rest), pipeline)
    assert pipeline.stages[0].rows == 500
    assert (pipeline.stages is not stages, pipeline.starts) == (is_rebuilt, 1 + restarts)
    assert is_rebuilt or "stale" not in complaints(pipeline)
    pipeline.zero()
    pipeline.run()
    assert (pipeline.stages[0].rows, pipeline.starts) == (0, 2 + restarts)


def test_a_stage_must_keep_to_what_it_declares():
    class Early(Stage):
        reads = ("count",)

    class Untold(Counter):
        writes = ("other",)

    recording = MemoryRecording([joints()])
    with pytest.raises(RuntimeError, match=r"Early reads \['count'\], which Counter writes after"):
        aligned(recording, aligner(stages=lambda _: [Early(), Counter()]))
    with pytest.raises(RuntimeError, match=r"Untold writes \['count'\] undeclared"):
        aligned(recording, aligner(stages=lambda _: [Untold()]))
