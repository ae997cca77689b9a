"""Translations of the walking surface, and pulls at the pelvis.

The translations are those of Leestma et al. 2024, Ann Biomed Eng 52:2013.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from com_estimation.core.errors import RigError
from com_estimation.core.samples import Array

MAGNITUDES_M = (0.05, 0.10, 0.15)
# Every 45 degrees. Lateral is towards the side of the foot that is perturbed.
DIRECTIONS = (
    *("anterior", "anterolateral", "lateral", "posterolateral"),
    *("posterior", "posteromedial", "medial", "anteromedial"),
)
# The middle of double stance, and a quarter, half and three quarters of single stance.
TIMINGS = ("double_stance", "early_stance", "mid_stance", "late_stance")
MAX_IMPULSE_M_S = 0.45
TRAVEL_S = 0.45  # the paper does not give the platform's profile


def smoothstep(x: Array) -> Array:
    """The minimum-jerk rise from 0 at x <= 0 to 1 at x >= 1."""
    x = np.clip(x, 0, 1)
    return np.asarray(x**3 * (10 - 15 * x + 6 * x**2))


@dataclass(frozen=True)
class Perturbation:
    """It starts at the given `timing` of the first stance of `side` that begins after `after_s`."""

    magnitude_m: float = 0.10
    direction: str = "lateral"
    timing: str = "mid_stance"
    side: str = "left"
    after_s: float = 2.0

    def __post_init__(self) -> None:
        _check_names(self)
        if not (0 <= self.magnitude_m <= MAGNITUDES_M[-1] and self.after_s >= 0):
            raise RigError("a perturbation must be from 0 to 0.15 m, and must start after 0 s.")

    @property
    def shift_m(self) -> Array:
        """The platform's whole travel, forward and left."""
        return self.magnitude_m * _towards(self)


@dataclass(frozen=True)
class Pull:
    """A horizontal force on the pelvis that no sensor measures, timed as a `Perturbation` is."""

    impulse_m_s: float = 0.25  # per kg: the change of velocity if nothing else acted
    direction: str = "lateral"
    timing: str = "early_stance"
    side: str = "left"
    after_s: float = 2.0
    duration_s: float = 0.3

    def __post_init__(self) -> None:
        _check_names(self)
        if not (0 <= self.impulse_m_s <= MAX_IMPULSE_M_S and self.after_s >= 0):
            raise RigError(f"a pull must be from 0 to {MAX_IMPULSE_M_S} m/s, and start after 0 s.")
        if not 0.15 <= self.duration_s <= 0.6:
            raise RigError("a pull must last from 0.15 to 0.6 s.")

    @property
    def change_m_s(self) -> Array:
        """The impulse per kg, forward and left."""
        return self.impulse_m_s * _towards(self)


def _check_names(what: Perturbation | Pull) -> None:
    known = {"direction": DIRECTIONS, "timing": TIMINGS, "side": ("left", "right")}
    for name, choices in known.items():
        if getattr(what, name) not in choices:
            raise RigError(
                f"a perturbation's {name} is {getattr(what, name)!r}. "
                f"Choose one of: {', '.join(choices)}."
            )


def _towards(what: Perturbation | Pull) -> Array:
    angle = DIRECTIONS.index(what.direction) * math.pi / 4 * (1 if what.side == "left" else -1)
    return np.array([math.cos(angle), math.sin(angle)])


# The paper's 96 conditions, on the left foot.
CONDITIONS = tuple(
    Perturbation(*each) for each in itertools.product(MAGNITUDES_M, DIRECTIONS, TIMINGS)
)
