"""One finished change of height."""

from dataclasses import dataclass

import numpy as np

from com_estimation.core.samples import Array


@dataclass(frozen=True, eq=False)
class Transition:
    """Standing up, a squat, a flight of stairs, a lift ride. Metres and m/s; up is positive."""

    stamps: Array  # int64 ns
    heights: Array  # above the height at the start
    velocities: Array

    @property
    def start_ns(self) -> int:
        return int(self.stamps[0])

    @property
    def end_ns(self) -> int:
        return int(self.stamps[-1])

    @property
    def displacement(self) -> float:
        """From start to end, so about zero for a squat."""
        return float(self.heights[-1])

    @property
    def excursion(self) -> float:
        """The height furthest from the start, with its sign."""
        return float(self.heights[np.abs(self.heights).argmax()])

    @property
    def distance(self) -> float:
        """Up and down added together: the paper's cumulative displacement."""
        return float(np.abs(np.diff(self.heights)).sum())

    @property
    def peak_velocity(self) -> float:
        """With its sign."""
        return float(self.velocities[np.abs(self.velocities).argmax()])
