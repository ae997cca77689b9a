"""Force plates from columns of force, moment and centre of pressure."""

import logging
import re
import shlex

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.mechanics import centre_of_pressure
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.recordings.lab import units
from com_estimation.recordings.lab.formats.columns import Channel, Sensors
from com_estimation.recordings.lab.ground import LOADED_N, Plate, borne_load, z_up
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.lab.trial import Signal, moving_mean, seconds

NOMINAL_KG = 70.0
_LIGHT_N, _LIGHTEST_N = 300.0, 200.0  # a weight in pounds or kilograms stays below these
_LOAD = re.compile(r"(^|_)(for|frc|load|weight|mass|kg|newtons?|vertical|v?grf)[xyzv]?(_|$)")
_Z_DOWN = "If the plate's z axis points down, give --up=-z, or left and right are mirrored"
_SUMS = {"net", "total", "sum", "combined", "resultant"}

log = logging.getLogger(__name__)


def plates_from(
    sensors: Sensors, options: ReadOptions, up: str | None = None, applied: bool = False
) -> list[Plate]:
    """With `applied`, moments are about the given point, as in OpenSim, and not the plate's."""
    found = {name: c for name, c in sensors.items() if "force" in c or "cop" in c}
    found = {name: c for name, c in found.items() if "force" in c} or found
    sums = {name: c for name, c in found.items() if _SUMS & {*name.split("_")}}
    if any("force" in channels for channels in found.values()):
        found = {name: c for name, c in found.items() if name not in sums} or found
    else:  # without forces, the CoPs of several plates cannot be added up
        found = sums or found
    if not found:
        return []
    forces = {name: _force(c["force"], options) for name, c in found.items() if "force" in c}
    up = options.up or _vertical(list(forces.values()), next(iter(found.values())), up)
    if forces:
        load = np.nansum([z_up(force, up)[:, 2] for force in forces.values()], axis=0)
        _check_force_unit(load, found, up, options)
    plates = []
    for name, channels in found.items():
        if forces:
            force = z_up(forces[name], up)
        else:
            force = _nominal_force(channels["cop"], options, len(found))
        if np.isnan(force[:, 2]).all():
            continue
        plate = _plate(name, force, channels, up, options, applied)
        if plate.cop is not None and (name or applied or len(found) > 1):
            plate.position = np.zeros(3)  # CoPs in one file share the laboratory's frame
        plates.append(plate)
    return plates


def check_shear(signals: list[Signal], path: object, options: ReadOptions) -> bool:
    """Reverse shear that pushes the body towards its CoP. False if the trial cannot show that.

    Standing, F = m w^2 (CoM - CoP), and the CoM cannot follow quick moves of the CoP. So shear
    and CoP move in opposition, unless the file holds the force on a plate whose z axis is down.
    """
    if not signals or seconds(stamps := signals[0].stamps)[-1] < 1.5:
        return False
    if len(signals) > 1 and any(signal.position is None for signal in signals):
        return False
    total = moving_mean(np.sum([signal.values for signal in signals], axis=0), stamps, 0.2)
    if not (np.isfinite(total[:, :5]).all() and (total[:, 2] > LOADED_N).all()):
        return False
    both = np.column_stack([total[:, :2], centre_of_pressure(total[:, :3], total[:, 3:])])
    quick = both - moving_mean(both, stamps, 1.0)
    shear, cop = quick[:, :2], quick[:, 2:]
    wrong = (shear * cop).sum(0) > 0.6 * np.linalg.norm(shear, axis=0) * np.linalg.norm(cop, axis=0)
    if wrong.any():
        for signal in signals:
            signal.values[:, :2] *= np.where(wrong, -1, 1)
            signal.values[:, 5] *= -1 if wrong.all() else np.nan
        log.warning(
            "%s: the shear along %s follows the CoP, so it acts on the plate, and is reversed. %s",
            *(path, " and ".join(axis for axis, bad in zip("xy", wrong, strict=True) if bad)),
            options.advice(_Z_DOWN),
        )
    return True


def check_axes(signals: list[Signal], path: object, options: ReadOptions) -> None:
    """For a table that does not say which way the z axis of its plates points."""
    unplaced = [s for s in signals if s.position is None and np.isfinite(s.values[:, :5]).all()]
    if not check_shear(signals, path, options) and unplaced and not options.up:
        log.warning(
            "%s: the trial does not show whether its forces act on the body or on the plate. %s",
            *(path, options.advice(_Z_DOWN)),
        )


def _force(channel: Channel, options: ReadOptions) -> Array:
    force, scale = channel.read(), channel.scale("force", options)
    return force * (scale or 1.0)


def _check_force_unit(load: Array, found: Sensors, up: str, options: ReadOptions) -> None:
    """A force without a unit is in newtons only if it then is the weight of a person."""
    channels = next(iter(found.values()))
    channel, weight = channels["force"], borne_load(load)
    if channel.scale("force", options) or not 20 < weight < _LIGHT_N:
        return
    if options.mass and 0.35 < weight / (options.mass * GRAVITY) < 1.3:
        return
    advice, lever = "--unit force=lbf, kg or N", 0.0
    if "moment" in channels and not channels["moment"].scale("moment", options):
        advice += ", and --unit moment=in-lb, ft-lb, Nm or Nmm"
        lever = borne_load(np.hypot(*z_up(channels["moment"].read(), up).T[:2])) / weight
    text = f"{channel.table.path}: the force has no unit, and the load of {weight:.0f}"
    if weight < _LIGHTEST_N or 1 < lever < 15 or options.mass:  # such a lever is in inches
        raise RecordingError(f"{text} is too small to be a person's in N. Give {advice}.")
    log.warning("%s is taken as N. %s", text, options.advice(f"If that is wrong, give {advice}"))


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


def _nominal_force(channel: Channel, options: ReadOptions, plates: int) -> Array:
    """A wrench needs a load to carry a CoP."""
    table, mass = channel.table, (options.mass or NOMINAL_KG) / plates
    loads = [name for name, text in zip(table.names, table.keys, strict=True) if _LOAD.search(text)]
    if loads and not options.columns:
        cop = [table.names[channel.columns[axis]] for axis in sorted(channel.columns)]
        raise RecordingError(
            f"{table.path} has a CoP, and {loads[-1]!r} may be its load. If so, give --column "
            f"force={shlex.quote(',,' + loads[-1])}; in any case --column "
            f"cop={shlex.quote(','.join(cop))}."
        )
    log.warning(
        "%s holds a CoP and no force. A constant load of %.1f kg is written with it, "
        "which is no measurement; --mass sets it",
        *(table.path, mass),
    )
    return np.tile((np.nan, np.nan, mass * GRAVITY), (len(channel), 1))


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
        channel = channels["moment"]
        moment *= channel.scale("moment", options) or _moment_scale(channel, moment, force, options)
    if "cop" not in channels:
        return Plate(name, force, moment)
    cop, channel = z_up(channels["cop"].read(), up), channels["cop"]
    cop *= channel.scale("length", options) or _cop_scale(channel, cop, force, moment)
    reach = np.abs(np.nan_to_num(cop[loaded])).max(initial=0.0)
    if "length" in options.units and 0 < reach < 0.003:
        log.warning(
            "%s: in %s its CoP stays within %.2g mm of the origin. If that unit is meant for "
            "another file, give --unit FILE:length=UNIT",
            *(channel.table.path, options.units["length"], 1e3 * reach),
        )
    if applied:
        return Plate(name, force, np.nan_to_num(moment), cop)
    free = np.zeros_like(force)
    if "free_moment" in channels:
        channel = channels["free_moment"]
        axis = up[-1] if up[-1] in channel.columns else "z"
        free[:, 2] = channel.read(axis)[:, 0] * (channel.scale("moment", options) or 1.0)
        free[:, 2] *= -1 if up.startswith("-") else 1
    elif "moment" in channels:  # T = Mz - (r x F)z
        known = np.nan_to_num(moment)
        x, y = centre_of_pressure(force, known).T
        free[:, 2] = np.where(loaded, known[:, 2] - x * force[:, 1] + y * force[:, 0], 0.0)
    return Plate(name, force, free, cop)


def _sways_too_far(points: Array, force: Array) -> bool:
    """Whether somebody who stands still would move the CoP further than feet are long."""
    load = np.abs(force[:, 2])
    low, middle, high = np.percentile(load, (10, 50, 90))
    first, last = np.percentile(np.nan_to_num(points), (10, 90), axis=0)
    return bool(high - low < 0.06 * middle and (last - first).max() > 0.4)


def _moment_scale(channel: Channel, moment: Array, force: Array, options: ReadOptions) -> float:
    """N m or N mm, by the lever arm."""
    loaded = np.abs(force[:, 2]) > LOADED_N
    if not loaded.any():
        return 1.0
    lever = np.nan_to_num(centre_of_pressure(np.nan_to_num(force[loaded]), moment[loaded]))
    in_newtons = units.scale("force", options.units.get("force", "N")) == 1
    if in_newtons and np.percentile(np.abs(lever).max(axis=1), 90) > 3:  # no plate is 6 m long
        return 1e-3
    if not lever.any() or (in_newtons and not _sways_too_far(lever, force[loaded])):
        return 1.0
    raise RecordingError(
        f"{channel.table.path}: the moments have no unit, and N m is unlikely. "
        "Give --unit moment=Nm, Nmm, Ncm, in-lb or ft-lb."
    )


def _cop_scale(channel: Channel, cop: Array, force: Array, moment: Array) -> float:
    """The unit in which the CoP moves as the moments say; else metres, if it can be."""
    loaded = np.abs(force[:, 2]) > LOADED_N
    points = np.nan_to_num(cop[loaded, :2])
    if not len(points):
        return 1.0
    reach = np.percentile(np.abs(points), 99)
    if reach < 15 and not _sways_too_far(points, force[loaded]):
        return 1.0
    lever = centre_of_pressure(np.nan_to_num(force[loaded]), moment[loaded])
    for scale in units.UNITS["length"].values():
        if np.abs(scale * points - lever).std(axis=0).max() < 0.2 * lever.std(axis=0).max():
            return scale
    raise RecordingError(
        f"{channel.table.path}: the CoP has no unit and reaches {reach:.4g}, which is not in "
        "metres. Give --unit length=mm or --unit length=cm."
    )
