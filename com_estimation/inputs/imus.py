"""Gives each IMU's segment its orientation in odom, and its signals in the segment's axes.

`Sweep.extras["orientation"]` holds an `ORIENTATION` record for each row and IMU.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.angles import (
    matrix_quaternion,
    quaternion_matrix,
    rpy_matrix,
    rpy_quaternion,
)
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import Problem
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.imu import device, gait, headings, mounts, reports, sensor, tilt, wearer
from com_estimation.inputs.imu.neutral import neutral_mount
from com_estimation.inputs.source import Source
from com_estimation.rig.sensors import Imu

ORIENTATION = np.dtype(
    [
        ("tilt_sd", "f8"),  # rad
        ("heading_sd", "f8"),  # rad, against the trunk's IMU
        ("mount_sd", "f8"),  # rad, of the mount's tilt
        ("acc_scale", "f8"),  # what the accelerometer reads for 1 g; it is not divided out
        ("is_device", "?"),  # the device's own quaternion is passed on
        ("saturated", "?"),  # the sample is clipped, a knock or a spike
        ("heading_is_own", "?"),  # the devices' north is kept; else the start faces +x
        ("walking", "?"),
    ],
    align=True,
)

_DEVICE_TILT_SD, _DEVICE_HEADING_SD = math.radians(0.5), math.radians(1.5)
_KNOCK = 6.0 * GRAVITY  # between two samples; no trunk does that
_ROUGHLY_UPRIGHT = 0.8


@dataclass(frozen=True)
class Carrier:
    """What wears the IMUs."""

    links: tuple[str, ...] = ()  # one for each IMU, the trunk's first
    upright: Array = field(default_factory=lambda: np.empty((0, 3, 3)))  # each link, facing +x
    is_person: bool = False
    has_encoders: bool = False
    knows_mounts: bool = True  # False while they are being found: headings are then left alone
    mounts: Mapping[str, Sequence[float]] = field(default_factory=dict)  # replace the rig's
    north_deg: float | None = None  # from a calibration; it adds to the rig's heading_deg
    share_north: bool = True  # False: that is the first IMU's, and the other devices disagree


class Imus:
    """With `earlier`, each IMU that it had keeps its tilt, heading and refined mount."""

    def __init__(
        self, sources: Sequence[Source], carrier: Carrier, earlier: "Imus | None" = None
    ) -> None:
        self._sources = list(sources)
        self._params = np.zeros(len(sources), wearer.IMU_PARAMS)
        self._states = np.zeros(len(sources), wearer.IMU_STATE)
        self._body = np.zeros(1, wearer.BODY)
        self._body["is_tied"] = carrier.is_person and carrier.knows_mounts
        self._body["knows_north"] = carrier.north_deg is not None
        self._body["is_suit"], self._body["is_split"] = carrier.share_north, not carrier.share_north
        self._states["turn"], self._states["mount"]["sd"] = np.nan, np.inf
        self._states["mount"]["correction"] = np.eye(3)
        for k, source in enumerate(sources):
            _configure(self._params[k], source, carrier, k)
        facing = self._params["facing"]
        self._states["mount"]["course"] = facing[:1] - facing
        self._unknown = list(enumerate(sources))
        if earlier is not None:
            self._take_over(earlier)

    def _take_over(self, earlier: "Imus") -> None:
        known = {source: k for k, source in enumerate(self._sources)}
        for source, params, state in zip(
            earlier._sources, earlier._params, earlier._states, strict=True
        ):
            k = known.get(source)
            if (
                k is not None
                and (self._params[k]["mount"]["given"] == params["mount"]["given"]).all()
            ):
                self._states[k] = state
        reference = earlier._sources[earlier._body[0]["reference"]] if earlier._sources else None
        if reference in known and earlier._body["is_tied"] == self._body["is_tied"]:
            self._body[:] = earlier._body
            self._body["reference"] = known[reference]
        elif reference in known and self._body["is_tied"]:  # a lone IMU has got company
            state, body = self._states[known[reference]], self._body[0]
            if np.isfinite(state["turn"]):
                body["reference"], body["seen_s"] = known[reference], state["sensor"]["seen_s"]
                body["turn"] = body["start_turn"] = state["turn"]
                body["is_suit"] = state["sensor"]["has_device"]

    def update(self, sweep: Sweep) -> None:
        if self._unknown:
            self._learn_conventions()
        out = sweep.extras["orientation"] = np.zeros(sweep.imu.shape[:2], ORIENTATION)
        timing = sweep.stamps, sweep.dt, sweep.imu_age
        _step(self._params, self._states, self._body, sweep.imu, timing, out)

    def _learn_conventions(self) -> None:
        for k, source in self._unknown:
            assert isinstance(source.settings, Imu)
            params = self._params[k]["sensor"]
            params["is_raw"] = bool(source.is_raw)
            params["is_ned"] = source.settings.world_axes == "ned" or (source.frame or "").endswith(
                "_ned"
            )
            if source.is_raw is False:
                self._params[k]["facing"] *= not self._body[0]["is_tied"]  # it was a north
                if not self._states[k]["sensor"]["seen_s"]:
                    self._states[k]["mount"]["course"] = 0.0
        self._unknown = [pair for pair in self._unknown if pair[1].is_raw is None]

    def neutral_mounts(self) -> dict[str, Sequence[float]]:
        """The mounts that make the latest pose upright standing, facing +x.

        Devices that disagree although their mounts are about right have no north to go by.
        """
        there = self._states["sensor"]["is_present"]
        is_upright = (self._states["segment"][there, 2, 2] > _ROUGHLY_UPRIGHT).all()
        has_north = self._body[0]["is_suit"] or not (is_upright and self._body[0]["is_tied"])
        found: dict[str, Sequence[float]] = {}
        for k in np.flatnonzero(there):
            params, own = self._params[k], self._states[k]["sensor"]
            is_device = has_north and sensor.sends_orientation(params["sensor"], own)
            mount, worn = params["mount"]["given"], own["given" if is_device else "orientation"]
            seen = rpy_matrix((0, 0, params["north"])) @ worn @ mount.T
            found[self._sources[k].name] = neutral_mount(
                np.array([matrix_quaternion(seen)]), matrix_quaternion(mount), not is_device
            )
        return found

    def problems(self) -> list[Problem]:
        return reports.problems(self._sources, self._params, self._states, self._body[0])


def _configure(params: Record, source: Source, carrier: Carrier, k: int) -> None:
    settings, link = source.settings, carrier.links[k]
    assert isinstance(settings, Imu)
    segment = link if carrier.is_person else ""
    measured = carrier.mounts.get(source.name)
    stated = rpy_quaternion(settings.mount_rpy_deg, degrees=True)
    given = quaternion_matrix(stated if measured is None else measured)
    is_measured = measured is not None or (carrier.has_encoders and k == 0)
    is_stated = any(settings.mount_rpy_deg)
    params["mount"] = given, *mounts.typical(segment), is_measured, is_stated
    params["gait"] = gait.params_for(segment, carrier.links)
    knock_limit = _KNOCK if params["gait"]["is_trunk"] else math.inf
    params["sensor"] = tilt.params_for(segment), knock_limit, False, False, not carrier.is_person
    params["heading"], params["upright"] = headings.DEFAULTS, carrier.upright[k]
    params["facing"] = math.radians(settings.heading_deg)
    params["north"] = math.radians(settings.heading_deg + (carrier.north_deg or 0.0))


@kernel
def _step(
    params: Array,
    states: Array,
    bodies: Array,
    imu: Array,
    timing: tuple[Array, Array, Array],
    out: Array,
) -> None:
    body, (stamps, dt, ages) = bodies[0], timing
    for n in range(len(imu)):
        for k in range(len(states)):
            age, own = ages[n, k], states[k]["sensor"]
            stamp = stamps[n] - (int(age * 1e9) if abs(age) < 1e6 else 0)
            sensor.step(params[k]["sensor"], own, imu[n, k], stamp)
            if own["is_present"] and own["dt"] > 0.0:
                wearer.observe(params[k], states[k], imu[n, k])
            if own["is_present"] and not body["is_tied"]:
                _turn_alone(params[k], states[k])
        step = min(dt[n], sensor.LONGEST_STEP_S)
        wearer.detect_walking(params, states, body, step)
        if body["is_tied"]:
            wearer.step(params, states, body, step)
        for k in range(len(states)):
            _write(params[k], states[k], body, imu[n, k], ages[n, k], out[n, k])


@subroutine
def _turn_alone(params: Record, state: Record) -> None:
    """On a robot a device keeps its north, and a raw IMU starts as its link does."""
    own = state["sensor"]
    if own["has_device"] and not own["device"]["wrong_heading"]:
        state["turn"] = params["north"]
    elif math.isnan(state["turn"]):
        turned = rot.compose(rot.mat(state["segment"]), rot.transpose(rot.mat(params["upright"])))
        state["turn"] = params["facing"] - rot.heading(turned)
    elif own["has_device"]:
        apart = device.yaw_between(rot.mat(own["orientation"]), rot.mat(own["given"]))
        error = rot.wrap(apart + params["north"] - state["turn"])
        own["device"]["wrong_heading"] = not device.has_recovered(own["device"], error, own["dt"])


@subroutine
def _write(
    params: Record, state: Record, body: Record, row: Array, age: float, out: Record
) -> None:
    """Also turns the sample on by its age, so that unsynchronised sensors share one instant."""
    own, trust, load = state["sensor"], state["sensor"]["device"], state["sensor"]["overload"]
    has_north = body["is_suit"] if body["is_tied"] else own["has_device"]
    out["heading_is_own"], out["walking"] = has_north, body["is_walking"]
    if not own["is_present"] or math.isnan(state["turn"]):
        out["tilt_sd"] = out["heading_sd"] = out["mount_sd"] = out["acc_scale"] = math.nan
        for i in range(len(row)):
            row[i] = math.nan
        return
    keeps_north = has_north and own["has_device"] and not trust["wrong_heading"]
    is_sound = sensor.sends_orientation(params["sensor"], own) and not trust["wrong_tilt"]
    out["is_device"] = keeps_north and is_sound
    device_tilt_sd = max(_DEVICE_TILT_SD, trust["shown_tilt"])
    out["tilt_sd"] = device_tilt_sd if out["is_device"] else own["tilt_sd"]
    out["heading_sd"] = _DEVICE_HEADING_SD if keeps_north else wearer.heading_sd(state)
    out["mount_sd"] = mounts.tilt_sd(params["mount"], state["mount"], has_north)
    out["acc_scale"] = tilt.acc_scale(own["tilt"]) if own["is_filtered"] else math.nan
    out["saturated"] = (
        load["gyro_clipped"] or load["acc_clipped"] or load["knocked"] or load["spiked"]
    )

    mount = rot.compose(rot.mat(state["mount"]["correction"]), rot.mat(params["mount"]["given"]))
    gyro = rot.rotate(mount, rot.vec(row, 4))
    r = rot.mat(own["given"]) if out["is_device"] else rot.mat(own["orientation"])
    r = rot.compose(rot.about_z(state["turn"]), rot.compose(r, rot.transpose(mount)))
    if age > 0.0 and not math.isnan(rot.norm(gyro)):
        r = rot.compose(r, rot.from_rotvec(rot.scale(gyro, age)))
    rot.put_quat(row, 0, r)
    rot.put_vec(row, 4, gyro)
    rot.put_vec(row, 7, rot.rotate(mount, rot.vec(row, 7)))
