"""The example rigs, the plan of nodes that each calls for, and the demo."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from ros_harness import ros as ros

# isort: split
from live_cases import BODY, PERSON

from com_estimation.body.build import build_body
from com_estimation.core.samples import Block, MemoryRecording, Stream, to_stamps
from com_estimation.core.share import share
from com_estimation.core.sweep import CAPTURE_VALID, COM, COM_VALID
from com_estimation.nodes.process import node_class
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.plan import NODES, plan
from com_estimation.nodes.runtime.replay import messages
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import biped, sensors, standing
from com_estimation.simulation.motion import Motion


def exoskeleton(rig):
    """The person squats, and the encoders read the flexion of their hips and knees."""
    person = standing.squats(build_body(replace(load_rig(), subject=rig.subject)), 1, quiet_s=0.5)
    angles = dict(zip(person.body.joint_names, person.joints.T, strict=True))
    for side in ("left", "right"):
        angles[f"{side}_hip"] = -angles[f"{side}_hip_pitch"]
        angles[f"{side}_knee"] = angles[f"{side}_knee_pitch"]
    body = build_body(rig)
    joints = np.column_stack([angles[name] for name in body.joint_names])
    root = person.point("pelvis"), person.orientation("pelvis")
    motion = Motion.from_joints(body, person.time, joints, *root)
    encoders = sensors.joint_states(motion)
    driven = [i for i, name in enumerate(encoders.names) if name.endswith(("hip", "knee"))]
    encoders.values = np.ascontiguousarray(encoders.values[:, driven])
    encoders.names = tuple(encoders.names[i] for i in driven)
    return motion, MemoryRecording([encoders, *sensors.record(motion, list(rig.imus)).blocks])


def wearable(rig):
    motion = standing.sway(build_body(rig), 6, quiet_s=0.5)
    return motion, sensors.record(motion, list(rig.imus))


def lab(rig):
    motion = standing.sway(build_body(rig) if rig.subject.mass else PERSON.body, 6, quiet_s=0.5)
    recording = sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES)
    return motion, replace(recording, transforms=[]) if rig.wrenches else recording


EXAMPLES = {
    "exoskeleton": (exoskeleton, 0.03),
    "humanoid": (lambda _: biped.bobbing(4, 100), 0.005),
    "wearable": (wearable, 0.02),
    "force_plate_lab": (lab, 0.005),
    "replay": (lab, 0.005),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_rig_follows_the_true_com(name):
    rig = load_rig(share("config") / f"{name}.yaml", BODY if name == "replay" else {})
    simulate, limit_m = EXAMPLES[name]
    motion, recording = simulate(rig)
    out = estimate(recording, rig).collect().out[100:]
    assert out[:, [COM_VALID, CAPTURE_VALID]].all()
    error = out[:, COM : COM + 3] - motion.com[100:]
    assert np.abs(error - error[0]).max() < limit_m
    assert f'describe("{name}.yaml"' in (share("launch") / f"{name}.launch.py").read_text()


def test_the_plan_follows_the_rig():
    assert plan(load_rig()) == ["estimator", "display"]
    changes = {"ros.display": False, "method": "tcn", "moments.enabled": True}
    changes |= {"drivers.plates.left.backend": "lsl", "ros.extra_nodes": ["view", "tcn"]}
    assert plan(load_rig(None, changes)) == ["estimator", "plate_driver", "moments", "tcn", "view"]


def test_every_node_exists_and_is_installed():
    assert all(issubclass(node_class(name), RigNode) for name in NODES)
    cmake = (Path(__file__).parents[2] / "CMakeLists.txt").read_text()
    assert tuple(re.search(r"foreach\(node (.*?)\)", cmake, re.DOTALL)[1].split()) == NODES


def test_rviz_shows_the_markers():
    manager = yaml.safe_load((share("config") / "balance.rviz").read_text())[
        "Visualization Manager"
    ]
    topics = [d["Topic"]["Value"] for d in manager["Displays"] if d["Enabled"] and "Topic" in d]
    assert (manager["Global Options"]["Fixed Frame"], topics) == (
        "odom",
        ["com_estimation/markers"],
    )


def test_demo(ros, tmp_path):
    demo = ros.command("demo", "--duration=3", "-o", tmp_path / "out")
    assert demo.wait(300) == 0, demo.output
    *errors_mm, valid = re.search(r"CoM +(\S+) +(\S+) +(\S+) mm +(\d+) %", demo.output).groups()
    assert 0 < max(map(float, errors_mm)) < 20
    assert int(valid) > 90
    assert (tmp_path / "out/demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_player_keeps_the_streams_of_a_looped_bag_together():
    class Looped:
        def chunks(self):
            seconds = np.array([0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5]) * 0.5
            stamps, values = to_stamps(seconds), np.zeros((12, 1))
            yield [Block(Stream(topic, "pressure"), stamps, values) for topic in "ab"]

    order = "".join(stream.topic for _, stream, _ in messages(Looped()))
    assert order == "ab" * 5 + "aabb" + "ab" * 5
