"""A simulated walker, ways to spoil their IMUs, and what the IMU front end makes of them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation
from standing_cases import PERSON, RIG, changed, seconds

from com_estimation.core.samples import ACC, GYRO, QUAT, MemoryRecording
from com_estimation.core.sweep import Sweep
from com_estimation.pipeline.chain import Pipeline
from com_estimation.simulation import sensors
from com_estimation.simulation.walking import walk

LEGS = tuple(name for name in sensors.SUIT if "arm" not in name)


@cache
def walking():
    return walk(PERSON.body, duration_s=11.0, seed=1).motion


@cache
def worn(errors=sensors.TYPICAL, raw=False, wear_seed=0, imus=LEGS):
    return sensors.record(walking(), imus, errors=errors, raw=raw, wear_seed=wear_seed)


def world_turned(recording, part, axis, degrees, start_s=0.0, stop_s=np.inf):
    def turn(block):
        during = (seconds(block.stamps) >= start_s) & (seconds(block.stamps) < stop_s)
        error = Rotation.from_euler(axis, degrees, degrees=True)
        block.values[during, QUAT] = (
            error * Rotation.from_quat(block.values[during, QUAT])
        ).as_quat()

    return changed(recording, part, turn)


def strapped(recording, part, axis, degrees):
    """The sensor is turned on its segment."""

    def turn(block):
        mount, values = Rotation.from_euler(axis, degrees, degrees=True), block.values
        if np.isfinite(values[:, QUAT]).all():
            values[:, QUAT] = (Rotation.from_quat(values[:, QUAT]) * mount).as_quat()
        for columns in (GYRO, ACC):
            values[:, columns] = mount.inv().apply(values[:, columns])

    return changed(recording, part, turn)


@dataclass
class Seen:
    names: tuple
    sweep: Sweep
    said: dict  # all messages, by the segment of the topic

    @property
    def record(self):
        return self.sweep.extras["orientation"]

    def rows(self, start_s, stop_s=np.inf):
        time = seconds(self.sweep.stamps)
        return (time >= start_s) & (time < stop_s)

    def errors(self, motion, name, start_s, stop_s=np.inf):
        """The segment's orientation less the true one: rotation vectors in odom, in degrees."""
        rows = self.rows(start_s, stop_s)
        at = np.round(seconds(self.sweep.stamps[rows]) / motion.dt).astype(int)
        ours = Rotation.from_quat(self.sweep.imu[rows, self.names.index(name), QUAT])
        return (ours * Rotation.from_matrix(motion.orientation(name)[at]).inv()).as_rotvec(True)

    def worst(self, motion, start_s, stop_s=np.inf):
        """The largest RMS error of any segment, in degrees."""
        errors = (self.errors(motion, name, start_s, stop_s) for name in self.names)
        return max(np.sqrt(np.mean(np.sum(error**2, axis=1))) for error in errors)


def front_end(recording, rig=RIG, calibration=None, chunk_s=1.0, late=()):
    """The topics that contain one of `late` are not announced before their first sample."""
    pipeline = Pipeline(rig, calibration=calibration, stages=lambda setup: [])
    sweeps, said = [], {}
    for stream in recording.streams:
        if not any(part in stream.topic for part in late):
            pipeline.add_stream(stream)
    for chunk in [*replace(recording, chunk_s=chunk_s).chunks(), []]:
        for block in chunk:
            pipeline.add_stream(block.stream)
        pipeline.push(chunk)
        while (sweep := pipeline.run(flush=not chunk)) is not None:
            sweeps.append(sweep)
        for problem in pipeline.problems():
            name = problem.source.rpartition("/")[2]
            said[name] = f"{said.get(name, '')} {problem.message}"
    latest = [sweep for sweep in sweeps if sweep.imu.shape[1] == len(pipeline.setup.imus)]
    return Seen(pipeline.setup.imus, Sweep.join(latest), said)


def until(recording, stop_s):
    blocks = [block.rows(seconds(block.stamps) < stop_s) for block in recording.blocks]
    return MemoryRecording(blocks, recording.transforms)
