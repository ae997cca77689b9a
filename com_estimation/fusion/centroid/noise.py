"""The noise levels of the centroidal filter.

White noise is given as a density, so that the result does not depend on the sample rate: a
measurement's variance is density^2 / dt, and a random walk gains density^2 dt.
"""

from dataclasses import astuple, dataclass, fields

import numpy as np

from com_estimation.core.samples import Array


@dataclass(frozen=True)
class Noise:
    """The defaults are a person's. A triple is forward, left and up."""

    # The motion itself.
    jerk: float = 30.0  # m/s^3 sqrt(s), where an acceleration is measured
    smooth_jerk: float = 8.0  # and where none is, which smooths the velocity
    # The body model's CoM.
    model: float = 0.001  # m sqrt(s), at rest
    model_moving: float = 0.0097  # the same, more for each m/s of change in posture
    model_stepping: tuple[float, float, float] = (0.0024, 0.002, 0.005)  # more while stepping
    model_unseen: float = 0.018  # more for a direction in which no sensor sees the legs move
    model_assumed: float = 0.003  # more in standing on plates, for an assumed joint or leg
    model_unswayed: float = 0.08  # and to the left, over a measured CoP, if no sway is sensed
    model_posed: float = 0.5  # the share of all that is left under a root pose
    model_alone: float = 0.1  # and when no acceleration is measured
    bias_travel: float = 0.6  # m: the change of posture over which the model's bias renews itself
    lasting_share: float = 0.5  # of that bias stays whatever the posture
    model_velocity: float = 0.1  # sqrt(s), times the standard deviation of a base filter's
    # Odometry, in m / sqrt(s).
    correction: float = 0.0  # a base filter moves its position by this without any velocity
    slip_standing: float = 0.0003
    slip: tuple[float, float] = (0.072, 0.052)  # forward and left, by the legs' angles
    slip_strides: tuple[float, float] = (0.011, 0.016)  # by the feet's IMUs
    slip_unseen: tuple[float, float] = (2.5, 0.11)  # when the steps are not seen
    slip_on_plates: float = 0.045  # more, as odometry errs in step with the gait and plates do not
    # m/s: its lasting error in speed, by the feet's IMUs, by the legs' angles, and by some of those
    speed_error: tuple[float, float, float] = (0.033, 0.035, 0.2)
    speed_error_left: tuple[float, float, float] = (0.006, 0.007, 0.12)
    belt_change: float = 0.06  # m/s per sqrt(s)
    foot_offset: float = 0.013  # m sqrt(s): of the CoP around the centre of the stance foot
    # Force sensors, in m/s^2 sqrt(s).
    force: float = 0.0067
    force_moving: tuple[float, float, float] = (0.031, 0.015, 0.06)  # more per m/s^2 of agitation
    insole: float = 0.3  # more for a normal force alone
    force_bias: float = 0.01  # m/s^2, horizontal
    force_drift: float = 0.001  # that per sqrt(s)
    weight_bias: float = 0.27  # the same two, vertical
    weight_drift: float = 0.005
    crosstalk: float = 0.0042  # m/s^2 per sqrt(s) more while stepping
    # IMUs.
    imu: float = 0.003  # m/s^2 sqrt(s)
    imu_moving: float = 0.0037  # more per m/s^2 of agitation
    imu_ringing: tuple[float, float, float] = (0.015, 0.018, 0.01)  # and per m/s^2 of ringing
    imu_unsensed: float = 0.27  # more if none of the mass were sensed
    imu_tilt: float = 0.3  # more per m/s^2 of gravity that a doubtful tilt may leak
    imu_bias: float = 0.06  # m/s^2
    first_leak: float = 0.4  # m/s^2: the same at the start, when nothing has checked the tilt
    leak_change: float = 0.3  # m/s^2 per sqrt(s), while the model keeps contradicting them
    imu_bias_moving: float = 0.004  # more per m/s^2 of agitation
    imu_bias_tilt: float = 0.35  # and per m/s^2 of gravity that a doubtful tilt may leak
    imu_bias_s: float = 5.0  # the time over which it changes
    soft_tissue: tuple[float, float, float] = (0.025, 0.14, 0.018)  # m/s per m/s^2 of ringing
    unsensed: tuple[float, float, float] = (0.11, 0.026, 0.01)  # and of agitation, if no mass were
    soft_tissue_rad_s: float = 23.0
    network: float = 0.36  # sqrt(s), times the TCN's own standard deviation
    network_bias: float = 0.66  # its lasting error in speed, as a multiple of the same
    # The balance of moments.
    moment: float = 0.019  # m^2/s^2 sqrt(s)
    push: float = 0.7  # more per m/s^2 of agitation beyond sway, where no shear tells a push
    momentum: float = 0.003  # m^2/s sqrt(s), of the links' angular momentum
    momentum_moving: float = 0.004  # more per m/s of change in posture
    momentum_unknown: float = 0.0098  # around zero, where the links do not show it
    balance: float = 0.00018  # m sqrt(s), of the CoM that it implies with the IMUs' dl/dt
    balance_moving: float = 0.0022  # more per m/s of change in posture
    balance_stepping: float = 0.0014  # more while stepping
    balance_ringing: float = 0.0056  # more per m/s^2 of ringing
    # m / sqrt(s) per m/s of change in posture, standing and stepping: of that CoM from the motion's
    wander: tuple[float, float] = (0.037, 0.0061)

    def record(self) -> Array:
        names = [(f.name, "f8", np.shape(getattr(self, f.name))) for f in fields(self)]
        return np.array([astuple(self)], names)
