"""Trials from a lab's own recording: IMUs, force plates and a reference CoM."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_dilation, uniform_filter1d
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import (
    ACC,
    GYRO,
    QUAT,
    Array,
    Recording,
    to_stamps,
)
from com_estimation.core.sweep import COP, Sweep
from com_estimation.estimators.tcn.model import ENCODERS, HISTORY, RATE_HZ, encoder_channels
from com_estimation.estimators.tcn.stream import MAX_GAP_NS
from com_estimation.pipeline.offline import estimate
from com_estimation.rig.schema import Rig, override
from com_estimation.rig.subject import Coupling
from com_estimation.training import platform
from com_estimation.training.data import Trial, make_labels, runs

_log = logging.getLogger(__name__)
_LIGHT, _AROUND = 0.3, 30  # of the usual load; and samples left out on each side of less than that
_SLOWEST_M_S = 0.2


def trials_from_recording(
    recording: Recording,
    reference: Mapping[str, Array],
    rig: Rig,
    subject: str,
    name: str,
    compensation: platform.Compensation | None = None,
) -> list[Trial]:
    """`reference` has `time` (s, as the stamps), `com_x` and `com_y`, in the plates' world.

    The IMUs go through the same units, mounts and checks as in `estimate`. The recording is cut
    where they drop out, and between the perturbations of a platform. No label is made in flight,
    nor while a foot is beside the plates.
    """
    if "com_x" not in reference or "com_y" not in reference:
        raise RecordingError(f"the reference of {name} has no com_x and com_y. Add them.")
    whole = platform.in_memory(recording)
    if compensation:
        whole = platform.compensate(whole, compensation)
    worn = [block for block in whole.blocks if not platform.on_platform(block.stream)]
    if not {"imu", "wrench"} <= {block.stream.kind for block in worn}:
        raise RecordingError(f"{name} needs IMUs on /imu/<segment> and plates on /wrench/<name>.")
    # This method needs no body model, and gives the measured CoP.
    plain = override(rig, {"method": "cop_lowpass", "moments.enabled": False})
    estimation = estimate(replace(whole, blocks=worn), plain, smooth=True)
    sweep, imus = estimation.collect(), estimation.setup.imus

    start = int(sweep.stamps[0])
    rows = (sweep.stamps - start) / 1e9
    if rows[-1] > 4 * 3600:
        raise RecordingError(f"{name} spans more than 4 hours. Split it.")
    time = np.arange(int(rows[-1] * RATE_HZ) + 1) / RATE_HZ
    signals = _at(time, rows, sweep.imu[:, :, GYRO.start : ACC.stop].reshape(len(rows), -1))
    angles = _encoders(recording, rig, sweep, imus, time)
    if angles:
        channels = encoder_channels(np.array(list(angles.values())))
        signals = np.hstack([signals, channels.reshape(-1, len(time)).T])
        imus = (*imus, *angles)
    cop, load = _at(time, rows, sweep.out[:, COP : COP + 2]), sweep.extras["ground"][:, 2]
    given = np.column_stack([reference["com_x"], reference["com_y"]])
    com = _at(time, reference["time"] - start / 1e9, given)
    moved = platform.displacement(whole, to_stamps(time, start))
    if moved is not None and not compensation:
        _log.warning("%s: the plates' inertia is not compensated. Give --unloaded.", name)
    if moved is None and compensation:
        _log.warning("%s: without /pose/platform, the reference must move with the plates.", name)

    usual = np.median(load[load > 0]) if (load > 0).any() else np.inf
    light = ~(np.interp(time, rows, load) > _LIGHT * usual)
    offset = com - cop - (0 if moved is None else moved)
    offset[binary_dilation(light, iterations=_AROUND)] = np.nan
    travel = com - np.outer(time, rig.balance.belt_velocity_m_s)
    labels = _facing_forward(make_labels(offset, travel), name)

    pushes = [] if moved is None else platform.onsets(time, moved)
    usable = np.isfinite(signals.sum(axis=1))
    usable[np.searchsorted(time, np.add(pushes[1:], pushes[:-1]) / 2)] = False
    trials = []
    for run in runs(usable, HISTORY + 1):
        if np.isfinite(labels[run][HISTORY:, 0]).any():
            first = float(time[run.start])
            onset = next((at - first for at in pushes if first <= at < time[run.stop - 1]), None)
            own = signals[run].reshape(-1, len(imus), 6).astype(np.float32)
            title = f"{name} at {first:.0f} s"
            height = rig.subject.height
            trials.append(Trial(subject, title, imus, own, labels[run], False, onset, height))
    if not trials:
        raise RecordingError(
            f"{name} has no second in which all IMUs, loaded plates and the reference are known "
            "together. Check that the reference's times are the stamps (--reference-offset)."
        )
    return trials


def _encoders(
    recording: Recording, rig: Rig, sweep: Sweep, imus: Sequence[str], time: Array
) -> dict[str, Array]:
    """The hip and knee angles at `time`: from the encoders, or else between two IMUs."""
    start, angles = int(sweep.stamps[0]), {}
    has_joints = any(stream.kind == "joints" for stream in recording.streams)
    chunks = recording.chunks() if has_joints else ()
    sent = [block for chunk in chunks for block in chunk if block.stream.kind == "joints"]
    for joint in ENCODERS:
        side, kind, _ = joint.split("_")
        coupling = rig.exoskeleton.couple.get(joint) or Coupling(joint)
        pair = ("pelvis", f"{side}_thigh") if kind == "hip" else (f"{side}_thigh", f"{side}_shank")
        blocks = [block for block in sent if coupling.joint in block.names]
        if blocks:
            stamps = np.concatenate([block.stamps for block in blocks])
            read = np.concatenate([b.values[:, b.names.index(coupling.joint)] for b in blocks])
            angle = coupling.gain * read + coupling.offset_rad
        elif set(pair) <= set(imus):
            stamps, quaternions = (
                sweep.stamps,
                sweep.imu[:, [imus.index(name) for name in pair], QUAT],
            )
            known = np.isfinite(quaternions).all(axis=(1, 2))
            if not known.any():
                continue
            upper, lower = (Rotation.from_quat(quaternions[known, k]) for k in range(2))
            stamps, r = stamps[known], (upper.inv() * lower).as_matrix()
            angle = np.arctan2(r[:, 0, 2], r[:, 2, 2])
        else:
            continue
        angles[joint] = _at(time, (stamps - start) / 1e9, angle[:, None])[:, 0]
    return angles


def _at(time: Array, given: Array, values: Array) -> Array:
    """`values` at 200 Hz; NaN in gaps. Faster data is averaged first."""
    known = np.isfinite(values).all(axis=1) & (np.diff(given, prepend=-np.inf) > 0)
    given, values = given[known], values[known]
    if len(given) < 2:
        return np.full((len(time), values.shape[1]), np.nan)
    each = 1 / RATE_HZ / np.median(np.diff(given))
    smooth = uniform_filter1d(values, 2 * int(each / 2) + 1, axis=0)
    result = PchipInterpolator(given, smooth, extrapolate=False)(time)
    after = np.clip(np.searchsorted(given, time), 1, len(given) - 1)
    result[given[after] - given[after - 1] > MAX_GAP_NS / 1e9] = np.nan
    return np.asarray(result)


def _facing_forward(labels: Array, name: str) -> Array:
    """Turn each run so that x is the way of walking: most of the time the CoM gains on the CoP.

    A direction within 10 degrees of an axis of the lab is taken to be that axis.
    """
    pairs, stationary = labels.view(np.complex64), False
    for run in runs(np.isfinite(labels[:, 0]), 1):
        heading = float(np.angle(np.exp(1j * np.angle(pairs[run, 1])).sum(), deg=True))
        axis = 90 * round(heading / 90)
        pairs[run] *= np.exp(-1j * np.radians(axis if abs(heading - axis) < 10 else heading))
        if labels[run, 4].mean() < _SLOWEST_M_S:
            labels[run, 4:], stationary = np.nan, True
    if stationary:
        _log.warning(
            "%s: the person stays in place, so their velocity over the ground is not learnt. "
            "For a treadmill, set balance.belt_velocity_m_s.",
            name,
        )
    if np.isfinite(labels).any() and np.nanmedian(np.abs(pairs[:, 0])) > 0.5:
        raise RecordingError(
            f"in {name} the reference CoM is more than 0.5 m from the CoP. Give it in metres, in "
            "the frame of the plates."
        )
    return labels
