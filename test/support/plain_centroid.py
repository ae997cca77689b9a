"""The centroidal filter in plain NumPy, written from the equations in docs/filters.md.

It covers a person who walks towards +x with a body model and no change of sensors.
"""

import numpy as np
import plain_kalman
from scipy.linalg import expm

G = 9.80665
NAMES = "p v a b o u c d w g e l".split()  # noqa: SIM905
p, v, a, b, o, u, c, d, w, g, e, l = np.eye(len(NAMES))  # noqa: E741


def on_axis(levels, row, axis):
    if axis == 2:
        return levels[2]
    turn = np.array([np.cos(row["heading"]), np.sin(row["heading"])])
    return np.linalg.norm(np.multiply(levels[:2], turn[::-1] if axis else turn))


def model_sd(row, axis):
    sd = np.hypot(row["model_sd"], row["doubt"])
    return np.hypot(sd, min(0.025, 1.1 * sd)) if axis == 2 else sd


def has_momentum_rate(row):
    return row["lift"] > 0 and row["has_shear"] and row["covered"] > 0.8


def moment_doubt(row):
    return 0.6 * row["unexplained"] + 0.15 * np.exp(-row["carried_s"] / 0.15)


def transition(noise, row, axis, has_plates):
    """F, Q and the known input."""
    dt, outer = row["dt"], np.outer
    F = expm((outer(p, v) + outer(v, a)) * dt)
    jerk = dt * dt / 6 * p + dt / 2 * v + a
    Q, known = noise.jerk**2 * dt * outer(jerk, jerk), np.zeros(len(NAMES))

    def markov(state, sd, rate, decays=True):
        F[state > 0, state > 0] = np.exp(-rate * dt) if decays else 1
        Q[state > 0, state > 0] = sd**2 * (1 - np.exp(-2 * rate * dt))

    markov(b, model_sd(row, axis), 1 / 120 + row["activity"] / noise.bias_travel)
    leak = noise.imu_bias + noise.imu_bias_moving * row["agitation"]
    leak += noise.imu_bias_tilt * G * max(0, row["tilt_sd"] - 0.02) * (axis < 2)
    markov(d, leak, 1 / noise.imu_bias_s, decays=axis < 2)
    drift = noise.weight_drift if axis == 2 else noise.force_drift + noise.crosstalk
    Q += drift**2 * dt * outer(c, c)

    k, tissue = noise.soft_tissue_rad_s, np.ix_((w + g) > 0, (w + g) > 0)
    sd = on_axis(noise.soft_tissue, row, axis) * min(row["ringing"], 0.8)
    sd += on_axis(noise.unsensed, row, axis) * (1 - row["covered"]) * row["agitation"]
    F[tissue], steady = expm(np.array([[0, 1], [-k * k, -2 * k]]) * dt), np.diag([1, k * k]) * sd**2
    Q[tissue] = steady - F[tissue] @ steady @ F[tissue].T
    if axis == 2:
        return F, Q, row["reweighing"] * c

    sd = np.nan_to_num(row["network_sd"][axis], nan=0.1) * noise.network_bias
    markov(e, sd * on_axis((1, 0.2), row, axis), 1 / 10)
    slip = on_axis(noise.slip_strides if row["by_strides"] else noise.slip, row, axis)
    slip += noise.slip_on_plates * row["carried"] * has_plates
    slip *= 1 + 4 * row["joint_unseen"] * row["lift"] / G
    F += dt * outer(o, u)
    Q += slip**2 * dt * outer(o, o)
    if row["on_plates"]:
        Q += noise.belt_change**2 * dt * outer(u, u)
    else:
        kind = 0 if row["by_strides"] else 1
        sd = on_axis((noise.speed_error[kind], noise.speed_error_left[kind]), row, axis)
        markov(u, sd, 1 / 10)

    if has_momentum_rate(row):
        Q += (noise.wander[1] * row["activity"]) ** 2 * dt * outer(p, p)
    if has_momentum_rate(row) or not row["lift"]:
        F[l > 0, l > 0], Q[l > 0, l > 0] = np.exp(-dt), 0.3**2 * dt
    else:  # l' = (p - CoP) Fz / m - h (F / m - c), at the end of the step
        F += dt * outer(l, row["lift"] * (p + dt * v) + row["height"] * c)
        Q += (noise.moment + moment_doubt(row)) ** 2 * dt * outer(l, l)
        shear = row["force_acceleration"][axis]
        known = -dt * (row["cop"][axis] * row["lift"] + row["height"] * shear) * l
    return F, Q, known


def measurements(noise, row, axis):
    """Source, z, H and the noise density."""
    level = noise.force + on_axis(noise.force_moving, row, axis) * row["agitation"]
    yield "force", row["force_acceleration"][axis], a + c, level + 0.1 * row["unexplained"]

    level = noise.imu + on_axis(noise.imu_ringing, row, axis) * row["ringing"]
    level += noise.imu_moving * row["agitation"] + noise.imu_unsensed * (1 - row["covered"]) ** 2
    tilt = max(0, row["tilt_sd"] - 0.02)
    level += noise.imu_tilt * G * tilt * (axis < 2)
    yield "imu", row["imu_acceleration"][axis], a + d + g, level

    level = noise.model + (noise.model_moving + 2 * row["jitter"]) * row["activity"]
    level += noise.model_unseen * row["joint_unseen"] + 0.1 * tilt * (row["lift"] > 0) * (axis < 2)
    yield "model", row["model"][axis], p + b + o, level + on_axis(noise.model_stepping, row, axis)
    if axis == 2:
        return

    if has_momentum_rate(row):
        lever = row["height"] / row["lift"]
        z = row["cop"][axis] + lever * row["force_acceleration"][axis]
        level = noise.balance + noise.balance_moving * row["activity"] + noise.balance_stepping
        level += noise.balance_ringing * row["ringing"] + moment_doubt(row) / G + 0.1 * tilt
        yield "balance", z + row["momentum_rate"][axis] / row["lift"], p + lever * c, level
    elif row["joint_unseen"]:
        yield "momentum", 0.0, l, noise.momentum_unknown
    else:
        level = noise.momentum + noise.momentum_moving * row["activity"]
        level *= max(1, model_sd(row, axis) / 0.025) ** 2
        yield "momentum", row["momentum"][axis], l, min(level, noise.momentum_unknown)
    yield "foot", row["foot_offset"][axis], o, noise.foot_offset
    yield (
        "network",
        row["network"][axis],
        v + row["on_plates"] * u + e,
        noise.network * row["network_sd"][axis],
    )


def run(x, P, sources, noise, rows, axis, has_plates):
    """Position, velocity and the position's variance in each row."""
    for row in rows:
        F, Q, known = transition(noise, row, axis, has_plates)
        if sources["model"].inflation > 1 and not (axis < 2 and row["lift"]):
            Q += noise.leak_change**2 * row["dt"] * np.outer(d, d)
        x, P = plain_kalman.predict(x, P, F, Q)
        x, dt = x + known + row["leak_jump"][axis] * d, row["dt"]
        for name, z, H, level in measurements(noise, row, axis):
            x, P = plain_kalman.update(x, P, z, H, level**2 / dt, dt, sources[name])
        yield p @ x, v @ x, p @ P @ p
