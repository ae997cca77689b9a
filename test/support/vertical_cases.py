"""Runs simulated days through the whole pipeline."""

from typing import NamedTuple

import numpy as np

from com_estimation.core.samples import Block, MemoryRecording
from com_estimation.core.sweep import COM, Sweep
from com_estimation.evaluation.detection import detection_scores
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import load_rig
from com_estimation.simulation import daily
from com_estimation.simulation.sensors import START_NS

VARIANTS = [("fused", False), ("fused", True), ("tracof", False), ("tracof", True)]


class Run(NamedTuple):
    sweep: Sweep
    warnings: list

    @property
    def time(self):
        return (self.sweep.stamps - START_NS) / 1e9

    @property
    def height(self):
        return self.sweep.out[:, COM + 2]

    @property
    def displacements(self):
        return [event.displacement for event in self.sweep.events]

    def error(self, motion):
        """Of the height above the start."""
        truth = daily.sensor_height(motion)
        return self.height - np.interp(self.time, motion.time, truth - truth[0])

    def f1(self, motion):
        found = [(np.array([e.start_ns, e.end_ns]) - START_NS) / 1e9 for e in self.sweep.events]
        return detection_scores(found, intervals(motion)).f1


def intervals(motion):
    return sorted(interval for task in motion.marks.values() for interval in task)


def run(recording, method="fused", smooth=False, **settings):
    """`recording` may be a list of blocks. Settings without a dot are those of `tracof`."""
    if isinstance(recording, list):
        recording = MemoryRecording(recording)
    values = {name if "." in name else f"tracof.{name}": v for name, v in settings.items()}
    estimation = estimate(recording, load_rig(None, {"method": method, **values}), smooth)
    return Run(estimation.collect(), estimation.warnings)


def seconds(block):
    return (block.stamps - START_NS) / 1e9


def without(block, start, end):
    return block.rows((seconds(block) < start) | (seconds(block) >= end))


def with_values(block, values):
    return Block(block.stream, block.stamps, np.ascontiguousarray(values), block.frame)
