"""Simulated people and recordings that the calibration tests share."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from com_estimation.calibration.procedure import calibrate as calibrate_all
from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import COM
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig, override
from com_estimation.simulation import sensors, standing
from com_estimation.simulation.subjects import random_person

PERSON = random_person(3, "obese")
ASKEW = replace(sensors.TYPICAL, any_mount=True)
IMUS = (*sensors.SUIT, "abdomen")  # the simulated spine bends in two places
calibrate = partial(calibrate_all, dynamics=False)


def rig(**values):
    """Dots in parameter names are written as two underscores."""
    named = {name.replace("__", "."): value for name, value in values.items()}
    return override(Rig(subject=PERSON.subject), named)


@cache
def motion(kind="free_movement", *arguments, seed=0):
    return getattr(standing, kind)(PERSON.body, *arguments, seed=seed)


def recorded(moving, plates=sensors.TWO_PLATES, imus=IMUS, **options):
    options = {"pose": True, "errors": ASKEW, "force_noise_n": 1.0, **options}
    return sensors.record(moving, imus, plates, **options)


def changed(recording, kind, change):
    """A copy with `change(block)` in place of each block of one kind."""
    blocks = [change(b) if b.stream.kind == kind else b for b in recording.blocks]
    return MemoryRecording(blocks, recording.transforms, recording.description)


@cache
def calibration():
    return calibrate([recorded(motion())], rig())


def com_errors(recording, truth, settings, calibrated):
    """Estimate minus truth, (n, 3) in m."""
    settings = replace(settings, method="sesc" if calibrated else "segmental")
    sweep = estimate(recording, settings, calibration=calibrated).collect()
    rows = np.round((sweep.stamps - sensors.START_NS) / 1e9 / truth.dt).astype(int)
    return (sweep.out[:, COM : COM + 3] - truth.com[rows])[20:]


def error_mm(calibrated, **options):
    """The larger horizontal RMS error in another movement, without plates."""
    other = motion("free_movement", 12.0, seed=7)
    errors = com_errors(recorded(other, (), seed=7, **options), other, rig(), calibrated)
    return 1000 * np.sqrt(np.mean(errors[:, :2] ** 2, axis=0)).max()
