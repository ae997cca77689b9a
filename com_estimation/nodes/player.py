"""The node that plays a bag or lab files onto the sensor topics, where rosbag2 is missing."""

import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from com_estimation.core.errors import RecordingError, RigError
from com_estimation.core.samples import Recording
from com_estimation.nodes.runtime import qos
from com_estimation.nodes.runtime.base import RigNode
from com_estimation.nodes.runtime.replay import Outlets, messages
from com_estimation.recordings.open import open_recording
from com_estimation.rig.declare import declared, parse, setting
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import LITTLE_ENDIAN

_SETTLE_S = 1.0  # without a new subscriber, before playing starts
_CLOCK_PERIOD_NS = 5_000_000
_LONGEST_PAUSE_NS = 2_000_000_000


@dataclass(frozen=True)
class Playback:
    bag: str = setting("", "A bag or a lab file.")
    speed: float = setting(1.0, "Multiple of real time.", low=0.01, high=1000)
    loop: bool = setting(False, "Start again at the end.")
    clock: bool = setting(False, "Publish the header stamps on /clock.")
    wait_s: float = setting(30.0, "How long to wait for a subscriber.", "s", low=0, high=3600)


class Player(RigNode):
    """Paces the samples by their header stamps, and shortens any pause to two seconds."""

    OWN_PARAMETERS = tuple(declared(Playback))

    def __init__(
        self,
        rig: Rig | None = None,
        recording: Recording | None = None,
        playback: Playback | None = None,
        **options: Any,
    ) -> None:
        super().__init__("player", rig, **options)
        given = {
            k: p.value for k, p in self._parameter_overrides.items() if k in declared(Playback)
        }
        self._how = playback or parse(Playback, given)
        if recording is None and not self._how.bag:
            raise RigError("the player has no bag. Set its parameter `bag`.")
        self._recording = recording or open_recording(self._how.bag)
        if not self._recording.streams:
            raise RecordingError("the recording has no sensor topic to play. Check the path.")
        self._outlets = Outlets(self, self.get_namespace())
        self._outlets.advertise(self._recording)
        self._clock_out = None
        if self._how.clock:
            self._clock_out = self.create_publisher(Clock, "/clock", qos.profile(1, reliable=True))
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._playing = self._pool.submit(self._play)
        self.every(0.1, self._check)

    def destroy_node(self) -> None:
        self._stop.set()
        self._pool.shutdown()
        super().destroy_node()

    def _check(self) -> None:
        if self._playing.done():
            self._playing.result()  # raises what the thread raised
            self.finished = True

    def _play(self) -> None:
        self._outlets.publish_latched(self._recording)
        self._await_subscribers()
        self._play_once()
        while self._how.loop and not self._stop.is_set():
            self._play_once()
        deadline = time.monotonic() + 5.0
        for publisher in self._outlets.publishers.values():
            if not self._stop.is_set() and (left := deadline - time.monotonic()) > 0:
                publisher.wait_for_all_acked(Duration(seconds=left))
        self._stop.wait(0.3)  # the last results are still on their way

    def _await_subscribers(self) -> None:
        start = changed = time.monotonic()
        count = 0
        while not self._stop.wait(0.05) and (now := time.monotonic()) - start < self._how.wait_s:
            if count != (count := sum(self._outlets.subscribers())):
                changed = now
            if count and now - changed > _SETTLE_S:
                return

    def _play_once(self) -> None:
        due, last, ticked = time.monotonic(), None, 0
        for stamp, stream, raw in messages(self._recording):
            if last is not None and stamp > last:
                due += min(stamp - last, _LONGEST_PAUSE_NS) / 1e9 / self._how.speed
            last = stamp
            ahead = due - time.monotonic()
            if self._stop.wait(ahead) if ahead > 0 else self._stop.is_set():
                return
            if self._clock_out and not 0 <= stamp - ticked < _CLOCK_PERIOD_NS * self._how.speed:
                ticked = stamp
                self._clock_out.publish(LITTLE_ENDIAN + struct.pack("<iI", *divmod(stamp, 10**9)))
            self._outlets.publishers[stream].publish(raw)
