"""How each sensor is wired, mounted and scaled. Conventional topics need no entry."""

from dataclasses import dataclass

from com_estimation.rig.declare import setting

Triple = tuple[float, float, float]

ACCELERATION_UNITS = {"m/s^2": 1.0, "g": 9.80665}
GYRO_UNITS = {"rad/s": 1.0, "deg/s": 0.017453292519943295}
TORQUE_UNITS = {"N m": 1.0, "N mm": 1e-3}
ANGLE_UNITS = {"rad": 1.0, "deg": 0.017453292519943295}
LENGTH_UNITS = {"m": 1.0, "mm": 1e-3}
PRESSURE_UNITS = {"Pa": 1.0, "hPa": 100.0, "kPa": 1000.0}


@dataclass(frozen=True)
class Sensor:
    topic: str | None = setting(None, "Topic, if it is not the conventional one.")
    enabled: bool = setting(True, "False leaves this sensor out.")
    time_offset_s: float = setting(0.0, "Added to each header stamp.", "s", low=-1e10, high=1e10)


@dataclass(frozen=True)
class Imu(Sensor):
    mount_rpy_deg: Triple = setting(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw of the sensor's axes in its segment's. A calibration replaces it.",
        "deg",
        low=-360,
        high=360,
    )
    heading_deg: float = setting(
        0.0,
        "Turns the sensor's world about the vertical into odom. For a raw IMU: the direction its "
        "segment faces at the start.",
        "deg",
        low=-360,
        high=360,
    )
    orientation: str = setting(
        "auto",
        "`vqf` estimates the orientation even where the sensor sends one.",
        choices=("auto", "vqf"),
    )
    world_axes: str = setting(
        "enu",
        "World of the sensor's quaternion. With `ned` the sensor's own axes are taken as "
        "forward, right, down. A frame_id that ends in `_ned` implies it.",
        choices=("enu", "ned"),
    )
    quaternion_order: str = setting(
        "xyzw", "`wxyz` if the driver puts w into the x field.", choices=("xyzw", "wxyz")
    )
    gravity_sign: int = setting(1, "-1 if a resting z-up sensor reads -g.", choices=(1, -1))
    acceleration_unit: str = setting(
        "m/s^2", "Unit of linear_acceleration.", choices=tuple(ACCELERATION_UNITS)
    )
    gyro_unit: str = setting("rad/s", "Unit of angular_velocity.", choices=tuple(GYRO_UNITS))


@dataclass(frozen=True)
class Wrench(Sensor):
    frame: str | None = setting(None, "Replaces the messages' frame_id.")
    position_m: Triple | None = setting(
        None, "The plate's surface origin in odom, instead of /tf_static.", "m", low=-1e4, high=1e4
    )
    rpy_deg: Triple = setting(
        (0.0, 0.0, 0.0), "The plate's orientation, with `position_m`.", "deg", low=-360, high=360
    )
    sign: int = setting(1, "-1 if it reports the force on the plate.", choices=(1, -1))
    torque_unit: str = setting("N m", "Unit of torque.", choices=tuple(TORQUE_UNITS))
    offset: tuple[float, float, float, float, float, float] = setting(
        (0.0,) * 6, "What the unloaded sensor sends: force, then torque. It is subtracted."
    )
    tare_s: float = setting(
        0.0, "Take the offset from this long at the start, unloaded.", "s", low=0, high=60
    )


@dataclass(frozen=True)
class Pose(Sensor):
    unit: str | None = setting(
        None,
        "Unit of position. Left out it is m, and a pose that looks like mm is refused.",
        choices=tuple(LENGTH_UNITS),
    )
    tf_frame: str | None = setting(
        None, "Take the pose from this child frame on /tf, and from no topic."
    )


@dataclass(frozen=True)
class Encoders(Sensor):
    unit: str = setting(
        "rad", "Unit of all positions; velocities are that a second.", choices=tuple(ANGLE_UNITS)
    )
    max_speed_change_rad_s: float = setting(
        10.0,
        "A sample that implies a larger sudden change of a joint's speed is left out.",
        "rad/s",
        low=0.1,
        high=1e9,
    )


@dataclass(frozen=True)
class Barometer(Sensor):
    unit: str = setting("Pa", "Unit of fluid_pressure.", choices=tuple(PRESSURE_UNITS))
