"""The body model's pose and CoM from encoders, IMUs and a root pose."""

from com_estimation.fusion.posture.stage import Posture, shift_body

__all__ = ["Posture", "shift_body"]
