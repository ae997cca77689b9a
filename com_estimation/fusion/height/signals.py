"""From a sweep to vertical acceleration and barometric height."""

import math

import numpy as np

from com_estimation.core.errors import RigError
from com_estimation.core.jit import Record, kernel, subroutine
from com_estimation.core.rotations import cross, dot, norm, put_vec, quat_at, rotate, vec
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.core.sweep import Sweep
from com_estimation.estimators.stage import Setup
from com_estimation.filters.madgwick import madgwick
from com_estimation.fusion.height.records import VERTICAL, record
from com_estimation.fusion.results import GAIT

_BOLTZMANN = 1.380649e-23  # J/K
# The paper prints 4.76e-26 kg, which makes every height 1 % larger than in dry air.
_AIR_MOLECULE = 4.8097e-26
_YIELD = math.sqrt(2) / 3.0  # rad/s, for VQF's time constant of 3 s
_TEMPERATURE_SD = 0.02  # of the scale height
_FLOOR_SD, _STOREY_M = 0.3, 3.0  # m: 3.5 Pa between floors
_STEPS, _LONGEST_STEP_S, _LEVEL_RISE_M = 4, 1.5, 0.025  # a slope of 1 in 28
_SURGE_S = 0.5
_MADGWICK_GAP_S = 0.5  # after a longer gap the orientation starts anew


def scale_height(temperature_c: float) -> float:
    """H = k T / (m g) in metres, so that the height is H ln(P0 / P)."""
    return _BOLTZMANN * (temperature_c + 273.15) / (_AIR_MOLECULE * GRAVITY)


@subroutine
def scale_variance(height: float) -> float:
    """What a barometer cannot know of a height above the start, however quiet it is.

    The air's temperature may be 6 degrees off, and another floor is ventilated to its own pressure.
    """
    return (_TEMPERATURE_SD * height) ** 2 + _FLOOR_SD**2 * min((height / _STOREY_M) ** 2, 1.0)


def chosen_imu(setup: Setup) -> int:
    """The column of the IMU that is worn with the barometer; -1 if there is none."""
    wanted = setup.rig.tracof.imu
    if wanted is not None and wanted not in setup.imus:
        there = ", ".join(setup.imus) or "none"
        raise RigError(f"tracof.imu is {wanted!r}. Choose one of the IMUs present: {there}.")
    names = [name for name in (wanted, "pelvis", "torso", *setup.imus) if name in setup.imus]
    return setup.imus.index(names[0]) if names else -1


class Signals:
    """Adds `VERTICAL` to a sweep, with its signals."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.rig.tracof
        self._memory = record(
            imu=chosen_imu(setup),
            beta=settings.madgwick_gain if settings.orientation == "madgwick" else np.nan,
            scale_height=scale_height(settings.temperature_c),
            yields=0.0 if settings.orientation == "madgwick" else 0.9,  # the rest is learnt
            surge_x=0.0,
            surge_y=0.0,
            lean_x=0.0,
            lean_y=0.0,
            rate_x=0.0,
            rate_y=0.0,
            first=np.nan,
            last=np.nan,
            first_ambient=np.nan,
            ambient_change=0.0,
            mean_rise=0.0,  # of the last few steps
            since_step_s=np.inf,
            quaternion=np.full(4, np.nan),  # Madgwick's
        )

    def take_over(self, earlier: "Signals") -> None:
        """Keep the zero of the barometric height. The IMU may now be in another column."""
        imu = self._memory["imu"].copy()
        self._memory = earlier._memory.copy()
        self._memory["imu"] = imu

    def __call__(self, sweep: Sweep) -> Array:
        rows = VERTICAL.add_to(sweep)
        inputs = sweep.dt, sweep.imu, sweep.pressure, sweep.pressure_new, GAIT.of(sweep)
        _signals(self._memory, inputs, rows)
        return rows


@kernel
def _signals(memory: Array, inputs: tuple[Array, ...], rows: Array) -> None:
    m, (dt, imu, pressure, new, gait) = memory[0], inputs
    for i in range(len(dt)):
        row = rows[i]
        if m.imu >= 0:
            _inertial(m, imu[i, int(m.imu)], dt[i], row)
        m.since_step_s += dt[i]
        if len(gait) and not math.isnan(gait[i]["step_rise"]):
            m.mean_rise += (gait[i]["step_rise"] - m.mean_rise) / _STEPS
            m.since_step_s = 0.0
        row.level_steps = m.since_step_s < _LONGEST_STEP_S and abs(m.mean_rise) < _LEVEL_RISE_M
        worn, ambient = pressure[i, 0], pressure[i, 1]
        if ambient > 0.0:
            if math.isnan(m.first_ambient):
                m.first_ambient = ambient
            m.ambient_change = math.log(ambient / m.first_ambient)
        # A value that is sent again is old: taking it as new would make the height lag.
        if new[i, 0] and worn > 0.0 and worn != m.last:
            if math.isnan(m.first):
                m.first = worn
            m.last = worn
            row.barometer = m.scale_height * (math.log(m.first / worn) + m.ambient_change)


@subroutine
def _inertial(m: Record, sample: Array, dt: float, row: Record) -> None:
    gyro, force = vec(sample, 4), vec(sample, 7)
    size, turning = norm(force), norm(gyro)
    r, q = quat_at(sample, 0), m.quaternion
    if not math.isnan(m.beta):
        known = math.isfinite(size + turning)
        if dt > _MADGWICK_GAP_S or not known:
            q[3] = np.nan
        if known:
            madgwick(q, gyro, force, dt, m.beta)
            r = quat_at(q, 0)
    up = (r[6], r[7], r[8])
    forward, left, vertical = rotate(r, force)
    if not math.isfinite(vertical):
        return
    row.force, row.turning, row.sideways = size - GRAVITY, turning, math.hypot(forward, left)
    put_vec(row.up, 0, up)
    row.effects[0] = vertical / GRAVITY
    put_vec(row.effects, 1, up)
    put_vec(row.effects, 4, (up[0] * force[0], up[1] * force[1], up[2] * force[2]))
    if math.isnan(turning):  # the tilt lags, and the length of the force is the better guess
        row.acceleration = size - GRAVITY
    else:
        lead = dot(up, cross(gyro, force))
        leak = _leak(m, forward, left, min(dt, 0.1))
        m.surge_x += dt / (_SURGE_S + dt) * (forward - m.surge_x)
        m.surge_y += dt / (_SURGE_S + dt) * (left - m.surge_y)
        row.surge = math.hypot(m.surge_x, m.surge_y)
        row.effects[7], row.effects[8] = lead, leak
        # Integrating each gyroscope sample over the step before it leads by half a step.
        row.acceleration = vertical - GRAVITY - lead * min(dt, 0.02) / 2 - m.yields * leak


@subroutine
def _leak(m: Record, forward: float, left: float, dt: float) -> float:
    """The horizontal acceleration a that an orientation filter lets into the vertical.

    The filter's vertical leans towards the low-passed a by d = lowpass(a) / g, and the error is
    a . d + g |d|^2 / 2. It does not average out. The low-pass is VQF's, of second order.
    """
    m.rate_x += dt * _YIELD * (_YIELD * (forward / GRAVITY - m.lean_x) - math.sqrt(2) * m.rate_x)
    m.rate_y += dt * _YIELD * (_YIELD * (left / GRAVITY - m.lean_y) - math.sqrt(2) * m.rate_y)
    m.lean_x += dt * m.rate_x
    m.lean_y += dt * m.rate_y
    return forward * m.lean_x + left * m.lean_y + GRAVITY * (m.lean_x**2 + m.lean_y**2) / 2
