"""Trials from any simulated movement, and from a population of walkers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core.samples import ACC, GYRO, Array
from com_estimation.estimators.tcn.model import ENCODERS, RATE_HZ, SENSOR_SETS, encoder_channels
from com_estimation.simulation import sensors
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.signals import clock, resample
from com_estimation.simulation.standing import free_movement, sit_to_stand, squats, sway
from com_estimation.simulation.subjects import BUILDS, random_person
from com_estimation.simulation.walking import (
    CONDITIONS,
    Gait,
    Perturbation,
    Pull,
    random_gait,
    walk,
)
from com_estimation.simulation.walking.perturbation import DIRECTIONS, MAX_IMPULSE_M_S, TIMINGS
from com_estimation.training.data import Trial, make_labels

_BEFORE_S, _STEADY_S, _PERTURBED_S = 2.15, 5.0, 5.5  # a second of labels needs 1.1 s before it
_EDGE = 10  # samples at each end, where derivatives are one-sided
_EVERY_SENSOR = (*SENSOR_SETS["all"], *ENCODERS)
_VIRTUAL_SHARE = 0.3
_SLOW_SHARE, _SLOW_M_S = 0.25, (0.27, 0.75)


def trial_from_motion(
    motion: Motion,
    subject: str,
    name: str,
    imus: Sequence[str] = SENSOR_SETS["all"],
    surface: Array | float = 0.0,
    errors: sensors.ImuErrors = sensors.EXACT,
    wear_seed: int = 0,
) -> Trial:
    """IMUs on the links in `imus`, encoders on its joints, and labels for a movement along +x.

    `surface` (n, 2) is how far a belt or a platform has carried the ground.
    """
    time = motion.time[0] + clock(motion.time[-1] - motion.time[0], RATE_HZ)

    def read(sensor: str) -> Array:
        if sensor in ENCODERS:
            angle = motion.joints[:, motion.body.joint_names.index(sensor)]
            return encoder_channels(resample(motion.time, angle, time)).T
        block = sensors.imu(
            motion, sensor, RATE_HZ, errors, True, seed=wear_seed, wear_seed=wear_seed
        )
        return block.values[:, GYRO.start : ACC.stop]

    signals = np.stack([read(sensor) for sensor in imus], axis=1)
    offset = (motion.com - motion.cop)[:, :2]
    airborne = np.interp(time, motion.time, np.isnan(offset).any(axis=1)) > 0
    offset = resample(motion.time, np.nan_to_num(offset), time)
    offset[airborne] = np.nan
    labels = make_labels(offset, resample(motion.time, motion.com[:, :2] - surface, time))
    labels[:_EDGE] = labels[-_EDGE:] = np.nan
    return Trial(subject, name, tuple(imus), signals.astype(np.float32), labels, simulated=True)


def simulate_subject(
    index: int,
    steady: int = 1,
    perturbed: int = 1,
    speed_m_s: float | None = None,
    seed: int = 0,
    pulled: int = 0,
    standing: int = 0,
) -> list[Trial]:
    """Subject `index` of the population `seed`: trials of about 5 s, the walks on a treadmill.

    Without a speed, each walk has its own speed and cadence. The perturbations go through the
    96 conditions in a shuffled order that continues from one subject to the next. The sensors
    are put on anew for each trial.
    """
    rng = np.random.default_rng([seed, index])
    build = "typical" if rng.random() < 0.7 else str(rng.choice(list(BUILDS)))
    person = random_person(int(rng.integers(2**31)), build)
    body, who = person.body, f"simulated {seed}.{index}"
    own = random_gait(body, rng, speed_m_s)
    order = np.random.default_rng(seed).permutation(len(CONDITIONS))
    pushes: list[Perturbation | Pull | None] = [None] * steady
    pushes += [CONDITIONS[order[(index * perturbed + k) % len(order)]] for k in range(perturbed)]
    pushes += [_random_pull(rng) for _ in range(pulled)]

    def worn(motion: Motion, name: str, surface: Array | float = 0.0) -> Trial:
        wearing = _random_errors(rng), int(rng.integers(2**31))
        trial = trial_from_motion(motion, who, name, _EVERY_SENSOR, surface, *wearing)
        return replace(trial, height_m=person.subject.height)

    trials = []
    for push in pushes:
        gait = own if speed_m_s else _any_gait(body, rng, own.style)
        name, duration = f"steady {gait.speed_m_s:.2f} m/s", _STEADY_S
        if push:
            push = replace(push, side=str(rng.choice(["left", "right"])), after_s=_BEFORE_S)
            size = "pull" if isinstance(push, Pull) else f"{100 * push.magnitude_m:.0f} cm"
            name = f"{size} {push.direction} {push.timing}"
            # The right moment may be a stride and a half away.
            duration = round(_PERTURBED_S + max(0.0, 3 / gait.cadence_hz - 2), 1)
        done = walk(body, gait, duration, perturbation=push, seed=int(rng.integers(2**31)))
        belt = done.surface - done.platform  # the platform stops, so it is no part of the ground
        trials.append(replace(worn(done.motion, name, belt), onset_s=done.onset_s))
    for k in range(standing):
        name, motion = _on_the_spot(body, index * standing + k, rng)
        trials.append(replace(worn(motion, name), walking=False))
    return trials


def _random_errors(rng: np.random.Generator) -> sensors.ImuErrors:
    """Real IMUs with stated or with calibrated mounts, or IMUs computed from motion capture."""
    if rng.random() < _VIRTUAL_SHARE:
        return sensors.EXACT
    muscle, impact = rng.uniform((0.3, 0.2), (1.2, 1.3))
    return replace(sensors.REAL, strapped=rng.random() < 0.5, muscle=muscle, impact=impact)


def _any_gait(body: Body, rng: np.random.Generator, style: int) -> Gait:
    speed = float(rng.uniform(*_SLOW_M_S)) if rng.random() < _SLOW_SHARE else None
    variability = float(rng.triangular(0.5, 0.8, 2.5))
    return replace(random_gait(body, rng, speed), style=style, variability=variability)


def _random_pull(rng: np.random.Generator) -> Pull:
    impulse, duration = rng.uniform((0.1, 0.2), (MAX_IMPULSE_M_S, 0.5))
    direction, timing = str(rng.choice(DIRECTIONS)), str(rng.choice(TIMINGS))
    return Pull(float(impulse), direction, timing, duration_s=float(duration))


def _on_the_spot(body: Body, turn: int, rng: np.random.Generator) -> tuple[str, Motion]:
    common: dict[str, Any] = {"seed": int(rng.integers(2**31)), "quiet_s": 1.5}
    pace, depth, lean = rng.uniform((0.6, 0.3, 25.0), (1.3, 1.0, 50.0))
    makers = {
        "sway": lambda: sway(body, 6, amplitude_m=0.06 * depth, period_s=3 * pace, **common),
        "squat": lambda: squats(
            body, 1, period_s=3 * pace, knee_deg=100 * depth, lean_deg=lean * depth, **common
        ),
        "sit to stand": lambda: sit_to_stand(
            body, 1, rise_s=1.6 * pace, seated_s=1.0, lean_deg=lean, **common
        ),
        "free movement": lambda: free_movement(body, 7, period_s=4 * pace, **common),
    }
    name = list(makers)[turn % len(makers)]
    return name, makers[name]()
