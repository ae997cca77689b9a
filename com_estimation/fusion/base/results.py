"""What a robot's stages hand each other, and what they give to the outputs."""

import math

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.fusion.results import UNKNOWN_3, Result

_QUATERNION = (math.nan,) * 4  # x y z w


class FootResult(Result):
    """A result with a record for each foot in each row."""

    def by_foot(self, sweep: Sweep) -> Array:
        return self.of(sweep).reshape(sweep.extras[self.key].shape[:2])

    def add_feet_to(self, sweep: Sweep, feet: int) -> Array:
        rows = self._blank.repeat(len(sweep.dt) * feet, axis=0)
        sweep.extras[self.key] = rows.reshape(len(sweep.dt), feet, rows.shape[1])
        return self.by_foot(sweep)


# In the root's axes and from its origin. A velocity is that in the world less the root origin's.
BODY_MOTION = Result(
    "body_motion",
    imu_axes=_QUATERNION,
    imu_position=UNKNOWN_3,
    imu_velocity=UNKNOWN_3,
    root_rate=UNKNOWN_3,  # rad/s
    com_velocity=UNKNOWN_3,
    angular_momentum=UNKNOWN_3,  # kg m^2/s, about the CoM
    needed_force=UNKNOWN_3,  # N: m (a - g) of the CoM, which the contacts must supply
)

# The same for the centre of each sole.
FOOT_MOTION = FootResult(
    "foot_motion",
    axes=_QUATERNION,
    position=UNKNOWN_3,
    velocity=UNKNOWN_3,
    rate=UNKNOWN_3,
    effort_force=UNKNOWN_3,  # the ground reaction that the leg's joint efforts imply
    effort_torque=UNKNOWN_3,
)

# Each foot's ground reaction from its best source, in the root's axes, about the sole's centre.
FOOT_LOAD = FootResult(
    "foot_load",
    force=UNKNOWN_3,
    torque=UNKNOWN_3,
    is_sensed=0.0,  # by a force sensor, and not from efforts
    has_torque=0.0,  # the torque shows the centre of pressure
    load=math.nan,  # in body weights
    probability=math.nan,  # of contact; NaN where only kinematics can tell
)

# The root link, as nav_msgs/Odometry has it.
BASE = Result(
    "base",
    position=UNKNOWN_3,  # in odom
    orientation=_QUATERNION,
    velocity=UNKNOWN_3,  # in the root's axes
    rate=UNKNOWN_3,
    pose_covariance=(math.nan,) * 36,  # x y z, then rotation about odom's x y z; row-major
    twist_covariance=(math.nan,) * 36,
)

# In odom's axes; the angular momentum is about the CoM.
MOMENTUM = Result("momentum", linear=UNKNOWN_3, angular=UNKNOWN_3)

# The CoM's velocity in odom, by the base filter and kinematics.
MODEL_VELOCITY = Result("model_velocity", velocity=UNKNOWN_3, sd=UNKNOWN_3)


def record_of(fields: dict[str, float]) -> Array:
    """Named numbers as an array of one record, which a kernel can take."""
    return np.array([tuple(fields.values())], [(name, "f8") for name in fields])
