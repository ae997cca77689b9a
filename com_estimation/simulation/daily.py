"""The lower back during daily activities, and the two protocols of the TRA-COF paper.

Audisio et al. 2025, J Biomech 186:112711. Sizes are drawn from its Table 2, and durations from
its range of 1 to 3 s. Only the pelvis is simulated: its path and its angles, not the legs.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.body.tree import Body, Link
from com_estimation.core.samples import Array, MemoryRecording
from com_estimation.simulation import barometer, sensors
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.signals import clock, pulses, wander

TASKS = ("sit_to_stand", "slow_sit_to_stand", "lying", "squat", "single_step", "stairs")
LOWER_BACK = (-0.10, 0.0, 0.06)  # m, from midway between the hip centres

_PELVIS = Body("pelvis", (Link("pelvis", mass=1.0),))
_CHANNELS = ("height", "climb", "speed", "gait", "pitch", "roll", "yaw")


class Day:
    """A script of movements. Each method adds one at `now` and moves `now` on.

    Changes of posture follow minimum-jerk curves. Walking bounces by about 4 cm and runs into
    the movements before and after it. The wearer sways and breathes throughout.
    """

    def __init__(self, person: int = 0, seed: int = 0) -> None:
        build = np.random.default_rng([person, 1])
        self.chair = float(np.clip(build.normal(0.34, 0.06), 0.22, 0.48))
        self.bed = float(np.clip(build.normal(0.80, 0.10), 0.6, 1.0))
        self.depth = float(np.clip(build.normal(0.42, 0.12), 0.2, 0.65))
        self.cadence_hz, self.bounce = build.uniform(1.5, 1.95), build.uniform(0.012, 0.024)
        self.rng = np.random.default_rng([person, seed, 2])
        self.now = 0.0
        self.marks: dict[str, list[tuple[float, float]]] = {}
        self._changes: list[tuple[str, float, float, float]] = []

    def pause(self, seconds: float) -> "Day":
        self.now += seconds
        return self

    def walk(self, seconds: float) -> "Day":
        """On the level, with a turn on the way."""
        self._pulse("gait", 1.0, self.now - 0.2, 0.8, seconds - 1.0)
        self._pulse("speed", self.rng.uniform(0.8, 1.2), self.now - 0.2, 1.0, seconds - 1.2)
        self._change("yaw", self.rng.uniform(-np.pi, np.pi), self.now + seconds / 2 - 1, 2.0)
        return self.pause(seconds)

    def chair_rise(self, direction: int = 1, slow: bool = False) -> "Day":
        """Standing up, or with a `direction` of -1 sitting down."""
        seconds = self.rng.uniform(2.2, 3.0) if slow else self.rng.uniform(1.1, 1.7)
        self._change("height", direction * self.chair * self.rng.normal(1, 0.04), self.now, seconds)
        self._change("pitch", direction * 0.2, self.now, seconds)
        self._pulse("pitch", self.rng.uniform(0.3, 0.6), self.now - 0.2, seconds / 2 + 0.2)
        self._pulse("speed", direction * 0.5 / seconds, self.now - 0.2, seconds / 2)
        return self._mark("slow_sit_to_stand" if slow else "sit_to_stand", seconds)

    def bed_rise(self, direction: int = 1) -> "Day":
        """Getting up from a mattress, or lying down, in two overlapping parts."""
        seconds, part = self.rng.uniform(2.2, 3.0), self.rng.uniform(0.3, 0.7)
        for share, start in ((part, self.now), (1 - part, self.now + 0.35 * seconds)):
            self._change("height", direction * share * self.bed, start, 0.65 * seconds)
        self._change("pitch", direction * 1.45, self.now, seconds)
        self._pulse("roll", self.rng.uniform(-0.8, 0.8), self.now, seconds / 2)
        self._change("yaw", direction * 1.5, self.now, seconds)
        return self._mark("lying", seconds)

    def squat(self) -> "Day":
        half, hold = self.rng.uniform(1.0, 1.4), self.rng.uniform(0.0, 0.2)
        self._pulse("height", -self.depth * self.rng.normal(1, 0.06), self.now, half, hold)
        self._pulse("pitch", self.rng.uniform(0.4, 0.7), self.now, half, hold)
        return self._mark("squat", 2 * half + hold)

    def steps(self, count: int) -> "Day":
        """Up that many steps of 0.14 m, or down if it is negative."""
        period, each = self.rng.uniform(0.65, 0.85), self.rng.uniform(1.0, 1.25)
        for start in self.now + period * np.arange(abs(count)):
            self._change("height", np.sign(count) * self.rng.normal(0.14, 0.004), start, each)
            self._pulse("speed", 0.5, start, each / 2)
            self._pulse("pitch", 0.1, start, each / 2)
            self._pulse("roll", self.rng.choice([-0.07, 0.07]), start, each / 2)
        task = "single_step" if abs(count) == 1 else "stairs"
        return self._mark(task, period * (abs(count) - 1) + each)

    def lift(self, metres: float, speed_m_s: float = 1.0, ramp_s: float = 2.5) -> "Day":
        """A ride during which the wearer only sways."""
        return self._climb("lift", metres, speed_m_s, ramp_s)

    def escalator(self, metres: float) -> "Day":
        """Standing on one that runs at 0.5 m/s and 30 degrees."""
        self._pulse("speed", 0.43, self.now - 1.0, 1.0, abs(metres) / 0.25 + 2.0)
        return self._climb("escalator", metres, 0.25, 2.5)

    def ramp(self, metres: float, slope: float = 1 / 12) -> "Day":
        """Walking up a ramp at about 1 m/s, or down it."""
        start = self.now
        self._climb("ramp", metres, slope, 1.0)
        seconds, self.now = self.now - start, start
        return self.walk(seconds)

    def motion(self, rate_hz: float = 100.0) -> Motion:
        """`marks` holds the true transitions by task."""
        time = clock(self.now, rate_hz)
        x = {name: np.zeros(len(time)) for name in _CHANNELS}
        for name, size, start, seconds in self._changes:
            first, last = np.searchsorted(time, [start, start + seconds])
            u = (time[first:last] - start) / seconds
            x[name][first:last] += size * u**3 * (10 - u * (15 - 6 * u))
            x[name][last:] += size
        sway, uneven = wander(self.rng, time, 4.0, 5).T, wander(self.rng, time, 3.0, 2).T
        step = 2 * np.pi * np.cumsum(self.cadence_hz * (1 + 0.04 * uneven[0])) / rate_hz
        gait = x["gait"] * (1 + 0.12 * uneven[1])
        bounce = np.cos(step) + 0.08 * np.cos(2 * step + 1) + 0.03 * np.cos(3 * step + 2)
        height = x["height"] + np.cumsum(x["climb"]) / rate_hz + self.bounce * gait * (bounce - 0.5)
        height += 0.0005 * np.sin(2 * np.pi * 0.25 * time)
        velocity = x["speed"] - gait * (0.12 * np.cos(step) + 0.12j * np.cos(step / 2))
        place = np.cumsum(velocity * np.exp(1j * x["yaw"])) / rate_hz
        position = np.column_stack(
            [place.real + 0.004 * sway[0], place.imag + 0.002 * sway[1], 0.95 + height]
        )
        angles = [
            x["yaw"] + 0.08 * gait * np.sin(step / 2) + 0.005 * sway[2],
            x["pitch"] + 0.03 * gait * np.sin(step + 1) + 0.007 * sway[3],
            x["roll"] + 0.06 * gait * np.cos(step / 2) + 0.004 * sway[4],
        ]
        rotation = Rotation.from_euler("ZYX", np.column_stack(angles)).as_matrix()
        joints = np.zeros((len(time), 0))
        return Motion(_PELVIS, time, rotation[:, None], position[:, None], joints, marks=self.marks)

    def _climb(self, task: str, metres: float, speed_m_s: float, ramp_s: float) -> "Day":
        cruise = abs(metres) / speed_m_s - ramp_s
        self._pulse("climb", np.sign(metres) * speed_m_s, self.now, ramp_s, cruise)
        return self._mark(task, 2 * ramp_s + cruise)

    def _change(self, channel: str, size: float, start: float, seconds: float) -> None:
        self._changes.append((channel, size, start, seconds))

    def _pulse(self, channel: str, size: float, start: float, rise: float, hold: float = 0) -> None:
        self._change(channel, size, start, rise)
        self._change(channel, -size, start + rise + hold, rise)

    def _mark(self, task: str, seconds: float) -> "Day":
        self.marks.setdefault(task, []).append((self.now, self.now + seconds))
        return self.pause(seconds)


def mattress_protocol(person: int) -> Motion:
    """Four rounds of chair, mattress and chair: 16 transitions. The last two rounds rise slowly."""
    day = Day(person, 0).pause(10.0)
    draw = day.rng.uniform
    for slow in (False, False, True, True):
        day.chair_rise(1, slow).walk(draw(8, 14)).pause(draw(0, 2)).bed_rise(-1).pause(draw(15, 25))
        day.bed_rise(1).pause(draw(0, 2)).walk(draw(8, 14)).chair_rise(-1, slow).pause(draw(15, 25))
    return day.motion()


def stair_protocol(person: int) -> Motion:
    """Two rounds of 11 transitions.

    The paper lists one stair transition a round, so here the first goes up and the second down.
    """
    day = Day(person, 1).pause(10.0)
    draw = day.rng.uniform
    for direction in (1, -1):
        day.chair_rise(1).walk(draw(8, 14)).steps(2 * direction).walk(draw(8, 14))
        day.pause(draw(0, 2)).squat().pause(draw(0, 2)).walk(draw(8, 14)).chair_rise(-1)
        day.pause(draw(15, 25)).chair_rise(1).walk(draw(8, 14))
        for step in (1, -1, 1, -1):
            day.steps(step).pause(draw(1.5, 3.0))
        day.walk(draw(8, 14)).pause(draw(0, 2)).squat().pause(draw(0, 2)).walk(draw(8, 14))
        day.chair_rise(-1).pause(draw(15, 25))
    return day.motion()


def by_hand(
    seed: int, reach_m: float = 0.15, turn_rad: float = 0.5, period_s: float = 1.5
) -> Motion:
    """The sensors lie still for 20 s, are waved about for 90 s and lie still again, at 250 Hz."""
    rng, time = np.random.default_rng([seed, 3]), clock(130.0, 250.0)
    held = pulses(time, [20.0], 2.0, 86.0)[:, None]
    quick, slow = wander(rng, time, period_s, 6), wander(rng, time, 12.0, 6)
    path, turn = np.hsplit(held * (quick + slow) * np.repeat([reach_m, turn_rad], 3), 2)
    rotation = Rotation.from_euler("ZYX", turn).as_matrix()
    position = path + 1.0 - rotation @ LOWER_BACK / 2
    return Motion(_PELVIS, time, rotation[:, None], position[:, None], np.zeros((len(time), 0)))


def sensor_height(motion: Motion) -> Array:
    """The true height of the sensors on the lower back."""
    return motion.point("pelvis", LOWER_BACK)[:, 2]


def record(
    motion: Motion,
    air: barometer.Air | None = None,
    *,
    imu_errors: sensors.ImuErrors = sensors.WORN,
    barometer_errors: barometer.BarometerErrors = barometer.TYPICAL,
    seed: int = 0,
) -> MemoryRecording:
    """A raw IMU and a barometer on the lower back, in that order."""
    errors = replace(imu_errors, placement_m=0.0)  # the reference marker is on the sensor
    imu = sensors.imu(
        motion, "pelvis", errors=errors, raw=True, offset=LOWER_BACK, seed=seed, wear_seed=seed
    )
    height = sensor_height(motion)
    pressure = barometer.barometer(motion.time, height, barometer_errors, air, seed=seed)
    return MemoryRecording([imu, pressure])
