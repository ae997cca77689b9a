"""C3D files: markers, and force plates of types 1 to 4. ezc3d parses the container."""

import logging
import struct
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array, to_stamps
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats import c3d_child
from com_estimation.recordings.lab.formats.c3d_plates import Parameters, read_plates
from com_estimation.recordings.lab.ground import axis_name, wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import UP_AXES, ReadOptions
from com_estimation.recordings.lab.trial import Trial

LIMIT_MB = 300
_BLOCK = 512
_COMPUTED = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")  # points that are no positions

log = logging.getLogger(__name__)


def recognises(head: bytes) -> bool:
    """The second byte is 0x50; the first is the block of the parameters, and no letter."""
    return len(head) > 24 and head[1] == 0x50 and 0 < head[0] < 32 and b"\0" in head[:_BLOCK]


def read(path: Path, head: bytes, options: ReadOptions) -> Trial:
    c3d = _load(path, head)
    parameters, points, analogs = Parameters(path, c3d), c3d["points"], c3d["analogs"]
    first_frame, rate, analog_rate = c3d["timing"]
    if not 0.1 < rate < 1e5 or (analogs.size and not 0.1 < analog_rate < 1e6):
        raise RecordingError(
            f"{path} has rates of {rate:g} and {analog_rate:g} Hz. Export it again."
        )
    start = first_frame / rate
    unit = options.units.get("length") or "".join(parameters.texts("POINT", "UNITS")[:1]) or "mm"
    scale = units.required_scale("length", unit, path)
    up = options.up or _plate_normal(parameters, analogs)

    trial = Trial(path, "C3D", clock="C3D")
    computed = {name for group in _COMPUTED for name in parameters.texts("POINT", group)}
    labels = parameters.texts("POINT", "LABELS") + parameters.texts("POINT", "LABELS2")
    paths = {
        label: points[:3, at].T.copy()
        for at, label in enumerate(labels[: points.shape[1]])
        if label not in computed
    }
    screen = "".join(parameters.texts("POINT", "Y_SCREEN")[:1]).lower().lstrip("+")
    if paths and points.shape[2]:
        stamps = to_stamps(start + np.arange(points.shape[2]) / rate)
        usual = screen if screen in UP_AXES else "z"
        trial.markers = markers_from(path, stamps, paths, scale, up, usual)
    if analogs.size:
        stamps = to_stamps(start + np.arange(analogs.shape[1]) / analog_rate)
        plates = read_plates(parameters, analogs, stamps, scale, up or "z", trial.markers)
        trial.signals = wrench_signals(plates, stamps, path, options)
    if not trial.signals and not trial.markers:
        raise RecordingError(f"{path} holds neither markers nor force plates. Export them too.")
    return trial


def _load(path: Path, head: bytes) -> dict[str, Array]:
    size = path.stat().st_size
    if size > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} is larger than the limit of {LIMIT_MB} MB. Split the trial.")
    parameters = (head[0] - 1) * _BLOCK
    order = ">" if head[parameters + 3 : parameters + 4] == b"\x56" else "<"  # MIPS is big-endian
    first, last, data_block = struct.unpack_from(order + "6xHH6xH", head)
    if size <= (data_block - 1) * _BLOCK:
        raise RecordingError(f"{path} ends before its first sample. Copy or export it again.")
    try:
        c3d = c3d_child.parse(path)
    except ValueError as cause:
        raise RecordingError(f"{path} is a damaged C3D file ({cause}). Export it again.") from cause
    if last < 0xFFFF and (frames := c3d["points"].shape[2]) < last - first and c3d["points"].size:
        log.warning("%s is cut short: it holds %d of %d frames", path, frames, last - first + 1)
    return c3d


def _plate_normal(parameters: Parameters, analogs: Array) -> str | None:
    """Plates lie on the floor. The order of their corners varies, so the sign is taken as +."""
    corners = parameters.numbers("FORCE_PLATFORM", "CORNERS")
    if corners.ndim != 3 or corners.shape[:2] != (3, 4) or not analogs.size:
        return None
    normals = np.cross((corners[:, 0] - corners[:, 3]).T, (corners[:, 0] - corners[:, 1]).T)
    sizes = np.abs(normals).sum(axis=0)
    return axis_name(sizes) if sizes.any() else None
