"""Which topics are inputs, by convention or because the rig names them."""

from com_estimation.core.samples import Kind, Stream
from com_estimation.rig.schema import Rig
from com_estimation.rig.sensors import Barometer, Encoders, Imu, Pose, Sensor, Wrench

WORN, AMBIENT = "worn", "ambient"
_DEFAULTS: dict[Kind, Sensor] = {
    "imu": Imu(),
    "pose": Pose(),
    "wrench": Wrench(),
    "joints": Encoders(),
    "contact": Sensor(),
    "pressure": Barometer(),
}
_SECTIONS = {
    "imu": "imus",
    "pose": "poses",
    "wrench": "wrenches",
    "joints": "joint_states",
    "contact": "contacts",
}


def sensors_in(rig: Rig, kind: Kind) -> dict[str, Sensor]:
    """The rig's entries for one kind of sensor, by name."""
    if kind == "pressure":
        return {WORN: rig.barometer, AMBIENT: rig.ambient_barometer}
    return dict(getattr(rig, _SECTIONS[kind]))


def settings_for(rig: Rig, kind: Kind, name: str) -> Sensor:
    return sensors_in(rig, kind).get(name, _DEFAULTS[kind])


def parameter_for(kind: Kind, name: str) -> str:
    """The dotted name of a sensor's section in the rig."""
    if kind == "pressure":
        return "barometer" if name == WORN else "ambient_barometer"
    return f"{_SECTIONS[kind]}.{name}"


def topic_for(rig: Rig, kind: Kind, name: str) -> str:
    """A sensor's topic; relative to the namespace unless the rig gives an absolute one."""
    if topic := settings_for(rig, kind, name).topic:
        return topic
    if kind == "pressure":
        return "pressure/ambient" if name == AMBIENT else "pressure"
    if kind == "joints" and name in rig.messages:
        return f"joint_states/{name}"
    return "joint_states" if kind == "joints" else f"{kind}/{name}"


def absolute(topic: str, namespace: str = "") -> str:
    parts = [topic] if topic.startswith("/") else [namespace, topic]
    return "/" + "/".join(filter(None, (part.strip("/") for part in parts)))


def recognise(rig: Rig, stream: Stream, namespace: str = "") -> str | None:
    """The name of the sensor behind a topic, or None if its name does not make it an input."""
    name = _name_of(rig, stream, namespace)
    return name if name is not None and settings_for(rig, stream.kind, name).enabled else None


def is_disabled(rig: Rig, stream: Stream, namespace: str = "") -> bool:
    return _name_of(rig, stream, namespace) != recognise(rig, stream, namespace)


def is_own(topic: str) -> bool:
    """Whether this package publishes a topic as a result, or as a suit's own estimate."""
    return "/com_estimation/" in absolute(topic) or "/mvn/" in absolute(topic)


def is_candidate(rig: Rig, stream: Stream, namespace: str = "") -> bool:
    """Whether a topic that has no known name may be an input by its frame_id."""
    is_inside = absolute(stream.topic).startswith(absolute(namespace).rstrip("/") + "/")
    is_free = _name_of(rig, stream, namespace) is None and not is_own(stream.topic)
    return stream.kind in ("imu", "wrench") and is_inside and is_free


def _name_of(rig: Rig, stream: Stream, namespace: str) -> str | None:
    topic = absolute(stream.topic)
    listed = sensors_in(rig, stream.kind)
    last = topic.rsplit("/", 1)[1]
    is_replaced = stream.kind == "joints" and listed.keys() - rig.messages.keys()
    by_convention = [] if is_replaced and last not in rig.messages else [last]
    for name in [*listed, *by_convention]:
        if absolute(topic_for(rig, stream.kind, name), namespace) == topic:
            return name
    return None
