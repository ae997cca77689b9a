"""The columns of `extras["vertical"]`: the signals of each row, and how the filter weighed them.

The Kalman filter is linear once these are known, so the smoother can revise and replay them.
"""

from typing import Any

import numpy as np

from com_estimation.core.samples import Array

# Signals.
ACCELERATION = 0  # vertical, without gravity, m/s^2; NaN without an IMU
FORCE = 1  # |specific force| - g, m/s^2
SIDEWAYS = 2  # horizontal acceleration, m/s^2
SURGE = 3  # the same, low-passed: starting, stopping or turning a corner
TURNING = 4  # |angular velocity|, rad/s; NaN without a gyroscope
BAROMETER = 5  # barometric height, m; NaN unless the row has a fresh sample
# Prediction.
DT = 6  # s
INPUT = 7  # the acceleration that was integrated
TRUST = 8  # the share of it that came from the accelerometer, 0 to 1
FREE = 9  # 0 where the height was held at rest, else 1
NOISE = 10  # variances added to height, velocity, barometer offset and accelerometer bias
# Measurements. A variance of NaN means that there was none.
STILL_VARIANCE = 14  # of "the velocity is zero"
MEASURED = 15  # barometric height
MEASURED_VARIANCE = 16
# What the filter concluded.
AIR = 17  # CALM, DISTURBED or BLAMELESS
OFFSET = 18  # barometric minus true height, m
# What one unit of each of the IMU's errors adds to the vertical acceleration; see kalman.py.
EFFECTS, ERRORS = 19, 9
WIDTH = EFFECTS + ERRORS

CALM = 0.0
DISTURBED = 1.0  # the pressure is changing without the wearer moving
BLAMELESS = 2.0  # what seemed a disturbance until this row was an error of the velocity


def memory(**fields: float) -> Array:
    """Named numbers that a kernel keeps between calls; it reads them as `memory[0].name`."""
    layout: Any = (np.record, [(name, np.float64) for name in fields])
    return np.array([tuple(fields.values())], np.dtype(layout))
