"""Poses the links relative to the root, and sums their CoM."""

import math

import numpy as np

from com_estimation.body.kinematics import place_links
from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import Array
from com_estimation.core.sweep import CHANGED, DOUBT
from com_estimation.fusion.posture.stand_ins import COPY, KNEE

# Columns of `tracked`, a row for each link that is reported. MOMENT is share times local CoM.
LINK, SHARE, MOMENT, TRACKED_WIDTH = 0, 1, 2, 5
# Columns of `watched`, a row for each IMU and then each joint. OWNER is an IMU's link, and
# NEUTRAL that link's quaternion in the zero pose.
LOST_DOUBT, NEVER_DOUBT, SEEN, PRESENT, HELD, OWNER, NEUTRAL = range(7)
WATCHED_WIDTH = NEUTRAL + 4

_GAP_S = 0.1


@kernel
def articulate(
    tree: Array,
    choices: Array,
    measured: Array,
    tracked: Array,
    watched: Array,
    since_gap: Array,
    dt: Array,
    imu: Array,
    pose: Array,
    joints: Array,
    rotation: Array,
    position: Array,
    com: Array,
    posture: Array,
) -> None:
    """With no `choices`, the root keeps the world's axes and only the joints count.

    A joint that goes missing is held where it was. Rows without any sensor are NaN, and so are
    those just after a gap, until the other sensors have had time to return too.
    """
    imus = imu.shape[1]
    rotations, positions = np.empty((len(tree), 3, 3)), np.empty((len(tree), 3))
    given, q = np.zeros(len(tree), np.bool_), np.empty(joints.shape[1])
    for n in range(len(imu)):
        live_joints, is_short = _watch(watched, imu[n], joints[n], posture[n])
        for j in range(len(q)):
            q[j] = watched[imus + j, HELD]
        rot.put_mat(rotations[0], rot.IDENTITY)
        for i in range(len(choices)):
            has_encoder = measured[i] >= 0 and watched[imus + measured[i], SEEN] > 0
            given[i] = _orient(choices[i], has_encoder, i, watched, imu[n], pose[n], rotations[i])
        is_seen = given[0] if len(choices) else live_joints != 0
        since_gap[0] = since_gap[0] + dt[n] if is_seen and dt[n] < _GAP_S else 0.0
        if not is_seen or (is_short and since_gap[0] < _GAP_S):
            rotation[n], position[n], com[n] = math.nan, math.nan, math.nan
            continue
        place_links(tree, q, given, rotations, positions)
        total = rot.ZERO
        for k in range(len(tracked)):
            i = int(tracked[k, LINK])
            r, p = rot.mat(rotations[i]), rot.vec(positions[i], 0)
            rot.put_mat(rotation[n, k], r)
            rot.put_vec(position[n, k], 0, p)
            total = rot.add(total, rot.scale(p, tracked[k, SHARE]))
            total = rot.add(total, rot.rotate(r, rot.vec(tracked[k], MOMENT)))
        rot.put_vec(com[n], 0, total)


@subroutine
def _watch(watched: Array, imu: Array, joints: Array, posture: Array) -> tuple[int, bool]:
    """Note who is present. Returns how many joints are, or -1 if none is expected; and
    whether some sensor is lost."""
    doubt, live, expected, is_short = 0.0, 0, False, False
    for k in range(len(watched)):
        state, is_joint = watched[k], k >= len(imu)
        value = joints[k - len(imu)] if is_joint else imu[k, 0]
        present = not math.isnan(value)
        if present != state[PRESENT] and state[LOST_DOUBT] > 0:
            posture[CHANGED] = 1.0
        state[PRESENT] = present
        if present:
            state[SEEN], state[HELD] = 1.0, value
        else:
            doubt += (state[LOST_DOUBT] if state[SEEN] else state[NEVER_DOUBT]) ** 2
        is_short |= not present and state[SEEN] * state[LOST_DOUBT] > 0
        live += is_joint and present
        expected |= is_joint and state[SEEN] + state[NEVER_DOUBT] > 0
    posture[DOUBT] = math.sqrt(doubt)
    return live if expected else -1, is_short


@subroutine
def _orient(
    choices: Array,
    has_encoder: bool,
    link: int,
    watched: Array,
    imu: Array,
    pose: Array,
    out: Array,
) -> bool:
    for c in range(len(choices)):
        sensor, how = choices[c, 0], choices[c, 1]
        if sensor < 0 or (has_encoder and (sensor == len(imu) or watched[sensor, OWNER] != link)):
            break
        r = rot.quat_at(pose, 3) if sensor == len(imu) else rot.quat_at(imu[sensor], 0)
        if math.isnan(r[0]):
            continue
        if link == 0 and sensor < len(imu):
            r = rot.compose(r, rot.transpose(rot.quat_at(watched[sensor], NEUTRAL)))
        if how != COPY:
            level = rot.about_z(rot.heading(r))
            if how != KNEE or level[0] * r[2] + level[3] * r[5] < 0.0:
                r = level
        rot.put_mat(out, r)
        return True
    return False
