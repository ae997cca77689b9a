"""Works out, from the rig and the sensors that have shown up, what the stages are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from com_estimation.body.feet import feet_problems
from com_estimation.body.human import SEGMENTS
from com_estimation.body.tree import Body, rpy_matrix
from com_estimation.core.angles import matrix_quaternion
from com_estimation.core.errors import BodyError, SensorError
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import WORLD
from com_estimation.estimators.stage import ForceFrame, Setup
from com_estimation.inputs.frames import Frames
from com_estimation.inputs.source import Source
from com_estimation.inputs.streams import Streams
from com_estimation.inputs.topics import AMBIENT, WORN
from com_estimation.pipeline.places import Place, place_of, seen_from, sole_at
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig
from com_estimation.rig.sensors import Imu, Wrench

PLATE_METHODS = ("cop_lowpass", "double_integration")


@dataclass
class Survey:
    """The sources in the order of the setup's names, and what is wrong with the rest."""

    setup: Setup
    imus: list[Source] = field(default_factory=list)
    wrenches: list[Source] = field(default_factory=list)
    pose: Source | None = None
    problems: list[Problem] = field(default_factory=list)
    contacts: list[Source | None] = field(default_factory=list)  # one for each sole
    mounts: dict[str, Sequence[float]] = field(default_factory=dict)  # quaternions, from frames
    heard: list[str] = field(default_factory=list)  # the IMUs whose frame is known

    def remounts(self, earlier: "Survey") -> bool:
        """Whether an IMU that was in use has turned out to have other axes."""
        return any(self.mounts.get(name) != earlier.mounts.get(name) for name in earlier.heard)

    def signature(self) -> tuple[object, ...]:
        """Equal for two surveys that call for the same stages."""
        setup = self.setup
        frames = [(f.link, f.rotation.tobytes(), f.position.tobytes()) for f in setup.force_frames]
        places = [position.tobytes() for position in setup.imu_positions]
        sources = self.imus, self.wrenches, self.pose, self.contacts
        has = setup.has_joints, setup.has_barometer, setup.has_ambient_barometer
        return setup.body, setup.imus, setup.links, sources, has, frames, places, self.mounts


def choose_body(
    rig: Rig, streams: Streams, description: str | None, build: Callable[[tuple[str, ...]], Body]
) -> Body | None:
    """No body is built, and no subject asked for, unless the method and the sensors need one."""
    imus, joints = streams.of_kind("imu"), streams.of_kind("joints")
    has_model = bool(rig.urdf or description)
    has_subject = rig.subject.mass is not None and rig.subject.height is not None
    if rig.method in ("tracof", *PLATE_METHODS) or not (imus or joints or streams.of_kind("pose")):
        return None
    is_vertical = rig.method == "fused" and len(imus) == 1 and streams.of_kind("pressure")
    if (is_vertical or rig.method == "tcn") and not (
        has_model or has_subject or rig.moments.enabled
    ):
        return None
    if joints and not (imus or has_model or has_subject):
        raise BodyError(
            "joint states need a robot model. Give --urdf or publish /robot_description; "
            "for a person, give --mass and --height."
        )
    return build(tuple(sorted({s.frame for s in streams.of_kind("wrench") if s.frame})))


def survey(
    rig: Rig,
    streams: Streams,
    frames: Frames,
    body: Body | None,
    calibration: Calibration | None,
    smooth: bool,
) -> Survey:
    problems: list[Problem] = []
    imus = _on_links(
        _without_twins(streams.of_kind("imu"), frames, body, problems), frames, body, problems
    )
    poses = _on_links(streams.of_kind("pose"), frames, body, problems) if body else {}
    has_joints = body is not None and _has_joints(streams, body, problems)
    if body and not body.is_person:
        imus = dict(sorted(imus.items(), key=lambda item: len(body.ancestry(item[0]))))
    if body and not (imus or poses or has_joints):
        raise SensorError(" ".join(f"{problem.source}: {problem.message}" for problem in problems))
    if rig.method == "urdf":
        imus = dict(list(imus.items())[:1])
    pose_link = (
        min(poses, key=lambda name: len(body.ancestry(name)), default=None) if body else None
    )
    places = {link: _imu_place(s, link, frames, body, problems) for link, s in imus.items()}
    wrenches = _without_twins(streams.of_kind("wrench"), frames, body, problems)
    force_frames = tuple(_force_frame(rig, s, frames, body, problems) for s in wrenches)
    links: tuple[str, ...] = ()
    if body and not body.is_person:
        problems += feet_problems(body, bool(pose_link), any(f.link for f in force_frames))
    if body:
        wanted = {body.links[0].name, pose_link, *imus, *(frame.link for frame in force_frames)}
        wanted |= {sole.link for sole in body.soles}
        links = tuple(link.name for link in body.links if link.mass > 0 or link.name in wanted)
    barometers = [source.name for source in streams.of_kind("pressure")]
    contacts = _on_soles(streams.of_kind("contact"), body, problems) if body else []
    setup = Setup(
        rig,
        body,
        calibration and calibration.applied(has_pose=pose_link is not None),
        imus=tuple(imus),
        wrenches=_distinct_names(wrenches),
        links=links,
        pose_link=pose_link,
        has_joints=has_joints,
        has_barometer=WORN in barometers,
        has_ambient_barometer=AMBIENT in barometers,
        smooth=smooth,
        force_frames=force_frames,
        has_contact_flags=any(contacts),
        imu_positions=tuple(place.position for place in places.values()),
        imu_rotations=tuple(place.rotation for place in places.values()),
    )
    pose = poses.get(pose_link or "")
    mounts: dict[str, Sequence[float]] = {
        imus[link].name: matrix_quaternion(place.rotation)
        for link, place in places.items()
        if not np.allclose(place.rotation, np.eye(3), rtol=0, atol=1e-9)
    }
    heard = [source.name for source in imus.values() if source.frame is not None]
    return Survey(setup, list(imus.values()), wrenches, pose, problems, contacts, mounts, heard)


def _distinct_names(sources: list[Source]) -> tuple[str, ...]:
    names = [source.name for source in sources]
    return tuple(f"{k}_{i}" if k in names[:i] else k for i, k in enumerate(names))


def _without_twins(
    sources: list[Source], frames: Frames, body: Body | None, problems: list[Problem]
) -> list[Source]:
    """Drivers publish one sensor on several topics, raw and filtered. One that is known only by
    its frame yields to a named one on the same rigid part, and to an adopted one in its place."""
    taken: dict[tuple[str, str], Source] = {}
    twins = set()
    for source in sorted(sources, key=lambda source: (source.is_adopted, source.stream.topic)):
        place = place_of(source.frame or "", frames, body) if body else None
        link = place.link if place and source.stream.kind == "wrench" else source.name
        link = place.link if place and body and link not in body.index else link
        part = body.rigid_part(link) if body and link in body.index else link
        spot = (source.frame or "") * (source.is_adopted and source.stream.kind == "wrench")
        other = taken.get((part, "")) or taken.get((part, spot))
        if other and source.is_adopted:
            twins.add(source)
            section = source.parameter.split(".")[0]
            text = (
                f"it is left out, as {other.stream.topic} measures the same place. To choose, set "
                f"{section}.<name>.topic for both, and {section}.<name>.enabled: false for one."
            )
            problems.append(Problem(source.stream.topic, WARNING, text))
        else:
            taken[part, spot] = source
    return [source for source in sources if source not in twins]


def _imu_place(
    source: Source, link: str, frames: Frames, body: Body | None, problems: list[Problem]
) -> Place:
    """The sensor's pose in its link. Axes that the rig gives, NED too, replace its frame's."""
    settings, frame = source.settings, source.frame or ""
    assert isinstance(settings, Imu)
    unknown, chain = Place(link, np.eye(3), np.zeros(3)), frames.chain(frame)
    place = Place(link, *chain[link]) if link in chain else None
    if body and not place and (other := place_of(frame, frames, body)):
        place = seen_from(link, other, body)
        if place is None:
            text = (
                f"its frame {frame} is on {other.link}, but it is taken to be on {link}. "
                f"Correct the frame_id, or set imus.{other.link}.topic: {source.stream.topic}."
            )
            problems.append(Problem(source.stream.topic, WARNING, text))
    if any(settings.mount_rpy_deg) or settings.world_axes == "ned" or frame.endswith("_ned"):
        return unknown._replace(position=place.position) if place else unknown
    return place or unknown


def _on_soles(sources: list[Source], body: Body, problems: list[Problem]) -> list[Source | None]:
    found: list[Source | None] = [None] * len(body.soles)
    for source in sources:
        sole = sole_at(body, source.name)
        if sole is not None and found[sole] is None:
            found[sole] = source
            continue
        feet = ", ".join(sole.link for sole in body.soles) or "none; set feet.links"
        why = "its foot has another flag" if sole is not None else f"{source.name} is no foot"
        text = (
            f"it is left out, as {why}. The feet are: {feet}. "
            f"Name it in the rig: contacts.<foot>.topic: {source.stream.topic}."
        )
        problems.append(Problem(source.stream.topic, WARNING, text))
    return found


def _on_links(
    sources: list[Source], frames: Frames, body: Body | None, problems: list[Problem]
) -> dict[str, Source]:
    """Sensors by the link that their topic names; an IMU's frame_id may lead to it instead."""
    found: dict[str, Source] = {}
    for source in sources:
        names = [source.name]
        if source.stream.kind == "imu":
            names += frames.chain(source.frame or "")
        link = next((name for name in names if body is None or name in body.index), None)
        if link is not None:
            if other := found.get(link):
                other, source = (source, other) if other.name == link else (other, source)
                text = f"it is left out, as {source.stream.topic} is on {link} too."
                problems.append(Problem(other.stream.topic, WARNING, text))
            found[link] = source
        elif body and source.frame is not None:
            known = "a segment: " + ", ".join(SEGMENTS) if body.is_person else "a link of the URDF"
            section = source.parameter.split(".")[0]
            text = (
                f"it is left out, as {source.name} is not {known}. "
                f"Name it in the rig: {section}.<name>.topic: {source.stream.topic}."
            )
            problems.append(Problem(source.stream.topic, WARNING, text))
        elif body:
            problems.append(Problem(source.stream.topic, WARNING, "no sample has arrived."))
    return found


def _has_joints(streams: Streams, body: Body, problems: list[Problem]) -> bool:
    known, is_used = {link.joint for link in body.links}, False
    senders: dict[str, Source] = {}
    for source in streams.of_kind("joints"):
        if twice := [k for k in source.joints if senders.setdefault(k, source) is not source]:
            text = (
                f"{twice[0]} comes from a second publisher too, on {senders[twice[0]].stream.topic}"
                ". The one that moves is used. Stop the other, such as joint_state_publisher."
            )
            problems.append(Problem(source.stream.topic, WARNING, text))
        is_used |= not source.joints or bool(set(source.joints) & set(body.joint_names))
        if unknown := [name for name in source.joints if name not in known]:
            names = ", ".join(unknown[:8]) + (", ..." if len(unknown) > 8 else "")
            text = f"the body model has no joint {names}. If that matters, check --urdf."
            problems.append(Problem(source.stream.topic, WARNING, text))
    return is_used


def _force_frame(
    rig: Rig, source: Source, frames: Frames, body: Body | None, problems: list[Problem]
) -> ForceFrame:
    """A frame that reaches no link is in the world, which is the top of its static chain."""
    settings, topic = source.settings, source.stream.topic
    assert isinstance(settings, Wrench)
    if settings.position_m is not None:
        axes = rpy_matrix(settings.rpy_deg, degrees=True)
        return ForceFrame(topic, None, axes, np.array(settings.position_m))
    name = settings.frame or source.frame
    chain = frames.chain(source.name if name is None else name)
    worlds = (rig.ros.world_frame, WORLD)
    for frame, pose in chain.items():
        if frame in worlds:
            return ForceFrame(topic, None, *pose)
        if body and frame in body.index and not (body.fixed_base and body.index[frame] == 0):
            return ForceFrame(topic, frame, *pose)
    if len(chain) > 1:
        return ForceFrame(topic, None, *list(chain.values())[-1])
    if name is not None and body and body.soles and (not name or not body.is_person):
        foot = source.name if sole_at(body, source.name) is not None else "<link>"
        fault = f"its frame {name!r} is neither on /tf_static nor a link of the body"
        text = (
            f"{fault if name else 'it has no frame_id'}. For a sensor in a foot "
            f"({', '.join(sole.link for sole in body.soles)}), set {source.parameter}.frame: "
            f"{foot}. For a plate, set {source.parameter}.position_m to where its origin lies."
        )
        problems.append(Problem(topic, ERROR, text))
    elif name is not None:
        text = (
            f"its frame {name!r} is neither on /tf_static nor a link of the body. Publish it, or "
            f"set {source.parameter}.position_m to where the plate's origin lies."
        )
        problems.append(Problem(topic, ERROR, text))
    return ForceFrame(topic, None, np.full((3, 3), np.nan), np.full(3, np.nan))
