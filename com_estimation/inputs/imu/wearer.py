"""All IMUs on one person together: who is the reference, whose north holds, and who walks.

An IMU's world is turned into odom by `offset - course + turn`: `headings` gives the offset to
the reference's world, `mounts` the course, and `turn` is common to all. The devices of a suit
that agrees with itself are not turned at all.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.inputs.imu import device, gait, headings, mounts, sensor, tilt
from com_estimation.inputs.imu.headings import DRIFT, OFFSET

IMU_PARAMS = np.dtype(
    [
        ("sensor", sensor.PARAMS),
        ("gait", gait.PARAMS),
        ("mount", mounts.PARAMS),
        ("heading", headings.PARAMS),
        ("north", "f8"),  # rad: turns a device's world into odom
        ("facing", "f8"),  # rad: where the segment of a raw IMU faces at the start
        ("upright", "f8", (3, 3)),  # the link's rotation when the body stands facing +x
    ],
    align=True,
)
IMU_STATE = np.dtype(
    [
        ("sensor", sensor.STATE),
        ("gait", gait.STATE),
        ("mount", mounts.STATE),
        ("heading", headings.STATE),
        ("segment", "f8", (3, 3)),  # under the given mount, in the IMU's own world
        ("rate", "f8", (3,)),  # in that world
        ("turn", "f8"),  # rad: from that world into odom
        ("usual_north", "f8"),  # the device's `north` when its usual twist was learnt
        ("disagreement", "f8"),  # rad: to be reported
    ],
    align=True,
)
BODY = np.dtype(
    [
        ("reference", "i8"),
        ("turn", "f8"),
        ("start_turn", "f8"),  # the `turn` under which the person faced +x at the start
        ("turn_rate", "f8"),  # rad/s: the reference's, about the vertical
        ("seen_s", "f8"),
        ("paused_s", "f8"),  # since the person last walked
        ("absent_s", "f8"),  # of the reference
        ("is_tied", "?"),  # False: each IMU is on its own, as on a robot
        ("is_suit", "?"),  # the devices agree on a north
        ("is_split", "?"),  # they have been seen not to, here or in the calibration
        ("knows_north", "?"),  # a calibration gives the reference's
        ("is_walking", "?"),
    ],
    align=True,
)

_START_S = 2.0  # over which the first heading is averaged, in any posture
_VOTE_S = 4.0  # a device that dissents sooner was never part of a suit
_FIRST_SAMPLES_S, _WALKED_S = 0.05, 1.0
_UPRIGHT, _ON_ITS_SIDE = 0.85, 0.8  # cosine of the tilt; sine of the roll
_STANDING_TWIST, _WALKING_TWIST, _CREEP = (math.radians(x) for x in (40.0, 17.0, 12.0))
_TWIST_SD, _COURSE_SD = math.radians(10.0), math.radians(3.0)
_UNSETTLED = 0.2  # rad, of a tilt
_BRISK_TURN = 0.25  # rad/s, which doubles the twist
_SWITCH_S, _GAP_S, _PAUSE_S = 0.2, 0.2, 2.0
_TIED_SD = math.radians(6.0)


@subroutine
def step(params: Array, states: Array, body: Record, dt: float) -> None:
    """After each sensor has had its sample: set each IMU's `turn`, and refine its mount."""
    _choose_reference(params, states, body, dt)
    if body["is_walking"]:
        _refine_mounts(params, states, body)
        for j in range(len(states) if body["paused_s"] > _PAUSE_S else 0):
            states[j]["heading"]["P"][OFFSET, OFFSET] += _TWIST_SD**2  # standing had its own twist
    body["paused_s"] = 0.0 if body["is_walking"] else body["paused_s"] + dt
    k = body["reference"]
    if not states[k]["sensor"]["is_present"]:
        return
    _turn_all(params[k], states[k], body, dt)
    is_upright = body["is_walking"] or _is_upright(params, states)
    for j in range(len(states)):
        if states[j]["sensor"]["is_present"]:
            if j != k and states[j]["sensor"]["dt"] > 0.0:
                _tie(params[j], states[j], states[k], body, is_upright)
            if j != k and body["is_suit"] and states[j]["heading"]["seen_s"] > 0.0:
                _vote(params[j], states[j], states[k], body)
    for j in range(len(states)):
        if states[j]["sensor"]["is_present"]:
            _set_turn(params[j], states[j], body)


@subroutine
def keeps_north(params: Record, state: Record, body: Record) -> bool:
    own = state["sensor"]
    return bool(body["is_suit"] and own["has_device"] and not own["device"]["wrong_heading"])


@subroutine
def heading_sd(state: Record) -> float:
    course_sd = _COURSE_SD if state["gait"]["walked_s"] > _WALKED_S else _TWIST_SD
    return math.sqrt(state["heading"]["P"][OFFSET, OFFSET] + course_sd**2)


@subroutine
def _heading(state: Record) -> float:
    return rot.heading(rot.mat(state["segment"]))


@subroutine
def _is_tied(state: Record) -> bool:
    own, kf = state["sensor"], state["heading"]
    is_steady = 0.0 < own["dt"] < _GAP_S and own["tilt_sd"] < _UNSETTLED / 3.0
    return bool(is_steady and kf["seen_s"] > _START_S and kf["P"][OFFSET, OFFSET] < _TIED_SD**2)


@subroutine
def _choose_reference(params: Array, states: Array, body: Record, dt: float) -> None:
    """The first IMU that is there and tied in takes the part, and no heading moves."""
    now = body["reference"]
    own = states[now]["sensor"]
    is_live = own["is_present"] and (own["dt"] > 0.0 or own["overload"]["repeat_s"] == 0.0)
    body["absent_s"] = 0.0 if is_live else body["absent_s"] + dt
    for k in range(len(states)):
        is_ready = is_live if k == now else _is_tied(states[k]) or not body["seen_s"]
        if states[k]["sensor"]["is_present"] and is_ready:
            if k < now or (k > now and body["absent_s"] > _SWITCH_S):
                offset, drift = states[k]["heading"]["x"][OFFSET], states[k]["heading"]["x"][DRIFT]
                for j in range(len(states)):
                    states[j]["heading"]["x"][OFFSET] -= offset
                    states[j]["heading"]["x"][DRIFT] -= drift
                body["turn"] += offset
                body["start_turn"] += offset
                body["reference"] = k
            return


@subroutine
def detect_walking(params: Array, states: Array, body: Record, dt: float) -> None:
    legs, trunks, fitting_trunks, is_walking = 0, 0, 0, True
    for k in range(len(states)):
        kind, walk, own = params[k]["gait"], states[k]["gait"], states[k]["sensor"]
        if own["is_present"] and own["is_filtered"] and (kind["is_trunk"] or kind["is_leg"]):
            other = kind["partner"] if body["is_tied"] else -1  # it takes the mounts
            if other >= 0 and states[other]["sensor"]["is_present"]:
                gait.compare(walk, states[other]["gait"], dt)
            fits = gait.fits_walking(kind, walk) and walk["span_s"] > 0.5
            legs += kind["is_leg"]
            trunks += kind["is_trunk"]
            fitting_trunks += kind["is_trunk"] and fits
            is_walking &= fits or kind["is_trunk"]
    body["is_walking"] = is_walking and (fitting_trunks > 0 if trunks else legs > 0)


@subroutine
def _refine_mounts(params: Array, states: Array, body: Record) -> None:
    for k in range(len(states)):
        kind, state = params[k]["gait"], states[k]
        own, walk = state["sensor"], state["gait"]
        is_new = own["is_present"] and own["is_filtered"] and own["dt"] > 0.0
        is_new = is_new and own["tilt_sd"] < _UNSETTLED
        if is_new and (kind["is_leg"] or (kind["is_trunk"] and walk["rise_power"] > 0.0)):
            rate, step = rot.norm(rot.vec(state["rate"], 0)), min(own["dt"], sensor.LONGEST_STEP_S)
            gait.average(kind, walk, rot.mat(state["segment"]), rate, step)
            if walk["walked_s"] > _WALKED_S / 2.0:
                mounts.refine(params[k]["mount"], state["mount"], kind, walk, body["is_suit"])


@subroutine
def _turn_all(params: Record, reference: Record, body: Record, dt: float) -> None:
    """The common turn: the reference's north, or what makes the person face +x at the start."""
    own = reference["sensor"]
    if body["seen_s"] < _START_S:
        weight = max(dt, 1e-3)
        error = rot.wrap(params["facing"] - _heading(reference) - body["start_turn"])
        is_unsettled = own["tilt_sd"] > _UNSETTLED and not own["has_device"]
        gain = 1.0 if is_unsettled else weight / (body["seen_s"] + weight)
        body["start_turn"] += error * gain
        if body["knows_north"] and own["has_device"]:
            body["start_turn"] = params["north"]
        if body["seen_s"] < _FIRST_SAMPLES_S:
            body["is_suit"] = own["has_device"] and not body["is_split"]
    body["seen_s"] += max(dt, 1e-3)
    reference["heading"]["P"][OFFSET, OFFSET] = 0.0
    reference["heading"]["seen_s"] = max(reference["heading"]["seen_s"], body["seen_s"])
    if keeps_north(params, reference, body):
        body["turn"] = params["north"] + reference["mount"]["course"]
    elif not body["is_suit"]:
        body["turn"] = body["start_turn"]
    if not math.isnan(reference["rate"][2]):
        body["turn_rate"] += (reference["rate"][2] - body["turn_rate"]) * dt / (dt + 0.5)


@subroutine
def _is_upright(params: Array, states: Array) -> bool:
    for k in range(len(states)):
        kind, cosine = params[k]["gait"], states[k]["segment"][2, 2]
        carries = kind["is_trunk"] or (kind["is_leg"] and not kind["is_foot"])
        if carries and states[k]["sensor"]["is_present"] and cosine < _UPRIGHT:
            return False
    return True


@subroutine
def _tie(params: Record, state: Record, reference: Record, body: Record, is_upright: bool) -> None:
    own, kf, kind = state["sensor"], state["heading"], params["gait"]
    is_arm = not (kind["is_trunk"] or kind["is_leg"])
    is_upright = is_upright and (state["segment"][2, 2] > _UPRIGHT or not is_arm)
    difference = _heading(reference) - _heading(state)
    roll = max(abs(state["segment"][2, 1]), abs(reference["segment"][2, 1]))
    if kf["seen_s"] and (roll > _ON_ITS_SIDE or not (is_upright or kf["seen_s"] < _START_S)):
        difference = math.nan
    if own["tilt_sd"] > _UNSETTLED and not own["has_device"] and own["seen_s"] < _START_S:
        kf["seen_s"] = 0.0  # a heading means little before the tilt is known
    if own["dt"] > _GAP_S and not own["has_device"]:
        kf["P"][OFFSET, OFFSET] += min(1.0, own["dt"]) ** 2  # it may have turned unseen
    has_stopped = state["gait"]["walked_s"] > _WALKED_S and not body["is_walking"]
    looseness = 1.0 if is_upright and not has_stopped else 2.0
    if body["seen_s"] > _START_S:
        looseness += (body["turn_rate"] / _BRISK_TURN) ** 2
    rate = rot.norm(rot.vec(state["rate"], 0))
    dt = min(own["dt"], 2.0 * sensor.LONGEST_STEP_S)
    headings.step(params["heading"], kf, difference, looseness, rate if rate > 0.0 else 0.0, dt)


@subroutine
def _vote(params: Record, state: Record, reference: Record, body: Record) -> None:
    """Does this device's north agree with the suit's?

    Walking shows it outright. In standing, only a gross twist does, or one that has crept in
    without the gyroscopes having seen it.
    """
    own, kf, kind = state["sensor"], state["heading"], params["gait"]
    if not keeps_north(params, state, body):
        return
    offset = kf["x"][OFFSET] + body["turn"] - params["north"]
    slip = own["device"]["north"] - reference["sensor"]["device"]["north"]
    error = rot.wrap(offset - state["mount"]["course"])
    sd = math.sqrt(kf["P"][OFFSET, OFFSET])
    has_walked = state["gait"]["walked_s"] > _WALKED_S
    if has_walked and body["is_walking"]:
        is_twisted = abs(rot.wrap(offset + params["mount"]["yaw"])) > _WALKING_TWIST
        is_known = mounts.is_known(params["mount"], True)  # then a wrong north is a twist as well
        dissents = abs(error) > _WALKING_TWIST + sd and (is_twisted or not is_known)
    elif kf["seen_s"] < _VOTE_S and not has_walked:
        error = rot.wrap(offset)
        dissents = abs(error) > _STANDING_TWIST + sd and (kind["is_trunk"] or kind["is_leg"])
        state["usual_north"] = slip
        if not (dissents or state["gait"]["walked_s"] > _WALKED_S / 2.0):
            state["mount"]["course"] = error
    else:
        crept = (state["usual_north"] - slip) * math.copysign(1.0, error)
        dissents = abs(error) > _CREEP and (crept > abs(error) / 2.0 or not own["is_filtered"])
    if dissents:
        own["device"]["wrong_heading"], own["device"]["heading_sound_s"] = True, 0.0
        state["disagreement"] = abs(error)
        if body["seen_s"] < _VOTE_S:
            body["is_suit"], body["is_split"], body["turn"] = False, True, body["start_turn"]


@subroutine
def _set_turn(params: Record, state: Record, body: Record) -> None:
    own, kf = state["sensor"], state["heading"]
    if not body["is_suit"] and state["gait"]["walked_s"] <= _WALKED_S / 2.0 and own["has_device"]:
        state["mount"]["course"] = 0.0  # a twist is no longer the device's to tell
    state["turn"] = kf["x"][OFFSET] - state["mount"]["course"] + body["turn"]
    if body["is_suit"] and own["has_device"] and own["device"]["wrong_heading"]:
        apart = device.yaw_between(rot.mat(own["orientation"]), rot.mat(own["given"]))
        error = rot.wrap(apart + params["north"] - state["turn"])
        if device.has_recovered(own["device"], error, own["dt"]):
            own["device"]["wrong_heading"] = False
    if keeps_north(params, state, body):
        state["turn"] = params["north"]


@subroutine
def observe(params: Record, state: Record, row: Array) -> None:
    """Put one IMU's new sample into its segment and its own world."""
    own = state["sensor"]
    r = rot.mat(own["orientation"])
    segment = rot.compose(r, rot.transpose(rot.mat(params["mount"]["given"])))
    rate, force = rot.rotate(r, rot.vec(row, 4)), rot.rotate(r, rot.vec(row, 7))
    rot.put_mat(state["segment"], segment)
    rot.put_vec(state["rate"], 0, rate)
    if own["is_filtered"] and not math.isnan(rot.dot(rate, force)):
        velocity = rot.rotate(rot.about_z(own["device"]["north"]), tilt.velocity(own["tilt"]))
        dt = min(own["dt"], sensor.LONGEST_STEP_S)
        gait.observe(params["gait"], state["gait"], segment, (rate, force, velocity), dt)
