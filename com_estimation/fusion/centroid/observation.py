"""Reduces each row of sensor data to its evidence."""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.mechanics import COM_SHARE_OF_STATURE, USUAL_STATURE_M
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion.centroid import inertial, spectrum, weighing
from com_estimation.fusion.centroid.evidence import EVIDENCE
from com_estimation.fusion.centroid.ground import STATE_FIELDS, from_footfall, from_ground
from com_estimation.fusion.results import GAIT, POSTURE, SUPPORT, estimate_of
from com_estimation.inputs.imus import ORIENTATION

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
        ("bouncing_s", "f8"),
        ("were_steps_unseen", "?"),
        ("acceleration", "f8", (3,)),  # the IMUs', in the row before
        *STATE_FIELDS,
    ]
)

_NO_LINKS = np.empty((0, 0, 3, 3)), np.empty((0, 0, 3)), np.empty((0, 3))
_NO_ROWS, _NO_ORIENTATION = np.empty((0, 0)), np.zeros((0, 0), ORIENTATION)
_VELOCITIES = "model_velocity", "tcn", "tcn_velocity", "tcn_velocity_sd"
_GUESSED_HEIGHT_SD_M = 0.05  # for a body that only plates see
_PLATE_GAIN_ERROR, _INSOLE_GAIN_ERROR = 0.12, 0.4
_ACTIVITY_S = 0.15
_STEP_S, _WALKING_M_S = 0.7, 0.7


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
        state["cop"] = state["acceleration"] = math.nan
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
        is_reoriented = len(orientation) > 0 and _is_reoriented(imus, orientation[n])
        if len(com):
            row["has_body"] = 1.0
            if is_reoriented and state["had_model"]:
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
        jump = rot.sub(acceleration, rot.vec(state["acceleration"], 0))
        rot.put_vec(state["acceleration"], 0, acceleration)
        if is_reoriented and not math.isnan(jump[0]):
            row["leak_jump"][0], row["leak_jump"][1] = jump[0], jump[1]
        if math.isnan(acceleration[0]) and len(ground) and ground[n, 2] > 0.0:
            acceleration = rot.scale(rot.vec(ground[n], 0), 1.0 / scale[0]["kg"])
        spectrum.follow(bands[0], acceleration, row)
        is_familiar = len(network) > 0 and network[n, 8] > 0
        if len(gait):
            speed = network_velocity[n, 0] if is_familiar else 0.0
            _from_gait(state, gait[n], spectrum.shows_steps(bands[0], speed), row)
        if len(ground):
            from_ground(state, scale[0], ground[n], support[n], row)
            if len(gait) and state["has_plates"]:
                from_footfall(ground[n, 2] / scale[0]["kg"], support[n], gait[n], row)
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
    row["joint_unseen"], row["swing_unseen"] = 1.0 - gait["sees_joints"], 1.0 - gait["sees_steps"]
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
