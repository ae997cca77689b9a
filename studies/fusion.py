"""How often the fused 95 % interval holds the truth, and `fused --smooth` beside center-of-mass.

Run as `python studies/fusion.py [SHARED]`, where SHARED holds recordings/. The comparison needs
`pip install center-of-mass`.

The simulated IMUs have the errors of real ones, or with --calibrated-suit those of a good suit.
"""

import json
import logging
import sys
from pathlib import Path

import numpy as np

from com_estimation.core.samples import GRAVITY, Block, MemoryRecording
from com_estimation.core.sweep import COM, COM_VARIANCE
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.bags.reader import open_bag
from com_estimation.recordings.lab.table import read_table
from com_estimation.rig.schema import Rig
from com_estimation.rig.subject import Subject
from com_estimation.simulation import sensors, standing, subjects
from com_estimation.simulation.walking import random_gait, walk

WORDS = [word for word in sys.argv[1:] if word != "--calibrated-suit"]
IMU_ERRORS = sensors.WORN if "--calibrated-suit" in sys.argv else sensors.REAL
SUBJECTS, SETTLE = range(100, 115), 200
SETS = {
    "IMUs and plates": ("imu", "wrench"),
    "IMUs, plates and pose": ("imu", "wrench", "pose"),
    "IMUs and pose": ("imu", "pose"),
}


def only(recording, kinds):
    return MemoryRecording(
        [b for b in recording.blocks if b.stream.kind in kinds], recording.transforms
    )


def simulated():
    """Task, rig, recording, and the true position and velocity."""
    for seed in SUBJECTS:
        person = subjects.random_person(seed, list(subjects.BUILDS)[seed % len(subjects.BUILDS)])
        body, gait = person.body, random_gait(person.body, np.random.default_rng(seed))
        tasks = {
            "sway and squat": standing.sway_and_squat(body, seed=seed),
            "sit-to-stand": standing.sit_to_stand(body, seed=seed),
            "walk": walk(body, gait, 12, seed=seed).motion,
        }
        for task, motion in tasks.items():
            noise = {"errors": IMU_ERRORS, "force_noise_n": 1.0, "seed": seed, "wear_seed": seed}
            recording = sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES, pose=True, **noise)
            yield (
                task,
                Rig(subject=person.subject),
                recording,
                np.c_[motion.com, motion.com_velocity],
            )


def real(shared):
    """The same; horizontally the truth is the CoM that the plates imply, else OpenSim's."""
    columns = ["plate_com_x", "plate_com_y", "com_z", "com_vx", "com_vy", "com_vz"]
    for name in ("stand", "squat", "sit_to_stand", "sit_to_stand_uneven", "walk_1", "walk_2"):
        folder = shared / "recordings" / name
        bag, parts = open_bag(folder / "bag"), {}
        for block in (block for chunk in bag.chunks() for block in chunk):
            parts.setdefault((block.stream, block.frame), []).append((block.stamps, block.values))
        blocks = [
            Block(s, *map(np.concatenate, zip(*p, strict=True)), f) for (s, f), p in parts.items()
        ]
        rig = Rig(subject=Subject(**json.loads((folder / "about.json").read_text())))
        truth = read_table(folder / "reference.csv").columns(columns)
        yield name, rig, MemoryRecording(blocks, bag.transforms), truth


def rms_mm(errors):
    return " / ".join(f"{value:.1f}" for value in 1e3 * np.sqrt(np.nanmean(errors**2, axis=0)))


def coverage(trials):
    print("| Sensors | Task | RMS x / y / z, mm | Covered, % | Velocity RMS, mm/s | Covered, % |")
    print("|---|---|---|---|---|---|")
    for label, kinds in SETS.items():
        found = {}
        for task, rig, recording, truth in trials:
            out = estimate(only(recording, kinds), rig).collect().out[SETTLE:]
            pair = np.c_[
                out[:, COM : COM + 6] - truth[SETTLE:], out[:, COM_VARIANCE : COM_VARIANCE + 6]
            ]
            found.setdefault(task, []).append(pair)
        found["all"] = [pair for pairs in found.values() for pair in pairs]
        for task, pairs in found.items():
            error, variance = np.hsplit(np.vstack(pairs), 2)
            inside = np.where(np.isnan(error), np.nan, abs(error) < 1.96 * np.sqrt(variance))
            cells = [
                f"{rms_mm(error[:, part])} | {100 * np.nanmean(inside[:, part]):.1f}"
                for part in (slice(3), slice(3, 6))
            ]
            print(f"| {label} | {task} | {' | '.join(cells)} |")
    print()


def comparison(trials):
    """The package gets our kinematic CoM, the same forces, and the mass that the plates read."""
    from center_of_mass.estimator import optimal_combination

    found = {}
    for task, rig, recording, truth in trials:
        if "sit" in task:  # the package needs plates that carry the whole body
            continue
        sweep = estimate(recording, rig, smooth=True).collect()
        model, force = sweep.extras["model_com"], sweep.extras["ground"][:, :3]
        theirs = optimal_combination(force.T, 100, model.T, 100, force[:, 2].mean() / GRAVITY)
        results = sweep.out[:, COM : COM + 6], np.vstack(theirs[:2]).T, np.c_[model, model * np.nan]
        found.setdefault(task, []).append(np.stack(results, axis=1) - truth[:, None])
    print("| Task | Kinematic, mm | center-of-mass, mm | Ours, mm | Theirs, mm/s | Ours, mm/s |")
    print("|---|---|---|---|---|---|")
    for task, errors in found.items():
        ours, theirs, model = np.vstack(errors).swapaxes(0, 1)
        cells = (model[:, :3], theirs[:, :3], ours[:, :3], theirs[:, 3:], ours[:, 3:])
        print(f"| {task} | {' | '.join(map(rms_mm, cells))} |")
    print()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    shared = Path(WORDS[0] if WORDS else Path(__file__).parents[2] / "shared")
    groups = {"Simulated": list(simulated())}
    if shared.is_dir():
        groups["Semi-synthetic"] = list(real(shared))
    for title, trials in groups.items():
        print(f"{title}\n")
        coverage(trials)
        comparison(trials)
