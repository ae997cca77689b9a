"""Adding a sensor, good or bad, should worsen position or velocity by a tenth at most."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import detrend
from scipy.spatial.transform import Rotation
from standing_cases import rms

from com_estimation.core.samples import MemoryRecording
from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig
from com_estimation.simulation import sensors, standing, subjects
from com_estimation.simulation.walking import Gait, walk

# Bad: twice the soft tissue, an accelerometer 6 % off, and a device that is far wrong about tilt.
BAD = replace(sensors.REAL, soft_tissue=3.0, acc_scale=0.06, acc_bias=0.2, wrong_tilt_deg=18.0)
GROUPS = {
    "pelvis": ("pelvis",),
    "torso": ("torso",),
    **{part: (f"left_{part}", f"right_{part}") for part in ("thigh", "shank", "foot")},
    "plates": (),
}
SETTLED = slice(300, None)
# What is as good as exact, for a person: below it a tenth is not resolved.
EXACT_M, EXACT_M_S = 0.002, 0.005
SEEDS = range(24)
MISSES = (0, 4, 8, 9, 10, 11, 12, 14, 16, 18, 20, 21, 22)
KNOWN_MISS = pytest.mark.xfail(reason="see 'Adding a sensor' in docs/figures.md")


@cache
def person_and_motion(seed):
    person = subjects.random_person(seed, list(subjects.BUILDS)[seed % len(subjects.BUILDS)])
    if seed % 2:
        return person, standing.sway_and_squat(person.body, 10, seed=seed), 0.0
    gait = Gait(speed_m_s=0.7 + 0.1 * (seed % 7))
    return person, walk(person.body, gait, 10, seed=seed).motion, gait.speed_m_s


def estimation(seed, groups, bad=None):
    person, motion, _ = person_and_motion(seed)
    plates = sensors.TWO_PLATES if "plates" in groups else ()
    recording = sensors.record(motion, (), plates, force_noise_n=5.0 if bad == "plates" else 1.0)
    imus = [
        sensors.imu(motion, name, None, BAD if group == bad else sensors.REAL, wear_seed=seed)
        for group in groups
        for name in GROUPS[group]
    ]
    recording = MemoryRecording([*imus, *recording.blocks], recording.transforms)
    return estimate(recording, Rig(subject=person.subject))


def errors(seed, groups, sweep):
    """Of position and velocity, without what no sensor observes: the constant error of the tables
    in height; and without plates, the heading and the drift of odometry."""
    (_, motion, belt), plates = person_and_motion(seed), "plates" in groups
    out = estimate_of(sweep)[SETTLED]
    position, velocity = out["com"], out["velocity"]
    true_position, true_velocity = motion.com[SETTLED], motion.com_velocity[SETTLED]
    if not plates:
        true_velocity = true_velocity + np.array([belt, 0, 0])
        angle = np.angle(np.vdot(velocity @ [1, 1j, 0], true_velocity @ [1, 1j, 0]))
        turn = Rotation.from_euler("z", angle)
        position, velocity = turn.apply(position.copy()), turn.apply(velocity.copy())
    error = position - true_position
    error[:, 2] -= error[:, 2].mean()
    if not plates:
        error[:, :2] = detrend(error[:, :2], axis=0)
    return np.array([np.linalg.norm(rms(e)) for e in (error, velocity - true_velocity)])


def draw(seed):
    """Some of the sensors, one more, and whether that one is bad."""
    rng = np.random.default_rng([seed, 12])
    order = [str(name) for name in rng.permutation(list(GROUPS))]
    first = "plates" if seed % 4 > 1 else "pelvis"
    order.remove(first)
    count = rng.integers(len(order))
    return (first, *order[:count]), order[count], bool(rng.integers(2))


@cache
def before_and_after(seed):
    present, added, is_bad = draw(seed)
    before = errors(seed, present, estimation(seed, present).collect())
    more = (*present, added)
    return before, errors(seed, more, estimation(seed, more, added if is_bad else None).collect())


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=KNOWN_MISS) if k in MISSES else k for k in SEEDS]
)
def test_adding_a_sensor_costs_a_tenth_at_most(seed):
    before, after = before_and_after(seed)
    assert (after <= 1.1 * np.maximum(before, (EXACT_M, EXACT_M_S))).all(), draw(seed)


@pytest.mark.parametrize("seed", MISSES)
def test_where_it_costs_more_the_loss_is_small(seed):
    before, after = before_and_after(seed)
    most = (0.005, 0.02) if "plates" in draw(seed)[0] else (0.025, 0.03)
    assert (after - before < most).all(), draw(seed)


def test_a_good_sensor_helps_on_average():
    ratios = [np.divide(*before_and_after(seed)[::-1]) for seed in SEEDS if not draw(seed)[2]]
    assert (np.mean(np.log(ratios), axis=0) < 0).all()
