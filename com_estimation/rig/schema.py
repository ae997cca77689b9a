"""The whole rig: one description for launch files, `run` and `estimate`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from com_estimation.core.errors import RigError
from com_estimation.rig.declare import parse, setting
from com_estimation.rig.documents import read_document
from com_estimation.rig.drivers import Drivers
from com_estimation.rig.estimation import Balance, Base, Fusion, Timing
from com_estimation.rig.messages import Message
from com_estimation.rig.moments import Moments
from com_estimation.rig.ros import Ros
from com_estimation.rig.sensors import Barometer, Encoders, Imu, Pose, Sensor, Wrench
from com_estimation.rig.sesc import Sesc
from com_estimation.rig.subject import Aids, Exoskeleton, Feet, Subject
from com_estimation.rig.tcn import Tcn
from com_estimation.rig.tracof import Tracof
from com_estimation.rig.view import View

FORMAT_VERSION = 1
METHODS: tuple[str, ...] = (
    "fused",
    "urdf",
    "segmental",
    "link1",
    "link2",
    "link3",
    "sesc",
    "tracof",
    "tcn",
)
METHODS += ("cop_lowpass", "double_integration")


@dataclass(frozen=True)
class Rig:
    format_version: int = setting(FORMAT_VERSION, "Version of the rig format.", low=1)
    method: str = setting("fused", "How the CoM is estimated.", choices=METHODS)
    urdf: str | None = setting(
        None, "URDF or xacro file; else /robot_description; else a generated human.", is_path=True
    )
    xacro_args: dict[str, str] = setting(dict, "Arguments of the xacro file.", takes_flags=True)
    floating_base: bool = setting(False, "Free a base that the URDF pins to `world`.")
    calibration: str | None = setting(None, "What `calibrate` wrote.", is_path=True)
    subject: Subject = setting(Subject, "The person.")
    exoskeleton: Exoskeleton = setting(Exoskeleton, "How the person wears the URDF.")
    aids: Aids = setting(Aids, "Crutches, a walker, a handrail, a seat or a harness.")
    feet: Feet = setting(Feet, "The feet of a URDF body.")
    imus: dict[str, Imu] = setting(dict, "IMUs by segment or link; topic `imu/<name>`.")
    poses: dict[str, Pose] = setting(dict, "The root pose by link; topic `pose/<name>`.")
    wrenches: dict[str, Wrench] = setting(dict, "Plates and foot sensors; topic `wrench/<name>`.")
    joint_states: dict[str, Encoders] = setting(dict, "Encoder topics; default `joint_states`.")
    contacts: dict[str, Sensor] = setting(dict, "Contact flags by foot; topic `contact/<name>`.")
    barometer: Barometer = setting(Barometer, "The worn barometer; topic `pressure`.")
    ambient_barometer: Barometer = setting(
        Barometer, "A stationary barometer; topic `pressure/ambient`."
    )
    messages: dict[str, Message] = setting(dict, "Sensors in [messages of any type](messages.md).")
    timing: Timing = setting(Timing, "Alignment and timeouts.")
    balance: Balance = setting(Balance, "CoP and capture point.")
    fusion: Fusion = setting(Fusion, "The `fused` method.")
    base: Base = setting(Base, "The base filter of a robot with an IMU and joints.")
    sesc: Sesc = setting(Sesc, "SESC identification.")
    tracof: Tracof = setting(Tracof, "TRA-COF and barometric height.")
    moments: Moments = setting(Moments, "Joint moments.")
    tcn: Tcn = setting(Tcn, "The TCN.")
    drivers: Drivers = setting(Drivers, "Devices.")
    ros: Ros = setting(Ros, "The live nodes.")
    view: View = setting(View, "The live view in a browser.")


def load_rig(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Rig:
    """Read a rig file, or start from the defaults, then apply overrides by dotted name."""
    rig = Rig()
    if path is not None:
        file = Path(path).expanduser()
        data = read_document(file, RigError, FORMAT_VERSION)
        try:
            rig = parse(Rig, data, base=file.absolute().parent)
        except RigError as error:
            raise RigError(f"{path}: {error}") from error
    return override(rig, overrides) if overrides else rig


def override(rig: Rig, values: Mapping[str, Any]) -> Rig:
    """A validated copy of `rig` with values such as {"subject.mass": 70} set."""
    data = asdict(rig)
    for name, value in values.items():
        *parents, leaf = name.split(".")
        section = data
        for parent in parents:
            if section.get(parent) is None:
                section[parent] = {}
            section = section[parent]
            if not isinstance(section, dict):
                raise RigError(f"{name} is not a parameter: {parent} has no parts.")
        section[leaf] = value
    return parse(Rig, data)
