"""Message types as lists of fields, and where each field lies in one serialised message."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from com_estimation.core.errors import RigError
from com_estimation.core.files import read_text
from com_estimation.wire.cdr import Cursor

# The format character of each number, under its names in .msg files and in IDL.
NUMBERS = {
    **dict.fromkeys(("bool", "boolean", "byte", "octet", "char", "uint8"), "B"),
    "int8": "b",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float": "f",
    "float64": "d",
    "double": "d",
}
SIZES = {"B": 1, "b": 1, "h": 2, "H": 2, "i": 4, "I": 4, "f": 4, "q": 8, "Q": 8, "d": 8}
SINGLE, SEQUENCE = -1, -2  # in place of the length of an array
MAX_FIELDS, MAX_DEPTH = 100_000, 30  # of one message; an array of numbers is one field

_SEPARATOR = "=" * 80 + "\n"
_ROS_TYPE = re.compile(r"(sequence<)?([\w/]+)(?:<=?\d+>?)?(?:, ?\d+)?>?(?:\[(\d+)\])?")


class Field(NamedTuple):
    name: str
    kind: str  # a key of NUMBERS, "string", or a type such as std_msgs/msg/Header
    length: int


Types = Mapping[str, list[Field]]


class Numbers(NamedTuple):
    """A number, or an array of numbers, in a message."""

    code: str
    start: int
    length: int  # or SINGLE


def types_from_text(name: str, text: str) -> Types:
    """From the definition in a bag: .msg text or IDL, with the types that it uses appended."""
    from rosbags.typesys import TypesysError, get_types_from_idl, get_types_from_msg

    try:
        if not text.startswith(f"{_SEPARATOR}IDL: "):
            return _from_rosbags(get_types_from_msg(text, name))
        parts = [part.partition("\n")[2] for part in text.split(_SEPARATOR)[1:]]
        return _from_rosbags({k: v for part in parts for k, v in get_types_from_idl(part).items()})
    except (TypesysError, ValueError, KeyError, AssertionError) as error:
        raise RigError(f"the definition of {name} cannot be parsed.") from error


def types_from_folder(name: str, folder: str | None) -> Types:
    """From the .msg files of the type's package, and ROS's standard types."""
    from rosbags.typesys import Stores, get_typestore

    types = _from_rosbags(get_typestore(Stores.ROS2_HUMBLE).fielddefs)
    for path in sorted(Path(folder).glob("*.msg")) if folder else ():
        text = read_text(path, RigError, limit_mb=1)
        own = f"{name.rpartition('/')[0]}/{path.stem}"
        types[own] = types_from_text(own, text)[own]
    return types


def _from_rosbags(parsed: Mapping[str, Any]) -> dict[str, list[Field]]:
    time = [Field("sec", "int32", SINGLE), Field("nanosec", "uint32", SINGLE)]
    types = {f"builtin_interfaces/msg/{name}": time for name in ("Time", "Duration")}
    for name, (_, fields) in parsed.items():
        types[name] = []
        for field, (node, detail) in fields:
            length = SINGLE
            if node.name in ("ARRAY", "SEQUENCE"):
                length = detail[1] if node.name == "ARRAY" else SEQUENCE
                node, detail = detail[0]
            types[name].append(Field(field, detail if node.name == "NAME" else detail[0], length))
    return types


def types_from_classes(name: str, load: Callable[[str], Any]) -> Types:
    """From rclpy's message classes, which `load` imports by name."""
    types: dict[str, list[Field]] = {}
    wanted = [name]
    while wanted:
        if (current := wanted.pop()) in types:
            continue
        fields = types[current] = []
        for field, text in load(current).get_fields_and_field_types().items():
            match = _ROS_TYPE.match(text)
            assert match, text
            kind = match[2].replace("/", "/msg/")
            fields.append(Field(field, kind, SEQUENCE if match[1] else int(match[3] or SINGLE)))
            wanted += [kind] * ("/" in kind)
    return types


class Walk:
    """The fields of one message as a tree of dicts and lists, with `Numbers` and strings as leaves.

    Every message of the same size that has the bytes of `guards` is laid out alike. Raises
    ValueError if the message is damaged.
    """

    def __init__(self, types: Types, name: str, raw: bytes, ros1: bool) -> None:
        self._types, self._cursor, self._fields = types, Cursor(raw, ros1), 0
        self.order = self._cursor.order
        self.guards: list[tuple[int, bytes]] = [] if ros1 else [(0, raw[:2])]
        self.tree = self._one(name, 0)

    def _one(self, kind: str, depth: int) -> Any:
        cursor, self._fields = self._cursor, self._fields + 1
        if self._fields > MAX_FIELDS or depth > MAX_DEPTH:
            raise ValueError("too many fields")
        if code := NUMBERS.get(kind):
            return Numbers(code, cursor.skip(SIZES[code]), SINGLE)
        if kind == "string":
            start = cursor.skip(1, self._count())
            return Text(start, cursor.raw[start : cursor.at])
        if kind not in self._types:
            raise RigError(f"the definition of {kind} is missing, or it is not supported.")
        if not self._types[kind] and not cursor.ros1:
            cursor.skip(1)  # ROS 2 gives an empty type one byte
        return {field.name: self._field(field, depth + 1) for field in self._types[kind]}

    def _field(self, field: Field, depth: int) -> Any:
        if field.length == SINGLE:
            return self._one(field.kind, depth)
        code = NUMBERS.get(field.kind)
        if self._cursor.is_xcdr2 and not code:
            self._cursor.skip(4)  # its size in bytes
        length = self._count() if field.length == SEQUENCE else field.length
        if code:
            return Numbers(code, self._cursor.skip(SIZES[code], length), length)
        return [self._one(field.kind, depth) for _ in range(length)]

    def _count(self) -> int:
        count, end = self._cursor.count(), self._cursor.at
        self.guards.append((end - 4, self._cursor.raw[end - 4 : end]))
        return count


class Text(NamedTuple):
    """A string in a message."""

    start: int
    raw: bytes


def leaves(node: Any) -> Iterator[Numbers | Text]:
    """The single numbers and strings of a part of the tree, in order."""
    if isinstance(node, Text) or (isinstance(node, Numbers) and node.length == SINGLE):
        yield node
    else:
        for item in node.values() if isinstance(node, dict) else items_of(node) or []:
            yield from leaves(item)


def items_of(node: Any) -> list[Any] | None:
    """The elements of an array; None if it is none."""
    if isinstance(node, Numbers) and node.length != SINGLE:
        step = SIZES[node.code]
        return [Numbers(node.code, node.start + k * step, SINGLE) for k in range(node.length)]
    return node if isinstance(node, list) else None
