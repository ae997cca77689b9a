"""One estimate of the CoM's position, velocity and covariance from whatever sensors are present."""

from com_estimation.fusion.centroid.stage import Fusion

__all__ = ["Fusion"]
