"""How a person walks: speed, cadence, step width and style."""

import math
from dataclasses import dataclass

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core.errors import RigError
from com_estimation.core.samples import GRAVITY

_LIMITS = {
    "speed_m_s": (0.25, 2.0),
    "cadence_hz": (0.9, 2.7),
    "step_width_m": (0.03, 0.35),
    "double_stance": (0.08, 0.22),
    "variability": (0.0, 3.0),
    "individuality": (0.0, 2.0),
}
MAX_STEP = 1.1  # of the hip's height


@dataclass(frozen=True)
class Gait:
    """The defaults are an average adult at the speed of Leestma et al. 2024."""

    speed_m_s: float = 1.25
    cadence_hz: float = 1.85  # steps a second
    step_width_m: float = 0.12
    double_stance: float = 0.15  # the share of a stride that each of the two takes
    variability: float = 1.0  # from step to step; 1 is a healthy adult and 0 is periodic
    style: int = 0  # seeds the person's own joint curves, posture and asymmetry
    individuality: float = 0.0  # how far the style departs from the average; 1 is a population

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise RigError(
                    f"a gait's {name} is {getattr(self, name):g}. It must be from {low} to {high}."
                )

    @property
    def step_length_m(self) -> float:
        return self.speed_m_s / self.cadence_hz


def leg_lengths(body: Body) -> list[float]:
    """The generated human's thigh, shank and ankle height."""
    lower_ends = ("left_knee_pitch_link", "left_ankle_pitch_link", "left_sole")
    return [-float(body[name].origin[2]) for name in lower_ends]


def hip_height(body: Body) -> float:
    return sum(leg_lengths(body))


def random_gait(body: Body, rng: np.random.Generator, speed_m_s: float | None = None) -> Gait:
    """A gait that suits `body`, at a speed from 0.5 to 1.8 m/s unless one is given.

    Step length over hip height goes with the Froude speed v / sqrt(g h) to the power 0.62, and
    differs more between slow walkers. Double stance shortens as the speed rises.
    """
    hip = hip_height(body)
    if speed_m_s is None:
        speed_m_s = min(float(rng.triangular(0.5, 1.25, 1.8)), 0.6 * math.sqrt(GRAVITY * hip))
    froude = speed_m_s / math.sqrt(GRAVITY * hip)
    spread = 0.08 + 0.3 * max(0.35 - froude, 0.0)
    step = hip * min(1.22 * froude**0.62 * rng.lognormal(0, spread), 0.95)
    double_stance = 0.14 - 0.2 * (froude - 0.42) + rng.normal(0, 0.015)
    return Gait(
        speed_m_s=speed_m_s,
        cadence_hz=float(np.clip(speed_m_s / step, *_LIMITS["cadence_hz"])),
        step_width_m=float(np.clip(rng.lognormal(math.log(0.135), 0.33), 0.04, 0.28)),
        double_stance=float(np.clip(double_stance, 0.09, 0.22)),
        variability=float(rng.uniform(0.5, 1.5)),
        style=int(rng.integers(2**31)),
        individuality=1.0,
    )
