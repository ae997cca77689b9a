"""The whole calibration: mounts, then the plates' delay, then the SESC, then dynamics."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from scipy.spatial.transform import Rotation

from com_estimation.body.anthropometry import TRUNK
from com_estimation.calibration import checks, encoders, mounts, postures, refine
from com_estimation.calibration.delay import plate_delay
from com_estimation.calibration.dynamics import fit_dynamics
from com_estimation.calibration.identification import identify, observe_movement
from com_estimation.calibration.levers import levers_of, measured_joints
from com_estimation.calibration.takes import Stored, floats, run, store
from com_estimation.calibration.track import Track, weigh
from com_estimation.core.errors import CalibrationError
from com_estimation.core.samples import Array, Recording
from com_estimation.estimators.stage import Setup
from com_estimation.rig.calibration import (
    CalibratedSensors,
    CalibratedSubject,
    Calibration,
    WithoutPose,
    mean_reach,
)
from com_estimation.rig.schema import Rig, override
from com_estimation.rig.sensors import Imu
from com_estimation.rig.subject import Subject

_HEADING_ROUNDS = 2
_ANYONE = {"mass": 70.0, "height": 1.7}  # mounts alone do not depend on the body


def calibrate(recordings: Sequence[Recording], rig: Rig, dynamics: bool = True) -> Calibration:
    """The first recording opens with quiet standing. Without that or forces: mounts only.

    `dynamics` also fits what a person's joint moments need, which takes as long as all the rest.
    """
    checks.settings(rig)
    stored = [_without_insoles(part, rig) for part in store(list(recordings), rig)]
    checks.streams(stored, rig)
    has_forces = any(s.kind == "wrench" for part in stored for s in part.streams)
    stated = rig.subject
    if not has_forces and not rig.urdf:
        unstated = {k: v for k, v in _ANYONE.items() if getattr(stated, k) is None}
        rig = replace(rig, subject=replace(stated, **unstated))  # type: ignore[arg-type]
    if rig.sesc.identification == "postures":
        stored = [postures.filtered(part) for part in stored]

    tracks = _tracks(stored, rig, None)
    checks.same_sensors(tracks)
    setup, raw = tracks[0].setup, stored[0].raw_imus(rig)
    worn = mounts.worn(setup)
    if not (has_forces or worn or rig.exoskeleton.couple):
        raise CalibrationError(
            "there is nothing to calibrate: no force sensor, and no IMU on a person whose mount "
            "is to be found. Record /wrench/<name> as well."
        )
    found = mounts.find(setup, [track.sweep for track in tracks], raw)
    calibration = found.calibration()
    if worn:
        tracks = _tracks(stored, rig, calibration)
        on_plates = [track for track in tracks if floats(track.setup)]
        if on_plates and (turn := refine.plates_heading(max(on_plates, key=_length))):
            calibration, rig = _facing(calibration, rig, raw, setup.imus[0], math.degrees(turn))
            tracks = _tracks(stored, rig, calibration)

    if rig.exoskeleton.couple:
        calibration = encoders.fitted(calibration, tracks)
        tracks = _tracks(stored, rig, calibration)

    calibration = replace(calibration, sensors=_sensors(tracks))
    if not (has_forces and found.has_stood):
        checks.warn(stored, found.undecided)
        if has_forces:
            logging.getLogger(__name__).warning(
                "a walk alone gives only the mounts. For the SESC, open with quiet standing."
            )
        return replace(calibration, subject=_person(stated))

    opening = tracks[0]
    stored = [part for part, track in zip(stored, tracks, strict=True) if track.setup.wrenches]
    tracks = [track for track in tracks if track.setup.wrenches]
    mass, free = weigh(tracks), floats(tracks[0].setup)
    delay = plate_delay(tracks, mass, rig.sesc.max_delay_s)
    calibration = replace(calibration, plate_delay_s=delay)
    if delay:
        tracks = _tracks(stored, rig, calibration)
    if worn and opening.setup.wrenches:
        checks.opening(tracks[0], mass)
    raw = set(found.squatted) & set(TRUNK)
    for _ in range(_HEADING_ROUNDS if raw else 0):
        levers = levers_of(tracks[0].setup, tracks[0].sweep)
        rows = observe_movement(tracks, levers, mass, free).rows
        calibration = _turned(calibration, refine.heading_turns(rows, levers, free, raw))
        tracks = _tracks(stored, rig, calibration)
    checks.warn(stored, found.undecided)

    calibration = replace(calibration, subject=_subject(tracks[0], mass))
    unfitted = calibration
    calibration, takes, advice = identify(tracks, unfitted, mass, free)
    checks.result(calibration, advice)
    if setup.pose_link and calibration.model == "full" and _has_legs(setup):
        calibration = _also_without_pose(calibration, unfitted, stored, rig, mass)
    if dynamics and setup.body is not None and setup.body.is_person:
        try:
            calibration = replace(calibration, moments=fit_dynamics(takes, calibration))
        except CalibrationError as error:
            logging.getLogger(__name__).warning("joint moments keep the tables: %s", error)
    return calibration


def _without_insoles(stored: Stored, rig: Rig) -> Stored:
    """Insoles give the normal force alone, and roughly, which is no use here."""
    blocks = [block for _, block in stored.named(rig, "wrench")]
    soles = {block.stream for block in blocks if block.frame.endswith(("left_sole", "right_sole"))}
    soles -= {block.stream for block in blocks if (abs(block.values[:, :2]) > 0).any()}
    if not any(stream.kind == "imu" for stream in stored.streams):
        return stored
    parts = [[block for block in part if block.stream not in soles] for part in stored.parts]
    return replace(stored, streams=[s for s in stored.streams if s not in soles], parts=parts)


def _length(track: Track) -> int:
    return len(track.sweep)


def _facing(
    calibration: Calibration, rig: Rig, raw: set[str], trunk: str, turn_deg: float
) -> tuple[Calibration, Rig]:
    """Turn all IMUs into the plates' frame: devices for good, raw IMUs for these recordings."""
    if trunk in raw:
        start = {k: rig.imus.get(k, Imu()).heading_deg + turn_deg for k in raw}
        lines = {f"imus.{k}.heading_deg": math.remainder(v, 360) for k, v in start.items()}
        return calibration, override(rig, lines)
    north = math.remainder((calibration.north_deg or 0.0) + turn_deg, 360)
    return replace(calibration, north_deg=round(north, 2)), rig


def _has_legs(setup: Setup) -> bool:
    is_person = setup.body is not None and setup.body.is_person
    return is_person and all(any(k.endswith(p) for k in setup.imus) for p in ("thigh", "shank"))


def _also_without_pose(
    calibration: Calibration, unfitted: Calibration, stored: list[Stored], rig: Rig, mass: float
) -> Calibration:
    """Anchored at the feet, the legs' true lengths enter the vector, so that is a second one."""
    stored = [replace(s, streams=[k for k in s.streams if k.kind != "pose"]) for s in stored]
    tracks = _tracks(stored, rig, unfitted)
    try:
        other = identify(tracks, unfitted, mass, floats(tracks[0].setup))[0]
    except CalibrationError:
        return calibration  # the feet did not stay put, and one vector has to serve both
    anchored = WithoutPose(
        other.held_out_error_m, other.predicted_error_m, other.lever_corrections_m
    )
    return replace(calibration, without_pose=anchored, stance_m=other.stance_m)


def _tracks(stored: list[Stored], rig: Rig, calibration: Calibration | None) -> list[Track]:
    return [Track(*run(part, rig, calibration)) for part in stored]


def _turned(calibration: Calibration, turns: dict[str, Array]) -> Calibration:
    old = {name: Rotation.from_quat(calibration.mounts[name]).as_matrix() for name in turns}
    new = mounts.as_calibration({name: turn.T @ old[name] for name, turn in turns.items()})
    return replace(calibration, mounts=calibration.mounts | new.mounts)


def _sensors(tracks: list[Track]) -> CalibratedSensors:
    track = next((track for track in tracks if track.setup.wrenches), tracks[0])
    wrenches = tuple(dict.fromkeys(name for t in tracks for name in t.setup.wrenches))
    joints = measured_joints(track.setup, track.sweep)
    return CalibratedSensors(track.setup.imus, wrenches, track.setup.pose_link, joints)


def _person(stated: Subject) -> CalibratedSubject:
    return CalibratedSubject(mass_kg=stated.mass, height_m=stated.height, sex=stated.sex)


def _subject(track: Track, mass: float) -> CalibratedSubject:
    body = track.setup.body
    assert body is not None
    return replace(
        _person(track.setup.rig.subject) if body.is_person else CalibratedSubject(),
        body=body.name,
        model_kg=body.mass,
        weighed_kg=round(mass, 2),
        mean_reach_m=mean_reach(body),
    )
