"""From what an exoskeleton's encoders read to what its wearer's joints do.

Straps slip, lag and give under load. For an encoder angle e and the joint's effort u,

    q = e + offset + lag e' - u / stiffness

is what the encoder would read if they were rigid. It replaces e in `Sweep.joints`.
"""

import math
from collections.abc import Mapping

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core.jit import kernel
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.rig.calibration import Calibration
from com_estimation.rig.subject import Coupling

_SMOOTH_S = 0.008  # low-pass of the correction, against the encoder's steps
_GAP_S = 0.1  # no rate is taken across a longer one
_REPORT_S = 0.3  # beyond a person's range for this long in all
# The pitch that no person's joint passes, in degrees.
_RANGES = {"hip": (-150, 50), "knee": (-25, 170), "ankle": (-60, 75)}

_STRAP = np.dtype(
    [
        ("column", "i8"),
        *((name, "f8") for name in ("offset", "lag", "compliance", "lowest", "highest")),
        # The state: the last sample and its age, its rate, and the smoothed correction.
        *((name, "f8") for name in ("angle", "since", "rate", "give", "beyond_s")),
    ]
)


class Straps:
    def __init__(
        self, body: Body, couple: Mapping[str, Coupling], calibration: Calibration | None
    ) -> None:
        calibration = calibration or Calibration()
        offsets, lags = calibration.encoder_offsets_rad, calibration.encoder_lags_s
        # An encoder that measures several of the person's joints is corrected once.
        self._joints = list({c.joint: joint for joint, c in couple.items()}.values())
        self._straps = np.zeros(len(self._joints), _STRAP)
        self._straps["angle"] = np.nan
        for strap, joint in zip(self._straps, self._joints, strict=True):
            c = couple[joint]
            strap["column"] = body.joint_names.index(c.joint)
            strap["offset"] = offsets.get(c.joint, 0.0)
            strap["lag"] = c.lag_s + lags.get(c.joint, 0.0)
            strap["compliance"] = 1 / (c.stiffness_n_m_rad or math.inf)
            strap["lowest"], strap["highest"] = -math.inf, math.inf
            kind = next((k for k in _RANGES if joint.endswith(f"_{k}_pitch")), None)
            if kind and c.gain:
                ends = (np.radians(_RANGES[kind]) - c.offset_rad) / c.gain
                strap["lowest"], strap["highest"] = sorted(ends)

    def update(self, sweep: Sweep) -> None:
        samples = sweep.joints_new, sweep.joint_efforts
        _correct(self._straps, sweep.dt, *samples, sweep.joints, sweep.joint_velocities)

    def problems(self) -> list[Problem]:
        return [
            Problem(
                "encoders",
                WARNING,
                f"{joint} goes where no person's joint does. Check the sign of "
                f"exoskeleton.couple.{joint}.gain, and calibrate the encoder's zero.",
            )
            for joint, strap in zip(self._joints, self._straps, strict=True)
            if strap["beyond_s"] > _REPORT_S
        ]


def warm_straps() -> None:
    """Compile the kernel, or load it."""
    none = np.zeros((0, 0))
    _correct(np.zeros(0, _STRAP), np.zeros(0), none > 0, none, none, none)


@kernel
def _correct(
    straps: Array, dt: Array, is_new: Array, efforts: Array, angles: Array, rates: Array
) -> None:
    for n in range(len(dt)):
        for s in straps:
            j = s["column"]
            s["since"] += dt[n]
            if math.isnan(angles[n, j]):
                continue
            if is_new[n, j]:
                rate = (angles[n, j] - s["angle"]) / s["since"]
                s["rate"] = rate if math.isfinite(rate) and s["since"] < _GAP_S else 0.0
                s["angle"], s["since"] = angles[n, j], 0.0
            give = s["lag"] * (s["rate"] if math.isnan(rates[n, j]) else rates[n, j])
            if not math.isnan(efforts[n, j]):
                give -= s["compliance"] * efforts[n, j]
            give_rate = (give - s["give"]) / (dt[n] + _SMOOTH_S)
            s["give"] += give_rate * dt[n]
            angles[n, j] += s["offset"] + s["give"]
            rates[n, j] += give_rate
            if not s["lowest"] < angles[n, j] < s["highest"]:
                s["beyond_s"] += dt[n]
