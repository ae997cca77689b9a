"""Which fields of a message of any type are which sensor. See docs/messages.md."""

from dataclasses import MISSING, dataclass

from com_estimation.rig.declare import setting


@dataclass(frozen=True)
class ImuFields:
    orientation: str | None = setting(None, "Quaternion x, y, z, w. Left out, it is estimated.")
    angular_velocity: str | None = setting(None, "Three numbers.")
    linear_acceleration: str | None = setting(None, "Three numbers.")


@dataclass(frozen=True)
class PoseFields:
    position: str = setting(MISSING, "Three numbers.")
    orientation: str = setting(MISSING, "Quaternion x, y, z, w.")
    linear_velocity: str | None = setting(None, "Three numbers, in the link's axes.")
    angular_velocity: str | None = setting(None, "Three numbers, in the link's axes.")


@dataclass(frozen=True)
class WrenchFields:
    force: str = setting(MISSING, "Three numbers, such as `0, 0, load`.")
    torque: str = setting("0, 0, 0", "Three numbers.")


@dataclass(frozen=True)
class JointFields:
    names: tuple[str, ...] = setting((), "The joints, in the order of the numbers.")
    name_field: str | None = setting(None, "A list of strings that gives `names` instead.")
    position: str | None = setting(None, "A number for each joint.")
    velocity: str | None = setting(None, "A number for each joint.")
    effort: str | None = setting(None, "A number for each joint.")


@dataclass(frozen=True)
class ContactFields:
    field: str = setting(MISSING, "A flag or a number.")
    above: float = setting(0.5, "The foot is on the ground while the field exceeds this.")


@dataclass(frozen=True)
class Message:
    topic: str = setting(MISSING, "The topic, of any type.")
    stamp: str | None = setting(
        None,
        "A time field, a number of seconds, or `arrival`. Left out: `header.stamp` if the type "
        "has it, else the time of arrival.",
    )
    definitions: str | None = setting(
        None, "The folder of the type's .msg files, for a bag that holds none.", is_path=True
    )
    imus: dict[str, ImuFields] = setting(dict, "IMUs by segment or link.")
    poses: dict[str, PoseFields] = setting(dict, "The root pose by link.")
    wrenches: dict[str, WrenchFields] = setting(dict, "Force sensors by their frame.")
    contacts: dict[str, ContactFields] = setting(dict, "Contact flags by foot.")
    joints: JointFields = setting(JointFields, "Encoders.")
    pressure: str | None = setting(None, "The worn barometer: one number.")
