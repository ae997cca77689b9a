"""Mistakes that would otherwise give a wrong calibration without a word."""

import logging

import numpy as np

from com_estimation.calibration.levers import measured_joints
from com_estimation.calibration.mounts import quiet_opening
from com_estimation.calibration.takes import Stored
from com_estimation.calibration.track import Track
from com_estimation.core.errors import CalibrationError, RigError
from com_estimation.core.samples import GRAVITY
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.schema import Rig

_RESTING_SHEAR = 0.015  # of body weight; each 1 % moves the CoM by a centimetre
_POOR_FIT_M, _LITTLE_MOVEMENT_M = 0.025, 0.012
_warn = logging.getLogger(__name__).warning


def settings(rig: Rig) -> None:
    if rig.sesc.model != "full" and rig.sesc.identification != "postures":
        raise RigError(
            f"sesc.model {rig.sesc.model} is fitted to static postures. "
            "Set sesc.identification to postures as well."
        )


def streams(stored: list[Stored], rig: Rig) -> None:
    if not stored:
        raise CalibrationError("there is no recording to calibrate from. Give at least one.")
    for number, part in enumerate(stored, 1):
        if not any(stream.kind in ("imu", "joints") for stream in part.streams):
            raise CalibrationError(
                f"recording {number} has neither /imu/<segment> nor /joint_states. Record them, "
                "or name their topics in a rig. Join the lab files of one trial with commas."
            )
        torques = [block.values[:, 3:5] for _, block in part.named(rig, "wrench")]
        if torques and not any((np.abs(values) > 0).any() for values in torques):
            raise CalibrationError(
                f"the force sensors of recording {number} send no torque, so the CoP is unknown. "
                "Use plates or six-axis sensors."
            )


def same_sensors(tracks: list[Track]) -> None:
    def sensors(track: Track) -> set[str]:
        setup = track.setup
        names = {f"the IMU on {name}" for name in setup.imus}
        names |= {f"the joint {name}" for name in measured_joints(setup, track.sweep)}
        return names | ({"the root pose"} if setup.pose_link else set())

    for number, track in enumerate(tracks[1:], 2):
        if differing := sensors(track) ^ sensors(tracks[0]):
            raise CalibrationError(
                f"recordings 1 and {number} have different sensors: only one of them has "
                f"{', '.join(sorted(differing))}. Use recordings of one session, or disable that "
                "sensor in the rig."
            )


def opening(track: Track, mass: float) -> None:
    """Sitting is quiet too, and would be taken for the neutral pose."""
    quiet = quiet_opening(track.setup, track.sweep)
    force = track.sweep.extras["ground"][quiet or slice(0), :3] / (mass * GRAVITY)
    force = force[np.isfinite(force).all(axis=1)]
    if not len(force):
        return
    x, y, z = np.median(force, axis=0)
    if z < 0.9:
        raise CalibrationError(
            f"the plates carry only {100 * z:.0f} % of the body as the first recording opens. "
            "Put one first that opens with quiet standing on them."
        )
    if np.hypot(x, y) > _RESTING_SHEAR:
        _warn(
            "the plates read %.0f N of shear in quiet standing, which shifts the CoM by about "
            "%.0f mm. Zero and level them, or set their offset in the rig.",
            np.hypot(x, y) * mass * GRAVITY,
            950 * np.hypot(x, y),
        )


def warn(stored: list[Stored], undecided: list[str]) -> None:
    for text in dict.fromkeys(text for part in stored for text in part.warnings):
        _warn("%s", text)
    if names := [name for name in undecided if not name.endswith("_foot")]:
        _warn(
            "the movement does not show which way is forward for the IMU on %s, so the rig's "
            "mount_rpy_deg decides. After standing, walk a few steps straight ahead, or squat "
            "with the trunk bowed and the arms swung forward.",
            ", ".join(names),
        )


def result(calibration: Calibration, advice: str) -> None:
    if (calibration.predicted_error_m or 0.0) > _LITTLE_MOVEMENT_M:
        _warn(
            "there was too little movement: some postures may still be %.0f mm off. Record more, "
            "and above all %s.",
            1000 * (calibration.predicted_error_m or 0.0),
            advice,
        )
    worst = max(calibration.held_out_error_m or (0.0,))
    if worst > _POOR_FIT_M:
        _warn(
            "the held-out error is %.0f mm. Check that no sensor has slipped, that the IMUs' world "
            "and the plates' frames agree (heading_deg), and that the body faces +x at the start.",
            1000 * worst,
        )
