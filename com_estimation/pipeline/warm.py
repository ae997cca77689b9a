"""Compiles the kernels, or loads them from the cache, so that the first real sample need not."""

import logging

import numpy as np

from com_estimation.core.compiling import compiling_ahead
from com_estimation.core.samples import GRAVITY, WORLD, Block, MemoryRecording, Stream, to_stamps
from com_estimation.fusion.contacts import warm_shift
from com_estimation.inputs.straps import warm_straps
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig, override

_SAMPLES = 20
_AT_REST = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, GRAVITY]
_RAW = [*[np.nan] * 4, *_AT_REST[4:]]
_WEIGHT = [0.0, 0.0, 70 * GRAVITY, 0.0, 0.0, 0.0]
_LEGS = ("pelvis", "torso", "left_thigh", "right_thigh", "left_shank", "right_shank")
_JOINTS = Stream("/joint_states", "joints")
_CASES: tuple[tuple[dict[str, object], tuple[str, ...], bool, bool], ...] = (
    ({"moments.enabled": True}, _LEGS, True, True),
    ({}, _LEGS, False, False),
    ({}, _LEGS[:1], False, True),
    ({"method": "tracof"}, _LEGS[:1], False, True),
    ({"method": "cop_lowpass"}, (), True, False),
    ({"method": "double_integration"}, (), True, False),
)

_MASS = '<inertial><mass value="1"/></inertial>'
_HOPPER = f"""<robot name="hopper"><link name="trunk">{_MASS}</link><link name="foot">{_MASS}</link>
<joint name="leg" type="prismatic"><parent link="trunk"/><child link="foot"/>
<origin xyz="0 0 -1"/></joint></robot>"""


def warm_up(offline: bool = False, only_for: Rig | None = None) -> None:
    """Run a body at rest through every stage, or those that the rig `only_for` may need.

    With `offline`, do it in blocks and smoothed as well.
    """
    with compiling_ahead(lambda: _run_cases(offline, only_for)):
        _run_cases(offline, only_for)


def _run_cases(offline: bool, only_for: Rig | None) -> None:
    if only_for is None or only_for.exoskeleton.couple:
        warm_straps()
    warm_shift()
    logging.disable(logging.WARNING)
    try:
        for settings, imus, has_plate, has_barometer in _CASES:
            if only_for and settings.get("method", only_for.method) != only_for.method:
                continue
            if only_for and not (only_for.moments.enabled or only_for.calibration):
                settings = {**settings, "moments.enabled": False}
            rig = override(Rig(), {"subject.mass": 70, "subject.height": 1.75, **settings})
            rows = {Stream(f"/imu/{name}", "imu"): _AT_REST for name in imus}
            rows |= {Stream("/imu/head", "imu"): _RAW} if len(imus) > 1 else {}
            rows |= {Stream("/wrench/plate", "wrench"): _WEIGHT} if has_plate else {}
            rows |= {Stream("/pressure", "pressure"): [1e5]} if has_barometer else {}
            stamps = to_stamps(np.arange(_SAMPLES) / 100)
            blocks = [Block(s, stamps, np.tile(r, (_SAMPLES, 1)), WORLD) for s, r in rows.items()]
            if has_plate and imus:
                blocks.append(Block(_JOINTS, stamps, np.zeros((_SAMPLES, 1)), "", ("neck_yaw",)))
            _sample_by_sample(rig, blocks)
            if offline:
                estimate(MemoryRecording(blocks), rig, smooth=True).collect()
        if not only_for or (
            only_for.method == "fused" and (only_for.urdf or not only_for.subject.mass)
        ):
            _robot()
    finally:
        logging.disable(logging.NOTSET)


def _robot() -> None:
    stamps = to_stamps(np.arange(_SAMPLES) / 100)
    imu = Block(Stream("/imu/trunk", "imu"), stamps, np.tile(_AT_REST, (_SAMPLES, 1)), "trunk")
    leg = Block(Stream("/joint_states", "joints"), stamps, np.zeros((_SAMPLES, 1)), "", ("leg",))
    rig = override(Rig(), {"feet.links": ["foot"]})
    estimate(MemoryRecording([imu, leg], description=_HOPPER), rig).collect()


def _sample_by_sample(rig: Rig, blocks: list[Block]) -> None:
    pipeline = Pipeline(rig, live=True)
    for block in blocks:
        pipeline.add_stream(block.stream)
    for n in range(_SAMPLES):
        for block in blocks:
            sample = int(block.stamps[n]), block.values[n], block.frame, block.names
            pipeline.push_sample(block.stream.topic, *sample)
        pipeline.run()
