"""Which topics of a bag are sensors, and what decodes each."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple, Protocol

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import KINDS, Stream
from com_estimation.recordings.bags.cdr_blocks import BlockDecoder, Recorded
from com_estimation.recordings.bags.mapped import MappedDecoder, TfDecoder, mapper_for
from com_estimation.recordings.bags.parts import Channel, Messages
from com_estimation.rig.schema import Rig
from com_estimation.wire.tf_poses import tf_streams

TRANSFORM_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


class Decoding(Protocol):
    damaged: int  # messages left out so far

    def recorded(self, messages: Messages) -> list[Recorded]: ...


class Source(NamedTuple):
    streams: list[Stream]
    decoder: Callable[[], Decoding]  # makes a new one


def sources_in(
    channels: Collection[Channel], definitions: Mapping[str, str], rig: Rig
) -> dict[Channel, Source]:
    """What the rig takes from a mapped topic or from /tf replaces a topic of the same name."""
    found: dict[Channel, Source] = {}
    for name, message in rig.messages.items():
        topic = "/" + message.topic.lstrip("/")
        channel = next((c for c in channels if c.topic == topic), None)
        if channel is None or channel in found:
            held = ", ".join(sorted(channel.topic for channel in channels)[:12])
            fault = "is mapped twice" if channel else f"is not in the bag, which has {held}"
            raise RecordingError(f"{topic} {fault}. Correct messages.{name}.topic.")
        kind = channel.message_type
        mapper = mapper_for(name, message, kind, definitions.get(kind, ""))
        found[channel] = Source(mapper.streams, partial(MappedDecoder, mapper))
    if poses := tf_streams(rig):
        for channel in channels:
            if channel.topic == "/tf" and channel.message_type in TRANSFORM_TYPES:
                found[channel] = Source(list(poses.values()), partial(TfDecoder, poses))
    taken = {stream.topic for source in found.values() for stream in source.streams}
    flags = {"/" + (contact.topic or "").lstrip("/") for contact in rig.contacts.values()}
    for channel in sorted(channels):
        sensor = KINDS.get(channel.message_type)
        is_other_flag = sensor == "contact" and not (
            "/contact/" in channel.topic or channel.topic in flags
        )
        if sensor and not is_other_flag and channel not in found and channel.topic not in taken:
            stream = Stream(channel.topic, sensor)
            found[channel] = Source([stream], partial(BlockDecoder, stream, channel.message_type))
    return found
