"""The base filter's noise levels and thresholds."""

import math
from dataclasses import asdict, dataclass

from com_estimation.core.samples import Array
from com_estimation.fusion.base.results import record_of
from com_estimation.rig.schema import Rig


@dataclass(frozen=True)
class Noise:
    """A density is a standard deviation's growth in 1 s. The rig describes the first fields."""

    gyro_noise: float
    accelerometer_noise: float
    slip: float
    pose_sd_m: float
    level_floor_m: float
    follow_relocalisation: float
    belt_x: float
    belt_y: float

    # The IMU.
    gyro_aliasing: float = 2.5  # times its second difference is a sample's error, as in vibration
    accelerometer_aliasing: float = 0.3
    contradiction: float = 0.1  # m/s, a density, for each unit of inflation of all planted feet
    gyro_bias_sd: float = 0.003  # rad/s, at the start
    gyro_bias_walk: float = 5e-5  # rad/s, a density
    accelerometer_bias_sd: float = 0.08  # m/s^2, at the start
    accelerometer_bias_walk: float = 2e-3  # m/s^2, a density
    unsensed_turn: float = 0.3  # rad, a density: without a gyroscope
    unsensed_acceleration: float = 3.0  # m/s, a density: without an accelerometer
    tilt_noise: float = 0.003  # rad sqrt(s): of the device's tilt or a level sole, without those

    # A foot on the ground. Each adds to `slip`, as a density in m.
    resting_slip: float = 0.1  # the share of `slip` that is left once it has stood for long
    rest_s: float = 1.0
    sliding_slip: float = 0.1  # for each m/s that it moves faster than the stillest foot
    impact_slip: float = 0.03  # at touchdown; it fades with `impact_s`
    impact_s: float = 0.03
    light_slip: float = 0.08  # as its load falls to nothing
    loading_slip: float = 0.001  # for each body weight a second that its load changes by
    rolling_slip: float = 0.005  # for each rad/s that it turns
    sole_lever_m: float = 0.1  # a flat foot tips by its slip over this
    pivot_lever_m: float = 0.07  # and turns about the vertical by its slip over this
    rolling_turn: float = 0.07  # rad, a density, for each rad/s that it turns

    # Measurements.
    kinematics_sd_m: float = 5e-4
    kinematics_sd_rad: float = 0.005
    floor_noise: float = 0.001  # m sqrt(s): of a settled foot's height over a level floor
    level_sole_rad: float = math.radians(2.5)  # a sole that tilts more is not on a level floor
    settle_s: float = 0.12
    pose_sd_rad: float = 0.01
    twist_sd_m_s: float = 0.05
    joint_motion_sd_m_s: float = 0.015  # of the CoM about the base, errors of the masses included


def noise_for(rig: Rig) -> Array:
    x, y = rig.balance.belt_velocity_m_s
    return record_of(asdict(Noise(**asdict(rig.base), belt_x=x, belt_y=y)))
