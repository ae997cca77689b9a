"""The records that the height filter's parts hand each other. SI units; up is positive."""

import math
from typing import Any

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.fusion.results import Result

IMU_ERRORS = 9  # listed in model.py


def layout(*names: str, **lengths: int) -> np.dtype[Any]:
    """A dtype of floats and of vectors of floats, which kernels read as `record.name`."""
    fields = [(name, "f8") for name in names] + [(n, "f8", (k,)) for n, k in lengths.items()]
    description: Any = (np.record, fields)
    return np.dtype(description)


def record(**fields: float | Array) -> Array:
    """An array of one record with these values, for a kernel to keep between calls."""
    vectors = {name: len(value) for name, value in fields.items() if isinstance(value, np.ndarray)}
    one = np.zeros(1, layout(*(name for name in fields if name not in vectors), **vectors))
    for name, value in fields.items():
        one[name] = value
    return one


class _Result(Result):
    """One whose records have their fields as attributes, also where kernels are not compiled."""

    def __init__(self, key: str, **fields: float | tuple[float, ...]) -> None:
        super().__init__(key, **fields)
        description: Any = (np.record, self.dtype)
        self.dtype = np.dtype(description)


VERTICAL = _Result(
    "vertical",
    # The estimate. These four are also the columns of `extras["height"]`.
    height=0.0,  # of the IMU above its start
    velocity=0.0,
    height_variance=0.0,
    velocity_variance=0.0,
    # The signals.
    acceleration=math.nan,  # vertical, without gravity; NaN without an IMU
    force=0.0,  # |specific force| - g
    sideways=0.0,  # horizontal acceleration
    surge=0.0,  # the same, low-passed: starting, stopping or turning a corner
    turning=math.nan,  # |angular velocity|; NaN without a gyroscope
    barometer=math.nan,  # barometric height; NaN unless the row has a fresh sample
    level_steps=0.0,  # 1 while leg sensors show that the wearer is walking on the level
    # What the filter made of them.
    clean_barometer=math.nan,  # a step's barometric height, less its offset, wander and lag
    overruled=0.0,  # by how much the barometer overrules the IMU in this row
    elapsed=0.0,  # the time integrated since the last step
    rise=0.0,  # the double integral of the acceleration since then
    speed_gain=0.0,  # its integral
    up=(0.0,) * 3,  # the vertical in the IMU's axes
    effects=(0.0,) * IMU_ERRORS,  # what one unit of each error of the IMU adds to the acceleration
)

# The model of the Kalman step that ends with a row, if one does.
# Given these the filter is linear, so the smoother can revise and replay them.
STEPS = _Result(
    "vertical_steps",
    dt=0.0,  # 0 where no step ends
    # Prediction.
    elapsed=0.0,  # as in a row
    rise=0.0,
    speed_gain=0.0,
    at_rest=0.0,  # 1 if the height is held
    marks_level=0.0,  # 1 if the height before this step becomes the level
    height_shift=0.0,  # added to the states where the barometer overrules the IMU
    offset_shift=0.0,
    forgets_wander=0.0,  # 1 if the barometer's wander and lag had taken up the IMU's error
    height_noise=0.0,  # variances added to the states
    velocity_noise=0.0,
    gain_noise=0.0,
    offset_noise=0.0,
    door_noise=0.0,  # also added to the offset's
    wander_variance=0.0,  # of the barometer, as learnt so far
    # Measurements. A variance of NaN means that there is none.
    still_variance=0.0,  # of "the velocity is zero"
    level_variance=0.0,  # of "the height is on the level"
    barometer=math.nan,
    barometer_variance=0.0,
    lag_effect=0.0,  # the mean velocity; less for a barometer that is seen not to be smoothed
    # For hindsight.
    overruled_s=0.0,  # for how long the IMU had been wrong, if the barometer overrules it here
    overruled_speed=0.0,  # and by how much
    rise_effects=(0.0,) * IMU_ERRORS,  # `effects`, integrated as the acceleration is
    speed_effects=(0.0,) * IMU_ERRORS,
)


ESTIMATE = slice(4)  # the columns of `VERTICAL` that are also `extras["height"]`
