"""A calibration in a few lines, for the terminal and for the reply of the `save` service."""

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.calibration import encoders
from com_estimation.rig.calibration import Calibration


def summary(calibration: Calibration) -> str:
    lines, fit = [], calibration.fit
    if calibration.mounts:
        turns = {k: Rotation.from_quat(q).magnitude() for k, q in calibration.mounts.items()}
        most = max(turns, key=lambda name: turns[name])
        lines.append(
            f"mounts: {len(turns)} IMUs, turned by up to {np.degrees(turns[most]):.0f} deg ({most})"
        )
    lines += encoders.describe(calibration)
    if fit is None or calibration.held_out_error_m is None:
        return "\n".join([*lines, "SESC: not identified; that takes standing on force sensors"])
    source = f"{fit.postures} static postures" if fit.postures else "free movement"
    subject, stance = calibration.subject, calibration.stance_m
    lines += [
        f"SESC: model {calibration.model}, from {source}; "
        f"{fit.used_s:g} of {fit.recorded_s:g} s used",
        f"held-out error: {_errors(calibration.held_out_error_m)}",
    ]
    if predicted := calibration.predicted_error_m:
        lines.append(f"predicted:      {1000 * predicted:.1f} mm in the worst posture")
    if fit.uncalibrated_error_m:
        lines.append(f"uncalibrated:   {_errors(fit.uncalibrated_error_m)}")
    unseen = "; the other directions keep the body model's values" * (fit.rank < fit.parameters)
    lines += [
        f"rank: {fit.rank} of {fit.parameters}{unseen}",
        f"force sensors: {subject.weighed_kg:.1f} kg for a model of {subject.model_kg:.1f} kg, "
        f"{1000 * calibration.plate_delay_s:.0f} ms late",
    ]
    if stance and calibration.sensors.pose is None:
        lines.append(f"feet: at x = {stance[0]:.3f} m, y = {stance[1]:.3f} m")
    return "\n".join(lines)


def _errors(metres: tuple[float, float]) -> str:
    return f"{1000 * metres[0]:.1f} mm fore-aft, {1000 * metres[1]:.1f} mm sideways"
