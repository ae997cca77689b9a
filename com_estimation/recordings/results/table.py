"""The columns of estimate.csv, and their text."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from com_estimation.core import sweep as out
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.rig.schema import Rig


def _from(start: int, names: str) -> dict[str, int]:
    return {name: start + i for i, name in enumerate(names.split())}


_STATE = (
    _from(out.COM, "com_x com_y com_z")
    | _from(out.VELOCITY, "com_vx com_vy com_vz")
    | _from(out.COM_VARIANCE, "com_sd_x com_sd_y com_sd_z")
    | _from(out.COP, "cop_x cop_y")
    | _from(out.CAPTURE, "capture_x capture_y")
    | _from(out.RELATIVE, "rel_x rel_y rel_vx rel_vy")
)
_MOMENTS = _from(out.MOMENTS, "ankle_moment knee_moment hip_moment")
# Columns from `Sweep.extras`: the name there, and the place within a row.
_MORE_MOMENTS = {
    "lumbar_moment": ("trunk_moments", 0),
    "thoracic_moment": ("trunk_moments", 1),
    "plate_ankle_moment": ("plate_moments", 0),
    "plate_knee_moment": ("plate_moments", 1),
    "plate_hip_moment": ("plate_moments", 2),
}
_WEARER_MOMENTS = {
    f"wearer_{joint}_moment": ("wearer_moments", k)
    for k, joint in enumerate(("ankle", "knee", "hip"))
}
_TCN = {
    "rel_capture_x": ("tcn_capture", 0),
    "rel_capture_y": ("tcn_capture", 1),
    "rel_familiar": ("tcn", 8),
    "rel_novelty": ("tcn_novelty", 0),
}
_VALIDITY = {
    "margin": out.MARGIN,
    "com_valid": out.COM_VALID,
    "velocity_valid": out.VELOCITY_VALID,
    "cop_valid": out.COP_VALID,
    "capture_valid": out.CAPTURE_VALID,
    "margin_valid": out.MARGIN_VALID,
    "cop_estimated": out.COP_ESTIMATED,
}
_OF_A_ROBOT = {
    "base": "base_x base_y base_z base_qx base_qy base_qz base_qw base_vx base_vy base_vz "
    "base_wx base_wy base_wz",
    "momentum": "momentum_x momentum_y momentum_z "
    "angular_momentum_x angular_momentum_y angular_momentum_z",
    "external_force": "external_force_x external_force_y external_force_z",
}
_POSE_COVARIANCE, _TWIST_COVARIANCE = 13, 49  # where they start in a row of extras["base"]
_BASE_DEVIATIONS = {
    f"base_sd_{name}": ("base", start + 7 * i)
    for start, names in ((_POSE_COVARIANCE, "x y z rx ry rz"), (_TWIST_COVARIANCE, "vx vy vz"))
    for i, name in enumerate(names.split())
}
_CELL_BYTES = 22  # sign, ten digits, point, nine decimals, separator


class Columns:
    """What estimate.csv holds after `time`. `feet` are given for a robot with a base filter."""

    def __init__(self, rig: Rig, feet: Sequence[str] | None = None) -> None:
        moments = rig.moments.enabled
        self._extras = (_MORE_MOMENTS if moments else {}) | (_TCN if rig.method == "tcn" else {})
        self._extras |= _WEARER_MOMENTS if moments and rig.exoskeleton.couple else {}
        sources = (
            _STATE | (_MOMENTS if moments else {}) | dict.fromkeys(self._extras, 0) | _VALIDITY
        )
        if feet is not None:
            robot = _robot_columns(feet)
            self._extras, sources = self._extras | robot, sources | dict.fromkeys(robot, 0)
        self.names = list(sources)
        self._sources = list(sources.values())
        self._deviations = [
            i for i, name in enumerate(sources) if name.startswith(("com_sd_", "base_sd_"))
        ]

    def of(self, sweep: out.Sweep) -> Array:
        table = sweep.out.take(self._sources, axis=1)
        for name, (extra, place) in self._extras.items():
            rows = sweep.extras.get(extra)
            column = np.nan if rows is None else rows if rows.ndim == 1 else rows[:, place]
            table[:, self.names.index(name)] = column == 1 if name == "rel_familiar" else column
        with np.errstate(invalid="ignore"):
            table[:, self._deviations] = np.sqrt(table[:, self._deviations])
        return table


def _robot_columns(feet: Sequence[str]) -> dict[str, tuple[str, int]]:
    columns = {
        name: (extra, place)
        for extra, names in _OF_A_ROBOT.items()
        for place, name in enumerate(names.split())
    }
    columns |= _BASE_DEVIATIONS
    for place, foot in enumerate(feet):
        name = "contact_" + re.sub(r"\W", "_", foot, flags=re.ASCII)
        columns[f"{name}_{place}" if name in columns else name] = "contact_probability", place
    return columns


def header(names: Iterable[str]) -> bytes:
    return ",".join(names).encode() + b"\n"


def lines(stamps: Array, values: Array) -> bytes:
    """A line for each row: its stamps in seconds, exactly, then its values to nine decimals.

    `stamps` is (n,) or (n, k) nanoseconds. A value beyond 1e9 is no measurement and becomes `nan`.
    """
    times = np.ascontiguousarray(stamps[:, None] if stamps.ndim == 1 else stamps, np.int64)
    text = np.empty(_CELL_BYTES * (times.size + values.size), np.uint8)
    return bytes(text[: _format(times, np.ascontiguousarray(values, float), text)].data)


@kernel
def _format(times: Array, values: Array, text: Array) -> int:
    at, stamps = 0, times.shape[1]
    for row in range(len(times)):
        for column in range(stamps + values.shape[1]):
            value = values[row, column - stamps] if column >= stamps else 0.0
            if abs(value) < 1e9:
                billionths = times[row, column] if column < stamps else round(value * 1e9)
                at = _put(billionths, column >= stamps, text, at)
            else:
                text[at], text[at + 1], text[at + 2] = ord("n"), ord("a"), ord("n")
                at += 3
            text[at] = ord(",")
            at += 1
        text[at - 1] = ord("\n")
    return at


@subroutine
def _put(billionths: int, trim: bool, text: Array, at: int) -> int:
    if billionths < 0:
        text[at] = ord("-")
        at += 1
    rest = abs(billionths)
    point, bound = at + 1, 10
    while rest // 1_000_000_000 >= bound:
        point, bound = point + 1, bound * 10
    for i in range(point + 9, at - 1, -1):
        if i != point:
            text[i] = ord("0") + rest % 10
            rest //= 10
    text[point] = ord(".")
    end = point + 10
    while trim and end > point and text[end - 1] <= ord("0"):
        end -= 1
    return end
