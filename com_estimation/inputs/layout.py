"""Where each number of each source goes in a row, and how rows become a Sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import itemgetter
from typing import Any

import numpy as np

from com_estimation.core.sweep import Sweep, blank_out
from com_estimation.inputs.source import Source
from com_estimation.inputs.topics import AMBIENT, WORN

MAX_ROWS = 4096  # of a sweep
# For one number of a source: the double of a row that takes its value, the double that takes its
# age, and the byte that says whether it is new. -1 for none.
PLACE = np.dtype([("value", np.int64), ("age", np.int64), ("new", np.int64)])

_NAMES = [field.name for field in fields(Sweep)]
_BEFORE = itemgetter(*_NAMES[: _NAMES.index("out")])
_AFTER = itemgetter(*_NAMES[_NAMES.index("events") + 1 :])


@dataclass(frozen=True)
class Choice:
    """The sources behind the columns of a sweep."""

    imus: Sequence[Source] = ()
    wrenches: Sequence[Source] = ()
    pose: Source | None = None
    joint_names: Sequence[str] = ()
    contacts: Sequence[Source | None] = ()  # one for each sole
    has_body: bool = False


class Layout:
    """`rows` has a field for each input of a Sweep. The kernel fills it through `numbers`."""

    def __init__(self, choice: Choice, sources: Sequence[Source], width: int) -> None:
        self.rows = np.zeros(MAX_ROWS, _row_type(choice))
        self.numbers = self.rows.view(np.float64).reshape(MAX_ROWS, -1)
        self._first = self.numbers[0]
        self.doubles = (self.rows.dtype.fields or {})["pressure_new"][1] // 8
        self.places = np.full((len(sources), width), -1, PLACE)
        for k, imu in enumerate(choice.imus):
            self._place(imu, "imu", k)
        for k, wrench in enumerate(choice.wrenches):
            self._place(wrench, "wrench", k)
        for k, flag in enumerate(choice.contacts):
            if flag:
                self._place(flag, "contact_flags", k)
        if choice.pose:
            self._place(choice.pose, "pose", 0)
            self._place(choice.pose, "twist", 0, first=7)
        for source in sources:
            if source.stream.kind == "pressure" and source.name in (WORN, AMBIENT):
                self._place(source, "pressure", int(source.name == AMBIENT))
            self._place_joints(source, choice.joint_names)

    def uses(self, source: Source) -> bool:
        is_unheard = source.stream.kind == "joints" and not source.joints
        return is_unheard or bool((self.places["value"][source.index] >= 0).any())

    def _place_joints(self, source: Source, joint_names: Sequence[str]) -> None:
        column = {name: k for k, name in enumerate(joint_names)}
        for part, field in enumerate(("joints", "joint_velocities", "joint_efforts")):
            for i, name in enumerate(source.joints):
                if name in column:
                    self._place(source, field, column[name], part * len(source.joints) + i)

    def _place(self, source: Source, field: str, item: int, first: int = 0) -> None:
        """Send the source's numbers from `first` on to one item of a field."""
        width = {"imu": 10, "wrench": 6, "pose": 7, "twist": 6}.get(field, 1)
        offsets, places = self.rows.dtype.fields or {}, self.places[source.index, first:]
        places["value"][:width] = offsets[field][1] // 8 + item * width + np.arange(width)
        if f"{field}_age" in offsets:
            places["age"][:width] = offsets[f"{field}_age"][1] // 8 + item
        if f"{field}_new" in offsets:
            places["new"][:width] = offsets[f"{field}_new"][1] + item

    def sweep(self, n: int) -> Sweep:
        """A copy of the first n rows."""
        rows: Any
        if n == 1:  # the fields of a single row are contiguous as they are
            rows = np.ndarray(1, self.rows.dtype, self._first.copy())
        else:
            rows = {name: self.rows[name][:n].copy() for name in self.rows.dtype.names or ()}
        arguments: tuple[Any, ...] = (*_BEFORE(rows), blank_out(n), {}, [], *_AFTER(rows))
        return Sweep(*arguments)


def _row_type(choice: Choice) -> np.dtype:
    """The stamp and dt come first, and the flags last, as `alignment.align` expects."""
    imus, wrenches, joints = len(choice.imus), len(choice.wrenches), len(choice.joint_names)
    items = {"imu": (imus,), "pose": (), "joints": (joints,), "wrench": (wrenches,)}
    doubles = {
        "dt": (),
        "imu": (imus, 10),
        "pose": (7,),
        "twist": (6,),
        **dict.fromkeys(("joints", "joint_velocities", "joint_efforts"), (joints,)),
        "wrench": (wrenches, 6),
        "pressure": (2,),
        "contact_flags": (len(choice.contacts),),
        **{f"{name}_age": shape for name, shape in items.items()},
    }
    flags = {f"{name}_new": shape for name, shape in {"pressure": (2,), **items}.items()}
    parts = [("stamps", "i8", ()), *((name, "f8", shape) for name, shape in doubles.items())]
    return np.dtype(parts + [(name, "?", shape) for name, shape in flags.items()], align=True)
