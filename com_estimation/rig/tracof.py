"""TRA-COF and barometric height settings."""

from dataclasses import dataclass

from com_estimation.rig.declare import setting


@dataclass(frozen=True)
class Tracof:
    """TRA-COF and barometric height settings."""

    imu: str | None = setting(
        None, "The IMU beside the barometer; else the pelvis's, the torso's or the first."
    )
    temperature_c: float = setting(
        20.0, "Of the air. Being 3 degrees off scales heights by 1 %.", "deg C", low=-60, high=60
    )
    orientation: str = setting(
        "auto",
        "`auto` takes the IMU's own orientation or VQF's; `madgwick` is the paper's filter.",
        choices=("auto", "madgwick"),
    )
    madgwick_gain: float = setting(0.01, "Madgwick's beta.", "rad/s", low=0, high=10)
    acceleration_noise_m_s2: float | None = setting(
        None,
        "Of one sample of vertical acceleration; else estimated from the data.",
        "m/s^2",
        low=1e-4,
        high=10,
    )
    height_noise_m: float | None = setting(
        None,
        "White noise of one sample of barometric height (1 Pa is 0.085 m); else learnt.",
        "m",
        low=1e-3,
        high=10,
    )
    min_displacement_m: float = setting(
        0.1, "A smaller change of height is no transition.", "m", low=0.03, high=100
    )
    cutoff_hz: float = setting(
        0.5, "TRA-COF: low-pass of the barometric height.", "Hz", low=0.05, high=5
    )
    reject_disturbances: bool = setting(
        True,
        "TRA-COF with --smooth: first take out the doors, drift, wander and lag that the height "
        "filter finds in the barometer. The published method only removes a quadratic trend.",
    )
    whole_trial: bool = setting(
        False,
        "TRA-COF with --smooth: write the paper's baseline as the height, which is the "
        "complementary filter of Sabatini and Genovese over the whole trial.",
    )
