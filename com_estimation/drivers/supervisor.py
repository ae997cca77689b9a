"""Keeps one device open and read, on a thread of its own, and says how it is doing."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from com_estimation.core.errors import DeviceError
from com_estimation.core.problems import ERROR, WARNING
from com_estimation.core.samples import Block
from com_estimation.drivers.backend import Backend

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 2.0  # between attempts; it doubles
LATE_S = 0.1
RECENT_S = 5.0  # rate and warnings cover this long


class Health(NamedTuple):
    level: int  # of diagnostic_msgs
    message: str
    rate_hz: float
    age_s: float  # since the last sample arrived; infinite before the first
    delay_s: float  # from its stamp to its arrival
    samples: int
    lost: int
    damaged: int
    saturated: int
    reconnections: int
    clock_drift_ppm: float  # positive when the device's clock runs fast
    clock_steps: int


class Supervisor:
    """Hands each read to `deliver`, from the thread. Reopens after an error or `timeout_s`."""

    def __init__(
        self, backend: Backend, deliver: Callable[[list[Block]], None], timeout_s: float
    ) -> None:
        self.backend, self._deliver, self._timeout_s = backend, deliver, timeout_s
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=backend.where, daemon=True)
        self._fault = ""
        self._samples = self._reconnections = 0
        self._heard = -float("inf")
        self._delay_s, self._pause = 0.0, FIRST_PAUSE_S
        self._history = deque([(time.monotonic(), 0, 0, 0, 0)])

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(10)

    def health(self, stale_s: float) -> Health:
        """An error once nothing has come for `stale_s` or three periods, whichever is longer."""
        backend, now = self.backend, time.monotonic()
        counts = (now, self._samples, backend.lost, backend.damaged, backend.saturated)
        while len(self._history) > 1 and self._history[1][0] < now - RECENT_S:
            self._history.popleft()
        span, samples, lost, damaged, saturated = (
            a - b for a, b in zip(counts, self._history[0], strict=True)
        )
        if self._fault or not self._samples:
            self._history.clear()  # the next rate starts with the stream
        self._history.append(counts)
        rate, age = samples / max(span, 1e-3), max(now - self._heard, 0.0)
        if self._fault:
            level, message, rate = ERROR, self._fault, 0.0
        elif not self._samples:
            level, message = WARNING, f"waiting for {backend.hardware}"
        elif age > max(stale_s, 3 / max(rate, 3 / self._timeout_s)):
            level, message = ERROR, f"stale: no sample for {age:.2f} s."
        elif self._delay_s > LATE_S:
            level = WARNING
            message = f"samples come {self._delay_s:.2f} s late. Relieve the link or the computers."
        elif saturated:
            level = WARNING
            message = (
                f"{saturated:.0f} of {samples:.0f} samples saturated in {span:.0f} s. "
                f"{backend.saturation_advice()}"
            )
        elif lost or damaged:
            level = WARNING
            message = (
                f"{lost:.0f} samples lost and {damaged:.0f} frames damaged in {span:.0f} s. "
                "Check the cable or network, or lower the rate."
            )
        else:
            level, message = 0, "streaming"
        drift_ppm = (1 / (1 + backend.clock.drift) - 1) * 1e6
        return Health(
            level,
            message,
            rate,
            age,
            self._delay_s,
            *counts[1:],
            self._reconnections,
            drift_ppm,
            backend.clock.steps,
        )

    def _run(self) -> None:
        backend = self.backend
        while not self._stop.is_set():
            try:
                backend.clock.forget()
                backend.open()
                self._stream()
            except DeviceError as error:
                self._fault = str(error)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                self._fault = f"{backend.hardware}: {cause}. {backend.advice()}"
            except Exception as error:  # of a client library: it must not end the thread
                self._fault = f"{backend.hardware}: {error!r}. {backend.advice()}"
            with suppress(Exception):
                backend.close()
            self._stop.wait(self._pause)
            self._pause = min(2 * self._pause, LONGEST_PAUSE_S)

    def _stream(self) -> None:
        backend, opened = self.backend, time.monotonic()
        while not self._stop.is_set():
            asked = time.monotonic()  # before the read, so that our own stall is no silence
            if blocks := backend.read():
                self._samples += len(blocks[0].stamps)
                self._reconnections += bool(self._fault) and self._heard > 0
                self._heard, self._fault, self._pause = time.monotonic(), "", FIRST_PAUSE_S
                self._delay_s = self._heard - int(blocks[-1].stamps[-1]) * 1e-9
                self._deliver(blocks)
            elif asked - max(self._heard, opened) > self._timeout_s:
                self._fault = f"no samples from {backend.hardware}. {backend.advice()}"
                if backend.reopens_when_silent:
                    return
