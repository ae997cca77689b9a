"""Finds mistakes in sensor data by running the estimator on it, as often as a fix reveals more.

The estimator's messages name the rig line that mends each mistake. One mistake hides the next
(a quaternion's order cannot be judged while acceleration is in g), so each round applies the
lines of the round before.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import yaml

from com_estimation.body.build import build_body
from com_estimation.core.errors import ComEstimationError
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import GRAVITY, Array, Block, Recording, Stream
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.evaluation.check.findings import NOTE, Finding, fixes_of
from com_estimation.evaluation.check.gyroscopes import reversed_axes
from com_estimation.evaluation.check.mounts import mount_findings
from com_estimation.inputs.topics import recognise, settings_for
from com_estimation.pipeline.chain import Pipeline
from com_estimation.rig.schema import Rig, override
from com_estimation.rig.sensors import Wrench

_ROUNDS, _ASKEW = 7, "askew"
_SLICE_NS = 250_000_000
_STARTING_SLICES = 2  # until then a sensor may not have begun
_LINE = re.compile(
    r"\b((?:imus|wrenches|poses|joint_states)\.\w+\.\w+|\w*barometer\.unit): (N mm|-?[\w/]+)"
)
_STAND_IN = {"subject.mass": 70.0, "subject.height": 1.75}  # no test depends on their values
_QUIET_N, _LEAST_OFFSET_N, _MOST_OFFSET = 4.0, 5.0, 0.2  # the last is a share of body weight
_BORNE, _STILL, _WEIGHT_TOLERANCE = 0.35, 0.01, 0.05  # of the load


def physics_findings(
    rig: Rig, recording: Recording, blocks: list[Block], names: Mapping[Stream, str], namespace: str
) -> list[Finding]:
    """`blocks` are the samples to judge; `recording` gives the transforms and the description."""
    has_model = bool(rig.urdf or recording.description)
    mass = None if has_model else rig.subject.mass
    if has_model:
        with suppress(ComEstimationError):  # the estimator reports it
            mass = build_body(rig, recording.description).mass
    findings = _offsets(rig, blocks, names, mass or _STAND_IN["subject.mass"])
    stand_in = {k: v for k, v in _STAND_IN.items() if attrgetter(k)(rig) is None}
    if has_model or any(stream.kind == "joints" for stream in names):
        stand_in = {}
    has_seen_mounts = False
    for remaining in reversed(range(_ROUNDS)):
        trial = override(rig, stand_in | fixes_of(findings))
        problems, weight_n = _run(trial, recording, blocks, namespace)
        new: list[Finding] = []
        rest: list[Finding] = []
        for problem in problems:
            fix = _first_line(problem.message)
            is_new = remaining and fix and not fix.keys() & fixes_of(findings + new).keys()
            (new if is_new else rest).append(Finding(*problem, fix if is_new else {}))
        if not (new or has_seen_mounts):  # the units are right by now
            new, has_seen_mounts = mount_findings(trial, recording, blocks, names), True
        findings += new
        if not fixes_of(new):
            break
    askew = {finding.source for finding in findings if _ASKEW in finding.message}
    rest = [f for f in rest if not (f.source in askew and _ASKEW in f.message)]
    futile = {name for finding in rest for name in _first_line(finding.message)}
    findings = [finding for finding in findings if not finding.fix.keys() & futile] + rest
    reversals = reversed_axes(override(rig, fixes_of(findings)), blocks, names)
    explained = {finding.source for finding in reversals}
    findings = [f for f in findings if f.source not in explained or _is_unit(f)] + reversals
    return findings + _weighed(rig, weight_n, mass, has_model)


def _is_unit(finding: Finding) -> bool:
    """Such a finding holds in spite of a reversed gyroscope; any other may follow from that."""
    return any(name.endswith(("_unit", "_sign")) for name in finding.fix)


def _has_insoles(setup: Setup, sweep: Sweep) -> bool:
    """Their gain is too far off to weigh anyone."""
    is_worn = setup.body is not None and setup.body.is_person and not setup.has_plates
    return is_worn and not (np.abs(sweep.wrench[..., :2]) > 0).any()


def _first_line(message: str) -> dict[str, Any]:
    """The parameter and value that a message proposes first, if it gives a value."""
    match = _LINE.search(message)
    return {match[1]: yaml.safe_load(match[2])} if match else {}


def _run(
    rig: Rig, recording: Recording, blocks: list[Block], namespace: str
) -> tuple[list[Problem], float | None]:
    """The estimator's problems, and the weight if there are force sensors."""
    pipeline = Pipeline(rig, live=True, namespace=namespace)
    for stream in dict.fromkeys(block.stream for block in blocks):
        pipeline.add_stream(stream)
    for transform in recording.transforms:
        pipeline.add_transform(transform)
    if recording.description:
        pipeline.set_description(recording.description)
    seen: dict[tuple[str, str], Problem] = {}
    stamps, loads = [], []
    for slices, part in enumerate(_slices(rig, blocks, namespace), 1):
        pipeline.push(part)
        while (sweep := pipeline.run(flush=not part)) is not None:
            if "ground" in sweep.extras and not _has_insoles(pipeline.setup, sweep):
                stamps.append(sweep.stamps)
                loads.append(sweep.extras["ground"][:, 2])
        for problem in pipeline.problems():
            words = "".join(filter(str.isalpha, problem.message.removeprefix("for a while, ")))
            earlier = seen.get((problem.source, words), problem)
            is_due = problem.level == ERROR or (slices > _STARTING_SLICES and part)
            if is_due and problem.level >= earlier.level:
                seen[problem.source, words] = problem
    problems = [p for p in seen.values() if not _is_about_weight(p)]
    if not stamps:
        return problems, None
    return problems, _weight(np.concatenate(stamps), np.concatenate(loads), rig.balance.min_load_n)


def _is_about_weight(problem: Problem) -> bool:
    """We put that complaint in figures."""
    return problem.source == "fusion" and "weigh" in problem.message


def _weight(stamps: Array, loads: Array, least_n: float) -> float:
    """The load in seconds of stillness, or else its mean over 3 s or more of bearing; or NaN.

    Seconds in which it falls far below its peak do not count: a chair or the floor bore the rest.
    """
    seconds = _windows(stamps - stamps[0], loads, 1_000_000_000)
    seconds = [w for w in seconds if len(w) > 0.9 * max(map(len, seconds))]
    least_n = max(least_n, _BORNE * float(np.quantile(np.nan_to_num(loads), 0.99)))
    runs = [
        list(run) for is_borne, run in groupby(seconds, lambda w: (w > least_n).all()) if is_borne
    ]
    if still := [w.mean() for run in runs for w in run if w.std() < _STILL * w.mean()]:
        return float(np.median(still))
    longest = max(runs, key=len, default=[])
    return float(np.concatenate(longest).mean()) if len(longest) >= 3 else math.nan


def _slices(rig: Rig, blocks: list[Block], namespace: str) -> Iterator[list[Block]]:
    """The samples a quarter of a second at a time, and then an empty list."""
    numbers = []
    for block in blocks:
        name = recognise(rig, block.stream, namespace) or ""
        shift_ns = round(1e9 * settings_for(rig, block.stream.kind, name).time_offset_s)
        numbers.append(np.maximum.accumulate(block.stamps + shift_ns) // _SLICE_NS)
    for number in np.unique(np.concatenate(numbers)):
        edges = (np.searchsorted(each, [number, number + 1]) for each in numbers)
        yield [block.rows(slice(*edge)) for block, edge in zip(blocks, edges, strict=True)]
    yield []


def _windows(stamps: Array, values: Array, length_ns: int) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(stamps // length_ns)) + 1)


def _offsets(
    rig: Rig, blocks: list[Block], names: Mapping[Stream, str], mass: float
) -> list[Finding]:
    """What force sensors read while quiet and nearly unloaded, if that is not their zero."""
    findings = []
    for stream, name in names.items():
        settings = settings_for(rig, stream.kind, name)
        if not isinstance(settings, Wrench) or settings.tare_s:
            continue
        own = [block for block in blocks if block.stream == stream]
        windows = [w for block in own for w in _windows(block.stamps, block.values, _SLICE_NS)]
        quiet = [w.mean(axis=0) for w in windows if len(w) > 2 and w[:, 2].std() < _QUIET_N]
        most_n = _MOST_OFFSET * mass * GRAVITY
        light = np.array([m for m in quiet if abs(m[2] - settings.offset[2]) < most_n])
        if len(light) < 4:
            continue
        offset = np.nan_to_num(np.median(light, axis=0))
        size = np.linalg.norm((offset - settings.offset)[:3])
        if size > _LEAST_OFFSET_N and np.median(np.abs(light[:, 2] - offset[2])) < _QUIET_N / 2:
            line = {f"wrenches.{name}.offset": offset.round(2).tolist()}
            text = (
                f"it reads a steady {size:.0f} N. If nothing stood on it, it was never zeroed: "
                f"zero it, call the tare service, or set wrenches.{name}.offset."
            )
            findings.append(Finding(stream.topic, WARNING, text, line))
    return findings


def _weighed(
    rig: Rig, weight_n: float | None, mass: float | None, has_model: bool
) -> list[Finding]:
    if weight_n is None:
        return []
    if math.isnan(weight_n):
        return [Finding("weight", NOTE, "not compared. For that, stand still on the sensors.")]
    kg = weight_n / GRAVITY
    text = f"the force sensors carry {kg:.1f} kg"
    if mass is None:
        return [Finding("weight", NOTE, f"{text}. Give --mass to have that compared.")]
    if abs(kg - mass) <= _WEIGHT_TOLERANCE * mass:
        return [Finding("weight", NOTE, f"{text}, which agrees with {mass:.1f} kg.")]
    text += (
        f", and the body has {mass:.1f} kg. Check that they bear all of it, were zeroed unloaded "
        "and are calibrated in N; then "
    )
    person = round(kg - mass + (rig.subject.mass or 0.0), 1)  # without an exoskeleton
    if (has_model and not rig.exoskeleton.attach) or not 5 <= person <= 400:
        return [Finding("weight", WARNING, f"{text}correct the body's masses.")]
    return [
        Finding("weight", WARNING, f"{text}set subject.mass: {person}.", {"subject.mass": person})
    ]
