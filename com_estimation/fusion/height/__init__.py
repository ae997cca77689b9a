"""Continuous, causal height and vertical velocity from one IMU and a barometer."""

from com_estimation.fusion.height.stage import BarometricHeight
from com_estimation.fusion.height.transition import Transition

__all__ = ["BarometricHeight", "Transition"]
