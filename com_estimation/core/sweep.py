"""A block of time-aligned samples, and what the stages of the pipeline make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from com_estimation.core.samples import Array

# Where each quantity starts in a row of `Sweep.out`. SI units, world axes, NaN when unknown.
COM = 0  # x y z
VELOCITY = 3  # x y z
COM_VARIANCE = 6  # x y z
VELOCITY_VARIANCE = 9  # x y z
CROSS_COVARIANCE = 12  # of position and velocity along x, y and z
COP = 15  # x y z
CAPTURE = 18  # x y z
RELATIVE = 21  # CoM minus CoP forward and left, then their rates
MARGIN = 25  # from the capture point to the edge of the support polygon; negative outside
MOMENTS = 26  # ankle, knee, hip
HEADING = 29  # rad about z; the direction that `RELATIVE` calls forward
FLOOR = 30  # height of the supporting surface
# Flags, 1.0 when set. A number whose flag is not set must not be acted on.
COM_VALID = 31
VELOCITY_VALID = 32
COP_VALID = 33
CAPTURE_VALID = 34
MARGIN_VALID = 35
COP_ESTIMATED = 36  # the CoP comes from a model, not from measured forces and torques
CARRIED = 37  # the force sensors carry the whole body
OUT_WIDTH = 38

# Columns of extras["posture"].
MODEL_SD = 0  # m: of the model's CoM over the feet, with all sensors working
DOUBT = 1  # m: what the sensors that are missing now could add to that
CHANGED = 2  # a sensor came or went with this row, so the model may have jumped
ANCHORED = 3  # the body is placed by its feet, not by a root pose
STEPPING = 4  # a foot has been off the floor within the last second
UNPLACED = 5  # where the body stands in the plates' frame is not yet known
AIRBORNE = 6  # the feet's own sensors bear nothing, so they anchor nothing
STANCE = 7  # x y z of the point on the floor midway between the soles that are down
POSTURE_WIDTH = 10

# Columns of extras["support"], after the CoP's x y z.
HAS_SHEAR = 3
HAS_TORQUE = 4
SUPPORT_WIDTH = 5

MAX_CORNERS = 16  # of a support polygon

_LEFT_OUT: Any = None  # a field that `Sweep.__post_init__` fills in
_BLANK = np.where(np.arange(OUT_WIDTH) < HEADING, np.nan, 0.0)[None]


@dataclass(slots=True)
class Sweep:
    """n rows, one a kinematic sample. A missing, stale or faulty input is NaN.

    Inputs are in SI units, and IMUs in the axes of their segment. Stages add per-row arrays to
    `extras`, by name:

    rotation, position  (n, links, 3, 3), (n, links, 3): world pose of each of `Setup.links`
    model_com           (n, 3): the CoM of the body model, calibration included
    posture             (n, POSTURE_WIDTH): how far that can be trusted; columns below
    contact             (n, soles): 1.0 where a sole is on the floor
    loads               (n, wrenches, 6): each ground reaction in world axes, about the origin
    ground              (n, 6): their sum; NaN if any is missing
    support             (n, SUPPORT_WIDTH): the combined CoP and its quality; columns below
    dynamics            (n, 5): the CoM's acceleration, then the rate of angular momentum about
                        it per kg, as it moves the CoP along x and y
    plate_cop           (n, wrenches, 3): the CoP of each; NaN when unloaded
    polygon             (n, MAX_CORNERS, 2): the support polygon, anticlockwise, padded with NaN
    height              (n, 4): barometric-inertial height of the IMU above its start, its
                        vertical velocity, and the variances of the two
    tcn                 (n, 9): the four `RELATIVE` values, their standard deviations, and 1.0
                        where the input resembles the training data
    tcn_velocity        (n, 2): the CoM's velocity over the belt, forward and left
    tcn_velocity_sd     (n, 2): its standard deviation
    model_cop           (n, 2): the CoP from a calibrated dynamic model of the person

    A stage's own module describes the other arrays that it adds.
    """

    stamps: Array  # (n,) int64 ns
    dt: Array  # (n,) s since the row before; 0 in the very first row
    imu: Array  # (n, imus, 10), as in a Block; raw IMUs have been given an orientation
    pose: Array  # (n, 7)
    joints: Array  # (n, joints), in the order of `Body.joint_names`
    wrench: Array  # (n, wrenches, 6), tared, in the sensor's frame
    pressure: Array  # (n, 2) Pa: the worn barometer and the stationary one, held between samples
    pressure_new: Array  # (n, 2) bool: this row is the first to hold that sample
    out: Array  # (n, OUT_WIDTH)
    extras: dict[str, Array] = field(default_factory=dict)
    events: list[Any] = field(default_factory=list)  # what finished during these rows
    joint_velocities: Array = _LEFT_OUT  # (n, joints); NaN where not sent
    joint_efforts: Array = _LEFT_OUT  # (n, joints); NaN where not sent
    contact_flags: Array = _LEFT_OUT  # (n, soles): 1.0 on the ground, 0.0 off it, NaN without one
    twist: Array = _LEFT_OUT  # (n, 6): linear and angular velocity of `pose`, in its link's axes
    # A sample is held until the next. `new` (bool) marks the first row that holds it, where a
    # filter should use it, and `age` is the row's stamp minus the sample's, in seconds; NaN
    # where the row holds none.
    imu_new: Array = _LEFT_OUT  # (n, imus)
    imu_age: Array = _LEFT_OUT
    pose_new: Array = _LEFT_OUT  # (n,); a late pose is already old when it is new
    pose_age: Array = _LEFT_OUT
    joints_new: Array = _LEFT_OUT  # (n, joints)
    joints_age: Array = _LEFT_OUT
    wrench_new: Array = _LEFT_OUT  # (n, wrenches)
    wrench_age: Array = _LEFT_OUT

    def __post_init__(self) -> None:
        if self.wrench_age is _LEFT_OUT:
            self._fill_in()

    def _fill_in(self) -> None:
        """For a sweep that is made by hand: nothing else was sent, and every sample is new."""
        n, joints = len(self.stamps), self.joints.shape
        unsent = {"joint_velocities": joints, "joint_efforts": joints, "twist": (n, 6)}
        defaults = {name: np.full(shape, np.nan) for name, shape in unsent.items()}
        defaults["contact_flags"] = np.empty((n, 0))
        for name in ("imu", "pose", "joints", "wrench"):
            shape = (n,) if name == "pose" else getattr(self, name).shape[:2]
            defaults |= {f"{name}_new": np.ones(shape, bool), f"{name}_age": np.zeros(shape)}
        for name, array in defaults.items():
            if getattr(self, name) is _LEFT_OUT:
                setattr(self, name, array)

    def __len__(self) -> int:
        return len(self.stamps)

    def rows(self, which: slice) -> "Sweep":
        """A view of some rows, without the events."""
        arrays = {name: getattr(self, name)[which] for name in _ARRAYS}
        return Sweep(**arrays, extras={name: a[which] for name, a in self.extras.items()})

    @staticmethod
    def join(parts: Sequence["Sweep"]) -> "Sweep":
        """A copy of consecutive sweeps as one."""
        return Sweep(
            **{name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS},
            extras={k: np.concatenate([p.extras[k] for p in parts]) for k in parts[0].extras},
            events=[event for part in parts for event in part.events],
        )


_ARRAYS = [f.name for f in fields(Sweep) if f.name not in ("extras", "events")]


def blank_out(rows: int) -> Array:
    """Output rows in which nothing is known yet."""
    return _BLANK.repeat(rows, axis=0)
