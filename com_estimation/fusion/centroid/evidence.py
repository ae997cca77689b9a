"""Turns each row of sensor data into measurements for the filter, each with its noise.

Noise is given as a density, so that the result does not depend on the sample rate: a
measurement's variance is density^2 / dt, and a random walk gains density^2 * dt.
"""

import math

from com_estimation.core import rotations as rot
from com_estimation.core.jit import kernel, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import (
    AIRBORNE,
    ANCHORED,
    CHANGED,
    DOUBT,
    HAS_SHEAR,
    HAS_TORQUE,
    MODEL_SD,
    STANCE,
    STEPPING,
    UNPLACED,
)
from com_estimation.fusion.centroid import inertial, support

# Columns of a row of evidence. The first six have x, y and z. NaN is no measurement.
MODEL, PLATE_ACC, IMU_ACC, SPIN, SPIN_RATE, PRESSURE = 0, 3, 6, 9, 12, 15
MODEL_NOISE, PLATE_NOISE, IMU_NOISE, SPIN_NOISE = range(18, 22)
# The moment balance: vertical force per kg (0 while it does not hold), the CoM's height over the
# CoP, the noise, and whether the CoP is in the same drifting frame as the model.
LIFT, HEIGHT, MOMENT_NOISE, ON_FEET = range(22, 26)
# The model's bias: its size, how fast it changes (1/s), and whether it may just have jumped.
BIAS_SD, BIAS_RATE, JUMPED = range(26, 29)
# The drift of the anchor: its noise, its decay (1/s), and whether a belt may carry it.
DRIFT_NOISE, DRIFT_DECAY, BELT = range(29, 32)
DT, RESTART, CARRIED, PLACED = range(32, 36)
# The lasting part of the model's error; the noise of the CoM that the moment balance implies (0
# for none); and how far that may wander from what the accelerations say.
LASTING_SD, BALANCE_NOISE, UNREST = range(36, 39)
DRIFT = 39  # what the causal filter has taken out of the link positions, x and y
SHAKE = 41
NETWORK, WIDTH = 42, 45  # the velocity that the TCN sees, x y z

# The entries of the state: settings, then what is remembered.
IS_PERSON, HAS_PLATES, FUSES, LAST_HEIGHT, LAST_SD = range(5)
HAD_MODEL, WAS_UNPLACED, SINCE_CHANGE, BELT_SEEN, ACTIVITY, LAST_OFFSETS = 5, 6, 7, 8, 9, 15
PERIOD, JITTER, IS_STEPPING, CAUTION, SUPPORT = range(21, 26)
STATE_WIDTH = SUPPORT + support.STATE_WIDTH

# Each noise at rest, and how much it grows per m/s of change in posture. They were set on
# simulated and public recordings together, so that errors are small and the intervals hold.
_PERSON_NOISE, _ROBOT_NOISE = (2e-3, 0.015), (3e-5, 1e-4)  # m sqrt(s), of the model's CoM
_ALONE = 0.1  # of that is true noise; the rest lets a measured acceleration lead
_PLATE_NOISE = (0.004, 0.025)  # m/s^2 sqrt(s)
_IMU_NOISE, _UNSENSED_NOISE = (0.003, 0.002), (0.1, 0.4)
_SPIN_NOISE, _UNKNOWN_SPIN = (0.003, 0.004), 0.012  # m^2/s sqrt(s)
_MOMENT_NOISE = 0.02  # m^2/s^2 sqrt(s)
_BALANCE_NOISE = (2e-4, 0.0055)  # m sqrt(s)
_SWING_NOISE = 0.002  # more of that in walking, where the table's leg masses matter most
_UNREST = (0.0, 0.02)  # m / sqrt(s)
_OTHER_CONTACT = 0.6  # m sqrt(s): moment noise per m/s^2 of unexplained force
_RETURN_NOISE, _RETURN_S = 0.15, 0.15  # more moment noise, which fades, so that plates ease back in
# A robot may be pushed, which its feet feel late, and one IMU on its base is not the CoM's.
_PUSH_NOISE, _PUSH_MOMENT_NOISE, _BASE_IMU_NOISE = 0.5, 0.3, 2.5
_SHAKE = (0.01, 0.08)  # m/s^2 sqrt(s): acceleration that samples and rigid links do not show
_WELL_COVERED = 0.8  # of the mass, for the IMUs to give the rate of angular momentum
# The change of posture, in m, over which the model's error renews itself.
_PERSON_TRAVEL, _ROBOT_TRAVEL = 0.6, 3.0
_BIAS_S, _LOST_S, _SETTLE_S = 120.0, 1.5, 0.4
_PERSON_SLIP, _ROBOT_SLIP, _STANDING_SLIP = 0.06, 0.005, 3e-4  # m / sqrt(s)
_ACTIVITY_S = 0.15


@subroutine
def _at(noise: tuple[float, float], activity: float) -> float:
    return noise[0] + noise[1] * activity


@kernel
def gather(
    state: Array,
    links: Array,
    imus: Array,
    dt: Array,
    imu: Array,
    rotation: Array,
    position: Array,
    com: Array,
    posture: Array,
    ground: Array,
    cop: Array,
    evidence: Array,
) -> None:
    """`com` has no rows without a body, and `ground` none without force sensors."""
    for n in range(len(dt)):
        row = evidence[n]
        row[:MODEL_NOISE], row[MODEL_NOISE:] = math.nan, 0.0
        row[NETWORK:] = math.nan
        row[DT], row[PLACED], row[BIAS_SD] = dt[n], 1.0, state[LAST_SD]
        row[SPIN], row[SPIN + 1], row[SPIN_NOISE] = 0.0, 0.0, _UNKNOWN_SPIN
        activity = covered = 0.0
        if len(com):
            activity = _from_model(state, dt[n], com[n], position[n], posture[n], row)
        if len(com) and state[FUSES]:
            covered = _from_links(
                state, links, imus, imu[n], rotation[n], position[n], activity, row
            )
        if len(ground) and state[FUSES]:
            _from_ground(state, ground[n], cop[n], covered, activity, row)
        if row[BELT] and row[LIFT]:  # the stance errs in step with the gait, and plates do better
            row[DRIFT_NOISE] *= 3.0
            state[BELT_SEEN] = 1.0
        row[BELT] *= state[BELT_SEEN]
        if len(com):  # only a body that plates alone see has its height guessed from them
            row[PRESSURE + 2] = math.nan
        if state[IS_PERSON] and math.isnan(row[IMU_ACC]) and math.isnan(row[PLATE_ACC]):
            row[MODEL_NOISE] *= _ALONE
        if not state[IS_PERSON]:
            row[PLATE_NOISE] += _PUSH_NOISE
            row[MOMENT_NOISE] += _PUSH_MOMENT_NOISE
            row[IMU_NOISE] += _BASE_IMU_NOISE * (1.0 - covered) ** 2
        row[HEIGHT], row[SHAKE] = state[LAST_HEIGHT], _at(_SHAKE, activity if len(com) else 0.3)


@subroutine
def _from_model(
    state: Array, dt: float, com: Array, position: Array, posture: Array, row: Array
) -> float:
    """Returns how fast the posture changes, in m/s."""
    has_model = not math.isnan(com[0])
    row[JUMPED] = has_model and posture[CHANGED] > 0 and state[HAD_MODEL] > 0
    follows = state[HAD_MODEL] > 0 and not row[JUMPED]
    row[RESTART] = state[WAS_UNPLACED] and not posture[UNPLACED]
    row[PLACED] = not (posture[UNPLACED] or posture[AIRBORNE])
    state[HAD_MODEL], state[WAS_UNPLACED] = has_model, posture[UNPLACED]
    state[SINCE_CHANGE] = 0.0 if row[JUMPED] else state[SINCE_CHANGE] + dt
    if not has_model:
        return 0.0
    state[IS_STEPPING] = posture[STEPPING]
    has_feet = not math.isnan(posture[STANCE])
    for i in range(6):  # the CoM seen from the root and from the feet
        offset = com[i % 3] - (
            posture[STANCE + i % 3] if i > 2 and has_feet else position[0, i % 3]
        )
        if dt > 0.0 and follows and not row[RESTART]:
            speed = min(2.0, max(-2.0, (offset - state[LAST_OFFSETS + i]) / dt))
            state[ACTIVITY + i] += (speed - state[ACTIVITY + i]) * min(1.0, dt / _ACTIVITY_S)
        state[LAST_OFFSETS + i] = offset
    activity = rot.norm(rot.vec(state, ACTIVITY)) + 0.5 * rot.norm(rot.vec(state, ACTIVITY + 3))
    if state[LAST_OFFSETS + 5] > 0.0 and has_feet:
        state[LAST_HEIGHT] = state[LAST_OFFSETS + 5]

    rot.put_vec(row, MODEL, rot.vec(com, 0))
    state[PERIOD] += (min(dt, 0.1) - state[PERIOD]) * (0.05 if state[PERIOD] else 1.0)
    state[JITTER] += (min(abs(dt - state[PERIOD]), state[PERIOD]) - state[JITTER]) * 0.05
    noise = _at(_PERSON_NOISE if state[IS_PERSON] else _ROBOT_NOISE, activity)
    row[MODEL_NOISE] = noise + 2.0 * activity * state[JITTER] * math.sqrt(state[PERIOD])
    row[BIAS_SD] = state[LAST_SD] = math.hypot(posture[MODEL_SD], posture[DOUBT])
    row[BIAS_RATE] = 1.0 / _BIAS_S + activity / (
        _PERSON_TRAVEL if state[IS_PERSON] else _ROBOT_TRAVEL
    )
    row[LASTING_SD] = 0.5 * posture[MODEL_SD] * state[IS_PERSON]
    if posture[DOUBT] > 0.2 * posture[MODEL_SD]:
        row[BIAS_RATE] += 1.0 / _LOST_S
    elif state[SINCE_CHANGE] < 4.0 * _SETTLE_S:
        row[BIAS_RATE] += 1.0 / _SETTLE_S
    if posture[ANCHORED]:
        slip = _PERSON_SLIP if state[IS_PERSON] else _ROBOT_SLIP
        row[DRIFT_NOISE] = slip if posture[STEPPING] else _STANDING_SLIP * state[HAS_PLATES]
        row[BELT] = posture[STEPPING] * state[HAS_PLATES]
    else:
        row[DRIFT_DECAY] = 1.0 / (_SETTLE_S if state[SINCE_CHANGE] < 4.0 * _SETTLE_S else _BIAS_S)
        row[DRIFT_NOISE] = row[LASTING_SD] * math.sqrt(2.0 * row[DRIFT_DECAY])
    return activity


@subroutine
def _from_links(
    state: Array,
    links: Array,
    imus: Array,
    imu: Array,
    rotation: Array,
    position: Array,
    activity: float,
    row: Array,
) -> float:
    """Returns the share of the mass whose acceleration is sensed."""
    spin = inertial.angular_momentum(links, rotation, position, row[DT])
    if math.isfinite(spin[0]) and not (row[JUMPED] or row[RESTART]):
        row[SPIN], row[SPIN + 1] = spin[1], -spin[0]
        vagueness = max(1.0, row[BIAS_SD] / 0.025) ** 2
        row[SPIN_NOISE] = min(_UNKNOWN_SPIN, _at(_SPIN_NOISE, activity) * vagueness)
    sensed, moment, covered = inertial.sensed_acceleration(
        links, imus, imu, rotation, rot.vec(row, MODEL), row[DT]
    )
    covered = 0.0 if math.isnan(sensed[0]) else covered
    rot.put_vec(row, IMU_ACC, sensed)
    row[SPIN_RATE], row[SPIN_RATE + 1] = moment[1], -moment[0]
    row[IMU_NOISE] = (
        _at(_IMU_NOISE, activity) + _at(_UNSENSED_NOISE, activity) * (1.0 - covered) ** 2
    )
    return covered


@subroutine
def _from_ground(
    state: Array, ground: Array, cop: Array, covered: float, activity: float, row: Array
) -> None:
    scale, force, sensed = state[SUPPORT:], rot.vec(ground, 0), rot.vec(row, IMU_ACC)
    if not cop[HAS_SHEAR]:
        sensed = (0.0, 0.0, sensed[2])
    unexplained = support.weigh_up(scale, row[DT], force, sensed, covered, row[MODEL + 2])
    row[CARRIED] = scale[support.CARRIED]
    state[CAUTION] = state[CAUTION] * math.exp(-row[DT] / _RETURN_S) if row[CARRIED] else 1.0
    if not row[CARRIED]:
        return
    x, y, lift = rot.scale(force, 1.0 / scale[support.KG])
    suspect = max(0.0, unexplained - 0.3)
    row[PLATE_ACC + 2], row[PLATE_NOISE] = (
        lift - GRAVITY,
        _at(_PLATE_NOISE, activity) + 0.1 * suspect,
    )
    if cop[HAS_SHEAR]:
        row[PLATE_ACC], row[PLATE_ACC + 1] = x, y
    if cop[HAS_TORQUE] and not math.isnan(cop[0]):
        rot.put_vec(row, PRESSURE, rot.vec(cop, 0))
        row[LIFT], row[ON_FEET] = lift, not state[HAS_PLATES]
        extra = _OTHER_CONTACT * suspect + _RETURN_NOISE * state[CAUTION]
        row[MOMENT_NOISE] = _MOMENT_NOISE + extra
        if covered > _WELL_COVERED and cop[HAS_SHEAR]:
            row[BALANCE_NOISE] = _at(_BALANCE_NOISE, activity) + extra / GRAVITY
            row[BALANCE_NOISE] += _SWING_NOISE * state[IS_STEPPING]
            row[UNREST] = _at(_UNREST, activity)
