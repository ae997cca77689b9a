"""A trained network and its file.

Five residual blocks, each two causal convolutions of kernel 4 with dilation 1, 2, 4, 8 or 16, see
1 + 2 * 3 * 31 = 187 samples. A block is x -> relu(x + relu(conv(relu(conv(x))))); the first
passes x through a linear `skip`. A fully connected layer then feeds the linear heads.

The paper's four heads give CoM - CoP and its rate, forward and left. Two more give the CoM's
velocity over the ground, which the capture point needs: in double stance the CoP moves at several
metres a second, so the rate of CoM - CoP cannot stand in for it. Six `spread` heads
give the logarithm of each output's standard deviation.

Each sensor has six input channels. An IMU's are its angular velocity and its specific force. A
joint's encoder has the joint's rate in `RATE` and its angle in `ANGLE`, and zero in the others;
those two keep their sign when left and right are mirrored.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.archive import read_archive, write_archive
from com_estimation.estimators.tcn.familiarity import feature_count

RATE_HZ = 200
TAPS = 4
DILATIONS = (1, 1, 2, 2, 4, 4, 8, 8, 16, 16)
HISTORY = 1 + (TAPS - 1) * sum(DILATIONS)
OUTPUTS = ("rel_x", "rel_y", "rel_vx", "rel_vy", "ground_vx", "ground_vy")
MAX_TIME_MS = 150
MAX_SENSORS = 64
MIN_LOG_SD = -5.0  # of the spread heads
STATURE_M = 1.72  # the outputs are for a person of this height, and grow in proportion to it

RATE, ANGLE = 1, 3
RATE_LAG = 4  # samples over which an encoder's angle is differenced


def _both(*segments: str) -> tuple[str, ...]:
    return tuple(f"{side}_{segment}" for segment in segments for side in ("left", "right"))


ENCODERS = _both("hip_pitch", "knee_pitch")  # joints of the person
SENSOR_SETS = {
    "pelvis": ("pelvis",),
    "hip": ("torso", *_both("thigh")),
    "knee": _both("thigh", "shank"),
    "ankle": _both("shank", "foot"),
    "all": ("torso", "pelvis", *_both("thigh", "shank", "foot")),
    "hip_device": ("pelvis", *_both("hip_pitch")),
    "hip_knee_device": ("pelvis", *ENCODERS),
}


def encoder_channels(angle: Array) -> Array:
    """The inputs (..., 6, n) for a joint's angles (..., n) at 200 Hz."""
    channels = np.zeros((*angle.shape[:-1], 6, angle.shape[-1]), np.float32)
    channels[..., ANGLE, :] = angle
    change = angle[..., RATE_LAG:] - angle[..., :-RATE_LAG]
    channels[..., RATE, RATE_LAG:] = change * RATE_HZ / RATE_LAG
    return channels


@dataclass(frozen=True, eq=False)
class Model:
    """`arrays` are float32, named and shaped as `shapes` says."""

    imus: tuple[str, ...]  # segments that wear one, and joints of `ENCODERS`
    time_ms: int  # the state is that of this long after the last input; negative is delayed
    arrays: dict[str, Array]
    about: dict[str, Any] = field(default_factory=dict)  # how it was trained; plain JSON

    @property
    def width(self) -> int:
        return len(self.arrays["dense.bias"])


def shapes(imus: int, width: int) -> dict[str, tuple[int, ...]]:
    """Convolutions are (out, in, tap) with the oldest tap first, as in torch."""
    inputs, features = 6 * imus, feature_count(imus)
    weights: dict[str, tuple[int, ...]] = {
        **{f"conv{k}": (width, width if k else inputs, TAPS) for k in range(len(DILATIONS))},
        "skip": (width, inputs),
        "dense": (width, width),
        "heads": (len(OUTPUTS), width),
        "spread": (len(OUTPUTS), width),  # log(standard deviation / range)
    }
    return {
        **{f"{name}.weight": shape for name, shape in weights.items()},
        **{f"{name}.bias": shape[:1] for name, shape in weights.items()},
        "input_mean": (inputs,),
        "input_sd": (inputs,),
        "range": (len(OUTPUTS),),  # in steady walking; the heads' outputs are shares of it
        "error_sd": (len(OUTPUTS),),  # on the validation data
        "feature_mean": (features,),
        "feature_whitening": (features, features),  # unfamiliar beyond a length of 1
    }


def save_model(path: str | Path, model: Model) -> None:
    header = {"imus": model.imus, "time_ms": model.time_ms, "about": model.about}
    write_archive(Path(path), "model", header, model.arrays)


def load_model(path: str | Path) -> Model:
    with read_archive(Path(path), "model") as (header, arrays):
        imus, time_ms = tuple(map(str, header["imus"])), int(header["time_ms"])
        wanted = shapes(len(imus), len(arrays["dense.bias"]))
        if "spread.bias" not in arrays:  # such a model has one standard deviation for all input
            arrays["spread.weight"] = np.zeros(wanted["spread.weight"])
            with np.errstate(all="ignore"):
                arrays["spread.bias"] = np.log(
                    np.maximum(arrays["error_sd"] / arrays["range"], 1e-9)
                )
        for name, shape in wanted.items():
            if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
                raise ValueError(f"{name} must be {shape} finite numbers")
        if len(imus) > MAX_SENSORS:
            raise ValueError(f"it has more than {MAX_SENSORS} sensors")
        if abs(time_ms) > MAX_TIME_MS or arrays["input_sd"].min() <= 0:
            raise ValueError("its estimation time or input scale is out of range")
        kept = {name: arrays[name].astype(np.float32) for name in wanted}
        return Model(imus, time_ms, kept, dict(header["about"]))
