"""C3D files: markers, and force plates of types 1 to 4."""

import logging
import re
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import Array, to_stamps
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats import c3d_sections
from com_estimation.recordings.lab.formats.c3d_plates import read_plates
from com_estimation.recordings.lab.formats.c3d_sections import BLOCK, Parameters
from com_estimation.recordings.lab.ground import axis_name, wrench_signals
from com_estimation.recordings.lab.landmarks import markers_from
from com_estimation.recordings.lab.read_options import UP_AXES, ReadOptions
from com_estimation.recordings.lab.trial import Trial

LIMIT_MB = 300
_COMPUTED = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")  # points that are no positions

log = logging.getLogger(__name__)


def recognises(head: bytes) -> bool:
    """The second byte is 0x50; the first is the block of the parameters, and no letter."""
    return len(head) > 24 and head[1] == 0x50 and 0 < head[0] < 32 and b"\0" in head[:BLOCK]


def read(path: Path, options: ReadOptions) -> Trial:
    if path.stat().st_size > LIMIT_MB * 1e6:
        raise RecordingError(f"{path} is larger than the limit of {LIMIT_MB} MB. Split the trial.")
    content = c3d_sections.load(path)
    parameters, points, analogs = content.parameters, content.points, content.analogs
    unit = options.units.get("length") or "".join(parameters.texts("POINT", "UNITS")[:1]) or "mm"
    scale = units.required_scale("length", unit, path)
    up = options.up or _plate_normal(parameters, analogs)

    trial = Trial(path, "C3D", clock="C3D")
    computed = {name for group in _COMPUTED for name in parameters.texts("POINT", group)}
    labels = parameters.texts("POINT", "LABELS") + parameters.texts("POINT", "LABELS2")
    labels = labels or [str(at + 1) for at in range(points.shape[1])]
    paths: dict[str, Array] = {}
    for at in np.argsort(np.isnan(points[..., 0]).sum(axis=0) == len(points), kind="stable"):
        if at < len(labels) and labels[at] and labels[at] not in computed:
            paths.setdefault(labels[at], points[:, at].copy())  # of a repeated label, the first
    screen = "".join(parameters.texts("POINT", "Y_SCREEN")[:1]).lower().lstrip("+")
    if paths:
        stamps = to_stamps(content.start_s + np.arange(len(points)) / content.rate)
        usual = screen if screen in UP_AXES else "z"
        trial.markers = markers_from(path, stamps, paths, scale, up, usual)
    if analogs.size:
        stamps = to_stamps(content.start_s + np.arange(analogs.shape[1]) / content.analog_rate)
        plates = read_plates(parameters, analogs, stamps, scale, up or "z", trial.markers)
        trial.signals = wrench_signals(plates, stamps, path, options)
    forces = [k for k in parameters.texts("ANALOG", "LABELS") if re.search(r"F\d?Z", k, re.I)]
    if forces and analogs.size and not trial.signals:
        log.warning("%s has the channel %s, but describes no force plate", path, forces[0])
    if not trial.signals and not trial.markers:
        raise RecordingError(f"{path} holds neither markers nor force plates. Export them too.")
    return trial


def _plate_normal(parameters: Parameters, analogs: Array) -> str | None:
    """Plates lie on the floor. The order of their corners varies, so the sign is taken as +."""
    corners = parameters.numbers("FORCE_PLATFORM", "CORNERS")
    if not corners.size or corners.size % 12 or not analogs.size:
        return None
    corners = corners.reshape((3, 4, -1), order="F")
    normals = np.cross((corners[:, 0] - corners[:, 3]).T, (corners[:, 0] - corners[:, 1]).T)
    sizes = np.abs(normals).sum(axis=0)
    return axis_name(sizes) if sizes.any() else None
