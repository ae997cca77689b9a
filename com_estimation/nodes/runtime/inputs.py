"""Feeds a pipeline from the live sensor topics."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from rclpy.logging import get_logger
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from com_estimation.core.errors import ComEstimationError
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import MESSAGE_TYPES, Kind, Stream, Transform
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.topics import absolute, sensors_in, topic_for
from com_estimation.nodes.process import interruptible
from com_estimation.nodes.runtime.base import PACKAGE, RigNode
from com_estimation.nodes.runtime.discovery import Discovery
from com_estimation.nodes.runtime.feeds import Sink
from com_estimation.nodes.runtime.watchdog import Watchdog
from com_estimation.pipeline.chain import Pipeline
from com_estimation.pipeline.warm import warm_up
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import Cursor, Sample, decode_transforms
from com_estimation.wire.outputs import FLAGS

_OUTDATED_S = 0.5
_PATIENCE_S = 3.0  # before the absence of any sensor is reported


def _load_kernels(rig: Rig) -> None:
    """Before subscribing, so that no sample waits for numba."""
    notice = "still loading the estimators; a first start compiles them, in about a minute"
    timer = threading.Timer(8.0, lambda: get_logger(PACKAGE).info(notice))
    timer.start()
    try:
        with interruptible():
            warm_up(only_for=rig)
    finally:
        timer.cancel()


def _named_topics(rig: Rig, namespace: str) -> Iterator[tuple[str, Kind]]:
    for kind in MESSAGE_TYPES:
        for name, sensor in sensors_in(rig, kind).items():
            if sensor.enabled and (kind != "pressure" or sensor.topic):
                yield absolute(topic_for(rig, kind, name), namespace), kind


@dataclass(slots=True)
class _Tally:
    samples: int = 0
    damaged: int = 0
    checked: int = 0
    rate_hz: float = 0.0
    counted: tuple[float, int] = field(default_factory=lambda: (time.monotonic(), 0))


class Inputs:
    """Subscribes to every sensor of the node's rig and calls `on_sweep` with each new result.

    `pipeline` defaults to a live Pipeline for the node's rig and namespace; anything with its
    input methods, `run` and `problems` will do. `on_silence` is called as by Watchdog. A user's
    mistake that shows only in the data does not end the node: it is one of `problems()`.
    """

    def __init__(
        self,
        node: RigNode,
        on_sweep: Callable[[Sweep], None],
        pipeline: Any = None,
        on_silence: Callable[[], None] = lambda: None,
    ) -> None:
        if pipeline is None:
            pipeline = Pipeline(node.rig, live=True, namespace=node.get_namespace())
        _load_kernels(getattr(pipeline, "rig", node.rig))
        self.pipeline = pipeline
        self.watchdog = Watchdog(node, self._fell_silent)
        self.static_frames: dict[str, Transform] = {}
        self._node, self._on_sweep, self._on_silence = node, [on_sweep], [on_silence]
        self._tallies: dict[str, _Tally] = {}
        self._errors: dict[str, str] = {}
        self._description: str | None = None
        self._started = time.monotonic()
        self._expected = dict(_named_topics(node.rig, node.get_namespace()))
        discovery = self._discovery = Discovery(node, self._accept)
        discovery.follow_latched(TFMessage, "/tf_static", self._on_transforms)
        discovery.follow_latched(String, "robot_description", self._on_description)

    def share(
        self, on_sweep: Callable[[Sweep], None], on_silence: Callable[[], None] = lambda: None
    ) -> None:
        """Give the results to a further node of this process, which then computes none."""
        self._on_sweep.append(on_sweep)
        self._on_silence.append(on_silence)

    def problems(self) -> list[Problem]:
        found = [Problem(source, ERROR, message) for source, message in self._errors.items()]
        found += [p for p in self.pipeline.problems() if p.message not in self._errors.values()]
        found += self._discovery.problems()
        unused = self._unused()
        for topic, tally in self._tallies.items():
            if topic in unused:
                continue
            if tally.damaged and not tally.samples:
                message = "its messages hold no usable sample. Check the publisher."
                found.append(Problem(topic, WARNING, message))
            elif self.watchdog.silent and tally.samples == tally.checked:
                found.append(Problem(topic, WARNING, "it is silent."))
            tally.checked = tally.samples
        if self.watchdog.silent:
            message = "the samples have stopped. Check the drivers and the network."
            found.append(Problem("inputs", ERROR, message))
        if time.monotonic() - self._started < _PATIENCE_S:
            return found
        adopted = self.pipeline.adopted() if isinstance(self.pipeline, Pipeline) else {}
        space = self._node.get_namespace()
        present = {absolute(f"{stream.kind}/{link}", space) for stream, link in adopted.items()}
        for topic, kind in self._expected.items():
            if topic not in self._tallies and topic not in present:
                message = f"the rig names it, but no {MESSAGE_TYPES[kind]} is published there."
                found.append(Problem(topic, WARNING, message))
        for topic in self._discovery.awaited():
            found.append(
                Problem(topic, WARNING, "the rig maps it, but nothing is published there.")
            )
        if len(self._tallies) == len(unused) and not self._expected and not self._node.rig.messages:
            message = (
                f"no sensor is published under {self._node.get_namespace()}. Publish imu/<segment>,"
                " joint_states, wrench/<name> or pressure there, or name the topics in a rig."
            )
            found.append(Problem("inputs", WARNING, message))
        return found

    def _unused(self) -> dict[str, str]:
        return self.pipeline.unused() if isinstance(self.pipeline, Pipeline) else {}

    def figures(self) -> dict[str, dict[str, object]]:
        """What each topic has delivered, for `RigNode.report`."""
        now = time.monotonic()
        for tally in self._tallies.values():
            then, samples = tally.counted
            if now - then >= 1.0:
                tally.rate_hz = round((tally.samples - samples) / (now - then), 1)
                tally.counted = (now, tally.samples)
        figures: dict[str, dict[str, object]] = {
            topic: {"samples": tally.samples, "damaged": tally.damaged, "rate_hz": tally.rate_hz}
            for topic, tally in self._tallies.items()
        }
        for topic, reason in self._unused().items():
            figures[topic]["unused"] = reason
        return figures

    def _accept(self, stream: Stream) -> Sink | None:
        topic, pipeline, errors = stream.topic, self.pipeline, self._errors
        if not self._attempt(topic, pipeline.add_stream, stream):
            return None
        tally = self._tallies.setdefault(topic, _Tally())

        def receive(sample: Sample | None) -> None:
            if sample is None:
                tally.damaged += 1
                return
            tally.samples += 1
            try:
                if pipeline.push_sample(topic, *sample):
                    while (sweep := pipeline.run()) is not None:
                        for hear in self._on_sweep:
                            hear(sweep)
                        self.watchdog.feed(sweep.dt[-1])
                        errors.pop("estimate", None)
            except ComEstimationError as error:
                errors["estimate"] = str(error)

        return receive

    def _fell_silent(self) -> None:
        """Rows that still wait for a late stream must not come out as valid when data returns."""
        if self.watchdog.silence_s > max(_OUTDATED_S, self._node.rig.timing.max_wait_s):
            with suppress(ComEstimationError):
                while (sweep := self.pipeline.run(flush=True)) is not None:
                    sweep.out[:, FLAGS] = 0.0
                    for hear in self._on_sweep:
                        hear(sweep)
        for notice in self._on_silence:
            notice()

    def _on_transforms(self, raw: bytes) -> None:
        try:
            transforms = decode_transforms(raw)
        except ValueError:
            return
        for transform in transforms:
            if self.static_frames.get(transform.child) != transform:
                self.static_frames[transform.child] = transform
                self._attempt("/tf_static", self.pipeline.add_transform, transform)

    def _on_description(self, raw: bytes) -> None:
        try:
            text = Cursor(raw).text()
        except ValueError:
            return
        if text != self._description:
            self._description = text
            self._attempt("robot_description", self.pipeline.set_description, text)

    def _attempt(self, source: str, action: Callable[[Any], Any], argument: Any) -> Any:
        self._errors.pop(source, None)
        try:
            return action(argument)
        except ComEstimationError as error:
            self._errors[source] = str(error)
            return None
