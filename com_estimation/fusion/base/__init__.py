"""A legged robot's floating base, from its IMU, joints and contacts."""

from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.base.dynamics import LinkDynamics
from com_estimation.fusion.base.ground import GroundReaction
from com_estimation.fusion.base.loads import FootLoads
from com_estimation.fusion.base.momentum import Momentum
from com_estimation.fusion.base.stage import FloatingBase, has_floating_base
from com_estimation.fusion.posture import Articulation

__all__ = ["GroundReaction", "Momentum", "has_floating_base", "placing"]


def placing(setup: Setup) -> list[Stage]:
    """The stages that pose the robot and place it in odom, in the order they run."""
    return [Articulation(setup), LinkDynamics(setup), FootLoads(setup), FloatingBase(setup)]
