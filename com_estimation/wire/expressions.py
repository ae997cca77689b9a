"""The expressions that pick numbers out of a message: `0, -0.01 * motors[0:6].angle + 1.57`."""

import difflib
import re
from typing import Any, NamedTuple

from com_estimation.core.errors import RigError
from com_estimation.wire.definitions import Numbers, Text, items_of, leaves

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_STEP = r"([A-Za-z]\w*)(?:\[(\*|\d+|\d*:\d*)\])?"
_TERM = re.compile(
    rf"(?P<sign>-)?(?:(?P<gain>{_NUMBER})\*)?(?P<path>{_STEP}(?:\.{_STEP})*)"
    rf"(?P<offset>[-+]{_NUMBER})?"
)


class Term(NamedTuple):
    """gain * field + offset, or a constant."""

    field: Numbers | None
    gain: float
    offset: float


class TooShortError(RigError):
    """This message lacks an element that others of its type may have."""


def terms_of(expression: str, tree: Any) -> list[Term]:
    """One term for each number. An array or a nested message gives all of its numbers."""
    terms = []
    for part in "".join(expression.split()).split(","):
        if re.fullmatch(f"-?{_NUMBER}", part):
            terms.append(Term(None, 0.0, float(part)))
            continue
        match = _TERM.fullmatch(part)
        if match is None:
            raise RigError(f"{part!r} cannot be read. Write it as in `-0.01 * motor[2].q + 1.5`.")
        gain = float(match["gain"] or 1) * (-1 if match["sign"] else 1)
        for leaf in leaves(select(match["path"], tree)):
            if isinstance(leaf, Text):
                raise RigError(f"{match['path']} holds text. Name a field of numbers.")
            terms.append(Term(leaf, gain, float(match["offset"] or 0)))
    return terms


def select(path: str, tree: Any) -> list[Any]:
    """The parts of the tree that a path names."""
    nodes = [tree]
    for step in path.split("."):
        match = re.fullmatch(_STEP, step.strip())
        if match is None:
            raise RigError(f"{path!r} is not the name of a field. Write it as in `motor[2].q`.")
        nodes = [_member(node, match[1]) for node in nodes]
        if match[2]:
            nodes = [item for node in nodes for item in _elements(node, match[1], match[2])]
    return nodes


def _member(node: Any, name: str) -> Any:
    if isinstance(node, list):
        raise RigError(f"an array comes before {name}. Give it an index, or [*] for all.")
    known = list(node) if isinstance(node, dict) else []
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There: {', '.join(known) or 'none'}."
        raise RigError(f"the message has no field {name}. {hint}")
    return node[name]


def _elements(node: Any, name: str, index: str) -> list[Any]:
    items = items_of(node)
    if items is None:
        raise RigError(f"{name} is no array. Leave out its index.")
    first, colon, last = index.replace("*", ":").partition(":")
    start = int(first or 0)
    stop = int(last or len(items)) if colon else start + 1
    if stop > len(items):
        raise TooShortError(f"{name} has {len(items)} elements, too few for [{index}].")
    return items[start:stop]
