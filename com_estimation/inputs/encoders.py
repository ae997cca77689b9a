"""Removes joint positions that no joint can have, or can have reached in the time.

A position q is compared with the last good one, q0, carried on at its speed v for the time t since:

    miss = min(|q - q0|, |q - q0 - v t|)  <  slack + speed_change t + 5 usual_miss

One that fails is replaced by q0 + v t and is not marked new. The bound widens with t, so a true
step is believed after a while.
"""

import math
from collections.abc import Sequence

import numpy as np

from com_estimation.body.tree import Body
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.problems import ERROR, WARNING, Problem
from com_estimation.core.samples import Array
from com_estimation.core.sweep import Sweep
from com_estimation.inputs.recent import Recent
from com_estimation.inputs.source import Source
from com_estimation.rig.sensors import Encoders

_JOINT = np.dtype(
    [
        ("largest", "f8"),  # rad or m; no position lies beyond it
        ("turn", "f8"),  # 2 pi for an angle, inf for a slide
        ("speed_change", "f8"),  # rad/s: the most that an impact does
        ("position", "f8"),  # of the last good sample; NaN before one
        ("velocity", "f8"),  # as sent
        ("effort", "f8"),
        ("speed", "f8"),  # between the last two good samples
        ("since", "f8"),  # s since the last good sample
        ("interval", "f8"),  # s between samples, usually
        ("miss", "f8"),  # of the latest sample
        ("usual_miss", "f8"),
        ("reading", "f8"),  # the latest that was refused
        ("refused_share", "f8"),  # of recent samples
        ("refused", "i8"),  # samples in a row
        ("spikes", "i8"),
    ]
)
_STATE = np.dtype(
    [
        ("sound_s", "f8"),  # time with all joints in range
        ("beyond_s", "f8"),  # unbroken time with some out of range
        ("within_s", "f8"),  # unbroken time with none
        ("in_degrees", "i8"),
        ("degree_rows", "i8"),
        ("blamed", "i8"),  # a joint of the source that is at fault
        ("foreign", "i8"),  # whole messages that were refused after a good one
        ("was_foreign", "i8"),
    ]
)
_SLACK = 0.02  # rad
_LARGEST_RAD, _LARGEST_DEG = 7.0, 720.0
_BRIDGE_S = 0.03  # refused samples are predicted for this long; then the joint is missing
_BELIEVE_S = 0.1  # a change that lasts this long is no glitch
_PROVEN_S, _RECOVERED_S = 1.0, 2.0
_FOREIGN_JOINTS = 3  # so many jumps in one message make all of it suspect
_CONTESTED = 0.3  # with this share refused, the good samples may be the wrong ones
_GAIN = 0.05  # of running means, a sample


class EncoderScreen:
    def __init__(
        self, body: Body | None, sources: Sequence[Source], earlier: "EncoderScreen | None" = None
    ) -> None:
        self._names = body.joint_names if body else ()
        self._sources = [next((s for s in sources if k in s.joints), None) for k in self._names]
        self._state, self._joints = np.zeros(1, _STATE), np.zeros(len(self._names), _JOINT)
        self._joints["position"], self._recent = np.nan, Recent()
        if earlier and earlier._names == self._names:
            self._state, self._joints = earlier._state, earlier._joints
            self._recent = earlier._recent
        kinds = {link.joint: link.kind for link in body.links} if body else {}
        for joint, name, source in zip(self._joints, self._names, self._sources, strict=True):
            settings = source.settings if source else Encoders()
            assert isinstance(settings, Encoders)
            joint["largest"] = _LARGEST_RAD if kinds[name] == "revolute" else math.inf
            joint["turn"] = math.inf if kinds[name] == "prismatic" else 2 * math.pi
            joint["speed_change"] = settings.max_speed_change_rad_s

    def update(self, sweep: Sweep) -> None:
        values = sweep.joints, sweep.joint_velocities, sweep.joint_efforts
        _screen(self._state, self._joints, sweep.dt, sweep.joints_new, *values)

    def problems(self, now_ns: int) -> list[Problem]:
        state, recent, found = self._state[0], self._recent, []
        if not self._names or not (source := self._sources[state["blamed"]]):
            return self._spikes(now_ns)
        topic, reading = source.stream.topic, self._joints[state["blamed"]]["reading"]
        if recent.has_risen("degrees", state["degree_rows"], now_ns):
            text = (
                f"{self._names[state['blamed']]} reads {reading:.3g}, so its angles are not in "
                f"radians. Set {source.parameter}.unit: deg."
            )
            return [Problem(topic, ERROR if state["sound_s"] < _PROVEN_S else WARNING, text)]
        if recent.has_risen("foreign", state["foreign"], now_ns):
            text = (
                "its messages jump back and forth between two postures, so a second node publishes "
                "the same joints. Stop one, such as joint_state_publisher."
                if state["foreign"] > 2
                else "many joints jumped at once, which no body can; that message was left out."
            )
            found.append(Problem(topic, WARNING, text))
        return found + self._spikes(now_ns)

    def _spikes(self, now_ns: int) -> list[Problem]:
        found: dict[Source, Problem] = {}
        for k in np.flatnonzero(self._joints["spikes"]):
            joint, source = self._joints[k], self._sources[k]
            if source and self._recent.has_risen(k, joint["spikes"], now_ns):
                text = (
                    f"{self._names[k]} jumped to {joint['reading']:.3g}, which it cannot have "
                    "reached; such samples are left out. Check the encoder and its cable, and "
                    f"that one node alone publishes it; or raise {source.parameter}."
                    "max_speed_change_rad_s."
                )
                found.setdefault(source, Problem(source.stream.topic, WARNING, text))
        return list(found.values())


@kernel
def _screen(
    states: Array,
    joints: Array,
    dt: Array,
    is_new: Array,
    positions: Array,
    velocities: Array,
    efforts: Array,
) -> None:
    state = states[0]
    for n in range(len(dt)):
        q = positions[n]
        _watch_range(state, joints, dt[n], q)
        is_foreign, is_blank = _judge_message(state, joints, dt[n], is_new[n], q)
        for j in range(len(joints)):
            joint = joints[j]
            if is_new[n, j]:
                is_refused = is_foreign or _is_impossible(joint, q[j])
                if not is_blank:
                    joint["refused_share"] += _GAIN * (is_refused - joint["refused_share"])
                if is_refused:
                    joint["refused"], joint["reading"] = joint["refused"] + 1, q[j]
                    joint["spikes"] += not is_foreign
                else:
                    _accept(joint, q[j], velocities[n, j], efforts[n, j])
            is_lost = state["in_degrees"] or joint["refused_share"] > _CONTESTED
            if math.isnan(q[j]) or not (is_lost or joint["refused"]):
                continue
            is_new[n, j] = False
            if is_lost or (joint["refused"] > 1 and joint["since"] > _BRIDGE_S):
                q[j] = velocities[n, j] = efforts[n, j] = math.nan
            else:
                q[j] = joint["position"] + joint["speed"] * min(joint["since"], 2 * _BRIDGE_S)
                velocities[n, j], efforts[n, j] = joint["velocity"], joint["effort"]


@subroutine
def _watch_range(state: Record, joints: Array, dt: float, q: Array) -> None:
    """Degrees show in several joints, from the start, or by drifting out of range."""
    beyond, worst, has_drifted, is_seen = 0, 0, False, False
    for j in range(len(joints)):
        is_seen |= not math.isnan(q[j])
        if abs(q[j]) > joints[j]["largest"]:
            worst = j if not beyond or abs(q[j]) > abs(q[worst]) else worst
            beyond += 1
            has_drifted |= abs(joints[j]["position"]) > 0.7 * _LARGEST_RAD
    dt = min(dt, _BELIEVE_S / 2) if is_seen else 0.0
    if beyond:
        state["beyond_s"], state["within_s"] = state["beyond_s"] + dt, 0.0
        is_unit = beyond > 1 or has_drifted or state["sound_s"] < _PROVEN_S
        if is_unit and abs(q[worst]) <= _LARGEST_DEG and state["beyond_s"] > _BELIEVE_S:
            state["in_degrees"], state["blamed"] = 1, worst
    elif is_seen:
        state["beyond_s"], state["within_s"] = 0.0, state["within_s"] + dt
        if not state["in_degrees"]:
            state["sound_s"] += dt
        elif state["within_s"] > _RECOVERED_S and state["sound_s"] >= _PROVEN_S:
            state["in_degrees"] = 0
    state["degree_rows"] += state["in_degrees"]


@subroutine
def _judge_message(
    state: Record, joints: Array, dt: float, is_new: Array, q: Array
) -> tuple[bool, bool]:
    """Whether the new positions are refused as a whole, and whether they are all zero.

    A node that knows no better sends zeros. They are no reference, and are believed only if
    the joints were heading there.
    """
    count, jumps, first, is_blank, was_blank, is_off = 0, 0, 0, True, True, False
    for j in range(len(joints)):
        joint = joints[j]
        joint["since"] += dt
        if not is_new[j]:
            continue
        step = _shortest(q[j] - joint["position"], joint["turn"])
        joint["miss"] = min(abs(step), abs(step - joint["speed"] * joint["since"]))
        count, jumps = count + 1, jumps + _is_impossible(joint, q[j])
        first = j if count == 1 else first
        is_blank &= q[j] == 0.0
        was_blank &= joint["position"] == 0.0
        is_off |= joint["since"] < _BELIEVE_S and joint["miss"] > 5 * joint["usual_miss"] + _SLACK
    if not count:
        return False, False
    if was_blank and not is_blank:
        for j in range(len(joints)):
            if is_new[j]:
                joints[j]["position"] = joints[j]["miss"] = math.nan
        jumps = 0
    is_foreign = jumps >= _FOREIGN_JOINTS or (is_blank and is_off and count > 1)
    if is_foreign and not state["was_foreign"] and not state["in_degrees"]:
        state["foreign"], state["blamed"] = state["foreign"] + 1, first
    state["was_foreign"] = is_foreign
    return is_foreign, is_blank


@subroutine
def _shortest(step: float, turn: float) -> float:
    return step - turn * math.floor(step / turn + 0.5) if abs(step) > turn / 2 else step


@subroutine
def _is_impossible(joint: Record, q: float) -> bool:
    time = max(joint["since"], joint["interval"])
    bound = _SLACK + joint["speed_change"] * time + 5 * joint["usual_miss"]
    is_jump = joint["miss"] > bound and joint["since"] < _BELIEVE_S + joint["interval"]
    return bool(is_jump or abs(q) > joint["largest"])


@subroutine
def _accept(joint: Record, q: float, velocity: float, effort: float) -> None:
    since, joint["speed"] = joint["since"], 0.0
    if not math.isnan(joint["position"]):
        gain = _GAIN if joint["interval"] else 1.0
        usual = min(since, 3 * joint["interval"]) if joint["interval"] else since
        joint["interval"] += gain * (usual - joint["interval"])
        if joint["refused"] < 2:  # else this is a step, which says nothing of speed or noise
            step = _shortest(q - joint["position"], joint["turn"])
            joint["speed"] = step / max(since, joint["interval"] / 2, 1e-6)
            joint["usual_miss"] += _GAIN * (joint["miss"] - joint["usual_miss"])
    joint["position"], joint["velocity"], joint["effort"] = q, velocity, effort
    joint["since"], joint["refused"] = 0.0, 0
