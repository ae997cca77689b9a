"""The centroidal filter: the CoM from kinematics, accelerations and the balance of moments."""

from com_estimation.fusion.centroid.observation import Observation
from com_estimation.fusion.centroid.stage import Fusion

__all__ = ["Fusion", "Observation"]
