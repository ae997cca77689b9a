"""Reduces each row of sensor data to what it says about the body as a whole."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.mechanics import COM_SHARE_OF_STATURE, USUAL_STATURE_M
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.centroid import inertial, spectrum, weighing
from com_estimation.fusion.results import (
    GAIT,
    POSTURE,
    SUPPORT,
    UNKNOWN_2,
    UNKNOWN_3,
    Result,
    estimate_of,
)
from com_estimation.inputs.imus import ORIENTATION

# In world axes, and per kg of body. NaN is no measurement.
EVIDENCE = Result(
    "evidence",
    dt=0.0,
    restarts=0.0,  # the body has just been placed in the plates' frame
    heading=0.0,
    height=0.0,  # of the CoM over the feet
    # The body model.
    model=UNKNOWN_3,  # its CoM
    has_body=0.0,  # there is one, though this row may lack it
    model_sd=0.0,
    doubt=0.0,
    has_jumped=0.0,  # a sensor came or went, or was oriented anew
    since_jump_s=0.0,
    relocation=(0.0, 0.0, 0.0),
    activity=0.0,  # m/s: how fast the posture changes
    jitter=0.0,  # s sqrt(s): of the stamps, as a noise density
    anchored=0.0,
    stepping=0.0,
    steps_unseen=0.0,  # the person walks, and the model does not follow the steps
    legs_unseen=0.0,  # no sensor is on the legs, so any motion may be a step
    lost_speed=0.0,  # m/s: how far the velocity may just have turned out to be wrong
    sway_unseen=0.0,
    joint_unseen=0.0,  # a hip's or a knee's angle is assumed
    by_strides=0.0,
    momentum=UNKNOWN_2,  # angular, about the CoM, as it moves the CoP along x and y
    model_velocity=UNKNOWN_3,  # from a filter of the base
    model_velocity_sd=UNKNOWN_3,
    # The IMUs.
    imu_acceleration=UNKNOWN_3,
    momentum_rate=UNKNOWN_2,
    covered=0.0,  # the share of the mass that they sense
    tilt_sd=0.0,  # rad: their mean, by mass
    agitation=0.0,  # m/s^2: the acceleration's root mean square, lately
    ringing=0.0,  # m/s^2: that of its horizontal part above 6 Hz, which is soft tissue
    network=UNKNOWN_2,  # the TCN's velocity over the floor
    network_sd=UNKNOWN_2,
    # The force sensors; the first three only while they carry the whole body.
    force_acceleration=UNKNOWN_3,
    lift=0.0,  # vertical force; 0 unless the CoP is measured too
    cop=UNKNOWN_3,
    carried=0.0,
    carried_s=0.0,
    unexplained=0.0,  # m/s^2: force that they may be missing
    has_shear=0.0,
    is_normal_only=0.0,
    foot_offset=UNKNOWN_2,  # in single support on a plate, the model's sole minus the CoP
    on_plates=0.0,  # a plate has been loaded within the last stride, and can check the odometry
    belt_unseen=0.0,  # the CoP shows a belt, whose speed no odometry can give
    belt_is_new=0.0,  # the person was first seen walking on the plates, so a belt may be running
)

_STATE = np.dtype(
    [
        ("fuses", "?"),
        ("has_plates", "?"),
        ("sees_legs", "?"),
        ("elapsed_s", "f8"),
        ("height", "f8"),
        ("model_sd", "f8"),
        ("had_model", "?"),
        ("was_unplaced", "?"),
        ("since_jump_s", "f8"),
        ("offsets", "f8", (6,)),  # the CoM seen from the root, and from the feet
        ("offset_rates", "f8", (6,)),
        ("period", "f8"),
        ("jitter", "f8"),
        ("carried_s", "f8"),
        ("off_plates_s", "f8"),
        ("has_stepped", "?"),
        ("cop", "f8", (2,)),
        ("glide", "f8", (2,)),  # m/s: running means of its velocity, without and with its jumps
        ("travel", "f8", (2,)),
        ("bouncing_s", "f8"),
        ("were_steps_unseen", "?"),
    ]
)

_NO_LINKS = np.empty((0, 0, 3, 3)), np.empty((0, 0, 3)), np.empty((0, 3))
_NO_ROWS, _NO_ORIENTATION = np.empty((0, 0)), np.zeros((0, 0), ORIENTATION)
_VELOCITIES = "model_velocity", "tcn", "tcn_velocity", "tcn_velocity_sd"
_GUESSED_HEIGHT_SD_M = 0.05  # for a body that only plates see
_PLATE_GAIN_ERROR, _INSOLE_GAIN_ERROR = 0.12, 0.4
_ACTIVITY_S, _STRIDE_S = 0.15, 1.5
_STEP_S, _WALKING_M_S = 0.7, 0.7
_GLIDE_S, _GLIDE_M_S, _BELT_M_S = 2.5, 0.6, 0.15
_FOOT_LOAD = 0.6  # of body weight


class Observation(Stage):
    """With `fuses` false, only the body model is observed."""

    reads = (
        "rotation",
        "position",
        "model_com",
        "posture",
        "gait",
        "ground",
        "support",
        *_VELOCITIES,
    )
    writes = ("evidence",)

    def __init__(self, setup: Setup, fuses: bool = True) -> None:
        body, subject = setup.body, setup.rig.subject
        state = self._state = np.zeros(1, _STATE)
        state["fuses"], state["has_plates"] = fuses, setup.has_plates and fuses
        state["sees_legs"] = setup.sees_legs
        state["height"] = COM_SHARE_OF_STATURE * (subject.height or USUAL_STATURE_M)
        state["model_sd"] = _GUESSED_HEIGHT_SD_M
        state["cop"] = math.nan
        state["since_jump_s"] = state["off_plates_s"] = math.inf
        scale = self._scale = np.zeros(1, weighing.SCALE)
        scale["stated_kg"] = scale["kg"] = body.mass if body else subject.mass or 0.0
        scale["weighed_s"] = 0.5 * (scale["kg"] > 0)
        has_insoles = (body is None or body.is_person) and not setup.has_plates
        scale["gain_error"] = _INSOLE_GAIN_ERROR if has_insoles else _PLATE_GAIN_ERROR
        self._bands = np.zeros(1, spectrum.BANDS)
        self._tables = *inertial.tables(setup), scale, self._bands
        self._has_body, self._has_sensors = body is not None, bool(setup.wrenches)

    def take_over(self, earlier: Stage) -> None:
        assert isinstance(earlier, Observation)
        self._bands[:] = earlier._bands
        for name in _STATE.names[3:]:  # type: ignore[index]
            self._state[name] = earlier._state[name]

    def update(self, sweep: Sweep) -> None:
        extras = sweep.extras
        links = _NO_LINKS
        if self._has_body:
            links = extras["rotation"], extras["position"], extras["model_com"]
        body = *links, POSTURE.of(sweep), GAIT.of(sweep)
        imus = sweep.imu, extras.get("orientation", _NO_ORIENTATION)
        sensors = sweep.dt, *imus, extras.get("ground", _NO_ROWS), SUPPORT.of(sweep)
        outputs = EVIDENCE.add_to(sweep), estimate_of(sweep)
        velocities = tuple([np.ascontiguousarray(extras.get(k, _NO_ROWS)) for k in _VELOCITIES])
        _observe(self._state, self._tables, body, sensors, velocities, outputs)

    def problems(self) -> list[Problem]:
        scale = self._scale[0]
        if scale["uncarried_s"] < 1.0 or not (scale["seen_s"] and self._has_sensors):
            return []
        text = (
            "the force sensors do not carry the whole body, so the CoM comes from the other "
            "sensors. If nothing else bears weight, check the mass, and that they were zeroed."
        )
        return [Problem("fusion", WARNING, text)]


@kernel
def _observe(
    states: Array, tables: tuple, body: tuple, sensors: tuple, velocities: tuple, outputs: tuple
) -> None:
    links, imus, scale, bands = tables
    model_velocity, network, network_velocity, network_sd = velocities
    rotation, position, com, posture, gait = body
    dt, imu, orientation, ground, support = sensors
    evidence, out = outputs
    state = states[0]
    for n in range(len(dt)):
        row = evidence[n]
        row["dt"], row["heading"] = dt[n], out[n]["heading"]
        state["elapsed_s"] += dt[n]
        if len(com):
            row["has_body"] = 1.0
            if len(orientation) and _is_reoriented(imus, orientation[n]) and state["had_model"]:
                row["has_jumped"], scale[0]["seen_s"] = 1.0, 0.0
            _from_model(state, com[n], position[n], posture[n], row)
        row["height"], row["model_sd"] = state["height"], state["model_sd"]
        if not state["fuses"]:
            continue
        if len(com):
            _from_links(links, imus, imu[n], rotation[n], position[n], row)
            for link in links:
                if link["imu"] >= 0 and len(orientation):
                    row["tilt_sd"] += link["share"] * min(
                        0.5, orientation[n, link["imu"]]["tilt_sd"]
                    )
        acceleration = rot.vec(row["imu_acceleration"], 0)
        if math.isnan(acceleration[0]) and len(ground) and ground[n, 2] > 0.0:
            acceleration = rot.scale(rot.vec(ground[n], 0), 1.0 / scale[0]["kg"])
        spectrum.follow(bands[0], acceleration, row)
        is_familiar = len(network) > 0 and network[n, 8] > 0
        if len(gait):
            speed = network_velocity[n, 0] if is_familiar else 0.0
            _from_gait(state, gait[n], spectrum.shows_steps(bands[0], speed), row)
        if len(ground):
            _from_ground(state, scale[0], ground[n], support[n], row)
            if len(gait) and state["has_plates"]:
                _from_footfall(ground[n, 2] / scale[0]["kg"], support[n], gait[n], row)
        if is_familiar:
            _from_network(network_velocity[n], network_sd[n], row)
        if len(model_velocity):
            rot.put_vec(row["model_velocity"], 0, rot.vec(model_velocity[n], 0))
            rot.put_vec(row["model_velocity_sd"], 0, rot.vec(model_velocity[n], 3))
        out[n]["carried"] = row["carried"]


@subroutine
def _is_reoriented(imus: Array, orientation: Array) -> bool:
    """Whether some IMU's orientation has passed between the device's own and the estimated one."""
    has_changed = False
    for k in range(len(imus)):
        has_changed |= imus[k]["is_device"] != orientation[k]["is_device"]
        imus[k]["is_device"] = orientation[k]["is_device"]
    return has_changed


@subroutine
def _from_model(state: Record, com: Array, position: Array, posture: Record, row: Record) -> None:
    dt, has_model = row["dt"], not math.isnan(com[0])
    row["has_jumped"] = (
        has_model and posture["changed"] + row["has_jumped"] > 0 and state["had_model"]
    )
    row["restarts"] = state["was_unplaced"] and not posture["unplaced"]
    follows = state["had_model"] and not (row["has_jumped"] or row["restarts"]) and dt > 0.0
    state["had_model"], state["was_unplaced"] = has_model, posture["unplaced"] > 0
    row["since_jump_s"] = state["since_jump_s"] = (
        0.0 if row["has_jumped"] else state["since_jump_s"] + dt
    )
    if not has_model:
        return
    stance, offsets, rates = posture["stance"], state["offsets"], state["offset_rates"]
    has_feet = not math.isnan(stance[0])
    for i in range(6):
        offset = com[i % 3] - (stance[i % 3] if i > 2 and has_feet else position[0, i % 3])
        if follows:
            speed = min(2.0, max(-2.0, (offset - offsets[i]) / dt))
            rates[i] += (speed - rates[i]) * min(1.0, dt / _ACTIVITY_S)
        offsets[i] = offset
    row["activity"] = rot.norm(rot.vec(rates, 0)) + 0.5 * rot.norm(rot.vec(rates, 3))
    if offsets[5] > 0.0 and has_feet:
        state["height"] = offsets[5]
    period = state["period"]
    period = state["period"] = period + (min(dt, 0.1) - period) * (0.05 if period else 1.0)
    state["jitter"] += (min(abs(dt - period), period) - state["jitter"]) * 0.05
    row["jitter"] = state["jitter"] * math.sqrt(period)
    rot.put_vec(row["model"], 0, rot.vec(com, 0))
    state["model_sd"], row["doubt"] = posture["model_sd"], posture["doubt"]
    row["anchored"], row["stepping"] = posture["anchored"], posture["stepping"]


@subroutine
def _from_links(
    links: Array, imus: Array, imu: Array, rotation: Array, position: Array, row: Record
) -> None:
    momentum = inertial.angular_momentum(links, rotation, position, row["dt"])
    if math.isfinite(momentum[0]) and not (row["has_jumped"] or row["restarts"]):
        row["momentum"][0], row["momentum"][1] = momentum[1], -momentum[0]
    com = rot.vec(row["model"], 0)
    acceleration, rate, covered = inertial.sensed_acceleration(links, imus, imu, com, row["dt"])
    rot.put_vec(row["imu_acceleration"], 0, acceleration)
    row["momentum_rate"][0], row["momentum_rate"][1] = rate[1], -rate[0]
    row["covered"] = 0.0 if math.isnan(acceleration[0]) else covered


@subroutine
def _from_gait(state: Record, gait: Record, bounces: bool, row: Record) -> None:
    rot.put_vec(row["relocation"], 0, rot.vec(gait["relocation"], 0))
    row["by_strides"], row["sway_unseen"] = gait["by_strides"], 1.0 - gait["sees_sway"]
    row["joint_unseen"] = 1.0 - gait["sees_joints"]
    row["lost_speed"] = _WALKING_M_S * min(1.0, abs(gait["turn"]))
    state["bouncing_s"] = state["bouncing_s"] + row["dt"] if bounces else 0.0
    if not (gait["sees_steps"] or gait["by_strides"]):
        is_sure = state["bouncing_s"] > _STEP_S * state["sees_legs"]  # else it may be sitting down
        row["stepping"] = row["steps_unseen"] = is_sure or gait["has_lifted"] > 0
        row["legs_unseen"] = not state["sees_legs"]
    if row["steps_unseen"] and not state["were_steps_unseen"]:
        row["lost_speed"] = _WALKING_M_S
    state["were_steps_unseen"] = row["steps_unseen"] > 0


@subroutine
def _from_network(velocity: Array, sd: Array, row: Record) -> None:
    """The TCN's velocity is forward and left. A root pose or plates need no such help."""
    if row["anchored"] and row["stepping"] and not (row["lift"] and row["has_shear"]):
        c, s = math.cos(row["heading"]), math.sin(row["heading"])
        row["network"][0] = c * velocity[0] - s * velocity[1]
        row["network"][1] = s * velocity[0] + c * velocity[1]
        row["network_sd"][0] = math.hypot(c * sd[0], s * sd[1])
        row["network_sd"][1] = math.hypot(s * sd[0], c * sd[1])


@subroutine
def _from_ground(state: Record, scale: Record, ground: Array, support: Record, row: Record) -> None:
    force = rot.vec(ground, 0)
    row["has_shear"] = support["has_shear"]
    row["is_normal_only"] = not (support["has_shear"] or state["has_plates"])
    weighing.weigh(scale, force, row)
    state["off_plates_s"] = 0.0 if force[2] > 0.0 else state["off_plates_s"] + row["dt"]
    row["on_plates"] = state["has_plates"] and state["off_plates_s"] < _STRIDE_S
    if row["steps_unseen"] or not row["has_body"]:
        row["belt_unseen"] = row["on_plates"] and _glides(state, support["cop"], row["dt"])
        row["on_plates"] = 0.0
    is_running = row["dt"] > 0.0 and not row["restarts"]
    if row["stepping"] and row["on_plates"] and is_running and not state["has_stepped"]:
        row["belt_is_new"], state["has_stepped"] = state["elapsed_s"] < 2 * _STRIDE_S, True
    row["carried"] = scale["is_carried"]
    row["carried_s"] = state["carried_s"] = (
        state["carried_s"] + row["dt"] if row["carried"] else 0.0
    )
    if not row["carried"]:
        return
    x, y, lift = rot.scale(force, 1.0 / scale["kg"])
    row["unexplained"] = max(0.0, scale["excess"] - (0.7 if row["stepping"] else 0.3))
    row["force_acceleration"][2] = lift - GRAVITY
    if support["has_shear"]:
        row["force_acceleration"][0], row["force_acceleration"][1] = x, y
    if support["has_torque"] and not math.isnan(support["cop"][0]):
        rot.put_vec(row["cop"], 0, rot.vec(support["cop"], 0))
        row["lift"] = lift


@subroutine
def _glides(state: Record, cop: Array, dt: float) -> bool:
    """On a belt the CoP glides one way and jumps back. Over ground it does both forwards."""
    glide, travel, last = state["glide"], state["travel"], state["cop"]
    x, y = cop[0] - last[0], cop[1] - last[1]
    last[0], last[1] = cop[0], cop[1]
    step = math.hypot(x, y)
    if step > 0.0 and 0.0 < dt < _STEP_S:
        smooth, span = min(1.0, _GLIDE_M_S * dt / step), min(_GLIDE_S, state["elapsed_s"] + 1.0)
        for axis, moved in enumerate((x, y)):
            glide[axis] += (smooth * moved - glide[axis] * dt) / span
            travel[axis] += (moved - travel[axis] * dt) / span
    speed = math.hypot(glide[0], glide[1])
    return bool(speed > _BELT_M_S and glide[0] * travel[0] + glide[1] * travel[1] < speed**2)


@subroutine
def _from_footfall(lift: float, support: Record, gait: Record, row: Record) -> None:
    """Plates that miss some steps still show where the foot on them is."""
    if lift > _FOOT_LOAD * GRAVITY and not row["carried"] and row["anchored"]:
        for axis in range(2):
            row["foot_offset"][axis] = gait["stance_foot"][axis] - support["cop"][axis]
