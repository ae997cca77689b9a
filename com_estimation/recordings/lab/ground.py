"""Ground reactions from plate channels: z up, acting on the body, and zeroed."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.trial import Signal, moving_mean, rate_hz, seconds

LOADED_N = 100.0
# Vertical axis: which of the file's axes become x, y and z, and their signs. Each is a rotation.
_TURNS = {
    "z": ((0, 1, 2), (1, 1, 1)),
    "-z": ((0, 1, 2), (1, -1, -1)),
    "y": ((0, 2, 1), (1, -1, 1)),
    "-y": ((0, 2, 1), (1, 1, -1)),
    "x": ((1, 2, 0), (1, 1, 1)),
    "-x": ((1, 2, 0), (1, -1, -1)),
}

log = logging.getLogger(__name__)


@dataclass
class Plate:
    """SI units, z up, NaN for what is not measured. The force may still be that on the plate.

    `moment` is about `cop` if there is one, and else about `position`.
    """

    label: str
    force: Array
    moment: Array
    cop: Array | None = None
    position: Array | None = None


def z_up(vectors: Array, up: str) -> Array:
    """Vectors turned so that the axis `up` becomes z. A NaN stays in its own component."""
    order, signs = _TURNS[up]
    return vectors[..., order] * signs


def axis_name(direction: Array) -> str:
    """The signed axis nearest to a direction."""
    axis = int(np.argmax(np.abs(direction)))
    return ("-" if direction[axis] < 0 else "") + "xyz"[axis]


def plate_axes(corners: Array) -> Array:
    """A plate's x, y and z as columns. Its corners are at (+x +y), (-x +y), (-x -y), (+x -y)."""
    x = corners[0] - corners[1]
    z = np.cross(x, corners[0] - corners[3])
    return np.column_stack([v / np.linalg.norm(v) for v in (x, np.cross(z, x), z)])


def borne_load(load: Array) -> float:
    """The typical vertical force while somebody is on the plates."""
    load = np.abs(np.nan_to_num(load))
    return float(np.median(load[load >= 0.3 * load.max()])) if load.size else 0.0


def wrench_signals(
    plates: list[Plate], stamps: Array, path: Path, options: ReadOptions
) -> list[Signal]:
    peaks = [_peak(plate.force[:, 2], stamps) for plate in plates]
    usual = sum(peak for peak in peaks if abs(peak) > LOADED_N)
    for plate, peak in zip(plates, peaks, strict=True):
        if (peak if abs(peak) > LOADED_N else usual) < 0:  # the ground can only push
            plate.force, plate.moment = -plate.force, -plate.moment
        if options.zero_plates:
            _zero(plate, stamps, path)
    if options.zero_plates and plates:
        _centre_shear(plates, stamps, path)
    return [_wrench(plate, stamps) for plate in plates]


def _peak(load: Array, stamps: Array) -> float:
    smooth = np.nan_to_num(moving_mean(load, stamps, 0.05))
    return float(smooth[np.argmax(np.abs(smooth))])


def _zero(plate: Plate, stamps: Array, path: Path) -> None:
    """Subtract what the plate reads while unloaded: a flat floor of its load, near zero."""
    load = moving_mean(plate.force[:, 2], stamps, 0.05)
    if np.isnan(load).all():
        return
    low = load <= np.nanpercentile(load, 1) + 40
    level = float(np.median(load[low]))
    empty = np.abs(load - level) < 6
    if not -LOADED_N < level < 40 or empty.sum() < max(0.6 * low.sum(), 0.1 * rate_hz(stamps)):
        return
    force, moment = (np.median(np.nan_to_num(v[empty]), 0) for v in (plate.force, plate.moment))
    if np.abs(force).max() > 2:
        plate.force = plate.force - force
        plate.moment = plate.moment - (moment if plate.cop is None else 0.0)
        log.warning(
            "%s: plate %s reads (%.0f, %.0f, %.0f) N unloaded, which is subtracted. "
            "--no-zero keeps it",
            *(path, plate.label or "1", *force),
        )


def _centre_shear(plates: list[Plate], stamps: Array, path: Path) -> None:
    """A body that stays on level plates has no mean horizontal acceleration.

    This finds the shear offset of a plate that is never unloaded.
    """
    loads = [np.nan_to_num(moving_mean(plate.force[:, 2], stamps, 0.05)) for plate in plates]
    used = [plate for plate, load in zip(plates, loads, strict=True) if load.max() > LOADED_N]
    if len(used) != 1 or seconds(stamps)[-1] < 10 or np.sum(loads, axis=0).min() < LOADED_N:
        return
    mean = np.nan_to_num(used[0].force).mean(axis=0)
    if np.hypot(*mean[:2]) > 0.1 * mean[2]:
        used[0].force = used[0].force - mean * (1, 1, 0)
        log.warning(
            "%s: plate %s has a mean shear of (%.0f, %.0f) N, which is subtracted as an offset. "
            "Give --no-zero if the subject leant on a rail or the plate is inclined",
            *(path, used[0].label or "1", *mean[:2]),
        )


def _wrench(plate: Plate, stamps: Array) -> Signal:
    force, torque, position = plate.force, plate.moment.copy(), plate.position
    if plate.cop is not None:
        loaded = force[:, 2] > LOADED_N
        heights = np.nan_to_num(plate.cop[loaded, 2])
        height = float(np.percentile(heights, 10)) if loaded.any() else np.nan
        arm = plate.cop - (0.0, 0.0, np.nan_to_num(height))
        arm[np.isnan(arm[:, 2]) | ~loaded | (np.abs(arm[:, 2]) < 1e-9), 2] = 0.0
        arm[np.isnan(arm) & (np.abs(force[:, 2:]) < 20)] = 0.0  # an empty plate has no CoP
        level = np.where(arm[:, 2:] == 0, 0.0, force[:, :2])  # shear has no lever on the surface
        torque[:, 0] += arm[:, 1] * force[:, 2] - arm[:, 2] * level[:, 1]
        torque[:, 1] += arm[:, 2] * level[:, 0] - arm[:, 0] * force[:, 2]
        torque[:, 2] += arm[:, 0] * force[:, 1] - arm[:, 1] * force[:, 0]
        if position is not None:
            position = np.array(
                [0.0, 0.0, height]
            )  # NaN if never loaded: it then lies on the floor
    return Signal("wrench", plate.label, stamps, np.hstack([force, torque]), position)
