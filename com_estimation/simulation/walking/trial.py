"""One walk, steady or with one translation of the surface or one pull."""

import math
from dataclasses import dataclass, replace

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core.errors import RigError
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.motion import Motion, wrench_at
from com_estimation.simulation.signals import clock, ease, pulses
from com_estimation.simulation.walking.gait import MAX_STEP, Gait, hip_height
from com_estimation.simulation.walking.legs import RATE_HZ
from com_estimation.simulation.walking.perturbation import (
    MAGNITUDES_M,
    TIMINGS,
    TRAVEL_S,
    Perturbation,
    Pull,
)
from com_estimation.simulation.walking.steps import Steps, make_footing, make_steps
from com_estimation.simulation.walking.style import TOE_OFF, make_style
from com_estimation.simulation.walking.walker import Plan, Walker

MAX_DURATION_S = 600.0
_MARGIN = 130  # samples that are solved before and after the walk, and then cut off
_ROUNDS = 6
_REACTION_S = 0.1


@dataclass(frozen=True)
class Walk:
    motion: Motion  # at 100 Hz, with each foot's load and CoP
    stance: Array  # (n, 2) bool: the left and the right foot is on the ground
    surface: Array  # (n, 2) m: how far the belt and the platform have carried the ground
    platform: Array  # (n, 2) m: the platform's part of that
    onset_s: float | None = None  # of the perturbation


def walk(
    body: Body,
    gait: Gait | None = None,
    duration_s: float = 10.0,
    *,
    treadmill: bool = True,
    perturbation: Perturbation | Pull | None = None,
    seed: int = 0,
) -> Walk:
    """A generated human walks along +x, starting near the origin in mid-stride.

    On a treadmill the belt runs towards -x at `gait.speed_m_s`. `seed` varies the steps, and
    `gait.style` the person.
    """
    gait = gait or Gait()
    _check(body, gait, duration_s)
    rng = np.random.default_rng(seed)
    time = clock(duration_s + 2 * _MARGIN / RATE_HZ, RATE_HZ) - _MARGIN / RATE_HZ
    style = make_style(gait, hip_height(body), len(time), RATE_HZ, rng)
    steps = make_steps(gait, style, duration_s, rng)
    still = np.zeros((len(time), 3))
    footing = make_footing(steps, style, steps.phase(time), body.soles[0].length, still[:, :2])
    walker = Walker(body, style, Plan(time, footing, steps.prints[footing.step], still))
    for _ in range(_ROUNDS):
        walker.improve()
    onset, platform, lasts = None, still[:, :2], TRAVEL_S
    if isinstance(perturbation, Pull):
        onset, lasts = _onset(steps, perturbation, duration_s), perturbation.duration_s
        pull = np.outer(pulses(time, [onset], lasts / 2) * 2 / lasts, perturbation.change_m_s)
        walker = _recover(walker, steps, onset, platform, pull)
    elif perturbation:
        onset = _onset(steps, perturbation, duration_s)
        platform = np.outer(ease(time, onset, TRAVEL_S), perturbation.shift_m)
        walker = _recover(walker, steps, onset, platform, still[:, :2])

    kept, plan = slice(_MARGIN, -_MARGIN), walker.plan
    belt = np.outer(time[kept], [-gait.speed_m_s * treadmill, 0, 0])
    start = np.append(walker.path[_MARGIN], 0) * [1, 0, 0]
    orientations = {name: r[kept] for name, r in walker.orientations().items()}
    pelvis = walker.pelvis[kept] - np.pad(walker.shift[kept], ((0, 0), (0, 1))) + belt - start
    motion = replace(
        Motion.from_segments(body, clock(duration_s, RATE_HZ), pelvis, orientations),
        external=None if plan.pull is None else wrench_at(pelvis, plan.pull[kept]),
        shares=plan.footing.share[kept],
        pivots=np.pad(plan.foot_cops[kept], ((0, 0), (0, 0), (0, 1))) + (belt - start)[:, None],
        marks={} if onset is None else {"perturbation": [(onset, onset + lasts)]},
    )
    stance = plan.footing.phase[kept] < TOE_OFF
    return Walk(motion, stance, belt[:, :2] + platform[kept], platform[kept], onset)


def _check(body: Body, gait: Gait, duration_s: float) -> None:
    if not body.is_person:
        raise RigError(f"{body.name} is not a person. Walking needs a generated human.")
    if not 0.1 <= duration_s <= MAX_DURATION_S:
        raise RigError(f"a walk must last from 0.1 to {MAX_DURATION_S:g} s, not {duration_s:g}.")
    if gait.step_length_m > MAX_STEP * hip_height(body):
        raise RigError(
            f"steps of {gait.step_length_m:.2f} m are too long for these legs. "
            "Lower the speed or raise the cadence."
        )


def _onset(steps: Steps, perturbation: Perturbation | Pull, duration_s: float) -> float:
    first = int(perturbation.side == "right")
    k = first + 2 * int(np.searchsorted(steps.strikes[first::2], perturbation.after_s))
    onset = math.inf
    if k + 1 < len(steps.strikes):
        strike, lift, end = steps.strikes[k], steps.lifts[k], steps.strikes[k + 1]
        quarter = TIMINGS.index(perturbation.timing)
        onset = lift + quarter / 4 * (end - lift) if quarter else (strike + lift) / 2
    if onset + 1.0 > duration_s:
        raise RigError("the walk must go on for a second after the perturbation. Make it longer.")
    return float(onset)


def _recover(steady: Walker, steps: Steps, onset: float, platform: Array, pull: Array) -> Walker:
    """The same walk up to `onset`, and from then on the steps that keep the person upright.

    After a reaction time the ankles move the CoP against the platform, the trunk and arms swing,
    the next steps come sooner, and the feet land elsewhere. A pendulum's bounded path depends on
    later CoP, c(t0) = w/2 * integral of exp(-w |t - t0|) p(t) dt, so the right foot placement is
    the one that leaves the path before the onset as it was. Newton's method finds it.

    A `pull` (n, 2), in N/kg, acts as a CoP that is pull / w^2 further back. Its impulse moves the
    capture point by impulse / w, and the person reacts as to a platform that does the same.
    """
    body, time = steady.body, steady.plan.time
    omega = math.sqrt(GRAVITY / hip_height(body))
    shift = platform[-1] - pull.sum(axis=0) / RATE_HZ / omega
    size, react = float(np.hypot(*shift)) / MAGNITUDES_M[-1], onset + _REACTION_S
    step_s = float(np.diff(steps.strikes).mean())  # a slow walker has more time to gain
    hurried = time + (0.09 + 0.7 * max(step_s - 0.55, 0.0)) * size * ease(time, react - 0.1, 0.9)
    push = np.outer(pulses(time, [react], 0.25, 0.25), -0.25 * shift)
    footing = make_footing(steps, steady.style, steps.phase(hurried), body.soles[0].length, push)
    swing = pulses(time, [react - 0.05], 0.55)
    sway = np.outer(swing, [-0.6 * shift[0], 0.7 * shift[1], 0.3 * size])
    # A foot that is about to land can hardly be redirected; the steps after it overshoot a little.
    landings = np.interp(steps.strikes, hurried, time, -np.inf, np.inf)
    able = np.clip((landings - react) / 0.3, 0, 1)
    part = (able + 0.2 * np.append(0, able[:-1]))[footing.step]

    held = int(np.searchsorted(time, onset))
    weight = omega / 2 / RATE_HZ * np.exp(-omega * np.abs(time - time[held]))
    leverage = weight @ (footing.share * part).sum(axis=1)
    plan = Plan(time, footing, steps.prints[footing.step] + platform[:, None], sway)
    if pull.any():
        plan.pull = body.mass * np.pad(pull, ((0, 0), (0, 1)))
    balanced = steady.plan.cop + pull / omega**2  # the CoP that would keep the steady path
    plan.prints = plan.prints - part[..., None] * (weight @ (plan.cop - balanced)) / leverage
    walker = Walker(body, steady.style, plan)
    walker.unknowns = steady.unknowns.copy()
    walker.path = steady.path.copy()
    walker.follow(plan.cop - balanced)
    for remaining in range(_ROUNDS + 3, 0, -1):
        walker.improve(held)
        if remaining > 2:
            placement = (steady.path[held] - walker.path[held]) / leverage
            plan.prints = plan.prints + part[..., None] * placement
            walker.follow(np.outer((footing.share * part).sum(axis=1), placement))
    return walker
