"""Force plates from columns of force, moment and centre of pressure."""

import logging

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.ground import LOADED_N, Plate, z_up
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.trial import Signal, moving_mean, seconds

NOMINAL_KG = 70.0
_SUMS = {"net", "total", "sum", "combined", "resultant"}

log = logging.getLogger(__name__)


def plates_from(
    sensors: Sensors, options: ReadOptions, up: str | None = None, applied: bool = False
) -> list[Plate]:
    """With `applied`, moments are about the given point, as in OpenSim, and not the plate's."""
    found = {name: c for name, c in sensors.items() if "force" in c or "cop" in c}
    found = {name: c for name, c in found.items() if "force" in c} or found
    found = {name: c for name, c in found.items() if not _SUMS & {*name.split("_")}} or found
    if not found:
        return []
    forces = {name: _force(c["force"], options) for name, c in found.items() if "force" in c}
    up = options.up or _vertical(list(forces.values()), next(iter(found.values())), up)
    plates = []
    for name, channels in found.items():
        force = z_up(forces[name], up) if forces else _nominal_force(channels["cop"], options)
        if np.isnan(force[:, 2]).all():
            continue
        plate = _plate(name, force, channels, up, options, applied)
        if plate.cop is not None and (name or applied or len(found) > 1):
            plate.position = np.zeros(3)  # CoPs in one file share the laboratory's frame
        plates.append(plate)
    return plates


def check_shear(signals: list[Signal], path: object) -> None:
    """Reverse shear that pushes the body towards its CoP.

    Standing, F = m w^2 (CoM - CoP), and the CoM cannot follow quick moves of the CoP. So shear
    and CoP move in opposition, unless the file holds the force on a plate whose z axis is down.
    """
    if not signals or seconds(stamps := signals[0].stamps)[-1] < 5:
        return
    if len(signals) > 1 and any(signal.position is None for signal in signals):
        return
    total = moving_mean(np.sum([signal.values for signal in signals], axis=0), stamps, 0.2)
    if not (np.isfinite(total[:, :5]).all() and (total[:, 2] > LOADED_N).all()):
        return
    both = np.column_stack([total[:, :2], total[:, [4, 3]] * (-1, 1) / total[:, 2:3]])
    quick = both - moving_mean(both, stamps, 1.0)
    shear, cop = quick[:, :2], quick[:, 2:]
    wrong = (shear * cop).sum(0) > 0.6 * np.linalg.norm(shear, axis=0) * np.linalg.norm(cop, axis=0)
    if wrong.any():
        for signal in signals:
            signal.values[:, :2] *= np.where(wrong, -1, 1)
            signal.values[:, 5] *= -1 if wrong.all() else np.nan
        log.warning(
            "%s: the shear along %s follows the CoP, so it acts on the plate, and is reversed. "
            "If the plate's z axis points down, give --up=-z, or left and right are mirrored",
            *(path, " and ".join(axis for axis, bad in zip("xy", wrong, strict=True) if bad)),
        )


def _force(channel: Channel, options: ReadOptions) -> Array:
    force, scale = channel.read(), channel.scale("force", options)
    return force * (scale or 1.0)


def _vertical(forces: list[Array], channels: dict[str, Channel], usual: str | None) -> str:
    """The axis that carries the weight; for a CoP alone, the one along which it does not move."""
    if not forces:
        return "y" if set(channels["cop"].columns) == {"x", "z"} else usual or "z"
    sizes = np.abs(np.nan_to_num(np.concatenate(forces)))
    if sizes.max() < 20 and sizes.any() and not channels["force"].unit:
        raise RecordingError(
            f"{channels['force'].table.path}: the force has no unit and never exceeds "
            f"{sizes.max():.3g}. Export it in newtons, or give --unit force=UNIT."
        )
    if sizes.max() < LOADED_N:
        return usual or "z"
    axis = "xyz"[int(np.argmax(sizes[sizes.max(axis=1) >= LOADED_N].sum(axis=0)))]
    return usual if usual and usual.endswith(axis) else axis


def _nominal_force(channel: Channel, options: ReadOptions) -> Array:
    """A wrench needs a load to carry a CoP."""
    mass = options.mass or NOMINAL_KG
    log.warning(
        "%s holds a CoP and no force. A constant load of %.1f kg is written with it, "
        "which is no measurement; --mass sets it",
        *(channel.table.path, mass),
    )
    return np.tile((np.nan, np.nan, mass * GRAVITY), (len(channel.table), 1))


def _plate(
    name: str,
    force: Array,
    channels: dict[str, Channel],
    up: str,
    options: ReadOptions,
    applied: bool,
) -> Plate:
    loaded = np.abs(force[:, 2]) > LOADED_N
    moment = np.full_like(force, np.nan)
    if "moment" in channels:
        moment = z_up(channels["moment"].read(), up)
        arms = np.abs(np.nan_to_num(moment[loaded, :2] / force[loaded, 2:])).max(axis=1)
        in_mm = loaded.any() and np.percentile(arms, 90) > 3  # no plate is 6 m long
        moment *= channels["moment"].scale("moment", options) or (1e-3 if in_mm else 1.0)
    if "cop" not in channels:
        return Plate(name, force, moment)
    cop = z_up(channels["cop"].read(), up)
    cop *= channels["cop"].scale("length", options) or _cop_scale(channels["cop"], cop, force)
    if applied:
        return Plate(name, force, np.nan_to_num(moment), cop)
    free = np.zeros_like(force)
    if "free_moment" in channels:
        channel = channels["free_moment"]
        axis = up[-1] if up[-1] in channel.columns else "z"
        free[:, 2] = channel.read(axis)[:, 0] * (channel.scale("moment", options) or 1.0)
        free[:, 2] *= -1 if up.startswith("-") else 1
    elif "moment" in channels:  # T = Mz - (r x F)z, where r = (-My, Mx) / Fz
        known, load = np.nan_to_num(moment), np.where(loaded, force[:, 2], np.inf)
        free[:, 2] = (known[:, 2] + (known[:, :2] * force[:, :2]).sum(axis=1) / load) * loaded
    return Plate(name, force, free, cop)


def _cop_scale(channel: Channel, cop: Array, force: Array) -> float:
    """Metres, if a CoP without a unit can be in metres."""
    points = np.nan_to_num(cop[np.abs(force[:, 2]) > LOADED_N, :2])
    if not len(points):
        return 1.0
    load = np.abs(np.nan_to_num(force[:, 2]))
    standing = load.std() < 0.03 * load.mean()
    reach, spread = np.percentile(np.abs(points), 99), points.std(axis=0).max()
    if reach < 15 and not (standing and spread > 0.15):
        return 1.0
    raise RecordingError(
        f"{channel.table.path}: the CoP has no unit and reaches {reach:.4g}, which is not in "
        "metres. Give --unit length=mm or --unit length=cm."
    )
