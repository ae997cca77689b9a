"""Walking of the generated human, steady or perturbed, with forces that match the movement."""

from com_estimation.simulation.walking.gait import Gait, random_gait
from com_estimation.simulation.walking.perturbation import CONDITIONS, Perturbation, Pull
from com_estimation.simulation.walking.trial import Walk, walk

__all__ = ["CONDITIONS", "Gait", "Perturbation", "Pull", "Walk", "random_gait", "walk"]
