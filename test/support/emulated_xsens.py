"""MVN's network streamer and an MTi, after Xsens's protocol specifications."""

import os
import pty
import socket
import struct
import tty
from contextlib import suppress

import numpy as np
from emulated import LOOPBACK, Paced, free_port
from scipy.spatial.transform import Rotation

# Our link for each of MVN's segments, from Pelvis (id 1) to Left Toe (id 23).
MVN_LINKS = [
    *["pelvis", "pelvis", "abdomen", "abdomen", "torso", "torso", "head"],
    *["torso", "right_upper_arm", "right_forearm", "right_hand"],
    *["torso", "left_upper_arm", "left_forearm", "left_hand"],
    *["right_thigh", "right_shank", "right_foot", "right_foot"],
    *["left_thigh", "left_shank", "left_foot", "left_foot"],
]


def mvn_datagram(kind, counter, time_ms, rows, first_id=1, avatar=0, part=0x80):
    items = b"".join(struct.pack(f">i{len(r)}f", first_id + i, *r) for i, r in enumerate(rows))
    header = struct.pack(">IBBIB", counter % 2**32, part, len(rows), time_ms % 2**32, avatar)
    return b"MXTP" + kind + header + struct.pack(">BBBHH", 23, 0, 0, 0, len(items)) + items


def mvn_frame(counter, time_ms, position, wxyz, acceleration, spin, **options):
    """The datagrams of one instant. Arguments have a row a segment, in MVN's world."""
    unused = np.full((len(position), 3), 7.0)  # velocity, angular acceleration
    parts = {
        b"02": [position, wxyz],
        b"21": [position, unused, acceleration],
        b"22": [wxyz, spin, unused],
    }
    return [mvn_datagram(k, counter, time_ms, np.hstack(v), **options) for k, v in parts.items()]


def t_pose(segments=23):
    zeros = np.zeros((segments, 3))
    return [zeros.copy(), np.tile([1.0, 0, 0, 0], (segments, 1)), zeros.copy(), zeros.copy()]


def as_mvn(motion):
    """Position, quaternion, acceleration and angular velocity, each (samples, 23, ...)."""
    position = np.stack([motion.point(link) for link in MVN_LINKS], axis=1)
    quaternions, spins = [], []
    for link in MVN_LINKS:
        axes = motion.orientation(link)
        turns = Rotation.from_matrix(axes[2:] @ axes[:-2].transpose(0, 2, 1)).as_rotvec()
        spins.append(np.pad(turns / (2 * motion.dt), [(1, 1), (0, 0)], "edge"))
        if link.endswith(("arm", "hand")):  # MVN's arms run along y: +y on the left, -y right
            side = 1 if link.startswith("left") else -1
            axes = np.stack([axes[..., 0], -side * axes[..., 2], side * axes[..., 1]], axis=-1)
        quaternions.append(Rotation.from_matrix(axes).as_quat()[:, [3, 0, 1, 2]])
    acceleration = np.gradient(np.gradient(position, motion.dt, axis=0), motion.dt, axis=0)
    return position, np.stack(quaternions, axis=1), acceleration, np.stack(spins, axis=1)


class Mvn(Paced):
    """`state(k)` gives the arguments of `mvn_frame`. Replugged, MVN starts counting again."""

    def __init__(self, state=lambda k: t_pose(), rate_hz=100, start=None):
        super().__init__(rate_hz, start)
        self.port, self.state, self._first = free_port(), state, None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, 0))
        self.settings = {"backend": "xsens_mvn", "bind": LOOPBACK, "port": self.port}

    def __exit__(self, *_):
        super().__exit__()
        self._socket.close()

    def connect(self):
        self._first = None

    def send(self, k):
        self._first = k if self._first is None else self._first
        count = k - self._first
        for datagram in mvn_frame(count, int(1000 * count / self.rate_hz), *self.state(k)):
            self._socket.sendto(datagram, (LOOPBACK, self.port))


def xbus_frame(message, payload=b""):
    size = bytes([len(payload)]) if len(payload) < 255 else struct.pack(">BH", 255, len(payload))
    body = bytes([0xFF, message]) + size + payload
    return b"\xfa" + body + bytes([(256 - sum(body) % 256) % 256])


def mtdata2(items):
    payload = b"".join(struct.pack(">HB", key, len(data)) + data for key, data in items.items())
    return xbus_frame(0x36, payload)


def mti_items(k, time_wrap=2**32, clips_from=1000):
    """Sample k at 100 Hz; acceleration x is k. Both counters wrap at k = 20."""
    return {
        0x1020: struct.pack(">H", (k - 20) % 2**16),
        0x1060: struct.pack(">I", 100 * (k - 20) % time_wrap),
        0x2010: struct.pack(">4f", 0.8, 0.0, 0.6, 0.0),
        0x4020: struct.pack(">3f", k % 1000, 0.5, 9.75),
        0x8020: struct.pack(">3f", 0.25, -0.5, 1.0),
        0xE020: struct.pack(">I", 0x00080403 if k % 1000 >= clips_from else 0x03),  # z clips
    }


class Mti(Paced):
    """An MTi behind a pseudo-terminal, which `path` links to as udev's by-id names do.

    As XsDevice::setOutputConfiguration describes, its answer holds the rates that it will use:
    `grant(id, rate asked for)`.
    """

    def __init__(self, path, has_filter=True, grant=lambda key, rate: rate):
        super().__init__(100)
        self.grant, self.clips_from = grant, 1000
        self.path, self.has_filter = path, has_filter
        self.outputs, self.writes = bytes.fromhex("1020ffff 1060ffff 20300064"), []
        self.garble = lambda k, data: data
        self.settings = {"backend": "xbus", "device": str(path)}
        self.connect()

    def connect(self):
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        self._measuring, self._heard = True, b""

    def disconnect(self):
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def send(self, k):
        with suppress(BlockingIOError):
            self._heard += os.read(self._master, 1000)
        with suppress(BlockingIOError):
            while len(self._heard) > 4 and len(self._heard) >= (size := self._heard[3] + 5):
                frame, self._heard = self._heard[:size], self._heard[size:]
                assert frame[:2] == b"\xfa\xff" and sum(frame[1:]) % 256 == 0
                os.write(self._master, self._answer(frame[2], frame[4:-1]))
            if self._measuring:
                chosen = [key for key, _ in struct.iter_unpack(">HH", self.outputs)]
                items = mti_items(k, clips_from=self.clips_from)
                items = {key: data for key, data in items.items() if key in chosen}
                os.write(self._master, self.garble(k, mtdata2(items)))

    def _answer(self, message, payload):
        if message in (0x30, 0x10):
            self._measuring = message == 0x10
            return xbus_frame(message + 1)
        if message != 0xC0 or self._measuring or (b"\x20\x10" in payload and not self.has_filter):
            return xbus_frame(0x42, b"\x04")
        if payload:
            self.outputs = b"".join(
                struct.pack(">HH", key, rate if rate == 0xFFFF else self.grant(key, rate))
                for key, rate in struct.iter_unpack(">HH", payload)
            )
            self.writes.append(payload)
        return xbus_frame(0xC1, self.outputs)
