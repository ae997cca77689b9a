"""How a robot's noise levels differ from a person's.

Its model is exact and nothing sits on skin. But it may be pushed, which its feet feel late, and
one IMU on its base is not the CoM's.

With a base filter, the model's velocity is measured, and its position already holds all that is
known of slip. The ground reaction then smooths the velocity, in place of differences of position.
"""

from dataclasses import replace

from com_estimation.fusion.centroid.noise import Noise

ROBOT = Noise(
    model=3e-5,
    model_moving=1e-4,
    model_stepping=(0.0, 0.0, 0.0),
    model_alone=1.0,
    bias_travel=3.0,
    lasting_share=0.0,
    slip=(0.005, 0.005),
    speed_error=(0.0, 0.0, 0.0),
    speed_error_left=(0.0, 0.0, 0.0),
    slip_on_plates=0.01,
    force=0.5,
    force_moving=(0.0, 0.0, 0.0),
    imu_unsensed=2.5,
    soft_tissue=(0.0, 0.0, 0.0),
    unsensed=(0.0, 0.0, 0.0),
    moment=0.3,
    push=0.0,
    force_bias=0.012,
    weight_bias=0.4,
    weight_drift=0.05,
    imu_bias_tilt=0.0,
    imu_bias=0.07,
    first_leak=0.07,
    leak_change=0.0,
    model_posed=1.0,
    imu_bias_s=3.0,
)

WITH_BASE_FILTER = replace(
    ROBOT,
    model=1e-4,
    correction=0.02,
    model_moving=0.0,
    model_velocity=0.015,
    slip=(1e-5, 1e-5),
    force=0.2,
    smooth_jerk=80.0,
    jerk=100.0,
)
