"""Turns messages of any type into samples, by the rig's mapping of their fields.

The first message of each shape is walked field by field. That gives the places of the wanted
numbers, and later messages of the same shape are read from those places alone.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from com_estimation.core.errors import RigError
from com_estimation.core.samples import WORLD, Array, Kind, Stream
from com_estimation.rig.messages import JointFields, Message
from com_estimation.wire.cdr import UNSTAMPED, Sample
from com_estimation.wire.definitions import SIZES, Numbers, Text, Types, Walk, leaves
from com_estimation.wire.expressions import Term, TooShortError, select, terms_of

_MAX_SHAPES = 100
_ABSENT = Term(None, 0.0, math.nan)
_PARTS: dict[Kind, tuple[str, dict[str, int]]] = {  # in the order in which samples are given out
    "contact": ("contacts", {"field": 1}),
    "pose": (
        "poses",
        {"position": 3, "orientation": 4, "linear_velocity": 3, "angular_velocity": 3},
    ),
    "wrench": ("wrenches", {"force": 3, "torque": 3}),
    "imu": ("imus", {"orientation": 4, "angular_velocity": 3, "linear_acceleration": 3}),
}


def streams_of(name: str, message: Message) -> list[Stream]:
    """The conventional topics that the sensors of a mapped message go by."""
    streams = [
        Stream(f"/{kind}/{sensor}", kind)
        for kind, (section, _) in _PARTS.items()
        for sensor in getattr(message, section)
    ]
    streams += [Stream("/pressure", "pressure")] * bool(message.pressure)
    streams += [Stream(f"/joint_states/{name}", "joints")] * (message.joints != JointFields())
    if not streams:
        raise RigError(f"messages.{name} maps no sensor. Give it imus, joints or wrenches.")
    return streams


class Output(NamedTuple):
    columns: slice
    frame: str = ""
    names: tuple[str, ...] = ()
    above: float | None = None  # of a contact flag


@dataclass
class Shape:
    """How to read the messages that have one size and the bytes of `guards`."""

    guards: list[tuple[int, bytes]]
    fields: struct.Struct  # the wanted numbers
    dtype: np.dtype  # the same, for many messages at once
    index: Array  # of each column among those
    gain: Array
    offset: Array
    outputs: list[Output]  # one for each stream
    time: tuple[int, ...]  # the index of seconds and of nanoseconds; empty if there are none
    has_seconds: bool  # the last column is the stamp

    def columns(self, numbers: Array) -> Array:
        """From a row of `fields` and then a zero, which the constants take; or from many."""
        values: Array = numbers.take(self.index, axis=-1) * self.gain + self.offset
        return values


class Mapper:
    """Raises RigError if the mapping does not fit the type."""

    def __init__(self, name: str, message: Message, message_type: str, types: Types) -> None:
        self.streams = streams_of(name, message)
        self.misfit = ""  # why the latest message that was too short was left out
        self._name, self._message, self._type, self._types = name, message, message_type, types
        self._shapes: dict[int, Shape] = {}
        self._stamp = message.stamp or ("header.stamp" if self._has_header() else "arrival")
        self.is_stamped = self._stamp != "arrival"

    def _has_header(self) -> bool:
        fields = self._types.get(self._type, [])
        return any(f.name == "header" and f.kind == "std_msgs/msg/Header" for f in fields)

    def __call__(self, raw: bytes) -> list[Sample] | None:
        """A sample for each of `streams`, or None for a damaged message."""
        shape = self.shape_of(raw)
        if shape is None:
            return None
        numbers = shape.fields.unpack_from(raw)
        row, stamp = shape.columns(np.array((*numbers, 0.0))), UNSTAMPED
        if shape.time:
            stamp = numbers[shape.time[0]] * 1_000_000_000 + numbers[shape.time[1]]
        elif shape.has_seconds:
            if not abs(row[-1]) < 2**32:
                return None
            stamp = round(row[-1] * 1e9)
        return [(stamp, values_of(row, out), out.frame, out.names) for out in shape.outputs]

    def shape_of(self, raw: bytes, ros1: bool = False) -> Shape | None:
        shape = self._shapes.get(len(raw))
        if shape is not None and all(raw.startswith(held, at) for at, held in shape.guards):
            return shape
        try:
            shape = self._learn(Walk(self._types, self._type, raw, ros1))
        except TooShortError as error:
            self.misfit = str(error)
            return None
        except ValueError:
            return None
        if len(self._shapes) >= _MAX_SHAPES:
            self._shapes.clear()
        self._shapes[len(raw)] = shape
        return shape

    def _learn(self, walk: Walk) -> Shape:
        terms: list[Term] = []
        outputs = []
        for some, output in self._sensors(walk):
            outputs.append(output._replace(columns=slice(len(terms), len(terms) + len(some))))
            terms += some
        stamp = self._terms("stamp", self._stamp, None, walk.tree) if self.is_stamped else []
        time = [term.field for term in stamp if term.field] if len(stamp) == 2 else []
        if len(stamp) > 2 or any(field.code in "fd" for field in time):
            raise RigError(f"messages.{self._name}.stamp is neither a time nor one number.")
        terms += stamp * (len(stamp) == 1)
        fields = sorted({term.field for term in terms if term.field} | set(time), key=_start)
        if not fields:
            raise RigError(f"messages.{self._name} names no field of the message.")
        place = {field: k for k, field in enumerate(fields)}
        return Shape(
            walk.guards,
            *_readers(fields, walk.order),
            np.array([place[term.field] if term.field else -1 for term in terms]),
            np.array([term.gain for term in terms]),
            np.array([term.offset for term in terms]),
            outputs,
            tuple(place[field] for field in time),
            len(stamp) == 1,
        )

    def _sensors(self, walk: Walk) -> Iterator[tuple[list[Term], Output]]:
        message, tree, nowhere = self._message, walk.tree, slice(0)
        for kind, (section, widths) in _PARTS.items():
            for sensor, fields in getattr(message, section).items():
                terms = [
                    term
                    for part, width in widths.items()
                    for term in self._terms(
                        f"{section}.{sensor}.{part}", getattr(fields, part), width, tree
                    )
                ]
                frame = {"pose": WORLD, "contact": ""}.get(kind, sensor)
                yield terms, Output(nowhere, frame, above=getattr(fields, "above", None))
        if message.pressure:
            yield self._terms("pressure", message.pressure, 1, tree), Output(nowhere)
        if (joints := message.joints) != JointFields():
            names = joints.names or self._names(walk)
            if not joints.position:
                raise RigError(f"messages.{self._name}.joints.position is missing. Add it.")
            parts = ("position", "velocity", "effort")
            each = (self._terms(f"joints.{k}", getattr(joints, k), len(names), tree) for k in parts)
            yield [term for terms in each for term in terms], Output(nowhere, names=names)

    def _names(self, walk: Walk) -> tuple[str, ...]:
        where = f"messages.{self._name}.joints"
        if not self._message.joints.name_field:
            raise RigError(f"{where}.names is missing. List the joints, or set name_field.")
        found = list(leaves(select(self._message.joints.name_field, walk.tree)))
        texts = [leaf for leaf in found if isinstance(leaf, Text)]
        if len(texts) < len(found):
            raise RigError(f"{where}.name_field holds numbers. Name a list of strings.")
        walk.guards += texts
        return tuple(text.raw.rstrip(b"\0").decode(errors="replace") for text in texts)

    def _terms(self, part: str, expression: str | None, width: int | None, tree: Any) -> list[Term]:
        if expression is None:
            return [_ABSENT] * (width or 0)
        where = f"messages.{self._name}.{part}"
        try:
            terms = terms_of(expression, tree)
        except RigError as error:
            raise type(error)(f"{where}: {error}") from error
        if width is not None and len(terms) != width:
            raise TooShortError(f"{where} gives {len(terms)} numbers, and must give {width}.")
        return terms


def values_of(columns: Array, output: Output) -> Array:
    values = columns[..., output.columns]
    return (
        values
        if output.above is None
        else np.where(np.isnan(values), np.nan, values > output.above)
    )


def _start(field: Numbers) -> int:
    return field.start


def _readers(fields: list[Numbers], order: str) -> tuple[struct.Struct, np.dtype]:
    ends = [0, *(field.start + SIZES[field.code] for field in fields)]
    codes = (f"{field.start - end}x{field.code}" for field, end in zip(fields, ends, strict=False))
    layout = {
        "names": [f"f{k}" for k in range(len(fields))],
        "formats": [order + field.code for field in fields],
        "offsets": [field.start for field in fields],
    }
    return struct.Struct(order + "".join(codes)), np.dtype(layout)  # type: ignore[call-overload]
