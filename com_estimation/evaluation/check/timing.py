"""Rate, jitter, gaps and clock offset of sensor topics, from their header stamps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from com_estimation.core.problems import ERROR, WARNING
from com_estimation.core.samples import Array, Stream
from com_estimation.evaluation.check.findings import Finding
from com_estimation.inputs.topics import parameter_for, settings_for
from com_estimation.rig.schema import Rig

GAP = 2.5  # periods; a longer step is a gap
_OTHER_CLOCK_S = 0.5  # no network is this much slower for one sensor than for the others
_BUNCHED = 0.5  # of the period: jitter that shows stamps were made on arrival


@dataclass(frozen=True)
class Timing:
    """Rate and jitter (a standard deviation) are those of the steps that are not gaps."""

    stream: Stream
    samples: int
    rate_hz: float = math.nan
    jitter_s: float = math.nan
    gaps: int = 0
    longest_s: float = math.nan
    unordered: int = 0  # stamps that repeat or go back
    offset_s: float = math.nan  # header stamp minus time of arrival


def measure(stream: Stream, samples: int, steps: Array, offset_s: float) -> Timing:
    """`steps` are the seconds from each stamp to the next."""
    forward = steps[steps > 0].astype(float)
    unordered = len(steps) - len(forward)
    if not len(forward):
        return Timing(stream, samples, unordered=unordered, offset_s=offset_s)
    usual = forward[forward <= np.quantile(forward, 0.99)]
    period = max(np.median(forward), usual.mean())  # the median alone is fooled by bursts
    is_gap = forward > GAP * period
    if is_gap.mean() > 0.01 and np.median(forward) < period / GAP:
        is_gap = forward > GAP * usual.max()  # the pauses between bursts are jitter
    regular = forward[~is_gap]
    figures = 1 / regular.mean(), regular.std(), int(is_gap.sum()), forward.max()
    return Timing(stream, samples, *figures, unordered, offset_s)


def timing_findings(rig: Rig, timings: list[Timing], names: Mapping[Stream, str]) -> list[Finding]:
    findings = [f for timing in timings for f in _irregular(rig, timing)]
    return findings + _clocks(rig, [t for t in timings if t.rate_hz > 0], names)


def _irregular(rig: Rig, timing: Timing) -> list[Finding]:
    topic, found = timing.stream.topic, []
    if not timing.samples:
        text = "no sample has come. Start its driver, and see /diagnostics."
        return [Finding(topic, ERROR, text)]
    if timing.unordered and not timing.rate_hz > 0:
        text = "its stamps do not advance. Have its driver fill in header.stamp."
        return [Finding(topic, ERROR, text)]
    if timing.unordered > 0.01 * timing.samples:
        text = f"{timing.unordered} stamps repeat or go back, and those samples are dropped."
        found.append(f"{text} Check that one driver publishes it, and stamps each sample.")
    if timing.longest_s > max(rig.timing.timeout_s, 3 / timing.rate_hz) and timing.gaps:
        text = f"it has gaps of up to {timing.longest_s:.3g} s, in which it counts as stale."
        found.append(f"{text} Check its link, or raise timing.timeout_s.")
    if timing.jitter_s * timing.rate_hz > _BUNCHED:
        text = "its stamps are bunched, as when a driver stamps on arrival."
        found.append(f"{text} Have it use the device's clock; for LSL, set `dejitter`.")
    return [Finding(topic, WARNING, text) for text in found]


def _clocks(rig: Rig, timings: list[Timing], names: Mapping[Stream, str]) -> list[Finding]:
    """Compare each offset with the one that most sensors share; of two, the nearer to zero."""
    given, offsets = {}, {}
    for timing in timings:
        stream = timing.stream
        if math.isfinite(timing.offset_s):
            given[stream] = settings_for(rig, stream.kind, names[stream]).time_offset_s
            offsets[stream] = timing.offset_s + given[stream]
    if len(offsets) < 2:
        return []
    values = list(offsets.values())
    usual = min(values, key=lambda v: (sum(abs(v - o) > _OTHER_CLOCK_S for o in values), abs(v)))
    wait_s = math.ceil(120 * max(usual - v for v in values if usual - v <= _OTHER_CLOCK_S)) / 100
    findings = []
    for stream, offset in offsets.items():
        name = f"{parameter_for(stream.kind, names[stream])}.time_offset_s"
        apart, shift = offset - usual, round(given[stream] + usual - offset, 3)
        text = f"its stamps are {abs(apart):.3f} s {'ahead of' if apart > 0 else 'behind'} "
        text += "those of samples that arrive with it"
        if apart > rig.timing.max_wait_s or apart < -_OTHER_CLOCK_S:
            text += f", so it has another clock. Synchronise the computers, or set {name}: {shift}."
            findings.append(Finding(stream.topic, ERROR, text, {name: shift}))
        elif -apart > rig.timing.max_wait_s and stream.kind != "pressure":
            text += (
                f". If it is only slow to arrive, set timing.max_wait_s: {wait_s}; if its clock "
                f"is off, {name}: {shift}."
            )
            findings.append(Finding(stream.topic, WARNING, text, {"timing.max_wait_s": wait_s}))
    return findings
