"""The interface of every step between aligned samples and outputs."""

from dataclasses import dataclass
from typing import Any, ClassVar

from com_estimation.body.tree import Body
from com_estimation.core.problems import Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig


@dataclass(frozen=True, eq=False)
class ForceFrame:
    """Where a force sensor is: on a link, or in the world if `link` is None."""

    topic: str
    link: str | None
    rotation: Array  # NaN while the frame is unknown
    position: Array


@dataclass(frozen=True)
class Setup:
    """What a stage may know in advance. The names give the order of a sweep's columns."""

    rig: Rig
    body: Body | None = None  # None when the sensors and the method need none
    calibration: Calibration | None = None
    imus: tuple[str, ...] = ()  # segments or links
    wrenches: tuple[str, ...] = ()
    links: tuple[str, ...] = ()  # those with mass, a sensor or a sole, and the root
    pose_link: str | None = None
    has_joints: bool = False
    has_barometer: bool = False
    has_ambient_barometer: bool = False
    smooth: bool = False
    force_frames: tuple[ForceFrame, ...] = ()  # one for each of `wrenches`
    has_contact_flags: bool = False
    imu_positions: tuple[Array, ...] = ()  # of each of `imus` in its link; zero if not known
    imu_rotations: tuple[Array, ...] = ()  # likewise, as far as its frame gives it

    @property
    def weight_n(self) -> float:
        """What the body weighs; an adult's weight if that is not known."""
        return GRAVITY * (self.body.mass if self.body else self.rig.subject.mass or 70.0)

    @property
    def sees_legs(self) -> bool:
        """False for a person whose legs are merely assumed to be straight and upright."""
        is_sensed = self.has_joints or any(name.endswith(("thigh", "shank")) for name in self.imus)
        return self.body is not None and (is_sensed or not self.body.is_person)

    @property
    def aids(self) -> tuple[int, ...]:
        """Which of `wrenches` are not under the feet, but in a crutch, a rail or a seat."""

        def is_aid(name: str, link: str | None) -> bool:
            if link and self.body and self.body.is_person:
                return not any(k.endswith("_shank") for k in self.body.ancestry(link))
            return name in self.rig.aids.sensors

        sensors = enumerate(zip(self.wrenches, self.force_frames, strict=False))
        return tuple(k for k, (name, frame) in sensors if is_aid(name, frame.link))

    @property
    def has_foot_forces(self) -> bool:
        """Whether there are plates, or force sensors in the feet."""
        return len(self.wrenches) > len(self.aids)

    @property
    def has_plates(self) -> bool:
        """Whether some force sensor under the feet is fixed in the world."""
        return any(f.link is None and k not in self.aids for k, f in enumerate(self.force_frames))


class Stage:
    """Built from a Setup, and built anew when the sensors change or time jumps back."""

    # Keys of `Sweep.extras`: those that it uses where an earlier stage gives them, and its own.
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]] = ()

    def take_over(self, earlier: "Stage") -> None:
        """Carry on from the stage of the same class that ran before the sensors changed."""

    def update(self, sweep: Sweep) -> None:
        """Add to `sweep`, causally. Any split of the rows into sweeps gives the same result."""
        raise NotImplementedError

    def smooth(self, sweep: Sweep, keep: slice) -> None:
        """Under `--smooth`: improve rows that `update` has seen, using later ones.

        Windows overlap. Only the rows in `keep` are written out, and those of successive calls
        follow each other; the rest is context, 30 s on each side where the recording has it.
        Each window starts from the causal results, and its `events` start empty.
        """

    def finish(self) -> list[Any]:
        """The events that are still open when a recording ends, without `--smooth`."""
        return []

    def problems(self) -> list[Problem]:
        """What is wrong now. It is asked a few times a second, not for each sample."""
        return []
