"""XDF, as Lab Streaming Layer records it. Each stream is a table, and all share one clock."""

from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.extras import require
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats.arrays import sheet_of
from com_estimation.recordings.lab.table import LIMIT_MB, Sheet

_UNUSED = ("eeg", "emg", "ecg", "audio", "gaze", "markers")  # types of stream


def sheets(path: Path) -> list[Sheet]:
    """Named like files in a folder: `trial.xdf/pelvis`. The time is the last column."""
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} is larger than the limit of {LIMIT_MB} MB. Split the trial.")
    pyxdf = require("pyxdf", "files")
    try:
        streams, _ = pyxdf.load_xdf(str(path))
    except Exception as cause:  # of many kinds, in a damaged file
        raise RecordingError(f"{path} is a damaged XDF file ({cause}). Copy it again.") from cause
    found = []
    for stream in streams:
        info, series = stream["info"], stream["time_series"]
        if (
            isinstance(series, np.ndarray)
            and series.size
            and _text(info, "type").lower() not in _UNUSED
        ):
            columns = dict(zip(_names(info, series.shape[1]), series.T, strict=True))
            name = _text(info, "name").replace("/", " ").strip(".") or "stream"
            found.append(sheet_of(path / name, columns | {"time [s]": stream["time_stamps"]}))
    return found


def _children(element: Any, name: str) -> list[Any]:
    return (element.get(name) if isinstance(element, dict) else None) or [None]


def _text(element: Any, name: str) -> str:
    return " ".join(str(_children(element, name)[0] or "").split())


def _names(info: Any, count: int) -> list[str]:
    """The channels' labels with their units; `channel 1` and so on if they have none."""
    channels = _children(_children(_children(info, "desc")[0], "channels")[0], "channel")
    names = []
    for channel in channels:
        label, unit = _text(channel, "label"), _text(channel, "unit").replace("_per_", "/")
        label = f"sender's {label}" if "time" in label.lower() else label
        names.append(f"{label} [{unit}]" if unit and units.is_unit(unit) else label)
    if len(set(names)) == len(names) == count and all(names):
        return names
    return [f"channel {number + 1}" for number in range(count)]
