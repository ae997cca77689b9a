"""Devices that the driver nodes open. A description starts with the back ends that use it."""

from dataclasses import MISSING, dataclass

from com_estimation.rig.declare import setting
from com_estimation.rig.sensors import ACCELERATION_UNITS, GYRO_UNITS, TORQUE_UNITS, Triple

POUND_N, INCH_M = 4.4482216152605, 0.0254
PLATE_FORCE_UNITS = {"N": 1.0, "lbf": POUND_N}
PLATE_TORQUE_UNITS = {**TORQUE_UNITS, "lbf in": POUND_N * INCH_M}


@dataclass(frozen=True, kw_only=True)
class Device:
    timeout_s: float = setting(
        0.5, "The device is reopened after this long without a sample.", "s", low=0.05, high=60
    )
    latency_s: float = setting(
        0.0,
        "Shortest delay from measurement to arrival, which no clock reveals. Taken off each stamp.",
        "s",
        low=0,
        high=1,
    )


@dataclass(frozen=True, kw_only=True)
class IioDevice(Device):
    trigger: str | None = setting(None, "iio: trigger of the buffer; default: the device's own.")
    buffered: bool = setting(True, "iio: false polls sysfs even where the device has a buffer.")
    sysfs_dir: str = setting("/sys/bus/iio/devices", "iio: where devices are listed.", is_path=True)
    dev_dir: str = setting("/dev", "iio: where their character devices are.", is_path=True)


@dataclass(frozen=True, kw_only=True)
class LslDevice(Device):
    stream: str | None = setting(None, "lsl: name of the stream.")
    source_id: str | None = setting(None, "lsl: tells apart streams of one name.")
    dejitter: bool = setting(False, "lsl: smooth the stamps of a source that sends in bursts.")


@dataclass(frozen=True, kw_only=True)
class ImuDevice(IioDevice, LslDevice):
    backend: str = setting(
        MISSING, "xsens_mvn, xbus, iio or lsl.", choices=("xsens_mvn", "xbus", "iio", "lsl")
    )
    bind: str | None = setting(None, "xsens_mvn: the address of this computer to listen on.")
    port: int = setting(9763, "xsens_mvn: UDP port.", low=1, high=65535)
    sender: str | None = setting(None, "xsens_mvn: ignore datagrams from other addresses.")
    avatar: int = setting(0, "xsens_mvn: which character of the scene.", low=0, high=255)
    segments: tuple[str, ...] = setting((), "xsens_mvn: publish only these; default: all 23.")
    root_pose: bool = setting(True, "xsens_mvn: publish `pose/pelvis`.")
    origin_m: Triple = setting(
        (0.0, 0.0, 0.0), "xsens_mvn: MVN's origin in odom.", "m", low=-1e4, high=1e4
    )
    yaw_deg: float = setting(0.0, "xsens_mvn: MVN's x axis from odom's.", "deg", low=-360, high=360)
    device: str | None = setting(None, "xbus: serial port. iio: the device's name or label.")
    gyro_device: str | None = setting(None, "iio: the gyroscope, where it is a device of its own.")
    baud: int = setting(115200, "xbus: as set in the device.", "bit/s", low=4800, high=4_000_000)
    quaternion: bool = setting(True, "xbus: false for a model without an orientation filter.")
    rate_hz: float = setting(100.0, "xbus, iio: sample rate.", "Hz", low=10, high=2000)
    configure: bool = setting(True, "xbus, iio: false keeps the device's own settings.")
    acceleration_range_g: float | None = setting(
        None,
        "iio: the narrowest range on offer that reaches this is chosen; default: the widest. "
        "lsl: the sensor's range, at which samples count as saturated.",
        "g",
        low=1,
        high=500,
    )
    gyro_range_deg_s: float | None = setting(
        None, "iio, lsl: the same for the gyroscope.", "deg/s", low=10, high=11_000
    )
    acceleration_channels: tuple[int, int, int] = setting(
        (1, 2, 3), "lsl: x, y and z, counted from 1.", low=1
    )
    gyro_channels: tuple[int, int, int] = setting((4, 5, 6), "lsl: x, y and z.", low=1)
    quaternion_channels: tuple[int, int, int, int] | None = setting(
        None, "lsl: x, y, z and w, if the stream has an orientation.", low=1
    )
    acceleration_unit: str = setting(
        "m/s^2", "lsl: unit in the stream.", choices=tuple(ACCELERATION_UNITS)
    )
    gyro_unit: str = setting("rad/s", "lsl: unit in the stream.", choices=tuple(GYRO_UNITS))
    orientation_sd_rad: float = setting(0.02, "For the covariance.", "rad", low=0, high=10)
    gyro_sd_rad_s: float = setting(0.005, "For the covariance.", "rad/s", low=0, high=10)
    acceleration_sd_m_s2: float = setting(0.05, "For the covariance.", "m/s^2", low=0, high=100)


@dataclass(frozen=True, kw_only=True)
class BarometerDevice(IioDevice):
    backend: str = setting(MISSING, "bmp3 (BMP390, BMP388) or iio.", choices=("bmp3", "iio"))
    device: str | None = setting(None, "bmp3: I2C bus, as /dev/i2c-1. iio: name or label.")
    address: int = setting(0x77, "bmp3: 0x77 with SDO high, 0x76 with SDO low.", low=118, high=119)
    rate_hz: float = setting(25.0, "Sample rate.", "Hz", low=5, high=200)
    pressure_oversampling: int = setting(16, "Conversions a sample.", choices=(1, 2, 4, 8, 16, 32))
    temperature_oversampling: int = setting(2, "The same.", choices=(1, 2, 4, 8, 16, 32))
    iir: int = setting(0, "Filter coefficient; 0 is off.", choices=(0, 1, 3, 7, 15, 31, 63, 127))
    configure: bool = setting(True, "iio: false keeps the device's own settings.")
    link: str | None = setting(None, "Parent frame; default: pelvis, or odom for `ambient`.")
    position_m: Triple = setting((0.0, 0.0, 0.0), "Position in `link`.", "m", low=-1e4, high=1e4)
    pressure_sd_pa: float = setting(1.5, "For the variance.", "Pa", low=0, high=1000)


@dataclass(frozen=True, kw_only=True)
class PlateDevice(LslDevice):
    backend: str = setting(MISSING, "qtm or lsl.", choices=("qtm", "lsl"))
    host: str | None = setting(None, "qtm: the computer that runs QTM.")
    port: int = setting(22223, "qtm: its little-endian port.", low=1, high=65535)
    plate: int = setting(1, "qtm: the plate's number in QTM.", low=1)
    coordinates: str = setting(
        "plate", "qtm: as chosen on QTM's Force data page.", choices=("plate", "lab")
    )
    channels: tuple[int, ...] = setting(
        (1, 2, 3, 4, 5, 6),
        "lsl: Fx Fy Fz Mx My Mz, or Kistler's fx12 fx34 fy14 fy23 fz1 fz2 fz3 fz4, counted from 1.",
        low=1,
    )
    calibration: tuple[float, ...] = setting(
        (), "lsl: the matrix that multiplies the channels, row after row, or one gain a channel."
    )
    force_unit: str = setting(
        "N", "lsl: unit of the calibrated forces.", choices=tuple(PLATE_FORCE_UNITS)
    )
    torque_unit: str = setting(
        "N m", "lsl: unit of the calibrated moments.", choices=tuple(PLATE_TORQUE_UNITS)
    )
    sensor_spacing_m: tuple[float, float] | None = setting(
        None, "lsl: Kistler's a and b, from the centre to a sensor.", "m", low=0.01, high=2
    )
    surface_offset_m: Triple = setting(
        (0.0, 0.0, 0.0),
        "lsl: from the sensor origin to the centre of the surface, in the plate's axes (z down).",
        "m",
        low=-3,
        high=3,
    )
    position_m: Triple | None = setting(
        None,
        "The centre of the surface in odom. Default: from QTM's corners; for lsl the origin.",
        "m",
        low=-1e4,
        high=1e4,
    )
    rpy_deg: Triple = setting(
        (0.0, 0.0, 0.0),
        "With `position_m`: orientation of the plate's x axis and its upward normal.",
        "deg",
        low=-360,
        high=360,
    )


@dataclass(frozen=True)
class Drivers:
    """Devices that the driver nodes open."""

    imus: dict[str, ImuDevice] = setting(dict, "IMUs by segment or link; a suit by any name.")
    barometers: dict[str, BarometerDevice] = setting(dict, "Barometers: `worn` and `ambient`.")
    plates: dict[str, PlateDevice] = setting(dict, "Force plates; topic `wrench/<name>`.")
