"""The calibration, and the same wearer, estimator and law in one process without ROS."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from com_estimation.calibration.procedure import calibrate
from com_estimation.core.samples import Array, Block, MemoryRecording, Stream
from com_estimation.core.sweep import CAPTURE, CAPTURE_VALID
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import load_rig

from .law import JOINTS, MAX_AGE_NS, Assistant
from .model import IMUS, SOLES
from .wearer import Sample, Trial, Wearer

RIG = Path(__file__).with_name("rig.yaml")


def calibrated(trial: Trial) -> Calibration:
    """The trial's wearer stands, and then, steadied, bows and bends the knees three times."""
    wearer, samples = Wearer(replace(trial, push_n_s=0.0, knee_bends=3, duration_s=12.0)), []
    while not wearer.is_done:
        samples.append(wearer.step())
    rig = replace(load_rig(RIG), subject=wearer.subject)
    return calibrate([MemoryRecording(_blocks(samples, insoles=False))], rig)


class Loop:
    """`feedback` is estimate, truth or none. The logs have an entry for each sample."""

    def __init__(self, trial: Trial, feedback: str, calibration: Calibration | None = None) -> None:
        self.wearer, self._feedback, self._assistant = Wearer(trial), feedback, Assistant()
        self.samples: list[Sample] = []
        self.estimates: dict[int, Array] = {}  # a row of `Sweep.out` for each stamp
        if feedback == "estimate":
            calibration = calibration or calibrated(trial)
            self._pipeline = Pipeline(load_rig(RIG), live=True, calibration=calibration)

    def run(self) -> "Loop":
        while not self.wearer.is_done:
            self.samples.append(sample := self.wearer.step())
            if self._feedback == "estimate":
                self._close(sample)
            elif self._feedback == "truth":
                efforts = self._assistant.assist(sample.stamp_ns, sample.capture_point[0])
                self.wearer.command(sample.stamp_ns, efforts)
        return self

    def _close(self, sample: Sample) -> None:
        blocks = _blocks([sample])
        for block in blocks:
            self._pipeline.add_stream(block.stream)
        self._pipeline.push(blocks)
        for sweep in iter(self._pipeline.run, None):
            for stamp, row in zip(sweep.stamps.tolist(), sweep.out, strict=True):
                self.estimates[stamp] = row
                if row[CAPTURE_VALID] and sample.stamp_ns - stamp <= MAX_AGE_NS:
                    self.wearer.command(stamp, self._assistant.assist(stamp, row[CAPTURE]))
                else:
                    self.wearer.command(stamp, self._assistant.release(stamp))


def _blocks(samples: list[Sample], insoles: bool = True) -> list[Block]:
    stamps, joints, imus, loads, *_ = map(np.array, zip(*samples, strict=True))
    rates = joints[:, 1:].reshape(len(stamps), -1).copy()
    blocks = [
        Block(Stream("/joint_states", "joints"), stamps, joints[:, 0].copy(), "", JOINTS, rates)
    ]
    for k, name in enumerate(IMUS):
        raw = np.hstack([np.full((len(stamps), 4), np.nan), imus[:, k]])
        blocks.append(Block(Stream(f"/imu/{name}", "imu"), stamps, raw, name))
    for k, sole in enumerate(SOLES if insoles else ()):
        blocks.append(Block(Stream(f"/wrench/{sole}", "wrench"), stamps, loads[:, k].copy(), sole))
    return blocks
