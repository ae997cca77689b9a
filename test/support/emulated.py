"""What device emulators and their tests share. Emulators use none of the drivers' code."""

import socket
import threading
import time
from contextlib import contextmanager

import numpy as np

from com_estimation.drivers import devices
from com_estimation.drivers.supervisor import Supervisor
from com_estimation.rig.schema import load_rig

DEADLINE_S = 60  # only a failing test waits this long
LOOPBACK = "127.0.0.1"


def wait(condition, what="the condition"):
    end = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(0.005)
    return value


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


class Paced:
    """Calls `send(k)` at `start + k / rate_hz`, or as soon after as the machine allows."""

    def __init__(self, rate_hz, start=None):
        self.rate_hz, self.start = rate_hz, start or time.monotonic()
        self.plugged, self.sent_at, self.lock = True, None, threading.RLock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.unplug()

    def unplug(self):
        with self.lock:
            if self.plugged:
                self.disconnect()
            self.plugged = False

    def replug(self):
        with self.lock:
            self.connect()
            self.plugged = True

    def connect(self):
        pass

    def disconnect(self):
        pass

    def _run(self):
        k = int((time.monotonic() - self.start) * self.rate_hz)
        while not self._stop.wait(max(self.start + k / self.rate_hz - time.monotonic(), 0)):
            with self.lock:
                if self.plugged:
                    self.send(k)
                    self.sent_at = time.monotonic()
            k += 1


def backend_for(section, name, **settings):
    """The back end that a rig with this one device makes."""
    rig = load_rig(None, {f"drivers.{section}.{name}": settings})
    return getattr(devices, f"{section[:-1]}_backends")(rig)[name]


class Watched:
    """A supervised back end, and all that it has delivered."""

    def __init__(self, backend):
        self.backend, self.blocks = backend, []
        self.supervisor = Supervisor(backend, self.blocks.extend, 0.3)

    def health(self):
        return self.supervisor.health(0.06)

    def take(self, count, topic=None):
        """Wait for that many new samples, and return their stamps and values."""
        first, topic = len(self.blocks), topic or next(iter(self.backend.frames)).topic

        def new():
            blocks = [b for b in self.blocks[first:] if b.stream.topic == topic]
            return blocks if sum(len(b.stamps) for b in blocks) >= count else None

        blocks = wait(new, self.health)
        return np.concatenate([b.stamps for b in blocks]), np.vstack([b.values for b in blocks])

    def says(self, words):
        wait(lambda: words in self.health().message, self.health)

    def recovers_from_unplugging(self, device, words):
        self.take(3)
        device.unplug()
        self.says(words)
        assert self.health().level == 2
        device.replug()
        self.take(3)
        assert self.health().reconnections >= 1
        topic = self.blocks[0].stream.topic
        stamps = np.concatenate([b.stamps for b in self.blocks[:] if b.stream.topic == topic])
        assert (np.diff(stamps) > 0).all()


@contextmanager
def running(section, name, **settings):
    watched = Watched(backend_for(section, name, **settings))
    watched.supervisor.start()
    try:
        yield watched
    finally:
        watched.supervisor.stop()
