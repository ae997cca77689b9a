"""One publisher's samples on their way into the buffers: order, units and orientation."""

import math
from collections import deque

import numpy as np

from com_estimation.core.samples import QUAT, WIDTHS, Array, Stream
from com_estimation.inputs.buffers import POSE_DELAY, Buffers
from com_estimation.inputs.orientation import OrientationFilter
from com_estimation.inputs.stamps import StampGate
from com_estimation.inputs.topics import parameter_for, settings_for
from com_estimation.rig import sensors
from com_estimation.rig.schema import Rig

_PARKED_RUNS = 2000
_BLANK_AT_START = 3  # so many empty first samples are a driver starting up


class Source:
    """A topic; or, as several nodes may share /joint_states, one set of joints on a topic."""

    def __init__(self, rig: Rig, stream: Stream, name: str, buffers: Buffers) -> None:
        self.stream, self.name = stream, name
        self.settings = settings_for(rig, stream.kind, name)
        self.parameter = parameter_for(stream.kind, name)
        self.frame: str | None = None  # None before the first sample
        self.is_adopted = False  # it is an input by its frame, and not by its topic's name
        self.joints: tuple[str, ...] = ()
        self.gate = StampGate(is_periodic=stream.kind != "contact")
        self.offset_ns = round(self.settings.time_offset_s * 1e9)
        self.is_raw: bool | None = None if stream.kind == "imu" else False  # None: not yet known
        # What came after time jumped back, until the other sources have jumped too.
        self.parked: deque[tuple[Array, Array]] = deque(maxlen=_PARKED_RUNS)
        self._buffers = buffers
        self._orientation = OrientationFilter()
        self._blanks = 0
        self._conversion = _conversion(self.settings)
        self._scale = _scale(self.settings)
        never = dict.fromkeys(("pressure", "contact"), math.inf)
        rest = {"wrench": rig.balance.min_load_n, **never}.get(stream.kind, 0.0)
        self.index = buffers.add(round(rig.timing.frozen_s * 1e9), rest)
        width = WIDTHS.get(stream.kind, 0)
        buffers.set_width(self.index, POSE_DELAY + 1 if stream.kind == "pose" else width, width)
        # The shapes that a row may have. Joints have theirs by the names that come with it.
        self.shapes = ((width,), (POSE_DELAY,)) if stream.kind == "pose" else ((width,),)

    def push_one(self, stamp: int, row: Array) -> None:
        if self.parked or self.is_raw is None or not self.gate.follows(stamp + self.offset_ns):
            self.push(np.array([stamp]), row[None])
            return
        stamp += self.offset_ns
        if self._conversion or self.is_raw or self._scale != 1.0:
            row = self._converted(row)
        if self.is_raw:
            self._orientation.fill_one(stamp, row)
        self._buffers.append_one(self.index, stamp, row)

    def push(self, stamps: Array, values: Array) -> None:
        for run_stamps, run_values, jumped_back in self.gate.runs(stamps + self.offset_ns, values):
            if jumped_back or self.parked:
                self.parked.append((run_stamps, run_values.copy()))
            else:
                self._store(run_stamps, run_values)

    def rejoin(self) -> None:
        """Forget the old timeline, and store what was parked up to the next jump back."""
        self._buffers.clear(self.index)
        self._orientation = OrientationFilter()
        last = -math.inf
        while self.parked and self.parked[0][0][0] > last:
            stamps, values = self.parked.popleft()
            self._store(stamps, values)
            last = stamps[-1]

    def _store(self, stamps: Array, values: Array) -> None:
        rows = self._converted(values)
        start = self._classify(rows) if self.is_raw is None else 0
        stamps, rows = np.ascontiguousarray(stamps[start:]), rows[start:]
        if self.is_raw:
            self._orientation.fill(stamps, rows)
        self._buffers.append(self.index, stamps, rows)

    def _converted(self, values: Array) -> Array:
        if not self._conversion:
            rows = np.array(values, dtype=float, order="C")
            if self._scale != 1.0 and self.joints:
                rows[..., : 2 * len(self.joints)] *= self._scale
            elif self._scale != 1.0:
                rows[..., :3] *= self._scale
                rows[..., 7:10] *= self._scale
            return rows
        order, gain, offset = self._conversion
        return np.ascontiguousarray((values[..., order] - offset) * gain)

    def _classify(self, rows: Array) -> int:
        """Learn from the first real sample whether this IMU is raw. Returns that sample's row."""
        assert isinstance(self.settings, sensors.Imu)
        for k, row in enumerate(rows):
            has_orientation = bool(0.5 < np.linalg.norm(row[:4]) < 2)
            has_acceleration = bool(np.isfinite(row[7:]).all() and row[7:].any())
            is_blank = not has_acceleration and not row[:3].any()
            self._blanks += is_blank
            if has_acceleration or (
                has_orientation and (not is_blank or self._blanks > _BLANK_AT_START)
            ):
                self.is_raw = not has_orientation or self.settings.orientation == "vqf"
                self._buffers.states["computed"][self.index] = QUAT.stop * self.is_raw
                return k
        return len(rows)


def _scale(settings: sensors.Sensor) -> float:
    """What brings the positions and speeds of joints or of a pose to SI units."""
    if isinstance(settings, sensors.Encoders):
        return sensors.ANGLE_UNITS[settings.unit]
    return sensors.LENGTH_UNITS[settings.unit or "m"] if isinstance(settings, sensors.Pose) else 1.0


def _conversion(settings: sensors.Sensor) -> tuple[Array, Array, Array] | None:
    """The column order, gain and offset that give SI units; None if nothing changes."""
    if isinstance(settings, sensors.Imu):
        force = settings.gravity_sign * sensors.ACCELERATION_UNITS[settings.acceleration_unit]
        gain = np.repeat([1.0, sensors.GYRO_UNITS[settings.gyro_unit], force], [4, 3, 3])
    elif isinstance(settings, sensors.Wrench):
        gain = settings.sign * np.repeat([1.0, sensors.TORQUE_UNITS[settings.torque_unit]], 3)
    elif isinstance(settings, sensors.Barometer):
        gain = np.array([sensors.PRESSURE_UNITS[settings.unit]])
    else:
        return None
    order, offset = np.arange(len(gain)), np.zeros(len(gain))
    if isinstance(settings, sensors.Imu) and settings.quaternion_order == "wxyz":
        order[:4] = 1, 2, 3, 0
    if isinstance(settings, sensors.Wrench):
        offset[:] = settings.offset
    return (order, gain, offset) if order[0] or offset.any() or (gain != 1).any() else None
