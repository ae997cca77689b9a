"""How much of the body's acceleration lies in each band, by first-order filters.

agitation  all of it but the mean
bounce     the vertical part around 2 Hz. Steps have more there than below, unlike a squat
ringing    the horizontal part above 6 Hz. A CoM has next to none, so it measures soft tissue
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY

BANDS = np.dtype(
    [
        ("elapsed_s", "f8"),
        ("mean", "f8", (3,)),
        ("smooth", "f8", (2, 2)),  # horizontal: each axis's two stages of the high-pass
        ("vertical", "f8", (2,)),  # low-passed once, and twice
        # Running mean squares.
        *[(band, "f8") for band in ("agitation", "ringing", "bounce", "below_bounce")],
    ]
)

_MEAN_S, _SQUARE_S, _RINGING_S, _BOUNCE_S = 1.0, 0.5, 0.025, (0.04, 0.12)
_STEPS_M_S2, _SLOW_STEPS_M_S2, _SLOWEST_M_S = 0.25, 0.08, 0.2
_STEP_RATIO = 0.8  # of the bounce to what lies below it


@subroutine
def follow(bands: Record, acceleration: rot.Vec, row: Record) -> None:
    """Take in one sample, and write the row's `agitation` and `ringing`."""
    dt = min(max(row["dt"], 1e-4), 0.05)
    if math.isfinite(rot.norm(acceleration)):
        bands["elapsed_s"] += dt
        mean, square, ringing, change = bands["mean"], 0.0, 0.0, 0.0
        for i in range(3):
            if bands["elapsed_s"] == dt:
                mean[i] = acceleration[i]
            mean[i] += row["leak_jump"][i]
            change = min(GRAVITY, max(-GRAVITY, acceleration[i] - mean[i]))
            mean[i] += change * dt / min(bands["elapsed_s"], _MEAN_S)
            square += change * change
            if i < 2:
                fast, smooth = change, bands["smooth"][i]
                for stage in range(2):
                    smooth[stage] += (fast - smooth[stage]) * (1.0 - math.exp(-dt / _RINGING_S))
                    fast = (fast - smooth[stage]) * math.exp(0.5 * dt / _RINGING_S)
                ringing += fast * fast
        vertical = bands["vertical"]
        vertical[0] += (change - vertical[0]) * dt / (dt + _BOUNCE_S[0])
        vertical[1] += (vertical[0] - vertical[1]) * dt / (dt + _BOUNCE_S[1])
        gain = dt / min(bands["elapsed_s"] + 0.1, _SQUARE_S)
        bands["agitation"] += gain * (square - bands["agitation"])
        bands["ringing"] += gain * (ringing - bands["ringing"])
        bands["bounce"] += gain * ((vertical[0] - vertical[1]) ** 2 - bands["bounce"])
        bands["below_bounce"] += gain * (vertical[1] ** 2 - bands["below_bounce"])
    row["agitation"], row["ringing"] = math.sqrt(bands["agitation"]), math.sqrt(bands["ringing"])


@subroutine
def shows_steps(bands: Record, network_speed: float) -> bool:
    """A slow walk bounces little, and counts if the TCN sees it too."""
    least = _SLOW_STEPS_M_S2 if network_speed > _SLOWEST_M_S else _STEPS_M_S2
    return bool(bands["bounce"] > max(least**2, _STEP_RATIO**2 * bands["below_bounce"]))
