"""Puts what the steps have found about the IMUs into words. What is over is told once."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.inputs.imu import device, faults, tilt
from com_estimation.inputs.imu.faults import Verdict
from com_estimation.inputs.source import Source

_NOTABLE_MOUNT_DEG = 15.0
_NOTABLE_NORTH = math.radians(15.0)
_NOTABLE_SCALE = 0.04
_SETTLED_S = 5.0


def problems(
    sources: Sequence[Source], params: Array, states: Array, body: Record
) -> list[Problem]:
    if body["is_tied"] and not (body["is_suit"] or body["knows_north"]):
        _compare_norths(params, states, body)
    pairs = zip(sources, states, strict=True)
    return [problem for source, state in pairs for problem in _of_one(source, state, body)]


def _compare_norths(params: Array, states: Array, body: Record) -> None:
    """Once one device has dissented there are no more votes, but the others are named too."""
    norths = {}
    for k, state in enumerate(states):
        own = state["sensor"]
        if own["is_present"] and own["has_device"] and not own["default_s"]:
            apart = device.yaw_between(rot.mat(own["orientation"]), rot.mat(own["given"]))
            norths[k] = apart + params[k]["north"] - state["turn"]
    if body["reference"] in norths and body["seen_s"] > _SETTLED_S / 2:
        for k, north in norths.items():
            angle = abs(rot.wrap(north - norths[body["reference"]]))
            is_arm = not (params[k]["gait"]["is_trunk"] or params[k]["gait"]["is_leg"])
            states[k]["disagreement"] = angle * (angle > _NOTABLE_NORTH * (3 if is_arm else 1))


def _of_one(source: Source, state: Record, body: Record) -> list[Problem]:
    topic, own = source.stream.topic, state["sensor"]
    found, health = [], own["faults"]
    if fault := int(health["past_fault"]):
        text = faults.describe(fault, source.parameter)
        if health["fault"] != fault:
            text, health["past_fault"] = f"for a while, {text}", Verdict.SOUND
        found.append(Problem(topic, ERROR if faults.is_mistake(health) else WARNING, text))
    if health["fault"] <= Verdict.NO_GRAVITY:
        texts = [*_signals(own), *_device(state, body), *_mount(state, source.parameter)]
        found += [Problem(topic, WARNING, text) for text in texts]
    return found


def _signals(own: Record) -> Iterator[str]:
    load = own["overload"]
    if load["gyro_range"]:
        limit = math.degrees(load["gyro_range"])
        yield f"its gyroscope saturates at {limit:.0f} deg/s. Give it a wider range."
    if load["acc_range"]:
        limit = load["acc_range"] / GRAVITY
        yield f"its accelerometer saturates at {limit:.1f} g. Give it a wider range."
    if load["knock"]:
        yield f"it took a knock of {load['knock'] / GRAVITY:.0f} g, which is left out."
    if load["spike"]:
        yield f"its gyroscope sent a spike of {load['spike']:.0f} rad/s, which is left out."
    load["gyro_range"] = load["acc_range"] = load["knock"] = load["spike"] = 0.0
    for axis in np.flatnonzero(own["faults"]["reversed"]):
        yield (
            f"its gyroscope's {'xyz'[axis]} axis is reversed: it turns against the device's "
            "orientation. That is corrected; mend the driver."
        )
    scale = tilt.acc_scale(own["tilt"])
    is_settled = own["is_filtered"] and own["tilt"]["rest_s"] > 1.0 and own["seen_s"] > _SETTLED_S
    if is_settled and abs(scale - 1.0) > _NOTABLE_SCALE:
        yield f"its accelerometer reads gravity as {scale * GRAVITY:.2f} m/s^2. Calibrate it."


def _device(state: Record, body: Record) -> Iterator[str]:
    own = state["sensor"]
    trust, instead = own["device"], "Its gyroscope and accelerometer are used instead."
    if own["default_s"] > 1.0:
        yield (
            f"its quaternion stays at the default, 0 0 0 1. {instead} "
            "A raw IMU should send orientation_covariance[0] = -1."
        )
    if trust["worst_tilt"]:
        yield f"its own tilt is up to {math.degrees(trust['worst_tilt']):.0f} deg wrong. {instead}"
    if trust["jump"] and (body["is_suit"] or not body["is_tied"]):
        yield (
            f"its heading moved by {math.degrees(trust['jump']):.0f} deg that its gyroscope did "
            f"not see, as near a magnet. {instead}"
        )
    if state["disagreement"]:
        start = "" if body["is_suit"] else ", and the person faces +x at the start"
        yield (
            f"its heading disagrees with the trunk's by {math.degrees(state['disagreement']):.0f} "
            "deg: it has another north, or is strapped on turned. Its heading comes from the "
            f"movement instead{start}."
        )
    if not trust["wrong_tilt"]:
        trust["worst_tilt"] = 0.0
    if not trust["wrong_heading"]:
        trust["jump"] = state["disagreement"] = 0.0


def _mount(state: Record, parameter: str) -> Iterator[str]:
    cosine = (np.trace(state["mount"]["correction"]) - 1.0) / 2.0
    angle = math.degrees(math.acos(min(1.0, cosine)))
    if angle > _NOTABLE_MOUNT_DEG and state["gait"]["walked_s"] > _SETTLED_S:
        yield (
            f"the walk shows its mount to be {angle:.0f} deg askew, which is corrected. To have "
            f"it right from the start, calibrate, or mend {parameter}.mount_rpy_deg."
        )
