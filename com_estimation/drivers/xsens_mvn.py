"""The UDP stream of Xsens MVN: 23 body segments as IMUs, and the root pose.

A frame is three datagrams with one sample counter: type 02 (position, quaternion w x y z),
21 (acceleration) and 22 (angular velocity). All are in MVN's z-up world, big-endian, in SI units.
MVN's segment axes are the world's in a T-pose and ours are in upright standing with hanging
arms, so arms are turned a quarter about x. With R a segment's orientation, its IMU reads
R' w and R' (a + g z).

The time code is a clock that "starts running at the start of a recording", so it may stand still
in a live view. The sample counter is no clock either. Such frames are stamped as they arrive.
"""

import errno
import ipaddress
import socket
import struct
import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.human import SEGMENTS
from com_estimation.core.angles import rpy_quaternion
from com_estimation.core.errors import DeviceError, RigError
from com_estimation.core.samples import GRAVITY, WORLD, Array, Block, Stream
from com_estimation.drivers.backend import WAIT_S, Backend, needed, plausible_imu
from com_estimation.drivers.clock import DeviceClock
from com_estimation.rig.drivers import ImuDevice

_ARM, _LEG = ("shoulder", "upper_arm", "forearm", "hand"), ("thigh", "shank", "foot", "toe")
# In the order of MVN's segment ids. `abdomen` is its L3 and `torso` its T8.
NAMES = (
    *("pelvis", "l5", "abdomen", "t12", "torso", "neck", "head"),
    *(f"{side}_{part}" for limb in (_ARM, _LEG) for side in ("right", "left") for part in limb),
)
_HIPS = [NAMES.index("left_thigh"), NAMES.index("right_thigh")]
_TURNS = [0] * 8 + [-90] * 3 + [0] + [90] * 3 + [0] * 8
_ARMS_DOWN = Rotation.from_quat([rpy_quaternion((a, 0, 0), degrees=True) for a in _TURNS])

_HEADER = struct.Struct(">4s2sIBBIB7x")
_POSE, _LINEAR, _ANGULAR = b"02", b"21", b"22"
_FLOATS = {_POSE: 7, _LINEAR: 9, _ANGULAR: 10}
_TITLES = {
    _POSE: "Position + Orientation (Quaternion)",
    _LINEAR: "Linear Segment Kinematics",
    _ANGULAR: "Angular Segment Kinematics",
}
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("ll")  # the kernel notes when a datagram came
_UNFINISHED = 8  # frames that may wait for a datagram


class Datagram(NamedTuple):
    kind: bytes
    counter: int
    time_ms: int
    avatar: int
    segments: Array  # indices into NAMES
    values: Array


def parse_datagram(data: bytes) -> Datagram | None:
    """The body segments of a datagram; None for a type we do not use; ValueError if damaged."""
    if len(data) < _HEADER.size or not data.startswith(b"MXTP"):
        raise ValueError("not an MVN datagram")
    _, kind, counter, _, count, time_ms, avatar = _HEADER.unpack_from(data)
    if kind not in _FLOATS:
        return None
    item = np.dtype([("id", ">i4"), ("values", ">f4", _FLOATS[kind])])
    if len(data) != _HEADER.size + count * item.itemsize:
        raise ValueError("the length contradicts the header")
    items = np.frombuffer(data, item, offset=_HEADER.size)
    items = items[(items["id"] >= 1) & (items["id"] <= len(NAMES))]  # props and fingers follow
    with np.errstate(invalid="ignore"):
        if not (np.abs(items["values"]) < 1e6).all():
            raise ValueError("a value is out of range")
    return Datagram(kind, counter, time_ms, avatar, items["id"] - 1, items["values"])


class XsensMvn(Backend):
    reopens_when_silent = False  # the socket is sound; it is the sender that has stopped

    def __init__(self, where: str, name: str, settings: ImuDevice) -> None:
        bind = needed(settings.bind, f"{where}.bind", "this computer's address on MVN's network")
        self._address = (_ipv4(bind, f"{where}.bind"), settings.port)
        self._sender = settings.sender and _ipv4(settings.sender, f"{where}.sender")
        super().__init__(where, f"MVN on UDP {bind}:{settings.port}", DeviceClock(1e-3, 2**32))
        if unknown := set(settings.segments) - set(NAMES):
            raise RigError(f"{where}.segments has {min(unknown)}. Choose from: {', '.join(NAMES)}.")
        self._settings = settings
        self._yaw = Rotation.from_quat(rpy_quaternion((0, 0, settings.yaw_deg), degrees=True))
        self._wanted = [i for i, n in enumerate(NAMES) if n in (settings.segments or NAMES)]
        for segment in (NAMES[i] for i in self._wanted):
            folder = "imu" if segment in SEGMENTS else "mvn"  # the estimator has no use for those
            self.frames[Stream(f"{folder}/{segment}", "imu")] = f"imu_{segment}"
        if settings.root_pose:
            self.frames[Stream("pose/pelvis", "pose")] = WORLD
        self._socket: socket.socket | None = None
        self._unfinished: dict[tuple[int, int], dict[bytes, Array]] = {}
        self._counter: int | None = None
        self._time_ms, self._rows = -1, np.empty(0)  # of the frame before
        self._kinds: set[bytes] = set()  # seen since the last good frame
        self._stranger = ""

    def open(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(WAIT_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        try:
            self._socket.bind(self._address)
        except OSError as error:
            remedy = {
                errno.EADDRINUSE: "Stop the program that has the port, or stream to another",
                errno.EADDRNOTAVAIL: f"Plug in the network, or set {self.where}.bind to an "
                "address that `ip address` lists",
            }.get(error.errno or 0, f"Check {self.where}.bind and port")
            raise DeviceError(
                f"cannot listen for {self.hardware}: {error.strerror}. {remedy}."
            ) from error

    def read(self) -> list[Block]:
        assert self._socket is not None
        try:
            data, notes, _, (sender, _) = self._socket.recvmsg(65536, socket.CMSG_SPACE(16))
        except TimeoutError:
            return []
        if self._sender and sender != self._sender:
            self._stranger = f"Datagrams come from {sender}: correct {self.where}.sender."
            return []
        waited_ns = 0  # in the socket, while this process was busy
        if notes and len(notes[0][2]) == _TIMESPEC.size:
            seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
            waited_ns = max(time.time_ns() - seconds * 1_000_000_000 - nanoseconds, 0)
        return self.feed(data, time.monotonic_ns() - waited_ns)

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def advice(self) -> str:
        missing = [title for kind, title in _TITLES.items() if kind not in self._kinds]
        if self._kinds and missing:
            return f"In MVN's Network Streamer, also tick: {', '.join(missing)}."
        if self._kinds:
            return "Frames repeat or lack segments. If MVN is paused, resume it."
        return self._stranger or (
            "In MVN's Network Streamer, stream over UDP to that address and tick: "
            f"{', '.join(missing)}. Check the firewall."
        )

    def feed(self, data: bytes, arrival_ns: int) -> list[Block]:
        """Take one datagram; give the frame that it completes."""
        try:
            datagram = parse_datagram(data)
        except ValueError:
            self.damaged += 1
            return []
        if datagram is None:
            return []
        if datagram.avatar != self._settings.avatar:
            self._stranger = f"Avatar {datagram.avatar} is streaming: correct {self.where}.avatar."
            return []
        self._kinds.add(datagram.kind)
        key = (datagram.counter, datagram.time_ms)
        if key not in self._unfinished:
            if len(self._unfinished) >= _UNFINISHED:
                del self._unfinished[next(iter(self._unfinished))]
            self._unfinished[key] = {
                k: np.full((len(NAMES), n), np.nan) for k, n in _FLOATS.items()
            }
        parts = self._unfinished[key]
        parts[datagram.kind][datagram.segments] = datagram.values
        if any(np.isnan(part[:, 0]).any() for part in parts.values()):
            return []
        del self._unfinished[key]
        return self._frame(datagram, parts, arrival_ns)

    def _frame(self, last: Datagram, parts: dict[bytes, Array], arrival_ns: int) -> list[Block]:
        pose = parts[_POSE]
        rows = np.hstack([pose[:, [4, 5, 6, 3]], parts[_ANGULAR][:, 4:7], parts[_LINEAR][:, 6:9]])
        if not plausible_imu(rows).all():
            self.damaged += 1
            return []
        stamp = self._stamp(last, rows, arrival_ns)
        if stamp is None:
            return []
        self._count_lost(self._counter, last.counter, 2**32)
        self._counter, self._kinds, self._stranger = last.counter, set(), ""
        turned = Rotation.from_quat(rows[:, :4]) * _ARMS_DOWN
        rows[:, 9] += GRAVITY
        vectors = rows[:, 4:].reshape(-1, 2, 3) @ turned.as_matrix()
        rows = np.hstack([(self._yaw * turned).as_quat(), vectors.reshape(-1, 6)])
        values = [rows[i : i + 1] for i in self._wanted]
        if self._settings.root_pose:  # a thigh's origin is its hip centre
            position = self._yaw.apply(pose[_HIPS, :3].mean(axis=0)) + self._settings.origin_m
            values.append(np.concatenate([position, rows[0, :4]])[None])
        stamps = np.array([stamp], np.int64)
        return [
            Block(s, stamps, v, f) for (s, f), v in zip(self.frames.items(), values, strict=True)
        ]

    def _stamp(self, last: Datagram, rows: Array, arrival_ns: int) -> int | None:
        """None for a frame that was overtaken, or that a paused MVN repeats."""
        stands_still = last.time_ms == self._time_ms
        if stands_still:
            behind = _UNFINISHED if self._counter is None else self._counter - last.counter
            if behind % 2**32 < _UNFINISHED or np.array_equal(rows, self._rows):
                return None
            self.clock.forget()
        self._time_ms, self._rows = last.time_ms, rows.copy()
        self.details["stamps"] = "arrival" if stands_still else "time code"
        return self.clock.stamp(last.time_ms, arrival_ns)


def _ipv4(text: str, name: str) -> str:
    try:
        return str(ipaddress.IPv4Address(text.strip()))
    except ValueError as error:
        raise RigError(f"{name} is {text!r}. Give an IPv4 address, like 192.168.1.20.") from error
