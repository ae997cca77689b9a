"""How a person's IMUs are strapped on, from standing, from walking, or from both.

Quiet standing at the opening gives each sensor's tilt. Which way is forward comes from a walk,
else from the first squat, else from a device's own heading. A walk alone gives both.

A mount M is the sensor's orientation in its segment: sensor = segment M.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.human import SEGMENTS
from com_estimation.calibration import sitting, walk
from com_estimation.core.angles import rpy_matrix
from com_estimation.core.errors import CalibrationError
from com_estimation.core.samples import QUAT, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.rig.calibration import Calibration

QUIET_S = 1.0
_LATEST_START_S, _LONGEST_S, _STILL_DEG = 3.0, 5.0, 4.0
_FIRST_MOVE_S = 3.0
_MOVED, _FOOT_MOVED = np.sin(np.radians([8, 40]))  # a foot on the floor rolls as much as it pitches
_CLEARLY_MOVED = np.sin(np.radians(14))  # less may be a sway in any direction
_FIRST_MOVE_DEG = 40  # how far from straight ahead a first movement may go
_SAME_NORTH = np.radians(45)  # by a squat, in which the knees seldom point straight ahead
_ROUGHLY_UPRIGHT = np.cos(np.radians(35))
_SUIT_TILT, _SUIT_TWIST = np.cos(np.radians(16)), np.radians(25)  # from a typical walk
# In degrees: the pitch in relaxed standing, which puts the CoM 4 to 5 cm before the ankles, and how
# far from that, in tilt and in heading, people stand. Then the sign of its pitch in a squat or a
# bow with the arms swung forward.
_STANDING = {
    "pelvis": (0, 8, 15, 1),
    "abdomen": (0, 8, 15, 1),
    "torso": (0, 8, 15, 1),
    "head": (0, 15, 20, 1),
    "thigh": (3, 6, 20, -1),
    "shank": (3, 6, 20, 1),
    "foot": (0, 20, 25, 1),
    "upper_arm": (0, 20, 30, -1),
    "forearm": (-15, 25, 30, -1),
    "hand": (-15, 30, 30, -1),
}


@dataclass
class Found:
    mounts: dict[str, Array]
    undecided: list[str] = field(default_factory=list)  # the movement did not show their forward
    squatted: list[str] = field(default_factory=list)  # only the first squat did
    north: float | None = None  # rad: turns the first IMU's own world so that the person faces +x
    share_north: bool = True  # the other devices' worlds are the same
    has_stood: bool = True

    def calibration(self) -> Calibration:
        north = None if self.north is None else round(float(np.degrees(_wrap(self.north))), 2)
        shared = bool(self.share_north)
        return replace(as_calibration(self.mounts), north_deg=north, share_north=shared)


def declared_mounts(setup: Setup) -> dict[str, Array]:
    """Those that the IMUs' frames give, else the rig's."""
    imus, frames = setup.rig.imus, zip(setup.imus, setup.imu_rotations, strict=False)
    framed = {name: r for name, r in frames if not np.allclose(r, np.eye(3), rtol=0, atol=1e-9)}
    stated = {
        name: rpy_matrix(imus[name].mount_rpy_deg, degrees=True) if name in imus else np.eye(3)
        for name in setup.imus
    }
    return stated | framed


def worn(setup: Setup) -> list[str]:
    """The IMUs whose mounts are to be found."""
    if setup.body is None or not setup.body.is_person or setup.rig.sesc.mounts == "rig":
        return []
    return [name for name in setup.imus if name in SEGMENTS]


def quiet_opening(setup: Setup, sweep: Sweep) -> slice | None:
    """The first rows in which no IMU turns for a second or more."""
    q = sweep.imu[:, [setup.imus.index(name) for name in worn(setup)], QUAT]
    time = (sweep.stamps - sweep.stamps[0]) / 1e9
    known = np.isfinite(q.sum(axis=(1, 2)))
    for start in np.unique(np.searchsorted(time, np.arange(0, _LATEST_START_S, 0.1))).tolist():
        if start < len(time) and known[start]:
            rows = slice(start, int(np.searchsorted(time, time[start] + _LONGEST_S)))
            alike = np.abs((q[rows] * q[start]).sum(axis=2))
            moved = (alike < np.cos(np.radians(_STILL_DEG / 2))).any(axis=1)
            end = start + (int(np.argmax(moved)) if moved.any() else len(moved))
            if time[end - 1] - time[start] >= QUIET_S and known[start:end].mean() > 0.5:
                # The last part of it is already the start of a movement.
                return slice(start, end - (end - start) // 5 if moved.any() else end)
    return None


def find(setup: Setup, sweeps: Sequence[Sweep], raw: set[str]) -> Found:
    """From sweeps in which each IMU is as the rig's mount and its own heading give it.

    Nobody stands or walks exactly as the model does. So under `auto`, sensors that are all about
    right already, like those of a suit with its own calibration, keep their mounts.
    """
    columns = {name: setup.imus.index(name) for name in worn(setup)}
    if not columns:
        return Found(declared_mounts(setup))
    walked, seconds = walk.turns(walk.longest_walk(list(sweeps)), columns)
    quiet = quiet_opening(setup, sweeps[0])
    first = slice(int(np.searchsorted(sweeps[0].stamps, sweeps[0].stamps[0] + QUIET_S * 5e8)))
    is_seated = sitting.opens_seated(setup, sweeps[0], quiet or first)
    if quiet is not None and not is_seated:
        return _from_standing(setup, sweeps, quiet, raw, walked)
    if seconds >= walk.MOUNTS_S:
        return _from_walking(setup, sweeps[0], raw, walked)
    remedy = (
        "Put one first that opens with standing, upright and with the arms hanging, or record "
        "ten seconds of straight walking. If the sensors' axes are known, set sesc.mounts to rig."
    )
    how = ": the person is sitting or crouching" if is_seated else ", with every IMU sending"
    raise CalibrationError(
        f"the first recording does not open with {QUIET_S:g} s of quiet standing{how}. {remedy}"
    )


def _from_walking(setup: Setup, sweep: Sweep, raw: set[str], turns: dict[str, Array]) -> Found:
    mounts, names = declared_mounts(setup), worn(setup)
    opening = sweep.imu[sweep.stamps < sweep.stamps[0] + _FIRST_MOVE_S * 1e9, :, QUAT]
    reads = {name: _mean(opening[:, setup.imus.index(name)]) for name in turns}
    headings = {name: _heading(reads[name] @ turn.T) for name, turn in turns.items()}
    lower = [name for name in turns if not name.endswith(("arm", "hand"))]
    is_suit = not raw and all(
        turns[name][2, 2] > _SUIT_TILT
        and abs(twist(turns[name])) < _SUIT_TWIST
        and abs(_wrap(headings[name] - headings[lower[0]])) < _SUIT_TWIST
        for name in lower
    )
    if is_suit and setup.rig.sesc.mounts == "auto" and not _are_stated(setup):
        facing = _heading(reads[names[0]]) if names[0] in reads else 0.0
        return Found(mounts, north=-facing, has_stood=False)
    return Found(
        mounts | {name: turn @ mounts[name] for name, turn in turns.items()},
        undecided=[name for name in names if name not in turns],
        north=-headings[names[0]] if names[0] in headings.keys() - raw else None,
        share_north=False,
        has_stood=False,
    )


def _from_standing(
    setup: Setup, sweeps: Sequence[Sweep], quiet: slice, raw: set[str], walked: dict[str, Array]
) -> Found:
    names, pose = worn(setup), sweeps[0].pose[quiet, 3:]
    root = _mean(pose) if setup.pose_link == "pelvis" and np.isfinite(pose).any() else None
    facing = 0.0 if root is None else _heading(root)
    reads, shown = {}, {}
    for name in names:
        column = setup.imus.index(name)
        reads[name] = read = _mean(sweeps[0].imu[quiet, column, QUAT])
        series = [(s.stamps, s.imu[:, column, QUAT]) for s in sweeps]
        if name in walked:
            shown[name] = _heading(read @ walked[name].T)
        elif (forward := _forward(series, read, _STANDING[_kind(name)][3], name)) is not None:
            is_stated = name in setup.rig.imus and any(setup.rig.imus[name].mount_rpy_deg)
            if not is_stated or abs(_wrap(forward - twist(read))) < _SAME_NORTH:
                shown[name] = forward  # else it was hardly a squat
    devices = {name: read for name, read in reads.items() if name not in raw}
    thighs = [name for name in devices if name.endswith("thigh")]
    has_squatted = any(_has_tilted(sweeps, setup.imus.index(k), reads[k]) for k in thighs)
    sure = [k for k in shown if k in walked or (has_squatted and k.endswith(("thigh", "shank")))]
    common = _common_heading(setup, devices, {name: shown[name] for name in sure}, facing)

    found, turns, is_plausible = Found(declared_mounts(setup)), {}, True
    for name, read in reads.items():
        pitch, tilt, yaw, _ = _STANDING[_kind(name)]
        if name in devices and common is not None and name not in walked:
            heading = common
        else:
            heading, yaw = shown.get(name, twist(read)), _FIRST_MOVE_DEG
            found.undecided += [name] * (name not in shown)
            found.squatted += [name] * (name not in walked)
        stance = rpy_matrix((0, np.radians(pitch), heading))
        if name == "pelvis" and root is not None and root[2, 2] > np.cos(np.radians(20)):
            stance = rpy_matrix((0, 0, heading - facing)) @ root
        turns[name] = turn = stance.T @ read
        is_plausible &= turn[2, 2] > np.cos(np.radians(tilt))
        is_plausible &= abs(twist(turn)) < (_SUIT_TWIST if name in walked else np.radians(yaw))
        if name == names[0] and name in devices and abs(_wrap(heading - facing)) > 1e-9:
            found.north = facing - heading
    found.share_north = not devices or (common is not None and (is_plausible or not walked))
    if is_plausible and setup.rig.sesc.mounts == "auto":
        turns = {name: turn for name, turn in turns.items() if name.endswith("_foot")}
        found.undecided = []
        if found.share_north and common is not None:
            found.north = None if common == facing else facing - common
    found.mounts |= {name: turn @ found.mounts[name] for name, turn in turns.items()}
    return found


def _common_heading(
    setup: Setup, devices: dict[str, Array], shown: dict[str, float], facing: float
) -> float | None:
    """Where the person faces in the one world of all devices; None if they have several.

    That is `facing`, unless the movement or the rig's mounts clearly show something else.
    """
    lower = {k: read for k, read in devices.items() if not k.endswith(("arm", "hand", "head"))}
    votes = [shown[name] for name in lower if name in shown and not name.endswith("foot")]
    is_moved = bool(votes)
    if not is_moved:
        if not lower or min(read[2, 2] for read in lower.values()) < _ROUGHLY_UPRIGHT:
            return facing  # the rig's mounts say nothing
        votes = [twist(read) for read in lower.values()]
    mean = float(np.angle(np.exp(1j * np.array(votes)).mean()))
    if max(abs(_wrap(vote - mean)) for vote in votes) > _SAME_NORTH:
        return None if is_moved or _are_stated(setup) else facing
    return facing if abs(_wrap(mean - facing)) < _SAME_NORTH / 2 else mean


def _has_tilted(sweeps: Sequence[Sweep], column: int, standing: Array) -> bool:
    q = np.concatenate([sweep.imu[:, column, QUAT] for sweep in sweeps])
    ups = Rotation.from_quat(q[np.isfinite(q).all(axis=1)]).as_matrix()[:, 2]
    return bool((ups @ standing[2]).min() < _ROUGHLY_UPRIGHT)


def _are_stated(setup: Setup) -> bool:
    return any(any(imu.mount_rpy_deg) for imu in setup.rig.imus.values())


def _kind(name: str) -> str:
    return name.removeprefix("left_").removeprefix("right_")


def _wrap(angle: float) -> float:
    return float((angle + np.pi) % (2 * np.pi) - np.pi)


def _heading(r: Array) -> float:
    return float(np.arctan2(-r[0, 1], r[1, 1]))


def levelling(name: str, quaternions: Array) -> Array:
    """The turn that makes a segment seen in standing upright, and keeps its forward."""
    read = _mean(quaternions)
    return np.asarray(rpy_matrix((0, np.radians(_STANDING[_kind(name)][0]), twist(read))).T @ read)


def relaxed_tilt_deg(name: str) -> float:
    return _STANDING[_kind(name)][1]


def as_calibration(mounts: dict[str, Array]) -> Calibration:
    quaternions = {k: Rotation.from_matrix(m).as_quat(canonical=True) for k, m in mounts.items()}
    return Calibration(mounts={name: tuple(q.tolist()) for name, q in quaternions.items()})


def _mean(quaternions: Array) -> Array:
    known = quaternions[np.isfinite(quaternions).all(axis=1)]
    return np.asarray(Rotation.from_quat(known).mean().as_matrix())


def twist(r: Array) -> float:
    """The turn about the vertical that is nearest to `r`."""
    return float(np.arctan2(r[1, 0] - r[0, 1], r[0, 0] + r[1, 1]))


def _forward(
    series: list[tuple[Array, Array]], standing: Array, sign: int, name: str
) -> float | None:
    """The heading, in an IMU's own world, of the plane in which its segment first tilts."""
    for stamps, quaternions in series:
        known = np.isfinite(quaternions).all(axis=1)
        if not known.any():
            continue
        up = Rotation.from_quat(quaternions[known]).as_matrix()[:, 2] @ standing.T
        moved = np.hypot(up[:, 0], up[:, 1]) > (_FOOT_MOVED if name.endswith("foot") else _MOVED)
        if moved.any():
            since = (stamps[known] - stamps[known][np.argmax(moved)]) / 1e9
            lean = -sign * up[(since >= 0) & (since < _FIRST_MOVE_S), :2]
            if np.linalg.norm(lean, axis=1).max() < _CLEARLY_MOVED:
                return None
            spread, axes = np.linalg.eigh(lean.T @ lean)
            forward = axes[:, 1] * np.sign(((lean @ axes[:, 1]) ** 3).sum())
            return float(np.arctan2(forward[1], forward[0])) if spread[1] > 6 * spread[0] else None
    return None
