"""Poses the body model from IMUs and encoders, and places it in the world."""

from com_estimation.fusion.posture.articulation import Articulation
from com_estimation.fusion.posture.stage import Posture, shift_body

__all__ = ["Articulation", "Posture", "shift_body"]
