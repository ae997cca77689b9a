"""A QTM real-time server after Qualisys's protocol description, and real liblsl outlets."""

import socket
import struct
import uuid
from contextlib import suppress

import numpy as np
import pytest
from emulated import LOOPBACK, Paced

# Discovery never leaves this machine: no multicast, and only the loopback address is asked.
LSL_CONFIG = f"""[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = {LOOPBACK}
MachineAddresses = {{{LOOPBACK}}}
[lab]
KnownPeers = {{{LOOPBACK}}}
SessionID = {uuid.uuid4().hex}
[log]
level = -3
"""
# Corners 1 to 4 (mm) of a plate whose x points to the lab's -y, and whose y to the lab's -x.
CORNERS = [(0, 0, 0), (0, 400, 0), (600, 400, 0), (600, 0, 0)]


def qtm_packet(kind, body=b""):
    return struct.pack("<II", 8 + len(body), kind) + body


def qtm_parameters(plates, rate_hz):
    xml = "<QTM_Parameters_Ver_1.19><Force><Unit_Length>mm</Unit_Length><Unit_Force>N</Unit_Force>"
    for number, corners in enumerate(plates, 1):
        xml += f"<Plate><Force_Plate_Index>{number}</Force_Plate_Index>"
        xml += f"<Frequency>{rate_hz:f}</Frequency><Name>Kraftmeßplatte</Name><Location>"
        for i, (x, y, z) in enumerate(corners, 1):
            xml += f"<Corner{i}><X>{x:f}</X><Y>{y:f}</Y><Z>{z:f}</Z></Corner{i}>"
        xml += "</Location></Plate>"
    return (xml + "</Force></QTM_Parameters_Ver_1.19>").encode("cp1252")


def qtm_forces(number, plates):
    """A data packet. Each plate has rows of force, moment and application point."""
    body = struct.pack("<I", len(plates))
    for i, rows in enumerate(plates, 1):
        body += struct.pack("<III", i, len(rows), number % 2**32) + np.array(rows, "<f4").tobytes()
    camera_clock = struct.pack("<qII", 123456, 7, 1)  # not valid for forces
    return qtm_packet(3, camera_clock + struct.pack("<II", 8 + len(body), 4) + body)


def as_qtm(wrench, corners):
    """QTM's rows for a reaction (n, 6) in lab axes about the lab's origin, on a level plate."""
    c = np.array(corners) / 1000
    x, y = c[0] - c[1], c[0] - c[3]
    axes = np.array([x, y, np.cross(x, y)])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    force = -wrench[:, :3] @ axes.T
    moment = -(wrench[:, 3:] - np.cross(c.mean(axis=0), wrench[:, :3])) @ axes.T
    cop = 1000 * np.column_stack([-moment[:, 1], moment[:, 0], 0 * force[:, 0]]) / force[:, 2:]
    return np.hstack([force, moment, cop])


class Qtm(Paced):
    """`rows(number)` gives that force sample of each plate. A frame holds `per_frame` samples."""

    def __init__(self, rows, plates=(CORNERS,), rate_hz=100, per_frame=10, start=None):
        super().__init__(rate_hz, start)
        self.rows, self.plates, self.per_frame = rows, plates, per_frame
        self.port, self.commands, self.measuring = 0, [], True
        self.garble = lambda k, data: data
        self.connect()
        self.settings = {"backend": "qtm", "host": LOOPBACK, "port": self.port}

    def connect(self):
        self._server = socket.create_server((LOOPBACK, self.port))
        self._server.setblocking(False)
        self.port, self._clients = self._server.getsockname()[1], {}

    def disconnect(self):
        for each in [self._server, *self._clients]:
            each.close()

    def announce(self, event):
        with self.lock:
            for client in self._clients:
                with suppress(ConnectionError):
                    client.sendall(qtm_packet(6, bytes([event])))

    def send(self, k):
        with suppress(BlockingIOError):
            client = self._server.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(qtm_packet(1, b"QTM RT Interface connected\0"))
            self._clients[client] = False
        first = (k - 1) * self.per_frame + 1  # the frame's last sample is taken now
        samples = [self.rows(number) for number in range(first, first + self.per_frame)]
        packet = self.garble(k, qtm_forces(first, np.swapaxes(samples, 0, 1)))
        for client in list(self._clients):
            try:
                with suppress(BlockingIOError):
                    self._answer(client, client.recv(1000, socket.MSG_DONTWAIT))
                if self._clients[client] and self.measuring:
                    client.sendall(packet)
            except ConnectionError:
                client.close()
                del self._clients[client]

    def _answer(self, client, data):
        if not data:
            raise ConnectionError
        assert struct.unpack_from("<II", data) == (len(data), 1)
        command = data[8:-1].decode().lower()
        self.commands.append(command)
        if command.startswith("version"):
            client.sendall(qtm_packet(1, f"Version set to {command[8:]}\0".encode()))
        elif command == "getparameters force":
            xml = qtm_parameters(self.plates, self.rate_hz * self.per_frame)
            client.sendall(qtm_packet(2, xml + b"\0"))
        elif command == "streamframes allframes force":
            self._clients[client] = True
            if not self.measuring:
                client.sendall(qtm_packet(4))
        else:
            client.sendall(qtm_packet(0, b"Parse error\0"))


def local_lsl():
    """pylsl, confined to this machine. liblsl reads its configuration once, at first use."""
    pylsl = pytest.importorskip("pylsl")
    pylsl.set_config_content(LSL_CONFIG)
    return pylsl


class Outlet(Paced):
    """Pushes `row(k)`, stamped with when it was due, `burst` samples at a time."""

    source_prefix = ""

    def __init__(self, row, rate_hz=200, burst=1, clock_offset_s=0.0, name=None, start=None):
        super().__init__(rate_hz / burst, start)
        self._lsl, self.row, self.burst, self._offset_s = local_lsl(), row, burst, clock_offset_s
        self.name = name or f"it's {uuid.uuid4().hex}"
        self.source_id = self.source_prefix + uuid.uuid4().hex
        self.settings = {"backend": "lsl", "stream": self.name}
        self.connect()

    def connect(self):
        shape = len(self.row(0)), self.rate_hz * self.burst, "float32"
        info = self._lsl.StreamInfo(self.name, "Force", *shape, self.source_id)
        self._outlet = self._lsl.StreamOutlet(info)
        assert self._outlet.get_info().session_id() in LSL_CONFIG, (
            "liblsl ignored the configuration"
        )

    def disconnect(self):
        self._outlet = None

    def send(self, k):
        for number in range((k - 1) * self.burst + 1, k * self.burst + 1):
            due = self.start + number / (self.rate_hz * self.burst)
            self._outlet.push_sample(list(self.row(number)), due + self._offset_s)


class AmtiApp(Outlet):
    """App-AMTIForcePlate's read_thread: six channels a plate, in lbf and lbf in, and a trigger.

    `loads` are in N and N m. The app writes every plate to the first six channels, unless `mended`.
    """

    def __init__(self, *loads, mended=False):
        sample = np.zeros(6 * len(loads) + 1)
        for plate, load in enumerate(loads):
            first = 6 * plate * mended
            sample[first : first + 6] = np.multiply(load, np.repeat([0.2248089, 8.850746], 3))
        self.source_prefix = f"AMTI_Plate{len(sample)}_"
        super().__init__(lambda _: sample, burst=5, name="AMTI Force Plate")
