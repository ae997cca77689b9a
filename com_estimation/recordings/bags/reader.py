"""Reads ROS 2 bags (MCAP, sqlite3) and ROS 1 bags as recordings, in constant memory.

`rosbags` refuses a file that was not closed and handles every message in Python, so the three
containers are read here. The tests write their bags with `rosbags`.
"""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import KINDS, Array, Block, Stream, Transform, stack_rows
from com_estimation.recordings.bags.arrival import ArrivalClock
from com_estimation.recordings.bags.cdr_blocks import Recorded
from com_estimation.recordings.bags.files import is_bag, open_storages
from com_estimation.recordings.bags.parts import ZSTD_MAGIC, Channel, Messages, decompress
from com_estimation.recordings.bags.sources import TRANSFORM_TYPES, sources_in
from com_estimation.rig.schema import Rig
from com_estimation.wire.cdr import UNSTAMPED, Cursor, decode_transforms

__all__ = ["Bag", "is_bag", "open_bag"]

_log = logging.getLogger(__name__)
_CHUNK_SAMPLES = 20_000
_STRETCH_NS = 10**10  # of a chunk, in a bag that was written topic by topic
_MAX_MESSAGE_BYTES = 1 << 26

Piece = tuple[Channel, Messages]


def open_bag(path: str | Path, rig: Rig | None = None) -> "Bag":
    """Open a bag's folder or one of its files. A damaged bag gives what it holds, and warns.

    The rig is needed only for its `messages`, its contact topics and a pose on /tf.
    """
    with _reading(Path(path)):
        return Bag(Path(path), rig or Rig())


class Bag:
    """A Recording. Time is the header stamp, and each stream keeps its recorded order."""

    def __init__(self, path: Path, rig: Rig) -> None:
        self.path = path
        self._storages = open_storages(path)
        counts: dict[Channel, int] = {}
        for storage in self._storages:
            for key, channel in storage.channels.items():
                if storage.counts.get(key):
                    counts[channel] = counts.get(channel, 0) + storage.counts[key]
        definitions = {k: v for storage in self._storages for k, v in storage.definitions.items()}
        self._sources = sources_in(counts, definitions, rig)
        self.streams = [stream for source in self._sources.values() for stream in source.streams]
        if all(stream.kind == "contact" for stream in self.streams):
            held = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(counts)[:8])
            raise RecordingError(
                f"{path} has no readable sensor messages; it holds {held or 'nothing'}. "
                f"Record topics of these types: {', '.join(KINDS)}. Or map the fields of "
                "another type under `messages` in a rig."
            )
        self.sample_count = sum(counts[c] * len(s.streams) for c, s in self._sources.items())
        self.transforms = self._read_transforms(counts)
        self.description = self._read_description(counts)

    def chunks(self) -> Iterator[list[Block]]:
        decoders = {channel: source.decoder() for channel, source in self._sources.items()}
        blocks: list[Recorded] = []
        count, clock = 0, ArrivalClock()
        with _reading(self.path):
            for part in self._by_time() if self._written_by_topic() else self._parts(decoders):
                for channel, messages in part:
                    blocks += decoders[channel].recorded(messages)
                    count += len(messages.start)
                if count >= _CHUNK_SAMPLES and blocks:
                    yield clock.timed(_joined(blocks))
                    blocks, count = [], 0
        if blocks:
            yield clock.timed(_joined(blocks))
        for (topic, _), decoder in decoders.items():
            if decoder.damaged:
                _log.warning("%d damaged messages on %s were left out.", decoder.damaged, topic)

    def frames(self) -> dict[Stream, str]:
        """The frame_id that each IMU and force sensor starts with."""
        firsts = self._first_blocks(20, ("imu", "wrench"))
        return {block.stream: block.frame for block, _ in reversed(list(firsts))}

    def clock_offsets(self) -> dict[Stream, int]:
        """Header stamp minus bag time in ns: the median over each stream's first messages."""
        return {
            block.stream: int(np.sort(block.stamps - times)[len(times) // 2])
            for block, times in self._first_blocks(200, KINDS.values())
            if block.stamps[0] != UNSTAMPED
        }

    def _first_blocks(self, count: int, kinds: Collection[str]) -> Iterator[Recorded]:
        """From the first messages of each topic that has a sensor of these kinds."""
        wanted = {c for c, s in self._sources.items() if any(k.kind in kinds for k in s.streams)}
        with _reading(self.path):
            while wanted:
                part = next(filter(None, self._parts(wanted)), None)
                if not part:
                    return
                for channel, messages in part:
                    wanted.remove(channel)
                    blocks = self._sources[channel].decoder().recorded(messages.take(slice(count)))
                    yield from (pair for pair in blocks if pair[0].stream.kind in kinds)

    def _parts(self, wanted: Collection[Channel]) -> Iterator[list[Piece]]:
        """The wanted messages of each part that has some."""
        for storage in self._storages:
            keys: dict[Channel, list[int]] = {}
            for key, channel in storage.channels.items():
                if channel in wanted:
                    keys.setdefault(channel, []).append(key)
            every = {key for some in keys.values() for key in some}
            for part in storage.parts:
                if every.isdisjoint(part.channels):
                    continue
                messages, pieces = storage.load(part.place), []
                for channel, some in keys.items():
                    mine = np.logical_or.reduce([messages.channel == key for key in some])
                    if mine.any():
                        pieces.append((channel, _uncompressed(messages.take(np.flatnonzero(mine)))))
                yield pieces

    def _written_by_topic(self) -> bool:
        """Whether a topic starts in a part whose time has passed, as scripts write bags."""
        seen: set[Channel | None] = set()
        now = 0
        for storage in self._storages:
            for part in storage.parts:
                new = {storage.channels.get(key) for key in part.channels} - seen
                if part.first_ns < now - 10**9 and not new.isdisjoint(self._sources):
                    return True
                seen |= new
                now = max(now, part.last_ns)
        return False

    def _by_time(self) -> Iterator[list[Piece]]:
        """Read each topic from its own place in the file."""
        sources = {c: (p for part in self._parts([c]) for _, p in part) for c in self._sources}
        heads = {channel: next(source, None) for channel, source in sources.items()}
        while starts := [int(head.time_ns[0]) for head in heads.values() if head]:
            end = min(starts) + _STRETCH_NS
            pieces = []
            for channel, head in heads.items():
                while head and int(head.time_ns.max()) < end:
                    pieces.append((channel, head))
                    head = next(sources[channel], None)
                if head:
                    cut = int(np.argmax(head.time_ns >= end))
                    pieces.append((channel, head.take(slice(cut))))
                    head = head.take(slice(cut, None))
                heads[channel] = head
            yield pieces

    def _distinct(self, wanted: Collection[Channel]) -> Iterator[tuple[bytes, bool]]:
        for part in self._parts(wanted):
            for _, piece in part:
                raws = dict.fromkeys(map(piece.raw, range(len(piece.start))))
                yield from ((raw, piece.ros1) for raw in raws)

    def _read_transforms(self, channels: Iterable[Channel]) -> list[Transform]:
        """Every static transform, whenever it was recorded and with whatever QoS."""
        wanted = _named(channels, "tf_static", TRANSFORM_TYPES)
        transforms: dict[Transform, None] = {}
        for raw, ros1 in self._distinct(wanted):
            try:
                transforms |= dict.fromkeys(decode_transforms(raw, ros1))
            except ValueError:
                _log.warning("a damaged message on /tf_static was left out.")
        return list(transforms)

    def _read_description(self, channels: Iterable[Channel]) -> str | None:
        """The first URDF on the topic nearest the root, unless the estimator published it."""
        wanted = _named(channels, "robot_description", ["std_msgs/msg/String"])
        wanted = [channel for channel in wanted if "/com_estimation/" not in channel.topic]
        wanted.sort(key=lambda channel: (channel.topic.count("/"), channel.topic))
        if len(wanted) > 1:
            _log.warning("of several URDFs, %s is read. --urdf picks another.", wanted[0].topic)
        for raw, ros1 in self._distinct(wanted[:1]):
            try:
                return Cursor(raw, ros1).text()
            except ValueError:
                _log.warning("a damaged message on %s was left out.", wanted[0].topic)
        return None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        raise RecordingError(f"cannot read {path}: {cause.strerror}. Check the path.") from cause


def _named(channels: Iterable[Channel], name: str, types: Collection[str]) -> list[Channel]:
    return [c for c in channels if c.topic.rpartition("/")[2] == name and c.message_type in types]


def _uncompressed(messages: Messages) -> Messages:
    """rosbag2 can compress each message; no CDR message starts as a zstd frame does."""
    if messages.ros1 or not messages.raw(0).startswith(ZSTD_MAGIC):
        return messages
    raws = map(messages.raw, range(len(messages.start)))
    return messages.replaced([decompress(raw, "zstd", _MAX_MESSAGE_BYTES) for raw in raws])


def _joined(blocks: Iterable[Recorded]) -> list[Recorded]:
    """Join the blocks of each source for as long as its frame stays the same."""
    runs: list[list[Recorded]] = []
    latest: dict[tuple[Stream, tuple[str, ...]], list[Recorded]] = {}
    for block, times in blocks:
        run = latest.get((block.stream, block.names))
        if run is None or run[0][0].frame != block.frame:
            run = latest[block.stream, block.names] = []
            runs.append(run)
        run.append((block, times))
    return [_join(*zip(*run, strict=True)) for run in runs]


def _join(blocks: Sequence[Block], times: Sequence[Array]) -> Recorded:
    first, stamps = blocks[0], np.concatenate([block.stamps for block in blocks])
    rows = stack_rows([block.whole_rows() for block in blocks])
    block = Block.of_rows(first.stream, stamps, rows, first.frame, first.names)
    return block, np.concatenate(times)
