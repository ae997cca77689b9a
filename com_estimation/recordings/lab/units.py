"""Units as file headers spell them."""

import math
import re

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY

_DEGREE, _POUND = math.pi / 180, 4.4482216

# Quantity: SI value of each unit. Spellings are compared without case and punctuation.
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0},
    "acc": {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1e3, "mm/s^2": 1e-3, "ft/s^2": 0.3048},
    "gyro": {"rad/s": 1.0, "deg/s": _DEGREE},
    "angle": {"rad": 1.0, "deg": _DEGREE},
    "pressure": {"Pa": 1.0, "hPa": 100.0, "mbar": 100.0, "kPa": 1e3, "bar": 1e5},
    "force": {"N": 1.0, "kN": 1e3, "kg": GRAVITY, "kgf": GRAVITY, "lbf": _POUND, "lb": _POUND},
    "moment": {
        "Nm": 1.0,
        "Nmm": 1e-3,
        "Ncm": 1e-2,
        "lbf in": _POUND * 0.0254,
        "lbf ft": _POUND * 0.3048,
    },
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254},
}
_SPELLINGS = (
    ("[\u00b5\u03bc]|micro", "u"),
    ("milli", "m"),
    ("centi", "c"),
    ("nano", "n"),
    ("\u00b2", "2"),
    ("[\u00b0\u00ba]|degrees?", "deg"),
    ("radians?", "rad"),
    ("sec(ond)?s?", "s"),
    ("met(er|re)s?|^mete$", "m"),
    ("newtons?", "n"),
    ("^dps$", "degs"),
    ("s/s$", "s2"),
    (r"s\^?-1$", "s"),
    (r"[\W_]", ""),
    ("^(in|ft)lbf?s?$|^lbs?(in|ft)$", r"lbf\1\2"),
    ("^lbs$", "lb"),
)
_UNUSED = {"ut", "au", "degc", "v", "mv", "hz", "gauss", ""}
_BRACKETS = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]\d][^()\[\]]*?)\s*[)\]]")


def split_unit(header: str) -> tuple[str, str]:
    """`Gyroscope X (deg/s)` as name and unit; the unit is empty if there is none."""
    found = _BRACKETS.fullmatch(header[:300])
    return (found[1], found[2]) if found and found[1] else (header, "")


def scale(quantity: str, unit: str) -> float | None:
    """The SI value of one `unit`, or None if it is no unit of `quantity`."""
    wanted = _spelling(unit)
    return next((k for name, k in UNITS[quantity].items() if _spelling(name) == wanted), None)


def is_unit(text: str) -> bool:
    return _spelling(text) in _UNUSED or any(scale(quantity, text) for quantity in UNITS)


def required_scale(quantity: str, unit: str, where: object) -> float:
    if quantity not in UNITS:
        raise RecordingError(f"--unit knows no {quantity!r}. Choose from {', '.join(UNITS)}.")
    found = scale(quantity, unit)
    if found is None:
        raise RecordingError(
            f"{where}: {unit!r} is no known unit of {quantity}. "
            f"Give --unit {quantity}=UNIT with one of {', '.join(UNITS[quantity])}."
        )
    return found


def _spelling(unit: str) -> str:
    unit = unit.lower().strip()
    for pattern, replacement in _SPELLINGS:
        unit = re.sub(pattern, replacement, unit)
    return unit
