"""Simulated recordings, and ways to spoil and to run them."""

from dataclasses import replace
from functools import cache

import numpy as np

from com_estimation.core.samples import WORLD, Block, MemoryRecording, Stream, to_stamps
from com_estimation.core.sweep import COM, Sweep
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig, override
from com_estimation.simulation import sensors, standing, subjects

PERSON = subjects.average_person()
RIG = Rig(subject=PERSON.subject)


@cache
def motion(name="sway_and_squat"):
    return getattr(standing, name)(PERSON.body)


def suit(name="sway_and_squat", plates=sensors.TWO_PLATES, imus=sensors.SUIT, **options):
    options = {"errors": sensors.TYPICAL, "force_noise_n": 0.5, **options}
    return sensors.record(motion(name), imus, plates, **options)


def rig_with(settings=None, base=RIG):
    return override(base, settings or {})


def run(recording, settings=None, smooth=False, base=RIG):
    return estimate(recording, rig_with(settings, base), smooth).collect()


def com_of(sweep):
    return sweep.out[:, COM : COM + 3]


def rms(error):
    return np.sqrt(np.mean(np.square(error), axis=0))


def seconds(stamps):
    return (stamps - sensors.START_NS) * 1e-9


def changed(recording, part, change):
    """A copy in which `change(block)` has edited, or replaced, each topic containing `part`."""
    blocks = []
    for block in recording.blocks:
        if part in block.stream.topic:
            block = replace(block, stamps=block.stamps.copy(), values=block.values.copy())
            block = change(block) or block
        blocks.append(block)
    return MemoryRecording(blocks, recording.transforms, recording.description)


def scaled(recording, part, columns, factor):
    def scale(block):
        block.values[:, columns] *= factor

    return changed(recording, part, scale)


def without(recording, part, start_s, stop_s):
    def cut(block):
        time = seconds(block.stamps)
        return block.rows((time < start_s) | (time >= stop_s))

    return changed(recording, part, cut)


def steady(topic, kind, row, count=100, frame=WORLD, names=(), rate_hz=100):
    stamps = to_stamps(np.arange(count) / rate_hz, sensors.START_NS)
    values = np.array(np.broadcast_to(row, (count, np.shape(row)[-1])), float, order="C")
    return Block(Stream(topic, kind), stamps, values, frame, names)


def arrivals(recording):
    """(block, row number) in the order of the stamps."""
    each = [(block, k) for block in recording.blocks for k in range(len(block.stamps))]
    return sorted(each, key=lambda item: item[0].stamps[item[1]])


def live(recording, rig=RIG, order=None, pipeline=None):
    """Feed a live pipeline sample by sample. Returns it, and its rows as one sweep."""
    pipeline, sweeps = pipeline or Pipeline(rig, live=True), []
    for stream in recording.streams:
        pipeline.add_stream(stream)
    for transform in recording.transforms:
        pipeline.add_transform(transform)
    for block, k in arrivals(recording) if order is None else order:
        sample = int(block.stamps[k]), block.values[k], block.frame, block.names
        if pipeline.push_sample(block.stream.topic, *sample):
            sweeps += iter(pipeline.run, None)
    for sweep in sweeps:
        sweep.extras = {}
    return pipeline, Sweep.join(sweeps) if sweeps else None


def complaints(pipeline):
    return " ".join(f"{problem.source}: {problem.message}" for problem in pipeline.problems())
