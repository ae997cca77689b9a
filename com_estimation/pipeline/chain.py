"""The estimator: samples in, sweeps out. Live and offline differ only in how they feed it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from com_estimation.body.build import build_body
from com_estimation.body.tree import Body
from com_estimation.core.errors import ComEstimationError, SensorError
from com_estimation.core.problems import ERROR, Problem
from com_estimation.core.samples import Array, Block, Stream, Transform
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.inputs.encoders import EncoderScreen
from com_estimation.inputs.frames import Frames
from com_estimation.inputs.imus import Carrier, Imus
from com_estimation.inputs.layout import Choice
from com_estimation.inputs.pose import PoseCheck
from com_estimation.inputs.pressure import PressureCheck
from com_estimation.inputs.source import Source
from com_estimation.inputs.straps import Straps
from com_estimation.inputs.streams import MAX_SOURCES, Streams, misshapen
from com_estimation.inputs.tare import Tare
from com_estimation.inputs.topics import is_candidate, recognise
from com_estimation.pipeline import wiring
from com_estimation.pipeline.adoption import Candidates
from com_estimation.pipeline.places import upright_rotations
from com_estimation.pipeline.stages import measured_only, stages_for
from com_estimation.pipeline.survey import Survey, choose_body, survey
from com_estimation.rig.calibration import Calibration, load_calibration
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import UNSTAMPED

_TARE_LIMIT = 0.5  # of body weight


class Pipeline:
    """Sensors may be added at any time. The stages are then rebuilt, and take over their state.

    Offline, sensors that do not suit the method raise an error. Live that is a problem to report,
    as they may yet appear. `starts` counts how often the world frame has begun.
    """

    def __init__(
        self,
        rig: Rig,
        smooth: bool = False,
        live: bool = False,
        namespace: str = "",
        calibration: Calibration | None = None,
        stages: Callable[[Setup], list[Stage]] = stages_for,
    ) -> None:
        if calibration is None and rig.calibration:
            calibration = load_calibration(rig.calibration)
        rig = self.rig = _with_subject(rig, calibration) if calibration else rig
        self._bodies = lru_cache(maxsize=4)(partial(build_body, rig))
        if rig.urdf:
            self._bodies(None, ())  # a bad file is a mistake now, not when the first sample comes
        self.starts = 0
        self.raises = not live  # on sensors that do not suit the method
        self._stages_for = stages
        self.setup = Setup(rig, calibration=calibration, smooth=smooth)
        self.stages: list[Stage] = []
        self._namespace, self._calibration = namespace, calibration
        self._streams, self._frames = Streams(rig, live), Frames(rig.ros.tf_prefix)
        self._description: str | None = None
        self._mounts: dict[str, Sequence[float]] = dict(calibration.mounts) if calibration else {}
        self._imus, self._tare = Imus([], Carrier()), Tare([])
        self._pressure = PressureCheck([])
        self._encoders, self._pose = EncoderScreen(None, []), PoseCheck(None)
        self._candidates = Candidates(rig, self._frames, self._model)
        self._earlier: dict[type[Stage], Stage] = {}  # the latest stage of each class
        self._signature: tuple[object, ...] | None = None  # of the survey behind `stages`
        self._surveyed = 0  # `Streams.changes` at that time
        self._starts_anew = self._is_unchecked = True
        self._straps: Straps | None = None
        self._survey = Survey(self.setup)
        self.knows_mounts = True  # `calibrate` clears it to see each IMU as it is
        self._is_stale = True  # the stages no longer fit the sensors

    def add_stream(self, stream: Stream) -> bool:
        """Expect a topic. False if it is not an input, and its frame cannot make it one."""
        if known := self._streams.by_topic.get(stream.topic):
            return known.stream == stream
        name = recognise(self.rig, stream, self._namespace)
        if name is None:
            return is_candidate(self.rig, stream, self._namespace) and self._candidates.add(stream)
        self._add(stream, name)
        return True

    def _add(self, stream: Stream, name: str) -> Source:
        if len(self._streams.sources) >= MAX_SOURCES:
            raise SensorError(f"there are more than {MAX_SOURCES} input topics. Disable some.")
        source = self._streams.add(stream, name)
        if stream.kind == "wrench" and self._calibration:
            source.offset_ns -= round(self._calibration.plate_delay_s * 1e9)
        self._is_stale = True
        return source

    def _adopt(self, topic: str, frame: str) -> Source | None:
        claim = self._candidates.claim(topic, frame)
        if claim is None:
            return None
        source = self._add(*claim)
        source.is_adopted = True
        return source

    def expect_frame(self, stream: Stream, frame: str) -> None:
        """Place a sensor before its first sample, so that the stages need no rebuilding then."""
        source = self._streams.by_topic.get(stream.topic)
        if self._candidates.streams.get(stream.topic) == stream:
            source = self._adopt(stream.topic, frame)
        if source and source.stream == stream and source.frame is None:
            self._meet(source, frame)

    def _model(self) -> Body | None:
        return self._bodies(self._description, ()) if self.rig.urdf or self._description else None

    def add_transform(self, transform: Transform) -> None:
        if self._frames.add(transform):
            self._candidates.reconsider()
            self._is_stale = True

    def set_description(self, urdf: str) -> None:
        if urdf != self._description and not self.rig.urdf:
            self._description, self._is_stale, self._starts_anew = urdf, True, True
            self._candidates.reconsider()

    def push_sample(
        self, topic: str, stamp_ns: int, row: Array, frame: str, names: tuple[str, ...] = ()
    ) -> bool:
        """Take in one sample of an expected topic. True if `run` may now have a row."""
        source = self._streams.by_topic.get(topic) or self._adopt(topic, frame)
        if source is None:
            return False
        row = np.array(row, float)  # a read-only or strided row would need a kernel of its own
        if source.frame is None:
            self._meet(source, frame)
        if stamp_ns == UNSTAMPED:
            stamp_ns = self._streams.stamp_on_arrival(source)
        if source.stream.kind == "joints":
            self._streams.push_joints(topic, stamp_ns, row, names)
        elif row.shape in source.shapes:
            source.push_one(stamp_ns, row)
        else:
            raise misshapen(topic, row.shape, source.shapes)
        return self._streams.may_advance(source)

    def push(self, blocks: Block | Iterable[Block]) -> None:
        """Take in a block, or all blocks of one stretch of time. Other topics are ignored."""
        joints = []
        for block in [blocks] if isinstance(blocks, Block) else blocks:
            if len(block.stamps):
                self.expect_frame(block.stream, block.frame)
            source = self._streams.by_topic.get(block.stream.topic)
            if source is None or source.stream != block.stream or not len(block.stamps):
                continue
            if block.stream.kind == "joints":
                joints.append(block)
            else:
                self._streams.push_block(source, block)
        self._streams.push_joint_blocks(joints)

    def _meet(self, source: Source, frame: str) -> None:
        source.frame = self._frames.plain(frame)
        self._is_stale |= source.stream.kind in ("imu", "wrench", "pose")

    def run(self, flush: bool = False, most_s: float = 0.0) -> Sweep | None:
        """The next rows that are complete. Call it until it gives None.

        With `flush`, no more samples are waited for. `most_s` limits the time that the rows span.
        """
        streams = self._streams
        if not streams.sources:
            return None
        jumped_back = streams.jumped_back()
        if self._is_stale or self._surveyed != streams.changes:
            if not (flush or streams.is_due()):
                return None
            self._build()
        sweep = streams.next_sweep(flush or jumped_back, int(most_s * 1e9))
        if sweep is None:
            if not jumped_back:
                return None
            streams.restart()
            self._is_stale = self._starts_anew = True
            return self.run(flush, most_s)
        if self.setup.has_joints:
            self._encoders.update(sweep)
        if self._straps:
            self._straps.update(sweep)
        if self._pose.is_needed:
            self._pose.update(sweep)
        if self.setup.imus:
            self._imus.update(sweep)
        if self.setup.wrenches:
            self._tare.update(sweep)
        if self.setup.has_barometer:
            self._pressure.update(sweep)
        if self._is_unchecked:
            for stage in self.stages:
                wiring.update_checked(stage, sweep)
            self._is_unchecked = False
            return sweep
        for stage in self.stages:
            stage.update(sweep)
        return sweep

    def _build(self) -> None:
        """Survey the sensors, and rebuild the stages unless they still fit."""
        self._is_stale, self._surveyed = False, self._streams.changes
        given = self.rig, self._streams, self._frames
        try:
            build = partial(self._bodies, self._description)
            body = choose_body(self.rig, self._streams, self._description, build)
            found = survey(*given, body, self._calibration, self.setup.smooth)
            setup = found.setup
            if found.signature() == self._signature and not self._starts_anew:
                self._survey = found
                self._encoders = EncoderScreen(body, self._streams.sources, self._encoders)
                return
            self._starts_anew |= found.remounts(self._survey)
            if self._calibration:
                has_pose = setup.pose_link is not None
                self._calibration.check(setup.imus, setup.links, body=body, has_pose=has_pose)
            stages, self._signature = self._stages_for(setup), found.signature()
        except ComEstimationError as error:
            if self.raises:
                raise
            found, self._signature = survey(*given, None, None, False), None
            found.problems.insert(0, Problem("setup", ERROR, str(error)))
            stages = measured_only(found.setup)
        self._hand_over(stages, found.setup)
        self._arrange(found)
        self._starts_anew = False

    def _hand_over(self, stages: list[Stage], setup: Setup) -> None:
        """A first pose or plate brings its own world frame, so odom starts anew then too."""
        wiring.check_order(stages)
        if self._starts_anew:
            self._earlier.clear()
        for stage in stages:
            if earlier := self._earlier.get(type(stage)):
                stage.take_over(earlier)
        self._earlier |= {type(stage): stage for stage in stages}
        self.starts += self._starts_anew or _anchors(setup) != _anchors(self.setup)
        self.stages, self._is_unchecked = stages, True

    def _arrange(self, found: Survey) -> None:
        self.setup, self._survey = found.setup, found
        body, goes_on = self.setup.body, not self._starts_anew
        joint_names = body.joint_names if body else ()
        sources = self._streams.sources
        self._encoders = EncoderScreen(body, sources, self._encoders if goes_on else None)
        self._pose = PoseCheck(found.pose, self._pose if goes_on else None)
        self._streams.arrange(
            Choice(found.imus, found.wrenches, found.pose, joint_names, found.contacts, bool(body))
        )
        on_person = body.is_person if body else len(found.imus) > 1
        carrier = Carrier(
            self.setup.imus,
            upright_rotations(self.setup),
            on_person,
            self.setup.has_joints,
            self.knows_mounts,
            found.mounts | self._mounts,
            self._calibration.north_deg if self._calibration else None,
            self._calibration.share_north if self._calibration else True,
        )
        self._imus = Imus(found.imus, carrier, self._imus if goes_on else None)
        self._tare = Tare(found.wrenches, self._tare)
        couple = self.rig.exoskeleton.couple
        self._straps = Straps(body, couple, self._calibration) if body and couple else None
        self._pressure = PressureCheck(self._streams.of_kind("pressure"))

    def problems(self) -> list[Problem]:
        found = [*self._survey.problems, *self._streams.problems()]
        found += self._straps.problems() if self._straps else []
        found += self._frames.problems() + self._imus.problems() + self._pressure.problems()
        found += self._encoders.problems(self._streams.now_ns) + self._pose.problems()
        return found + [problem for stage in self.stages for problem in stage.problems()]

    def unused(self) -> dict[str, str]:
        """The expected topics that have not turned out to be inputs, each with the reason."""
        return self._candidates.reasons()

    def adopted(self) -> dict[Stream, str]:
        """The topics that are inputs by their frame, each with its link."""
        return {source.stream: source.name for source in self._streams.sources if source.is_adopted}

    def zero(self) -> None:
        """Start anew from here. A person must stand upright, facing +x: without a calibration,
        that pose also shows how the IMUs are strapped on."""
        body = self.setup.body
        if not self.stages:
            raise SensorError("nothing is being estimated yet, so there is nothing to zero.")
        if self._calibration is None and (body is None or body.is_person):
            self._mounts |= self._imus.neutral_mounts()
        self._is_stale = self._starts_anew = True

    def tare(self) -> None:
        """Take what the force sensors read now, unloaded, as their zero."""
        self._tare.tare(_TARE_LIMIT * self.setup.weight_n)


def _anchors(setup: Setup) -> tuple[bool, ...]:
    """What the world frame is tied to."""
    has_plates = any(f.link is None and np.isfinite(f.position).all() for f in setup.force_frames)
    return setup.body is not None, setup.pose_link is not None, has_plates


def _with_subject(rig: Rig, calibration: Calibration) -> Rig:
    """What the rig leaves open about the subject is taken from the calibration."""
    given, known = rig.subject, calibration.subject
    if known.height_m is None:
        return rig
    sex = known.sex or given.sex if given.sex == "unspecified" else given.sex
    mass, height = given.mass or known.mass_kg, given.height or known.height_m
    return replace(rig, subject=replace(given, mass=mass, height=height, sex=sex))
