"""A right-invariant extended Kalman filter that carries the IMU's frame (Hartley et al. 2020).

The state is the IMU's rotation R, velocity v and position p in odom, its two biases, the position d
of each foot on the ground, the rotation of each flat one (Rotella et al. 2014), and the height of
the floor. The error is defined by R = exp(theta) R^ and u = exp(theta) u^ + xi_u for u = v, p, d.

    dR/dt = R [w - b_w]x        dtheta/dt = -R db_w
    dv/dt = R (a - b_a) + g     dxi_v/dt  = g x theta - v x R db_w - R db_a
    dp/dt = v                   dxi_p/dt  = xi_v - p x R db_w
    dd/dt = rolling + slip      dxi_d/dt  = -d x R db_w

The sensors' noises enter as their biases do.
"""

import math

import numpy as np

from com_estimation.core import rotations as rot
from com_estimation.core.jit import Record, subroutine
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.filters import kalman

MAX_FEET = 6  # a flat foot counts twice, if there is room for its rotation

_ERROR = np.dtype(
    [
        *((name, "f8", (3,)) for name in ("theta", "v", "p", "gyro_bias", "accelerometer_bias")),
        ("floor", "f8"),
        ("feet", "f8", (MAX_FEET, 3)),
    ]
)
# Where each part of the error starts in the filter's x.
THETA, V, P, GYRO_BIAS, ACCELEROMETER_BIAS, FLOOR, FEET = (
    field[1] // 8 for field in (_ERROR.fields or {}).values()
)
SIZE = _ERROR.itemsize // 8

_SENSOR = np.dtype([(name, "f8", (3,)) for name in ("reading", "change", "roughness")])

FILTER = np.dtype(
    [
        ("R", "f8", (3, 3)),
        *((name, "f8", (3,)) for name in ("v", "p", "gyro_bias", "accelerometer_bias")),
        ("floor", "f8"),
        ("gyro", _SENSOR),
        ("accelerometer", _SENSOR),
        ("lever", "f8", (SIZE, 3)),  # how each error follows a small turn of the IMU alone
        *kalman.filter_fields(SIZE),
    ]
)

FOOT = np.dtype(
    [
        ("at", "i8"),  # where the error of its position starts in x
        ("turn_at", "i8"),  # and that of its rotation; -1 if it has none
        ("is_flat", "i8"),
        ("half_size", "f8", (2,)),
        ("radius", "f8"),
        ("is_planted", "i8"),
        ("d", "f8", (3,)),
        ("R", "f8", (3, 3)),
        ("probability", "f8"),
        ("down_s", "f8"),
        ("speed", "f8"),  # by how much it seems to move faster than the stillest foot
        ("rate", "f8", (3,)),  # low-passed angular velocity in odom
        ("load", "f8"),  # low-passed, in body weights
        ("foothold", "f8"),  # the height at which it last stood
        ("slipped_s", "f8"),  # recent time in which it moved under load
        ("slips", "i8"),  # rows in which that was notable
        ("position_source", kalman.CONSISTENCY, (3,)),
        ("rotation_source", kalman.CONSISTENCY, (3,)),
        ("floor_source", kalman.CONSISTENCY),
    ]
)

Row = tuple[tuple[int, float], tuple[int, float], tuple[int, float], tuple[int, float]]  # of H

_ROUGHNESS_S = 0.02
_KNOCK_M_S2 = 4.0 * GRAVITY  # what an accelerometer reads beyond this may be all error


@subroutine
def difference(plus: int, minus: int) -> Row:
    """H for x[plus] - x[minus]."""
    return ((plus, 1.0), (minus, -1.0), (plus, 0.0), (plus, 0.0))


@subroutine
def single(at: int) -> Row:
    """H for x[at]."""
    return ((at, 1.0), (at, 0.0), (at, 0.0), (at, 0.0))


@subroutine
def in_odom(at: int, u: rot.Vec, axis: int, also: int, coefficient: float) -> Row:
    """H for one axis of u - u^ = xi_u + theta x u^, plus `coefficient` times x[also]."""
    j, k = (axis + 1) % 3, (axis + 2) % 3
    return ((at + axis, 1.0), (THETA + j, u[k]), (THETA + k, -u[j]), (also, coefficient))


@subroutine
def covariance(kf: Record, a: Row, b: Row) -> float:
    """H_a P H_b'."""
    total = 0.0
    for i, first in a:
        for j, second in b:
            total += first * kf["P"][i, j] * second
    return total


@subroutine
def measure(kf: Record, z: float, H: Row, R: float, dt: float, source: Record) -> bool:
    return kalman.update(kf, kalman.Measurement(z, H, R, dt, source))


@subroutine
def start(noise: Record, kf: Record, feet: Array, tilt_sd: float, velocity_sd: float) -> None:
    """Set the covariance for the present R, v and p, with no foot on the ground."""
    for i in range(SIZE):
        kalman.reset_state(kf, i, 0.0, 0.0)
    for f in range(len(feet)):
        feet[f]["is_planted"] = 0
    for axis in range(3):
        kf["P"][V + axis, V + axis] = velocity_sd**2
        kf["P"][GYRO_BIAS + axis, GYRO_BIAS + axis] = noise["gyro_bias_sd"] ** 2
        at = ACCELEROMETER_BIAS + axis
        kf["P"][at, at] = noise["accelerometer_bias_sd"] ** 2
    add_turn(kf, feet, kf["P"], (tilt_sd**2, tilt_sd**2, 0.0))


@subroutine
def add_turn(kf: Record, feet: Array, matrix: Array, variance: rot.Vec) -> None:
    """Add the covariance of a turn of the IMU alone, about odom's axes: G diag(variance) G'."""
    G = kf["lever"]
    for i in range(SIZE):
        rot.put_vec(G[i], 0, rot.ZERO)
    G[THETA, 0] = G[THETA + 1, 1] = G[THETA + 2, 2] = 1.0
    _put_cross(G, V, rot.vec(kf["v"], 0))
    _put_cross(G, P, rot.vec(kf["p"], 0))
    for f in range(len(feet)):
        if feet[f]["is_planted"]:
            _put_cross(G, feet[f]["at"], rot.vec(feet[f]["d"], 0))
    for i in range(SIZE):
        x, y, z = G[i, 0] * variance[0], G[i, 1] * variance[1], G[i, 2] * variance[2]
        if x != 0.0 or y != 0.0 or z != 0.0:
            for j in range(SIZE):
                matrix[i, j] += x * G[j, 0] + y * G[j, 1] + z * G[j, 2]


@subroutine
def _put_cross(G: Array, at: int, u: rot.Vec) -> None:
    rot.put_vec(G[at], 0, (0.0, -u[2], u[1]))
    rot.put_vec(G[at + 1], 0, (u[2], 0.0, -u[0]))
    rot.put_vec(G[at + 2], 0, (-u[1], u[0], 0.0))


@subroutine
def propagate(
    noise: Record, kf: Record, feet: Array, gyro: rot.Vec, acc: rot.Vec, dt: float
) -> None:
    """Integrate the IMU by the trapezoid rule, and set F and Q. The feet's noise is yet to add.

    Without a reading, the rate or the acceleration is taken as zero, with much noise.
    """
    kalman.reset_model(kf)
    F, Q, before = kf["F"], kf["Q"], rot.mat(kf["R"])
    rate = rot.sub(_read(kf["gyro"], gyro, before, dt), rot.vec(kf["gyro_bias"], 0))
    force = rot.sub(
        _read(kf["accelerometer"], acc, before, dt), rot.vec(kf["accelerometer_bias"], 0)
    )
    has_gyro, has_accelerometer = math.isfinite(rot.norm(rate)), math.isfinite(rot.norm(force))

    middle, turn_variance = before, _variance(kf["gyro"], noise["unsensed_turn"], 0.0, dt)
    if has_gyro:
        half = rot.from_rotvec(rot.scale(rate, 0.5 * dt))
        middle = rot.compose(before, half)
        rot.put_mat(kf["R"], rot.compose(middle, half))
        turn_variance = _variance(kf["gyro"], noise["gyro_noise"], noise["gyro_aliasing"], dt)
    acceleration, knock = rot.ZERO, 0.0
    speed_variance = _variance(kf["accelerometer"], noise["unsensed_acceleration"], 0.0, dt)
    if has_accelerometer:
        acceleration = rot.sub(rot.rotate(middle, force), (0.0, 0.0, GRAVITY))
        levels = noise["accelerometer_noise"], noise["accelerometer_aliasing"]
        speed_variance = _variance(kf["accelerometer"], levels[0], levels[1], dt)
        knock = max(0.0, rot.norm(force) - _KNOCK_M_S2) * dt
        F[V, THETA + 1], F[V + 1, THETA] = GRAVITY * dt, -GRAVITY * dt
    for axis in range(3):
        kf["p"][axis] += (kf["v"][axis] + 0.5 * acceleration[axis] * dt) * dt
        kf["v"][axis] += acceleration[axis] * dt
        F[P + axis, V + axis] = dt
        Q[V + axis, V + axis] = speed_variance[axis] + knock**2
        Q[GYRO_BIAS + axis, GYRO_BIAS + axis] = noise["gyro_bias_walk"] ** 2 * dt
        at = ACCELEROMETER_BIAS + axis
        Q[at, at] = noise["accelerometer_bias_walk"] ** 2 * dt
    add_turn(kf, feet, Q, turn_variance)
    for axis in range(3):
        column = (middle[axis], middle[3 + axis], middle[6 + axis])
        for i in range(SIZE if has_gyro else 0):
            F[i, GYRO_BIAS + axis] -= rot.dot(rot.vec(kf["lever"][i], 0), column) * dt
        for i in range(3 if has_accelerometer else 0):
            F[V + i, ACCELEROMETER_BIAS + axis] = -column[i] * dt


@subroutine
def _read(sensor: Record, reading: rot.Vec, axes: rot.Mat, dt: float) -> rot.Vec:
    """The mean of this reading and the one before. It also updates the sensor's roughness: the
    square of its second difference, which is what the trapezoid rule cannot follow."""
    latest, roughness = sensor["reading"], sensor["roughness"]
    change = rot.ZERO if math.isnan(latest[0]) else rot.sub(reading, rot.vec(latest, 0))
    bend = rot.rotate(axes, rot.sub(change, rot.vec(sensor["change"], 0)))
    for axis in range(3):
        square = bend[axis] ** 2 if math.isfinite(bend[axis]) else 0.0
        roughness[axis] += (square - roughness[axis]) * dt / (dt + _ROUGHNESS_S)
    rot.put_vec(latest, 0, reading)
    rot.put_vec(sensor["change"], 0, change)
    return rot.sub(reading, rot.scale(change, 0.5))


@subroutine
def _variance(sensor: Record, density: float, aliasing: float, dt: float) -> rot.Vec:
    """Of the sensor's integral over `dt`, along odom's axes."""
    white, gain = density**2 * dt, (aliasing * dt) ** 2
    return rot.add((white, white, white), rot.scale(rot.vec(sensor["roughness"], 0), gain))


@subroutine
def correct(kf: Record, feet: Array) -> None:
    """Move the estimated error into the state, by the group's exponential, and zero it."""
    x = kf["x"]
    theta = rot.vec(x, THETA)
    turn = rot.from_rotvec(theta)
    rot.put_mat(kf["R"], _orthonormal(rot.compose(turn, rot.mat(kf["R"]))))
    _correct_vector(kf["v"], turn, theta, rot.vec(x, V))
    _correct_vector(kf["p"], turn, theta, rot.vec(x, P))
    for f in range(len(feet)):
        foot = feet[f]
        if foot["is_planted"]:
            _correct_vector(foot["d"], turn, theta, rot.vec(x, foot["at"]))
        if foot["is_planted"] and foot["turn_at"] >= 0:
            own = rot.from_rotvec(rot.vec(x, foot["turn_at"]))
            rot.put_mat(foot["R"], _orthonormal(rot.compose(own, rot.mat(foot["R"]))))
    for axis in range(3):
        kf["gyro_bias"][axis] += x[GYRO_BIAS + axis]
        kf["accelerometer_bias"][axis] += x[ACCELEROMETER_BIAS + axis]
    kf["floor"] += x[FLOOR]
    for i in range(SIZE):
        x[i] = 0.0


@subroutine
def _correct_vector(u: Array, turn: rot.Mat, theta: rot.Vec, xi: rot.Vec) -> None:
    """u = exp(theta) u + J xi, with the left Jacobian J to second order."""
    once = rot.cross(theta, xi)
    bend = rot.add(rot.scale(once, 0.5), rot.scale(rot.cross(theta, once), 1.0 / 6.0))
    rot.put_vec(u, 0, rot.add(rot.rotate(turn, rot.vec(u, 0)), rot.add(xi, bend)))


@subroutine
def _orthonormal(r: rot.Mat) -> rot.Mat:
    z = rot.cross((r[0], r[1], r[2]), (r[3], r[4], r[5]))
    x = rot.cross((r[3], r[4], r[5]), z)
    x, z = rot.scale(x, 1.0 / rot.norm(x)), rot.scale(z, 1.0 / rot.norm(z))
    y = rot.cross(z, x)
    return (x[0], x[1], x[2], y[0], y[1], y[2], z[0], z[1], z[2])


@subroutine
def copy_error(kf: Record, to: int, H: Row, variance: float) -> None:
    """Make error `to` equal H x plus a noise of `variance`."""
    covariances = kf["P"]
    own = covariance(kf, H, H) + variance
    for j in range(SIZE):
        total = 0.0
        for i, coefficient in H:
            total += coefficient * covariances[i, j]
        kf["PH"][j] = total
    for j in range(SIZE):
        covariances[to, j] = covariances[j, to] = kf["PH"][j]
    covariances[to, to] = own


@subroutine
def root_rotation(kf: Record, body: Record) -> rot.Mat:
    return rot.compose(rot.mat(kf["R"]), rot.transpose(rot.quat_at(body["imu_axes"], 0)))


@subroutine
def position_of(kf: Record, body: Record, point: rot.Vec) -> rot.Vec:
    """Where in odom a point lies that is given from the root."""
    lever = rot.sub(point, rot.vec(body["imu_position"], 0))
    return rot.add(rot.vec(kf["p"], 0), rot.rotate(root_rotation(kf, body), lever))


@subroutine
def velocity_of(kf: Record, body: Record, point: rot.Vec, velocity: rot.Vec) -> rot.Vec:
    """The same for its velocity, which was worked out with the gyroscope's bias in it."""
    bias = rot.rotate(rot.quat_at(body["imu_axes"], 0), rot.vec(kf["gyro_bias"], 0))
    lever = rot.sub(point, rot.vec(body["imu_position"], 0))
    about_imu = rot.sub(rot.sub(velocity, rot.vec(body["imu_velocity"], 0)), rot.cross(bias, lever))
    return rot.add(rot.vec(kf["v"], 0), rot.rotate(root_rotation(kf, body), about_imu))


@subroutine
def translate(kf: Record, feet: Array, shift: rot.Vec) -> None:
    """Move the whole state within odom. Each position's error gains shift x theta."""
    kalman.reset_model(kf)
    for f in range(-1, len(feet)):
        if f < 0 or feet[f]["is_planted"]:
            u, at = (kf["p"], P) if f < 0 else (feet[f]["d"], feet[f]["at"])
            rot.put_vec(u, 0, rot.add(rot.vec(u, 0), shift))
            _put_cross(kf["F"], at, shift)  # theta comes first in x
    kalman.predict(kf)
