"""Timing, balance and fusion settings."""

from dataclasses import dataclass

from com_estimation.rig.declare import setting


@dataclass(frozen=True)
class Timing:
    max_wait_s: float = setting(
        0.06, "Live: how long a sample waits for a late stream.", "s", low=0, high=10
    )
    timeout_s: float = setting(
        0.06,
        "A stream is stale after this long without a sample, or after 3 of its periods if longer.",
        "s",
        low=0.001,
        high=10,
    )
    frozen_s: float = setting(
        0.06,
        "A sensor that stops dead and repeats one sample exactly for this long is taken as frozen.",
        "s",
        low=0.01,
        high=1e6,
    )


@dataclass(frozen=True)
class Balance:
    min_load_n: float = setting(
        20.0, "A force sensor with less load than this is unloaded.", "N", low=0, high=1000
    )
    belt_velocity_m_s: tuple[float, float] = setting(
        (0.0, 0.0),
        "Velocity of a treadmill's belt in odom: [-1.2, 0] when walking towards +x at 1.2 m/s. "
        "With plates or a root pose, a belt that runs at another speed is learnt.",
        "m/s",
        low=-15,
        high=15,
    )


@dataclass(frozen=True)
class Fusion:
    max_sd_m: float = setting(
        0.1,
        "The CoM is invalid while its standard deviation over the feet exceeds this.",
        "m",
        low=0.001,
        high=100,
    )
    max_velocity_sd_m_s: float = setting(
        0.2, "The same for its velocity.", "m/s", low=0.001, high=100
    )
    model_noise: float | None = setting(
        None,
        "Noise density of the body model's CoM at rest. The default is 0.001 for a person.",
        "m sqrt(s)",
        low=1e-6,
        high=1,
    )
    force_noise: float | None = setting(
        None,
        "Noise density of the ground reaction per kg at rest. The default is 0.0067 for a person.",
        "m/s^2 sqrt(s)",
        low=1e-5,
        high=100,
    )
    imu_noise: float | None = setting(
        None,
        "Noise density of the IMUs' mean acceleration at rest. The default is 0.003.",
        "m/s^2 sqrt(s)",
        low=1e-5,
        high=100,
    )


@dataclass(frozen=True)
class Base:
    gyro_noise: float = setting(
        5e-4,
        "Noise density of the gyroscope, vibration included.",
        "rad/s/sqrt(Hz)",
        low=1e-6,
        high=1,
    )
    accelerometer_noise: float = setting(
        0.01, "The same for the accelerometer.", "m/s^2/sqrt(Hz)", low=1e-5, high=10
    )
    slip: float = setting(
        0.001,
        "How far a loaded foot creeps in 1 s. Raise it on soft or slippery ground.",
        "m",
        low=1e-5,
        high=1,
    )
    pose_sd_m: float = setting(0.002, "Noise of the root pose's position.", "m", low=1e-5, high=10)
    level_floor_m: float = setting(
        0.008,
        "Footholds within this of each other in height are on one level floor; 0 for none.",
        "m",
        low=0,
        high=0.2,
    )
    follow_relocalisation: bool = setting(
        False, "Let odom jump with a root pose that relocalises. Otherwise it stays continuous."
    )
