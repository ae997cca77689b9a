"""All sources together: samples in, in any order; aligned rows out."""

from collections.abc import Sequence

import numpy as np

from com_estimation.core.errors import SensorError
from com_estimation.core.jit import Record
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array, Block, Stream, stack_rows, widened
from com_estimation.core.sweep import Sweep
from com_estimation.inputs import alignment
from com_estimation.inputs.buffers import POSE_DELAY, Buffers
from com_estimation.inputs.layout import Choice, Layout
from com_estimation.inputs.recent import Recent
from com_estimation.inputs.source import Source
from com_estimation.inputs.stamps import JUMP_NS
from com_estimation.rig.schema import Rig

MAX_SOURCES = 128
_OFFLINE_WAIT_S = 5.0
_BUFFER_LIMIT = {True: 2**14, False: 2**22}  # samples a source, live and offline
_CACHED_ORDERS = 1000
_KIND_RANK = ("joints", "imu", "pose", "wrench", "pressure", "contact")
_IMU_RANK = {"pelvis": 0, "abdomen": 1, "torso": 2}


def misshapen(topic: str, shape: tuple[int, ...], shapes: Sequence[tuple[int]]) -> SensorError:
    wanted = " or ".join(str(width) for (width,) in shapes)
    return SensorError(
        f"a sample of {topic} has the shape {shape}. Give a row of {wanted} numbers, "
        "as core.samples.Block describes."
    )


class Streams:
    """`arrange` fixes the columns of the sweeps that `next_sweep` then returns."""

    def __init__(self, rig: Rig, live: bool) -> None:
        self.sources: list[Source] = []  # the leader first
        self.by_topic: dict[str, Source] = {}
        self._rig = rig
        self._buffers = Buffers(_BUFFER_LIMIT[live])
        self._clocks = np.zeros(1, alignment.CLOCK)
        clock = self._clock = self._clocks[0]
        self._waiting = np.frombuffer(self._clocks, np.int64, 3)  # now, awaited and until
        self._limits = False, 0  # flush and span
        wait_s = rig.timing.max_wait_s if live else max(_OFFLINE_WAIT_S, rig.timing.max_wait_s)
        clock["max_wait"], clock["timeout"] = wait_s * 1e9, rig.timing.timeout_s * 1e9
        clock["awaited"], clock["is_live"] = -1, live
        self._joint_orders: dict[tuple[str, tuple[str, ...]], tuple[Source, Array]] = {}
        self._recent = Recent()
        self.changes = 0  # of the sources, and of the joints that they send
        self.arrange(Choice())

    @property
    def now_ns(self) -> int:
        """The stamp of the latest row."""
        return int(self._clock["now"])

    def stamp_on_arrival(self, source: Source) -> int:
        """For a flag that has no stamp: the latest of the first source in rank that speaks."""
        timed = (s for s in self.sources if s.gate.last and not self._state(s)["is_aside"])
        newest = next((s.gate.last for s in timed if not self._state(s)["is_absent"]), None) or 0
        last = source.gate.last
        return last + 1 if last is not None and 0 <= last - newest < JUMP_NS else newest

    def _state(self, source: Source) -> Record:
        return self._buffers.states[source.index]

    def add(self, stream: Stream, name: str) -> Source:
        source = Source(self._rig, stream, name, self._buffers)
        self.by_topic.setdefault(stream.topic, source)
        self.sources.append(source)
        self._lay_out()
        return source

    def of_kind(self, kind: str) -> list[Source]:
        return [source for source in self.sources if source.stream.kind == kind]

    def push_block(self, source: Source, block: Block) -> None:
        rows = block.whole_rows()
        if rows.shape[1:] not in source.shapes:
            raise misshapen(source.stream.topic, rows.shape[1:], source.shapes)
        if block.delays is not None:
            rows = np.column_stack([widened(rows, POSE_DELAY), block.delays])
        source.push(block.stamps, rows)

    def push_joints(self, topic: str, stamp: int, row: Array, names: tuple[str, ...]) -> None:
        _check_joints(topic, row.shape, len(names))
        if found := self._joint_source(topic, names):
            found[0].push_one(stamp, row[found[1][: len(row)]])

    def push_joint_blocks(self, blocks: Sequence[Block]) -> None:
        """Blocks that differ only in the order of their names are one source, interleaved."""
        parts: dict[Source, list[tuple[Array, Array]]] = {}
        for block in blocks:
            rows = block.whole_rows()
            _check_joints(block.stream.topic, rows.shape[1:], len(block.names))
            if found := self._joint_source(block.stream.topic, block.names):
                ordered = rows.take(found[1][: rows.shape[1]], axis=1)
                parts.setdefault(found[0], []).append((block.stamps, ordered))
        for source, pieces in parts.items():
            stamps = np.concatenate([piece[0] for piece in pieces])
            values = stack_rows([piece[1] for piece in pieces])
            order = np.argsort(stamps, kind="stable") if len(pieces) > 1 else slice(None)
            source.push(stamps[order], values[order])

    def _joint_source(self, topic: str, names: tuple[str, ...]) -> tuple[Source, Array] | None:
        if found := self._joint_orders.get((topic, names)):
            return found
        ordered, first = tuple(sorted(names)), self.by_topic[topic]
        same = (s for s in self.sources if s.stream.topic == topic and s.joints in (ordered, ()))
        source = next(same, None)
        if not names or (source is None and len(self.sources) >= MAX_SOURCES):
            return None
        source = source or self.add(first.stream, first.name)
        if not source.joints:
            source.joints, self.changes = ordered, self.changes + 1
            self._buffers.set_width(source.index, 3 * len(names), len(names))
            self._lay_out()
        if len(self._joint_orders) >= _CACHED_ORDERS:
            self._joint_orders.clear()
        order = np.argsort(names) + len(names) * np.arange(3)[:, None]
        self._joint_orders[topic, names] = source, order.ravel()
        return self._joint_orders[topic, names]

    def arrange(self, choice: Choice) -> None:
        self._choice = choice
        self._lay_out()

    def _lay_out(self) -> None:
        layout = self._layout = Layout(self._choice, self.sources, self._buffers.values.shape[2])
        self._clock["doubles"] = layout.doubles
        aside = {s for s in self.sources if self._choice.has_body and not layout.uses(s)}
        aside |= {s for s in self.sources if s.stream.kind == "contact"}
        self.sources.sort(key=lambda source: (source in aside, _rank(source)))
        self._parked = [source.parked for source in self.sources]
        self._buffers.states["ranked"] = [source.index for source in self.sources]
        is_led = any(s.stream.kind in ("joints", "imu") and s not in aside for s in self.sources)
        for source in self.sources:
            state, kind = self._state(source), source.stream.kind
            state["is_flag"], state["is_aside"] = kind == "contact", source in aside
            state["may_be_late"] = kind == "pose" and is_led

    def may_advance(self, source: Source) -> bool:
        """False if this source's latest sample cannot have completed a row or ended a wait."""
        now, awaited, until = self._waiting.tolist()
        return bool(
            awaited in (-1, source.index)
            or source.stream.kind == "joints"
            or not now < (source.gate.last or 0) < until
            or source.parked
        )

    def is_due(self) -> bool:
        """Whether the first row can be had: every source has begun, or has been waited for."""
        states = self._buffers.states[~self._buffers.states["is_flag"]]
        if not len(states):
            return False
        has_begun = self._clock["has_started"] or states["head"].all()
        return bool(has_begun or (states["last"] - states["mark"]).max() > self._clock["max_wait"])

    def next_sweep(self, flush: bool, span_ns: int = 0) -> Sweep | None:
        """The rows that are complete, up to a limit; with `flush`, wait for no source."""
        store, layout = self._buffers, self._layout
        if (flush, span_ns) != self._limits:
            self._clock["flush"], self._clock["span"] = self._limits = flush, span_ns
        n = alignment.align(
            self._clocks, store.states, store.times, store.values, layout.places, layout.numbers
        )
        return layout.sweep(n) if n else None

    def jumped_back(self) -> bool:
        """Whether most sources now live in the past, as after a bag loops.

        A source that is parked alone rejoins once its stamps are near the others' again.
        """
        if not any(self._parked):
            return False
        now = int(self._clock["now"])
        active = [s for s in self.sources if s.parked or not self._state(s)["is_absent"]]
        voters = [source for source in active if not self._state(source)["is_aside"]]
        votes = sum(1.0 + 0.5 * (source is voters[0]) for source in voters if source.parked)
        if votes > (len(voters) + 0.5) / 2:
            return True
        for source in active:
            is_ahead = self._state(source)["last"] > now + JUMP_NS
            is_free = is_ahead or not self._clock["has_started"]
            if source.parked and (is_free or abs(source.parked[-1][0][-1] - now) < JUMP_NS // 2):
                source.rejoin()
        return False

    def restart(self) -> None:
        for name in ("now", "until", "pace", "has_started"):
            self._clock[name] = 0
        self._clock["awaited"] = -1
        for source in self.sources:
            source.rejoin()

    def problems(self) -> list[Problem]:
        if not self._clock["has_started"]:
            return []
        used = [s for s in self.sources if not self._choice.has_body or self._layout.uses(s)]
        found = [(s, self._trouble(s, self._past_trouble(s))) for s in used]
        return [Problem(source.stream.topic, WARNING, text) for source, text in found if text]

    def _trouble(self, source: Source, past: str) -> str:
        state, now = self._state(source), int(self._clock["now"])
        if source.parked:
            return "its stamps jumped back and the others' did not. Give all sensors one clock."
        if not state["head"]:
            return "no usable sample has arrived. Check the publisher."
        held = self._buffers.times[source.index, state["tail"] % self._buffers.times.shape[1]]
        if held["is_frozen"]:
            return "it is frozen: it repeats one sample. Restart it, or raise timing.frozen_s."
        ahead, behind = (held["stamp"] - now) * 1e-9, (now - state["last"]) * 1e-9
        patience = max(self._rig.timing.timeout_s, 3e-9 * state["period"])
        if not state["is_stale"] or max(ahead, behind) <= patience:
            return past
        side = f"{ahead:.3f} s ahead of" if ahead > behind else f"{behind:.3f} s behind"
        return (
            f"it is stale: its stamps are {side} the others'. If it is still publishing, "
            f"set {source.parameter}.time_offset_s or raise timing.max_wait_s."
        )

    def _past_trouble(self, source: Source) -> str:
        """What has gone wrong since problems were last asked for, or in the last seconds."""
        state, gate = self._state(source), source.gate
        counts = state["frozen_rows"], state["stale_rows"], gate.strays
        froze, paused, strayed = (
            self._recent.has_risen((source, k), count, self.now_ns)
            for k, count in enumerate(counts)
        )
        if froze:
            return "for a while it was frozen: it repeated one sample. Check its driver."
        if paused:
            return "for a while no sample came from it in time. Check its driver and connection."
        if not strayed:
            return ""
        side = "ahead of" if gate.stray_ns > 0 else "behind"
        return (
            f"a stamp lay {abs(gate.stray_ns) * 1e-9:.3f} s {side} its neighbours, so that sample "
            "was left out. If it recurs, check the driver's clock, and for a second publisher."
        )


def _check_joints(topic: str, shape: tuple[int, ...], count: int) -> None:
    if shape not in ((count,), (3 * count,), (2 * count,)):
        raise misshapen(topic, shape, [(count,), (2 * count,), (3 * count,)])


def _rank(source: Source) -> tuple[int, int, str, tuple[str, ...]]:
    kind = source.stream.kind
    within = _IMU_RANK.get(source.name, 3) if kind == "imu" else -len(source.joints)
    return _KIND_RANK.index(kind), within, source.stream.topic, source.joints
