"""Simulated subjects for the node tests, and the comparison of what was heard with the truth."""

from functools import cache

import numpy as np
from ros_harness import stamp_of

from com_estimation.simulation import sensors, standing, subjects

PERSON = subjects.average_person()
BODY = {"subject.mass": PERSON.subject.mass, "subject.height": PERSON.subject.height}
# On a busy machine one topic can be delivered long after another.
PATIENT = {"timing.max_wait_s": 10}
LEGS = ("pelvis", "torso", "left_thigh", "right_thigh", "left_shank", "right_shank")


def flags(parameters):
    return [f"--set={name}={value}" for name, value in parameters.items()]


@cache
def swaying(duration_s, raw=False, plate_hz=100):
    motion = standing.sway_and_squat(PERSON.body, duration_s, quiet_s=0.5)
    recording = sensors.record(
        motion,
        LEGS,
        sensors.TWO_PLATES,
        errors=sensors.TYPICAL,
        raw=raw,
        force_noise_n=0.5,
        rates_hz={"wrench": plate_hz},
    )
    return motion, recording


def xyz(point):
    return [point.x, point.y, point.z]


def seconds(message):
    return (stamp_of(message) - sensors.START_NS) / 1e9


def reached(ros, heard, time_s):
    """Wait for the message of that time in the recording, or a later one."""
    ros.wait(lambda: heard and seconds(heard[-1]) >= time_s - 1e-6, f"the sample of {time_s} s")


def fresh(states):
    """Without the watchdog's repetitions of a stamp."""
    states = list(states)
    before = [None, *map(stamp_of, states)]
    return [state for state, last in zip(states, before, strict=False) if stamp_of(state) != last]


def errors(states, motion, name):
    """The time of each state in which `name` is valid, and its distance from the truth."""
    valid = [state for state in states if getattr(state, f"{name}_valid")]
    time = np.array([seconds(state) for state in valid])
    capture = motion.com + motion.com_velocity * np.sqrt(motion.com[:, 2:] / 9.81)
    truth = capture * [1, 1, 0] if name == "capture_point" else getattr(motion, name)
    truth = np.column_stack([np.interp(time, motion.time, axis) for axis in truth.T])
    estimate = np.reshape([xyz(getattr(state, name)) for state in valid], (-1, 3))
    return time, np.linalg.norm(estimate - truth, axis=1)


def assert_nothing_wrong_is_valid(states, motion):
    limits = {"com": 0.03, "com_velocity": 0.15, "cop": 0.02, "capture_point": 0.05}
    for name, limit in limits.items():
        time, error = errors(states, motion, name)
        assert len(time), f"{name} was never valid"
        assert not time[~(error < limit)].tolist(), f"{name} is up to {error.max():.3f} off"


def valid_share(states, start_s, end_s):
    """The part of a 100 Hz recording's rows in that stretch for which everything was valid."""
    good = {
        round(100 * seconds(state))
        for state in states
        if state.com_valid and state.cop_valid and state.capture_point_valid
    }
    return np.mean([row in good for row in range(round(100 * start_s), round(100 * end_s))])
