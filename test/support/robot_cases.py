"""The example humanoid's sensors, and a pipeline that only aligns them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from standing_cases import steady

from com_estimation.body.build import build_body
from com_estimation.core.samples import GRAVITY
from com_estimation.core.sweep import Sweep
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import load_rig, override

ROBOT = load_rig(Path(__file__).parents[2] / "config/humanoid.yaml")
ROBOT = replace(ROBOT, imus={}, wrenches={})
NAMES = build_body(ROBOT).joint_names
RATE_HZ, COUNT = 250, 500
TIME = np.arange(COUNT) / RATE_HZ
PHASE = 6 * TIME[:, None] + np.arange(len(NAMES))
ANGLES, SPEEDS, EFFORTS = 0.3 * np.sin(PHASE), 1.8 * np.cos(PHASE), 20 * np.sin(PHASE)


def joints(angles=ANGLES, names=NAMES, topic="/joint_states"):
    return steady(topic, "joints", angles, len(angles), "", names, RATE_HZ)


def imu(topic="/imu/imu_link", frame="imu_link", row=(0, 0, 0, 1, 0, 0, 0, 0, 0, GRAVITY)):
    return steady(topic, "imu", row, COUNT, frame, rate_hz=RATE_HZ)


def wrench(topic, frame, load=170.0):
    return steady(topic, "wrench", [0, 0, load, 0, 0, 0], COUNT, frame, rate_hz=RATE_HZ)


def pose(every=1):
    """Its x is the time."""
    rows = np.tile([0, 0, 0.7, 0, 0, 0, 1.0], (COUNT, 1))
    rows[:, 0] = TIME
    whole = steady("/pose/pelvis", "pose", rows, COUNT, rate_hz=RATE_HZ)
    return whole.rows(np.arange(0, COUNT, every))


def aligner(settings=None, live=False, stages=lambda setup: []):
    return Pipeline(override(ROBOT, settings or {}), live=live, stages=stages)


def aligned(recording, pipeline=None):
    pipeline, sweeps = pipeline or aligner(), []
    for stream in recording.streams:
        pipeline.add_stream(stream)
    for transform in recording.transforms:
        pipeline.add_transform(transform)
    for chunk in recording.chunks():
        pipeline.push(chunk)
        sweeps += iter(pipeline.run, None)
    return Sweep.join([*sweeps, *iter(lambda: pipeline.run(flush=True), None)])
