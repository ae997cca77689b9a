"""Finds what each column of a table measures, from its name or from `--column`."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.landmarks import is_landmark, with_subjects
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.table import Table, key

# Quantity: its components in the order of `--column`, and the kind of its unit.
QUANTITIES = {
    "acc": ("xyz", "acc"),
    "gyro": ("xyz", "gyro"),
    "quat": ("wxyz", ""),
    "euler": ("xyz", "angle"),
    "pressure": ("z", "pressure"),
    "force": ("xyz", "force"),
    "moment": ("xyz", "moment"),
    "cop": ("xyz", "length"),
    "free_moment": ("z", "moment"),
}
# The first pattern that a name holds decides. `other` is what we have no use for.
_WORDS = {
    "other": r"mag(n\w*?)?|covariance|ang(ular)?_?acc\w*?|user_?acc\w*?|grav(ity)?|bias|accuracy",
    "free_acc": r"free_?acc(el(eration)?)?",
    "acc": r"(linear_?)?acc(el(erometer|eration)?)?",
    "gyro": r"gyr(o(scope)?)?|ang(ular)?_?(vel(ocity)?|rate)|rotation_?rate",
    "velocity_step": r"vel_?inc|\bdv",
    "turn_step": r"ori_?inc|\bdq",
    "euler": r"euler(_?angles?)?",
    "quat": r"quat(ernion)?|orientation",
    "free_moment": r"free_?(moment|torque)",
    "cop": r"cop|cent(er|re)_?of_?pressure",
    "pressure": r"baro(meter|metric)?(_?pressure)?|pressure",
    "moment": r"(ground_)?(moment|torque)s?|grm",
    "force": r"(ground_)?(reaction_)?forces?(?!_?pla)|grf",
}
_PATTERNS = {q: re.compile(rf"(?:{w})(?=$|_|[xyzw](_|$)|net|[lr]_)") for q, w in _WORDS.items()}
_LETTERS = {"a": "acc", "g": "gyro", "w": "gyro", "q": "quat", "f": "force", "m": "moment"}
_LETTERS |= {"c": "cop", "p": "cop", "t": "free_moment"}
_AXES = {"scalar": "w", "s": "w", "roll": "x", "pitch": "y", "yaw": "z", "e": "x", "n": "y"}
_AXES |= {"u": "z"} | {axis: axis for axis in "xyzw"}
_COORDINATE = re.compile(r"(.+?)[\W_]*(?:pos(?:ition)?[\W_]*)?([xyz])", re.I)
_VERTEBRA = re.compile(r"(.*_)?[a-z]\d+_?[xyz]")


@dataclass
class Channel:
    """The columns of one quantity of one sensor."""

    table: Table
    columns: dict[str, int] = field(default_factory=dict)
    unit: str = ""
    negated: set[str] = field(default_factory=set)
    values: dict[str, Array] | None = None  # in place of the columns, once cut or resampled

    def __len__(self) -> int:
        return len(self.table if self.values is None else next(iter(self.values.values())))

    def read(self, axes: str = "xyz") -> Array:
        """Values as written, NaN for a component that has no column."""
        values = np.full((len(self), len(axes)), np.nan)
        for at, axis in enumerate(axes):
            if self.values is not None:
                values[:, at] = self.values.get(axis, np.nan)
            elif axis in self.columns:
                sign = -1 if axis in self.negated else 1
                values[:, at] = sign * self.table.column(self.columns[axis])
        return values

    def changed(self, change: Callable[[Array], Array]) -> "Channel":
        """A copy in which `change` has been applied to each component."""
        return replace(self, values={axis: change(self.read(axis)[:, 0]) for axis in self.columns})

    def first(self, count: int) -> "Channel":
        """Its first rows only."""
        return self if count == len(self) else self.changed(lambda values: values[:count])

    def scale(self, kind: str, options: ReadOptions) -> float | None:
        """To SI by `--unit` or by the header; None if neither says."""
        unit = options.units.get(kind, self.unit)
        return units.required_scale(kind, unit, self.table.path) if unit else None


Sensors = dict[str, dict[str, Channel]]  # by sensor name, then quantity


def marker_columns(table: Table) -> dict[str, Channel]:
    """The landmarks among columns such as `C7 X`, `LASI.PosX` or `lToe_POS_x`."""
    found: dict[str, Channel] = {}
    for column, name in enumerate(table.names):
        if match := _COORDINATE.fullmatch(name[:200]):
            channel = found.setdefault(match[1], Channel(table, unit=table.units[column]))
            channel.columns.setdefault(match[2].lower(), column)
    return {
        name: found[label]
        for label, name in with_subjects(found).items()
        if is_landmark(name) and len(found[label].columns) == 3
    }


def recognised(table: Table) -> Sensors:
    """A column name that is repeated belongs to a further sensor."""
    sensors: Sensors = {}
    markers = {at for channel in marker_columns(table).values() for at in channel.columns.values()}
    seen: Counter[tuple[str, str, str]] = Counter()
    for column, name in enumerate(table.keys):
        if column not in markers and (meaning := _meaning(name)):
            owner, quantity, axis, suffix = meaning
            seen[owner, quantity, axis] += 1
            if (repeat := seen[owner, quantity, axis]) > 1:
                owner = f"{owner}_{repeat}".lstrip("_")
            channel = sensors.setdefault(owner, {}).setdefault(quantity, Channel(table))
            channel.columns[axis] = column
            unit = table.units[column] or suffix
            if unit and channel.unit and key(unit) != key(channel.unit):
                raise RecordingError(
                    f"{table.path}: {table.names[column]} is in {unit}, and its other components "
                    f"are in {channel.unit}. Give them one unit."
                )
            channel.unit = channel.unit or unit
    for channels in sensors.values():
        if markers and "force" not in channels:  # among markers, T10 and C3 are markers too
            for quantity, channel in list(channels.items()):
                if _VERTEBRA.fullmatch(table.keys[min(channel.columns.values())]):
                    del channels[quantity]
        if "force" in channels and "acc" in channels and "z" not in channels["acc"].columns:
            channels["cop"] = channels.pop("acc")  # Kistler's Ax and Ay
        if "quat" in channels and set(places := channels["quat"].columns) == {*"xyz4"}:
            channels["quat"].columns = {
                new: places[old] for old, new in zip("xyz4", "wxyz", strict=True)
            }
        if "bare" in channels and "w" in channels["bare"].columns:
            channels["quat"] = channels.pop("bare")
    return sensors


def mapped(table: Table, mapping: Mapping[str, str]) -> tuple[Sensors, set[str]]:
    """The sensors that `--column` describes in this table, and the entries that did so."""
    sensors: Sensors = {}
    used = set()
    for target, text in mapping.items():
        owner, _, quantity = target.rpartition(".")
        if quantity == "time":
            continue
        if quantity not in QUANTITIES:
            raise RecordingError(
                f"--column knows no {quantity!r}. Choose from time, {', '.join(QUANTITIES)}."
            )
        axes, names = QUANTITIES[quantity][0], [name.strip() for name in text.split(",")]
        if len(names) != len(axes) and (quantity, len(names)) != ("cop", 2):
            raise RecordingError(
                f"--column {target} needs {len(axes)} column names ({', '.join(axes)}). "
                "Leave one empty if the file lacks it."
            )
        given = {axis: name for axis, name in zip(axes, names, strict=False) if name}
        if any(has_column(table, name) for name in given.values()):
            columns = {axis: find_column(table, name) for axis, name in given.items()}
            negated = {axis for axis, name in given.items() if name.startswith("-")}
            unit = table.units[min(columns.values())]
            sensors.setdefault(key(owner), {})[quantity] = Channel(table, columns, unit, negated)
            used.add(target)
    return sensors, used


def has_column(table: Table, name: str) -> bool:
    return units.split_unit(name)[0] in table or key(name).isdecimal()


def find_column(table: Table, name: str) -> int:
    """By name, or by number from 1."""
    name = units.split_unit(name)[0]
    if name not in table and key(name).isdecimal() and 1 <= int(key(name)) <= len(table.names):
        return int(key(name)) - 1
    return table.index(name)


def _meaning(name: str) -> tuple[str, str, str, str] | None:
    """Sensor, quantity, component and trailing unit of a column's key."""
    name = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", "_", name[:200])
    if matrix := re.fullmatch(r"(.*?)_?mat(?:rix)?_([123])_?([123])", name):
        return matrix[1], "matrix", str(3 * int(matrix[2]) + int(matrix[3]) - 4), ""
    quantity = "bare"
    for candidate, pattern in _PATTERNS.items():
        if found := pattern.search(name):
            quantity, name = candidate, f"{name[: found.start()]}_{name[found.end() :]}"
            break
    if quantity == "other":
        return None
    if quantity == "bare":
        name = re.sub(r"(^|_)([a-z])_(\d+)_([xyz])(?=_|$)", r"\1\2\4_\3", name)  # F1X
    words = [word for word in name.split("_") if word not in ("", "axis", "element", "field")]
    for at in reversed(range(len(words))):
        if component := _component(quantity, words, at):
            quantity, axis = component
            before = [word for word in words[:at] if word != "q"]
            return _named(quantity, axis, before, words[at + 1 :])
    if quantity in ("pressure", "free_moment", "force"):
        return _named(quantity, "z", words[:-1], words[-1:])
    return None


def _component(quantity: str, words: list[str], at: int) -> tuple[str, str] | None:
    word = words[at]
    if quantity == "pressure":
        return (quantity, "z") if word == "scalar" else None
    if word in ("roll", "pitch", "yaw") and quantity in ("bare", "euler", "quat"):
        return "euler", _AXES[word]
    if word in ("0", "1", "2", "3", "4") and not {*words} & {*"xyzw", "scalar", "s"}:
        if quantity in ("quat", "turn_step") or (quantity == "bare" and words[at - 1] == "q"):
            return quantity.replace("bare", "quat"), "wxyz4"[int(word)]
        if quantity == "velocity_step":
            return quantity, "wxyz4"[int(word)]
    if word in _AXES:
        allowed = {"quat": "wxyz s scalar", "free_acc": "xyz e n u"}.get(quantity, "wxyz")
        return (quantity, _AXES[word]) if word in allowed else None
    if len(word) == 2 and word[1] in "xyzw":
        if quantity == "bare" and word[0] in _LETTERS:
            return _LETTERS[word[0]], word[1]
        if quantity == "force" and word[0] in "pmtc":  # OpenSim's ground_force_px
            return "cop" if word[0] in "pc" else "moment", word[1]
        if quantity != "bare" and word[0] in "vagwqfmcpt":
            return quantity, word[1]
    return None


def _named(
    quantity: str, axis: str, before: list[str], after: list[str]
) -> tuple[str, str, str, str]:
    kind, rest = QUANTITIES.get(quantity, ("", ""))[1], "_".join(after)
    if kind and rest and units.scale(kind, rest):
        return "_".join(before), quantity, axis, rest
    return "_".join(before + after), quantity, axis, ""
