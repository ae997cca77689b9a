"""Checks a rig's sensors in a recording: their timing, and the likely mistakes with their fixes."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import yaml

from com_estimation.core.errors import RecordingError
from com_estimation.core.problems import ERROR, WARNING
from com_estimation.core.samples import MESSAGE_TYPES, Array, Block, Kind, Recording, Stream
from com_estimation.evaluation.check.findings import NOTE, Finding, fixes_of
from com_estimation.evaluation.check.physics import physics_findings
from com_estimation.evaluation.check.timing import Timing, measure, timing_findings
from com_estimation.inputs.topics import absolute, recognise, sensors_in, topic_for
from com_estimation.recordings.plausibility import doubts_about
from com_estimation.rig.schema import Rig, override

MAX_SAMPLES = 50_000_000  # timed; each takes 4 bytes
_LEVELS = {ERROR: "error", WARNING: "warning", NOTE: "note"}
_HEADINGS = ("topic", "samples", "rate Hz", "jitter ms", "gaps", "longest ms", "offset ms")


@dataclass
class Report:
    timings: list[Timing]
    findings: list[Finding]

    @property
    def passed(self) -> bool:
        return all(finding.level == NOTE for finding in self.findings)

    def rig_lines(self) -> str:
        """The fixes as YAML for a rig file."""
        tree: dict[str, Any] = {}
        for name, value in fixes_of(self.findings).items():
            *parents, leaf = name.split(".")
            section = tree
            for parent in parents:
                section = section.setdefault(parent, {})
            section[leaf] = value
        return yaml.dump(tree, Dumper=_Dumper) if tree else ""

    def __str__(self) -> str:
        rows = [_HEADINGS, *map(_cells, self.timings)]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
        lines.append("")
        for finding in sorted(self.findings, key=lambda finding: -finding.level):
            text = _printable(f"{_LEVELS[finding.level]}: {finding.source}: {finding.message}")
            lines += textwrap.wrap(text, 100, subsequent_indent="    ", break_on_hyphens=False)
        if self.passed:
            lines.append("No mistakes found.")
        if fixes := self.rig_lines():
            lines += ["", "Rig lines, where the first remedy is the right one:", "", fixes.rstrip()]
        return "\n".join(lines)


class _Dumper(yaml.SafeDumper):
    def represent_sequence(self, tag: str, sequence: Any, flow_style: Any = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)


@dataclass
class _Tally:
    """One publisher's steps between stamps, and its first samples."""

    first: int
    last: int | None = None
    samples: int = 0
    steps: list[Array] = field(default_factory=list)
    kept: list[Block] = field(default_factory=list)
    is_full: bool = False

    def add(self, block: Block, keep_ns: int) -> None:
        stamps = block.stamps if self.last is None else np.r_[self.last, block.stamps]
        self.steps.append((np.diff(stamps) * 1e-9).astype(np.float32))
        self.last, self.samples = int(stamps[-1]), self.samples + len(block.stamps)
        if not self.is_full:
            beyond = block.stamps > self.first + keep_ns
            self.is_full = bool(beyond.any()) or self.samples * 100_000 > keep_ns  # at 10 kHz
            self.kept.append(block.rows(slice(int(beyond.argmax()) if beyond.any() else None)))


def check(
    recording: Recording,
    rig: Rig,
    offsets_ns: Mapping[Stream, int] | None = None,
    seconds: float = 60.0,
    namespace: str = "",
) -> Report:
    """Time the whole recording, and judge the values of its first `seconds`.

    `offsets_ns` has each stream's header stamp minus its time of arrival, where that is known.
    """
    streams = dict.fromkeys([*recording.streams, *_expected(rig, recording, namespace)])
    names = {s: name for s in streams if (name := recognise(rig, s, namespace))}
    unused = [s.topic for s in streams if s not in names and "/mvn/" not in s.topic]
    others = ", ".join(unused[:8] + ["..."] * (len(unused) > 8))
    hint = "To use one, give its --namespace, or name it as in --set imus.pelvis.topic=/imu/data."
    if not names:
        raise RecordingError(
            "there is no imu/<segment>, pose/<link>, wrench/<name>, pressure or joint_states to "
            f"check. Other sensor topics: {_printable(others) or 'none'}. {hint}"
        )
    findings = [Finding("topics", NOTE, f"not inputs: {others}. {hint}")] if others else []
    tallies: dict[tuple[Stream, tuple[str, ...]], _Tally] = {}
    for chunk in recording.chunks():
        for block in chunk:
            if block.stream in names and len(block.stamps):
                tally = tallies.setdefault(
                    (block.stream, block.names), _Tally(int(block.stamps[0]))
                )
                tally.add(block, round(seconds * 1e9))
        if sum(tally.samples for tally in tallies.values()) > MAX_SAMPLES:
            findings.append(Finding("time", NOTE, f"only {MAX_SAMPLES:,} samples were timed."))
            break
    timings = [Timing(stream, 0) for stream in names.keys() - {stream for stream, _ in tallies}]
    for (stream, _), tally in tallies.items():
        offset_s = (offsets_ns or {}).get(stream, math.nan) * 1e-9
        timings.append(measure(stream, tally.samples, np.concatenate(tally.steps), offset_s))
    timings.sort(key=lambda timing: timing.stream.topic)
    findings += timing_findings(rig, timings, names)
    timed = {timing.stream for timing in timings if timing.rate_hz > 0}
    if blocks := [b for (s, _), tally in tallies.items() if s in timed for b in tally.kept]:
        synchronised = override(rig, fixes_of(findings))
        findings += physics_findings(synchronised, recording, blocks, names, namespace)
    usual = [] if fixes_of(findings) or rig.wrenches else blocks  # in SI units, and placed by TF
    findings += [Finding(where, WARNING, text) for where, text in doubts_about(recording, usual)]
    return Report(timings, findings)


def _expected(rig: Rig, recording: Recording, namespace: str) -> Iterator[Stream]:
    """The streams that the rig names and the recording lacks."""
    drivers, present = rig.drivers, {absolute(stream.topic) for stream in recording.streams}
    driven: dict[Kind, list[str]] = {
        "imu": [
            "pelvis" if d.backend == "xsens_mvn" else n
            for n, d in drivers.imus.items()
            if not d.segments
        ],
        "pressure": list(drivers.barometers),
        "wrench": list(drivers.plates),
    }
    for kind in MESSAGE_TYPES:
        listed = [n for n, s in sensors_in(rig, kind).items() if kind != "pressure" or s.topic]
        for name in listed + driven.get(kind, []):
            stream = Stream(absolute(topic_for(rig, kind, name), namespace), kind)
            if stream.topic not in present and recognise(rig, stream, namespace):
                yield stream


def _cells(timing: Timing) -> tuple[str, ...]:
    def shown(value: float, decimals: int) -> str:
        return f"{round(value, decimals) + 0.0:.{decimals}f}" if math.isfinite(value) else "-"

    return (
        _printable(timing.stream.topic),
        str(timing.samples),
        shown(timing.rate_hz, 1),
        shown(1000 * timing.jitter_s, 2),
        str(timing.gaps),
        shown(1000 * timing.longest_s, 1),
        shown(1000 * timing.offset_s, 1),
    )


def _printable(text: str) -> str:
    """Names come from files and networks, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
