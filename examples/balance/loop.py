"""The same robot, estimator and control law in one process, without ROS: for tuning and studies."""

import math

import numpy as np

from com_estimation.core.samples import Array, Stream
from com_estimation.core.sweep import CAPTURE, CAPTURE_VALID, COM, VELOCITY, Sweep
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import load_rig

from .gait import State, Walker
from .law import MAX_AGE_NS, Balancer
from .robot import RIG, SOLES, Robot, Sample, Trial

_LOADED_N = 40.0


class Loop:
    """`feedback` is estimate, truth or none. The logs have an entry for each sample."""

    def __init__(self, trial: Trial, feedback: str = "estimate") -> None:
        self.robot, self._feedback = Robot(trial), feedback
        self.samples: list[Sample] = []
        self.estimates: dict[int, Array] = {}  # a row of `Sweep.out` for each stamp
        self._balancer, self._pipeline = Balancer(), _pipeline()
        self._walker = Walker(trial.speed_m_s, trial.turn_rad_s) if trial.walks else None
        self._legs = [self.robot.joint_names.index(name) for name in trial.driven]

    def run(self, until_s: float = math.inf) -> "Loop":
        while not self.robot.is_done and self.robot.now_ns < until_s * 1e9:
            self.samples.append(sample := self.robot.step())
            if self._feedback == "estimate":
                self._close(sample)
            elif self._feedback == "truth" and self._walker:
                contacts = sample.wrenches[:, 2] > _LOADED_N
                true = (
                    sample.com,
                    sample.com_velocity,
                    sample.pelvis[:3],
                    sample.pelvis[3:],
                    contacts,
                )
                state = State(*true, sample.joints[self._legs])
                self.robot.command(sample.stamp_ns, self._walker.walk(sample.stamp_ns, state))
            elif self._feedback == "truth":
                seen = sample.stamp_ns, sample.com[:2], sample.capture_point
                self.robot.command(sample.stamp_ns, self._balancer.balance(*seen))
        return self

    def _close(self, sample: Sample) -> None:
        for sweep in _estimate(self._pipeline, self.robot, sample):
            for i, (stamp, row) in enumerate(zip(sweep.stamps.tolist(), sweep.out, strict=True)):
                self.estimates[stamp] = row
                is_usable = row[CAPTURE_VALID] and sample.stamp_ns - stamp <= MAX_AGE_NS
                if self._walker:
                    base, contacts = (sweep.extras[k][i] for k in ("base", "contact_probability"))
                    seen = row[COM:][:3], row[VELOCITY:][:3], base[:3], base[3:7], contacts
                    state = State(*seen, sample.joints[self._legs])
                    targets = self._walker.walk(stamp, state) if is_usable else np.array([np.nan])
                elif is_usable:
                    targets = self._balancer.balance(stamp, row[COM:][:2], row[CAPTURE:][:2])
                else:
                    targets = self._balancer.hold(stamp)
                self.robot.command(stamp, targets)


def _pipeline() -> Pipeline:
    pipeline = Pipeline(load_rig(RIG), live=True)
    pipeline.add_stream(Stream("/joint_states", "joints"))
    pipeline.add_stream(Stream("/imu/imu_link", "imu"))
    for sole in SOLES:
        pipeline.add_stream(Stream(f"/wrench/{sole}", "wrench"))
    return pipeline


def _estimate(pipeline: Pipeline, robot: Robot, sample: Sample) -> list[Sweep]:
    stamp = sample.stamp_ns
    pipeline.push_sample("/imu/imu_link", stamp, sample.imu, "imu_link")
    for sole, load in zip(SOLES, sample.wrenches, strict=True):
        pipeline.push_sample(f"/wrench/{sole}", stamp, load, sole)
    if not robot.trial.drops_out(stamp):
        row = np.append(sample.joints, sample.rates) if robot.trial.walks else sample.joints
        pipeline.push_sample("/joint_states", stamp, row, "", robot.joint_names)
    return list(iter(pipeline.run, None))
