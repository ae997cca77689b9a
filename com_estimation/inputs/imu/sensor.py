"""One IMU, before the others have their say: from a sample to its orientation in its own world."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import Array
from com_estimation.inputs.imu import device, faults, overload, tilt
from com_estimation.inputs.imu.faults import Verdict

PARAMS = np.dtype(
    [
        ("tilt", tilt.PARAMS),
        ("knock_limit", "f8"),  # m/s^2 between two samples
        ("is_raw", "?"),  # the quaternions come from VQF
        ("is_ned", "?"),
        ("keeps_vqf", "?"),  # it starts at rest, or it is not for us to say how it moves
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("overload", overload.STATE),
        ("tilt", tilt.STATE),
        ("faults", faults.STATE),
        ("device", device.STATE),
        ("given", "f8", (3, 3)),  # the quaternion that came with the latest sample
        ("orientation", "f8", (3, 3)),  # ours, or `given` where the raw signals do not serve
        ("tilt_sd", "f8"),
        ("stamp", "i8"),  # of the latest sample
        ("dt", "f8"),  # s from the sample before; 0 while that one is held
        ("default_s", "f8"),  # how long the quaternion has been the default
        ("seen_s", "f8"),
        ("has_acc", "?"),
        ("has_device", "?"),  # it has sent an orientation of its own
        ("is_filtered", "?"),  # `tilt` is running
        ("is_present", "?"),  # the latest row held a usable sample
    ],
    align=True,
)

LONGEST_STEP_S = 0.06  # beyond it the given quaternion bridges the gap, and not the gyroscope
_FLIP = (1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, -1.0)  # forward-right-down to forward-left-up
_DEVICE_SD, _UNKNOWN_SD, _GIVEN_SD = 0.25, 1.0, 0.02  # rad, of a tilt
_WARM_UP_S = 0.5
_GYRO_NOISE, _FROZEN_RATE = 1e-3, 0.05  # rad/s


@subroutine
def step(params: Record, state: Record, row: Array, stamp: int) -> None:
    """Take in the sample of `stamp`, new or held. What is unusable in `row` becomes NaN."""
    state["dt"], state["is_present"] = 0.0, False
    is_default = _is_default(state, row)
    if not _is_sample(params, state, row):
        return
    is_new, health = stamp - state["stamp"] > 1000 or not state["seen_s"], state["faults"]
    if is_new:
        dt = (stamp - state["stamp"]) * 1e-9 if state["seen_s"] else 1e-3
        overload.step(state["overload"], row, params["knock_limit"], dt)
        is_new = not _is_frozen(params, state, row)
        if is_new:
            state["stamp"], state["dt"] = stamp, dt
            state["seen_s"] += min(dt, LONGEST_STEP_S)
    if state["overload"]["spiked"]:
        rot.put_vec(row, 4, rot.vec(state["overload"]["calm_gyro"], 0))
    if state["overload"]["knocked"]:
        rot.put_vec(row, 7, rot.vec(state["overload"]["calm_acc"], 0))
    if is_new:
        is_default = is_default and not params["is_raw"] and state["has_acc"]
        state["default_s"] = state["default_s"] + state["dt"] if is_default else 0.0
        _orient(params, state, row)
    if health["fault"] == Verdict.NO_GRAVITY:
        rot.put_vec(row, 7, (math.nan, math.nan, math.nan))
    for i in range(3):
        row[4 + i] *= -1.0 if health["reversed"][i] else 1.0
    state["is_present"] = health["fault"] == Verdict.SOUND or health["fault"] == Verdict.NO_GRAVITY


@subroutine
def sends_orientation(params: Record, state: Record) -> bool:
    return not (params["is_raw"] or state["default_s"] > 0.0)


@subroutine
def _is_default(state: Record, row: Array) -> bool:
    """Whether the quaternion is 0 0 0 1 although the sensor turns, or is not level."""
    if row[0] != 0.0 or row[1] != 0.0 or row[2] != 0.0:
        return False
    is_tilted = math.hypot(row[7], row[8]) > abs(row[9]) and not state["has_device"]
    return bool(state["default_s"] > 0.0 or is_tilted or rot.norm(rot.vec(row, 4)) > _GYRO_NOISE)


@subroutine
def _is_frozen(params: Record, state: Record, row: Array) -> bool:
    """A repeated reading is no new sample: its rate must not be integrated on and on."""
    if state["overload"]["repeat_s"] == 0.0 or rot.norm(rot.vec(row, 4)) < _FROZEN_RATE:
        return False
    if state["faults"]["confirmed_s"] < _WARM_UP_S or not state["is_filtered"]:
        return False
    return bool(params["is_raw"] or rot.quat_at(row, 0) == rot.mat(state["given"]))


@subroutine
def _is_sample(params: Record, state: Record, row: Array) -> bool:
    """Also turns NED axes into ENU, and fields that are left zero into NaN."""
    if not 0.25 < row[0] ** 2 + row[1] ** 2 + row[2] ** 2 + row[3] ** 2 < 4.0:
        return False
    size = rot.norm(rot.vec(row, 7))
    if size == 0.0:
        if state["has_acc"] and rot.norm(rot.vec(row, 0)) == 0.0:
            return False  # an empty message
        rot.put_vec(row, 7, (math.nan, math.nan, math.nan))
        if rot.norm(rot.vec(row, 4)) == 0.0:
            rot.put_vec(row, 4, (math.nan, math.nan, math.nan))
    elif size > 0.0:
        state["has_acc"] = True
    if params["is_ned"]:
        world = rot.IDENTITY if params["is_raw"] else _FLIP  # VQF's world is z up already
        rot.put_quat(row, 0, rot.compose(world, rot.compose(rot.quat_at(row, 0), _FLIP)))
        rot.put_vec(row, 4, rot.rotate(_FLIP, rot.vec(row, 4)))
        rot.put_vec(row, 7, rot.rotate(_FLIP, rot.vec(row, 7)))
    return True


@subroutine
def _orient(params: Record, state: Record, row: Array) -> None:
    given, dt, trust = rot.quat_at(row, 0), state["dt"], state["device"]
    is_device = sends_orientation(params, state)
    if is_device and not state["has_device"]:
        state["has_device"] = True
        if state["seen_s"] < _WARM_UP_S:
            state["is_filtered"] = False
        else:
            trust["wrong_heading"] = True  # its north is news to us
    _filter(params, state, row, given)
    if state["is_filtered"]:
        ours, state["tilt_sd"] = tilt.orientation(state["tilt"]), tilt.tilt_sd(state["tilt"])
    else:
        ours, state["tilt_sd"], trust["north"] = given, _GIVEN_SD, 0.0
    if not is_device:
        rot.put_quat(row, 0, ours)
    if not (state["overload"]["repeat_s"] > 0.0 and state["faults"]["confirmed_s"] > _WARM_UP_S):
        signs = rot.vec(state["faults"]["reversed"], 0)
        faults.judge(state["faults"], row, dt, not is_device)
        if signs != rot.vec(state["faults"]["reversed"], 0):  # ours was wrong: start it anew
            state["is_filtered"] = trust["wrong_tilt"] = trust["wrong_heading"] = False
            trust["worst_tilt"] = trust["jump"] = trust["tilt_error"] = trust["north"] = 0.0
            ours = given
    if is_device and state["is_filtered"] and not faults.doubts_gyro(state["faults"]):
        up = rot.vec(state["faults"]["up"], 0)
        device.test_tilt(trust, ours, given, state["tilt_sd"], up, dt)
        device.test_heading(trust, ours, given, state["tilt_sd"], dt)
    rot.put_mat(state["given"], given)
    rot.put_mat(state["orientation"], rot.compose(rot.about_z(trust["north"]), ours))


@subroutine
def _filter(params: Record, state: Record, row: Array, given: rot.Mat) -> None:
    """Keep `tilt` running for as long as the raw signals serve."""
    kf, health, clipping, dt = state["tilt"], state["faults"], state["overload"], state["dt"]
    signs, acc = health["reversed"], rot.vec(row, 7)
    gyro = (row[4] * (1 - 2 * signs[0]), row[5] * (1 - 2 * signs[1]), row[6] * (1 - 2 * signs[2]))
    is_device, is_default = sends_orientation(params, state), state["default_s"] > 0.0
    is_whole = rot.norm(gyro) + rot.norm(acc) < 1e7
    is_faulty = is_device and health["fault"] > Verdict.UNSURE
    if is_faulty or (params["is_raw"] and params["keeps_vqf"]):
        state["is_filtered"] = state["device"]["wrong_tilt"] = False
    elif not state["is_filtered"]:
        if is_whole:
            guess = tilt.to_vertical(acc) if is_default else given
            tilt.start(kf, guess, _DEVICE_SD if is_device else _UNKNOWN_SD, gyro, acc)
            state["is_filtered"] = True
    elif is_whole and dt <= LONGEST_STEP_S:
        missed_turn = rot.norm(gyro) * dt if clipping["gyro_clipped"] else 0.0
        missed_speed = rot.norm(acc) * dt if clipping["acc_clipped"] else 0.0
        tilt.loosen(kf, missed_turn, missed_speed)
        tilt.step(params["tilt"], kf, gyro, acc, dt)
    else:
        turn = rot.compose(rot.transpose(rot.mat(state["given"])), given)
        rot.put_mat(kf["attitude"], rot.compose(rot.mat(kf["attitude"]), turn))
        tilt.loosen(kf, min(dt * (0.1 if is_device else 1.0), _UNKNOWN_SD), min(5.0 * dt, 2.0))
        if is_whole:
            tilt.step(params["tilt"], kf, gyro, acc, 1e-3)
