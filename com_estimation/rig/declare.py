"""Declares a parameter once; validation, ROS parameters and the reference page follow from it."""

import difflib
import math
import types
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from com_estimation.core.errors import RigError

Section = TypeVar("Section")


@dataclass(frozen=True)
class Spec:
    """Range and choices apply to each element of a list and each value of a mapping."""

    doc: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] = ()
    is_path: bool = False  # relative to the rig file
    takes_flags: bool = False  # text for which YAML's true and false may be written


def setting(default: Any, doc: str, unit: str = "", **limits: Any) -> Any:
    """A field of a frozen dataclass. `default` may be a factory, or MISSING if it is required."""
    metadata = {"spec": Spec(doc, unit, **limits)}
    if callable(default):
        return field(default_factory=default, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared(section: type) -> dict[str, tuple[Any, Spec, Any]]:
    """The type, spec and default of each parameter of a section."""
    hints = get_type_hints(section)
    return {
        f.name: (
            hints[f.name],
            f.metadata["spec"],
            f.default if f.default_factory is MISSING else f.default_factory(),
        )
        for f in fields(section)
    }


def required_type(hint: Any) -> Any:
    """`X` for `X | None`."""
    if get_origin(hint) in (Union, types.UnionType):
        return next(option for option in get_args(hint) if option is not type(None))
    return hint


def parse(section: type[Section], data: Any, where: str = "", base: Path | None = None) -> Section:
    """Build a section from plain YAML data. `where` is its dotted name, for messages."""
    known = declared(section)
    values = {}
    for key, value in _mapping(data, where or "the file").items():
        name = f"{where}.{key}".lstrip(".")
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"Known here: {', '.join(known)}."
            raise RigError(f"{name} is not a parameter. {remedy}")
        values[key] = _convert(known[key][0], known[key][1], value, name, base)
    for key, (_, spec, default) in known.items():
        if default is MISSING and key not in values:
            raise RigError(f"{where}.{key} is missing. Add it: {spec.doc}".lstrip("."))
    return section(**values)


def flatten(section: Any, where: str = "") -> Iterator[tuple[str, Any, Any, Spec]]:
    """Yield the dotted name, value, type and spec of every leaf of a parsed section."""
    for key, (hint, spec, _) in declared(type(section)).items():
        yield from _leaves(getattr(section, key), hint, spec, f"{where}.{key}".lstrip("."))


def _leaves(value: Any, hint: Any, spec: Spec, name: str) -> Iterator[tuple[str, Any, Any, Spec]]:
    if is_dataclass(value):
        yield from flatten(value, name)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, get_args(required_type(hint))[1], spec, f"{name}.{key}")
    else:
        yield name, value, required_type(hint), spec


def _mapping(data: Any, name: str) -> dict[str, Any]:
    if data is None:
        return {}
    if not isinstance(data, Mapping):
        raise RigError(f"{name} must be a mapping of `name: value` lines, not {_shown(data)}.")
    return {str(key): value for key, value in data.items()}


def _convert(hint: Any, spec: Spec, value: Any, name: str, base: Path | None) -> Any:
    kind = required_type(hint)
    if value is None and kind is not hint:
        return None
    if isinstance(kind, type) and is_dataclass(kind):
        return parse(kind, value, name, base)
    if get_origin(kind) is dict:
        items = _mapping(value, name).items()
        return {k: _convert(get_args(kind)[1], spec, v, f"{name}.{k}", base) for k, v in items}
    if get_origin(kind) is tuple:
        parts = get_args(kind)
        count = None if parts[-1] is Ellipsis else len(parts)
        if not isinstance(value, list | tuple) or count not in (None, len(value)):
            size = f" of {count} values" if count else ""
            raise RigError(f"{name} must be a list{size} in brackets, not {_shown(value)}.")
        return tuple(_convert(parts[0], spec, item, name, base) for item in value)
    if spec.takes_flags and isinstance(value, bool):
        return str(value).lower()
    return _checked(_scalar(kind, value, name), spec, name, base)


def _scalar(kind: type, value: Any, name: str) -> Any:
    if kind is bool and isinstance(value, bool):
        return value
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        if kind is str:
            return str(value)
        try:
            number = float(value)  # YAML 1.1 reads 1e-3 as text
        except (ValueError, OverflowError):
            number = math.nan
        if math.isfinite(number) and (kind is float or (kind is int and number.is_integer())):
            return kind(value if isinstance(value, int) else number)
    wanted = {bool: "true or false", int: "a whole number", float: "a number like 1.5", str: "text"}
    raise RigError(f"{name} must be {wanted[kind]}, not {_shown(value)}.")


def _checked(value: Any, spec: Spec, name: str, base: Path | None) -> Any:
    if spec.choices:
        for choice in spec.choices:
            if choice == value or str(choice).lower() == str(value).strip().lower():
                return choice
        options = ", ".join(map(str, spec.choices))
        raise RigError(f"{name} is {_shown(value)}. Choose one of: {options}.")
    if (spec.low is not None and value < spec.low) or (spec.high is not None and value > spec.high):
        raise RigError(f"{name} is {value:g}. It must be {describe_range(spec)}.")
    if spec.is_path and value:
        return str((base or Path.cwd()) / Path(value).expanduser())
    return value


def describe_range(spec: Spec) -> str:
    if spec.low is None or spec.high is None:
        bound = f"at least {spec.low:g}" if spec.low is not None else f"at most {spec.high:g}"
        return f"{bound} {spec.unit}".strip()
    return f"from {spec.low:g} to {spec.high:g} {spec.unit}".strip()


def _shown(value: Any) -> str:
    return f"a {type(value).__name__}" if isinstance(value, list | dict) else repr(value)[:60]
