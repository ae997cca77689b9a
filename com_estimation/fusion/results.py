"""What the stages of the default estimator hand each other, as records with named fields.

Each is stored in `Sweep.extras` as a plain array of floats, a row a sample, and is read and
written through a view of that. A flag is 1.0 when set, and an unknown value is NaN.
"""

import math

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep


class Result:
    """One key of `Sweep.extras`. Each field is given with the value that it starts from."""

    def __init__(self, key: str, **fields: float | tuple[float, ...]) -> None:
        self.key = key
        self.dtype = np.dtype([(name, "f8", np.shape(value)) for name, value in fields.items()])
        self._blank = np.hstack(list(fields.values()), dtype=float)[None]
        self._none = np.zeros(0, self.dtype)

    def of(self, sweep: Sweep) -> Array:
        """The sweep's rows; none if no stage writes this result."""
        rows = sweep.extras.get(self.key)
        return self._none if rows is None else np.frombuffer(rows, self.dtype)

    def add_to(self, sweep: Sweep) -> Array:
        """Give the sweep new rows, and return them."""
        rows = sweep.extras[self.key] = self._blank.repeat(len(sweep.dt), axis=0)
        return np.frombuffer(rows, self.dtype)


UNKNOWN_2, UNKNOWN_3 = (math.nan,) * 2, (math.nan,) * 3

# How far the body model can be trusted.
POSTURE = Result(
    "posture",
    model_sd=0.0,  # m: of the model's CoM over the feet, with all sensors working
    doubt=0.0,  # m: what the sensors that are missing now could add to that
    changed=0.0,  # a sensor came or went with this row, so the model may have jumped
    anchored=0.0,  # the body is placed by its feet, not by a root pose
    stepping=0.0,  # a foot has swung within the last second
    unplaced=0.0,  # where the body stands in the plates' frame is not yet known
    airborne=0.0,  # the feet's own sensors bear nothing, so they anchor nothing
    stance=UNKNOWN_3,  # the point on the floor midway between the soles that are down
)

# What the legs say about walking.
GAIT = Result(
    "gait",
    walking=0.0,  # from 0 to 1: how clearly the two legs swing against each other
    sees_steps=1.0,  # both legs are sensed, so the model follows the steps
    sees_sway=1.0,  # the legs' sideways angles are measured
    sees_joints=1.0,  # both thighs and both shanks are known by measurement
    by_strides=0.0,  # the body is moved on by the feet's own IMUs
    has_lifted=0.0,  # a foot's own force sensor or switch has shown a step within a second
    turn=0.0,  # rad: how far the IMUs' heading has jumped with this row
    step_rise=math.nan,  # m: once a step, the leading foot's height over the trailing one
    relocation=(0.0, 0.0, 0.0),  # m: how far the root pose has been relocalised with this row
    floor_velocity=UNKNOWN_2,  # m/s: of the stance feet under a root pose, beyond the stated belt
    floor_velocity_sd=0.0,
    stance_foot=UNKNOWN_2,  # in single support, the centre of the sole that is down
)

# The centre of pressure of all force sensors together, and its quality.
SUPPORT = Result("support", cop=UNKNOWN_3, has_shear=0.0, has_torque=0.0)

# The CoM's acceleration, and the rate of angular momentum per kg as it moves the CoP along x, y.
DYNAMICS = Result("dynamics", acceleration=UNKNOWN_3, momentum_rate=UNKNOWN_2)

# What the centroidal filter knows beyond the estimate itself.
CENTROID = Result(
    "centroid",
    variance_over_feet=UNKNOWN_3,  # m^2: of the CoM, without the drift of odometry
    belt=(0.0, 0.0),  # m/s: the floor's velocity in odom, stated or learnt
    belt_sd=0.0,
    conflict_s=0.0,  # for how long the body model has contradicted the accelerations
    drift=(0.0, 0.0),  # m: what has been taken out of the link positions
)

# Where the centre of pressure came from.
COP_SOURCE = Result(
    "cop_source",
    is_measured=0.0,  # by force sensors; else it follows from the CoM
    is_guess=0.0,  # the TCN gave it, from input unlike its training data
    is_off_feet=0.0,  # it lies outside the soles, so something else bears weight
)

# `Sweep.out`, whose column constants are in core/sweep.py.
_OUT = Result(
    "out",
    **dict.fromkeys(("com", "velocity", "com_variance", "velocity_variance"), UNKNOWN_3),
    **dict.fromkeys(("cross_covariance", "cop", "capture"), UNKNOWN_3),
    relative=(math.nan,) * 4,
    margin=math.nan,
    moments=UNKNOWN_3,
    **dict.fromkeys(("heading", "floor", "com_valid", "velocity_valid", "cop_valid"), 0.0),
    **dict.fromkeys(("capture_valid", "margin_valid", "cop_estimated", "carried"), 0.0),
).dtype


def estimate_of(sweep: Sweep) -> Array:
    """`Sweep.out` with named fields."""
    return np.frombuffer(sweep.out, _OUT)
