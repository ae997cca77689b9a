"""An hour of standing, sitting and walking: does anything but odometry drift? Simulated.

Run as `python studies/hour.py [MINUTES]`. A person in eight raw IMUs, with the errors of real ones,
repeats two minutes: standing, a minute on a chair, standing, and half a minute on a treadmill.
"""

import logging
import sys
from dataclasses import replace

import numpy as np

from com_estimation.core.samples import MemoryRecording
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig
from com_estimation.simulation import sensors, standing, subjects
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.walking import Gait, walk

ROWS, WALK, SPEED_M_S = 12_000, slice(8500, 11_500), 1.1
PARTS = {
    "Standing": slice(7600, 8400),
    "Sitting": slice(1500, 6500),
    "Walking": slice(9000, 11_000),
}
EIGHT = tuple(name for name in sensors.SUIT if "arm" not in name)


def cycle(body):
    """It ends as it begins. The walk fades in and out over two seconds."""
    chair = standing.sit_to_stand(body, 1, seated_s=60, rate_hz=100)
    gait = walk(body, Gait(speed_m_s=SPEED_M_S), 30).motion
    rows = np.arange(ROWS)
    edges = np.clip(np.minimum(rows - WALK.start, WALK.stop - rows) / 200, 0, 1)
    share = (edges**2 * (3 - 2 * edges))[:, None]
    held = np.minimum(rows, len(chair.time) - 1) * (rows < WALK.start + 1000)
    step = np.clip(rows - WALK.start, 0, len(gait.time) - 1)

    def blend(of):
        return (1 - share) * of(chair)[held] + share * of(gait)[step]

    u, _, vt = np.linalg.svd(blend(lambda m: m.rotation[:, 0].reshape(-1, 9)).reshape(-1, 3, 3))
    joints, root = blend(lambda m: m.joints), blend(lambda m: m.position[:, 0])
    return Motion.from_joints(body, rows / 100, joints, root, u @ vt)


def recording(motion, cycles):
    blocks = []
    for k in range(cycles):
        once = sensors.record(motion, EIGHT, errors=sensors.REAL, raw=True, seed=k)
        blocks.append([replace(b, stamps=b.stamps + k * ROWS * 10**7) for b in once.blocks])
    return MemoryRecording(
        [
            replace(
                parts[0],
                stamps=np.concatenate([b.stamps for b in parts]),
                values=np.concatenate([b.values for b in parts]),
            )
            for parts in zip(*blocks, strict=True)
        ]
    )


def main(minutes=60):
    logging.disable(logging.WARNING)
    person, cycles = subjects.random_person(7), minutes // 2
    motion, errors = cycle(person.body), []
    estimation = estimate(recording(motion, cycles), Rig(subject=person.subject))
    soles = [sole.link for sole in person.body.soles]
    for sweep in estimation:
        out, links = estimate_of(sweep), [estimation.setup.links.index(name) for name in soles]
        turn = np.exp(-1j * out["heading"])
        offset = (out["com"] - sweep.extras["position"][:, links].mean(axis=1)) @ [1, 1j, 0] * turn
        speed = out["velocity"] @ [1, 1j, 0] * turn
        errors.append(np.c_[offset, out["com"][:, 2], speed, out["capture_valid"]])
    offset, height, speed, valid = (
        np.concatenate(errors).reshape(cycles, ROWS, 4).transpose(2, 0, 1)
    )
    offset -= (motion.com - np.mean([motion.point(name) for name in soles], axis=0)) @ [1, 1j, 0]
    height -= motion.com[:, 2]
    speed -= motion.com_velocity @ [1, 1j, 0]
    speed[:, WALK] -= SPEED_M_S
    print(
        "| RMS, first / last 10 min | Over the feet, mm | Height, mm | Velocity, mm/s | Valid, % |"
    )
    print("|---|---|---|---|---|")
    for name, rows in PARTS.items():
        cells = [
            " / ".join(
                f"{1000 * np.sqrt(np.mean(abs(e[part, rows]) ** 2)):.0f}"
                for part in (slice(5), slice(-5, None))
            )
            for e in (offset, height, speed)
        ]
        print(f"| {name} | {' | '.join(cells)} | {100 * valid[:, rows].real.mean():.1f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
