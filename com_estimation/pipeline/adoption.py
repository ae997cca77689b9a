"""IMU and wrench topics under any name, which become inputs if their frame leads to the body."""

from collections.abc import Callable
from contextlib import suppress

from com_estimation.body.tree import Body
from com_estimation.core.errors import ComEstimationError
from com_estimation.core.samples import Stream
from com_estimation.inputs.frames import Frames
from com_estimation.inputs.streams import MAX_SOURCES
from com_estimation.inputs.topics import parameter_for, settings_for
from com_estimation.pipeline.places import link_for
from com_estimation.rig.schema import Rig


class Candidates:
    """`model` gives the URDF's body, or None if the subject is a person without one."""

    def __init__(self, rig: Rig, frames: Frames, model: Callable[[], Body | None]) -> None:
        self.streams: dict[str, Stream] = {}
        self._rig, self._frames, self._model = rig, frames, model
        self._refused: dict[str, str] = {}  # the frame of each topic that leads nowhere

    def add(self, stream: Stream) -> bool:
        if len(self.streams) < MAX_SOURCES:
            self.streams.setdefault(stream.topic, stream)
        return self.streams.get(stream.topic) == stream

    def reconsider(self) -> None:
        """After a new transform or URDF."""
        self._refused.clear()

    def claim(self, topic: str, frame: str) -> tuple[Stream, str] | None:
        """The stream and its link, if a sample in `frame` makes it an input."""
        stream, link = self.streams[topic], None
        if self._refused.get(topic) != frame:
            self._refused[topic] = frame
            with suppress(ComEstimationError):  # a bad URDF is reported where the body is built
                link = link_for(stream.kind, frame, self._frames, self._model())
        if link is None or not settings_for(self._rig, stream.kind, link).enabled:
            return None
        return self.streams.pop(topic), link

    def reasons(self) -> dict[str, str]:
        """Why each is not used, and the rig line that would change it."""
        found = {}
        for topic, stream in self.streams.items():
            place, frame = "link" if stream.kind == "imu" else "foot", self._refused.get(topic)
            why = (
                "it is silent"
                if frame is None
                else f"its frame {frame!r} leads to no {place} in use"
            )
            section = parameter_for(stream.kind, "<link>" if stream.kind == "imu" else "<name>")
            found[topic] = f"{why}. To use it, set {section}.topic: {topic}."
        return found
