"""Random faults in simulated recordings, each scored against the estimate without the fault."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import ComEstimationError
from com_estimation.core.samples import ACC, GYRO, QUAT, MemoryRecording
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig, load_rig
from com_estimation.simulation import biped, exoskeleton, sensors, standing, subjects
from com_estimation.simulation.walking import Gait, walk

DURATION_S, EARLIEST_S, LATEST_S = 10.0, 3.5, 6.0
FAR_M, FAR_M_S = 0.1, 0.3  # a valid row beyond these misleads; three times them it is harmful
EIGHT = tuple(name for name in sensors.SUIT if "arm" not in name)
SUBJECTS = (
    "standing on plates",
    "standing with a pose",
    "walking on plates",
    "walking untethered",
    "exoskeleton",
    "robot",
)


@cache
def subject(name, seed):
    """The rig and the recording."""
    if name == "robot":
        return load_rig(biped.RIG), biped.bobbing(DURATION_S, 200)[1]
    person = subjects.random_person(seed)
    if name.startswith("standing"):
        motion = standing.sway_and_squat(person.body, DURATION_S, seed=seed)
    else:
        gait = Gait(speed_m_s=0.7 + 0.2 * (seed % 4))
        motion = walk(person.body, gait, DURATION_S, seed=seed).motion
    if name == "exoskeleton":
        wearer = exoskeleton.put_on(person, seed=seed)
        worn = exoskeleton.worn_by(wearer, motion)
        return wearer.rig, exoskeleton.record(wearer, worn, "insoles", seed)
    plates = sensors.TWO_PLATES if "plates" in name else ()
    errors = {"errors": sensors.REAL, "force_noise_n": 1.0, "seed": seed, "wear_seed": seed}
    recording = sensors.record(motion, EIGHT, plates, pose="pose" in name, **errors)
    return Rig(subject=person.subject), recording


def _turn(values, rotation):
    if np.isfinite(values[:, QUAT]).all():
        values[:, QUAT] = (rotation * Rotation.from_quat(values[:, QUAT])).as_quat()


def _add(values, columns, amount):
    values[:, columns] += amount


def _set(values, columns, value):
    values[:, columns] = value


def _unit(rng):
    return Rotation.random(None, rng).apply([1.0, 0.0, 0.0])


# Kind: the sensors that it befalls, its longest duration in s, and what it does to their values,
# given a size from 0.1 to 1.
ANY = ("imu", "wrench", "pose", "joints")
KINDS = {
    "dropout": (ANY, 2.0, None),
    "stamp ahead": (ANY, 0.0, None),
    "freeze": (ANY, 2.0, lambda v, size, rng: _set(v, slice(None), v[0].copy())),
    "not a number": (ANY, 1.0, lambda v, size, rng: _set(v, slice(None), np.nan)),
    "knock": (("imu",), 0.02, lambda v, size, rng: _add(v, ACC, 150 * size * _unit(rng))),
    "gyro spike": (("imu",), 0.02, lambda v, size, rng: _add(v, GYRO, 30 * size * _unit(rng))),
    "saturation": (("imu",), 4.0, lambda v, size, rng: _set(v, ACC, v[:, ACC].clip(-15, 15))),
    "wrong tilt": (
        ("imu",),
        4.0,
        lambda v, size, rng: _turn(v, Rotation.from_euler("y", 25 * size, degrees=True)),
    ),
    "magnet": (
        ("imu",),
        4.0,
        lambda v, size, rng: _turn(v, Rotation.from_euler("z", 180 * size, degrees=True)),
    ),
    "default quaternion": (("imu",), 4.0, lambda v, size, rng: _set(v, QUAT, (0, 0, 0, 1))),
    "force spike": (
        ("wrench",),
        0.02,
        lambda v, size, rng: _add(v, slice(3), 5000 * size * _unit(rng)),
    ),
    "zero force": (("wrench",), 4.0, lambda v, size, rng: _set(v, slice(None), 0.0)),
    "pose at origin": (("pose",), 2.0, lambda v, size, rng: _set(v, slice(3), 0.0)),
    "pose jump": (("pose",), 0.3, lambda v, size, rng: _add(v, slice(3), 2 * size * _unit(rng))),
    "encoder spike": (
        ("joints",),
        0.01,
        lambda v, size, rng: _add(v, rng.integers(v.shape[1]), 3 * size),
    ),
}


def spoil(recording, rng):
    """The recording with one more fault, what that is, and when it begins and ends."""
    blocks = list(recording.blocks)
    present = {block.stream.kind for block in blocks}
    kind = rng.choice([name for name, (on, *_) in KINDS.items() if present & set(on)])
    on, longest_s, change = KINDS[kind]
    which = rng.choice([k for k, block in enumerate(blocks) if block.stream.kind in on])
    block = replace(blocks[which], stamps=blocks[which].stamps.copy())
    block.values = block.values.copy()
    start = rng.uniform(EARLIEST_S, LATEST_S)
    end = start + longest_s * 10 ** rng.uniform(-1, 0)
    first, last = np.searchsorted(block.stamps, sensors.START_NS + np.array([start, end]) * 1e9)
    rows, size = slice(first, max(last, first + 1)), 10 ** rng.uniform(-1, 0)
    if kind == "dropout":
        block = block.rows(np.delete(np.arange(len(block.stamps)), rows))
    elif kind == "stamp ahead":
        block.stamps[first] += round(0.9e9 * size)
    else:
        change(block.values[rows], size, rng)
    blocks[which] = block
    spoilt = MemoryRecording(blocks, recording.transforms, recording.description)
    return (
        spoilt,
        (str(kind), block.stream.topic, round(end - start, 2), round(size, 2)),
        start,
        end,
    )


def watched(rig, recording):
    """Stamps, flags, and position and velocity in units of what misleads.

    Odometry drifts, so without plates or a pose the position is taken from the feet."""
    estimation = estimate(recording, rig)
    sweep, setup = estimation.collect(), estimation.setup
    out = estimate_of(sweep)
    position = out["com"].copy()
    if not (setup.has_plates or setup.pose_link):
        feet = [setup.links.index(sole.link) for sole in setup.body.soles]
        position[:, :2] -= sweep.extras["position"][:, feet, :2].mean(axis=1)
    return sweep.stamps, out, position / FAR_M, out["velocity"] / FAR_M_S


@cache
def clean(name, seed):
    return watched(*subject(name, seed))


@dataclass
class Outcome:
    subject: str
    faults: list
    worst: float = 0.0  # of any valid row, in units of what misleads
    misleading_s: float = 0.0
    needlessly_invalid_s: float = 0.0  # right, and valid without the fault, but marked invalid
    recovery_s: float = 0.0  # from the fault's end until valid and right for good
    refused: str = ""


def trial(number, people=4):
    """Every third round of the subjects has two faults."""
    rng, name = np.random.default_rng([number, 14]), SUBJECTS[number % len(SUBJECTS)]
    seed = 0 if name == "robot" else 40 + int(rng.integers(people))
    rig, recording = subject(name, seed)
    outcome, end = Outcome(name, []), 0.0
    for _ in range(1 + (number // len(SUBJECTS) % 3 == 2)):
        recording, fault, _, until = spoil(recording, rng)
        outcome.faults.append(fault)
        end = max(end, until)
    stamps, good, good_position, good_velocity = clean(name, seed)
    try:
        theirs, *spoilt = watched(rig, recording)
    except ComEstimationError as error:
        return replace(outcome, refused=str(error))
    latest = np.maximum(np.searchsorted(theirs, stamps, side="right") - 1, 0)
    bad, position, velocity = (array[latest] for array in spoilt)
    is_fresh = stamps - theirs[latest] < 0.1e9
    off = [
        np.linalg.norm(a - b, axis=1)
        for a, b in ((position, good_position), (velocity, good_velocity))
    ]
    harm = is_fresh * np.maximum(
        np.where(bad["com_valid"], off[0], 0), np.where(bad["velocity_valid"], off[1], 0)
    )
    is_lost = (good["capture_valid"] > 0) & ~(is_fresh & (bad["capture_valid"] > 0))
    time = (stamps - sensors.START_NS) * 1e-9
    dt = np.median(np.diff(time))
    outcome.worst, outcome.misleading_s = harm.max(), dt * np.sum(harm > 1)
    outcome.needlessly_invalid_s = dt * np.sum(is_lost & (np.maximum(*off) < 1))
    outcome.recovery_s = max(0.0, time[is_lost | (harm > 1)].max(initial=0) - end)
    return outcome
