"""Tests each sample of a root pose against where the feet say that the root is.

The state is the error of that prediction along each axis. Its standard deviation grows with the
time since the last sample that was believed, and the pose measures it directly.
"""

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.filters import kalman

FILTER = np.dtype(kalman.filter_fields(1))
# What the anchoring's state needs.
TRACKER_FIELDS = [
    ("since_pose_s", "f8"),  # since the last sample that was believed
    ("refused_s", "f8"),  # for how long the samples have not been
    ("believed", "f8", (3,)),  # the root that it gave
    ("relocations", "i8"),
]

_POSE_SD_M, _SPEED_SD_M_S = 0.005, 1.0
_LONGEST_S, _LONGEST_REFUSED_S = 0.2, 0.05  # the prediction is no worse than after this long
_RELOCALISED_S, _OTHER_FLOOR_S = 0.5, 5.0  # a jump that lasts this long is the new truth
_SAME_FLOOR_M = 0.3


@subroutine
def believes(state: Record, kf: Record, sources: Array, root: rot.Vec, error: rot.Vec) -> bool:
    """`error` is the pose's root minus `root`, the predicted one. Odometry errs too, most of all
    on an unstated belt, so the last believed root is the prediction where that fits better."""
    step = rot.sub(rot.add(root, error), rot.vec(state["believed"], 0))
    error = step if rot.norm(step) < rot.norm(error) else error
    elapsed = state["since_pose_s"]
    sd = _SPEED_SD_M_S * min(elapsed, _LONGEST_REFUSED_S if state["refused_s"] else _LONGEST_S)
    is_inside = True
    for axis in range(3):
        kalman.reset_state(kf, 0, 0.0, sd * sd)
        pose = kalman.Measurement(error[axis], ((0, 1.0),), _POSE_SD_M**2, 0.01, sources[axis])
        is_inside &= kalman.update(kf, pose)
    state["refused_s"] = 0.0 if is_inside else max(state["refused_s"], 1e-6)
    return is_inside


@subroutine
def has_relocalised(state: Record, error: rot.Vec, position: rot.Vec) -> bool:
    """A tracker that has lost its markers reports the origin, however long that lasts."""
    patience = _RELOCALISED_S if abs(error[2]) < _SAME_FLOOR_M else _OTHER_FLOOR_S
    if state["refused_s"] < patience or rot.norm(position) == 0.0:
        return False
    state["refused_s"] = 0.0
    state["relocations"] += 1
    return True
