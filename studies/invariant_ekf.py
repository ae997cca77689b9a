"""The contact-aided right-invariant EKF of Hartley, Ghaffari, Eustice and Grizzle (2020).

World-centric, with biases. X holds R, then v, p and one point for each foot, as columns of a
matrix of SE_k(3). The error is ordered R, v, p, the feet, then the two biases.
"""

from dataclasses import dataclass

import numpy as np

G = np.array([0, 0, -9.80665])


def hat(u):
    return np.array([[0, -u[2], u[1]], [u[2], 0, -u[0]], [-u[1], u[0], 0]])


def exp_and_jacobian(phi):
    angle, K = max(np.linalg.norm(phi), 1e-5), hat(phi)
    a, b, c = (
        np.sin(angle) / angle,
        (1 - np.cos(angle)) / angle**2,
        (angle - np.sin(angle)) / angle**3,
    )
    return np.eye(3) + a * K + b * K @ K, np.eye(3) + b * K + c * K @ K


@dataclass
class Tuning:
    """Densities, and the standard deviation of a foot's position by kinematics."""

    gyro: float = 5e-4
    accelerometer: float = 0.02
    contact: float = 0.03
    gyro_bias: float = 5e-5
    accelerometer_bias: float = 2e-3
    kinematics: float = 0.002


class InvariantEkf:
    def __init__(self, R, p, feet, tuning):
        self.R, self.bias, self.tuning = R, np.zeros(6), tuning
        self.columns = np.vstack([np.zeros(3), p, np.zeros((feet, 3))])  # v, p, d
        self.is_down = np.zeros(feet, bool)
        self.P = np.diag(np.repeat([0.01, 0.5, 0, *[0] * feet, 0.003, 0.08], 3) ** 2)

    def propagate(self, gyro, acc, dt):
        size, n, R = len(self.P), self.tuning, self.R
        adjoint = np.kron(np.eye(size // 3), R)
        adjoint[-6:, -6:] = np.eye(6)
        adjoint[3:-6, :3] = np.vstack([hat(u) @ R for u in self.columns])
        A = np.zeros((size, size))
        A[3:6, :3], A[6:9, 3:6], A[:-6, -6:] = hat(G), np.eye(3), -adjoint[:-6, :6]
        F = np.eye(size) + A * dt
        levels = [
            n.gyro,
            n.accelerometer,
            0,
            *n.contact * self.is_down,
            n.gyro_bias,
            n.accelerometer_bias,
        ]
        B = F @ adjoint * np.repeat(levels, 3)
        self.P = F @ self.P @ F.T + B @ B.T * dt
        a = R @ (acc - self.bias[3:]) + G
        self.columns[1] += self.columns[0] * dt + a * dt**2 / 2
        self.columns[0] += a * dt
        self.R = R @ exp_and_jacobian((gyro - self.bias[:3]) * dt)[0]

    def correct(self, feet, is_down):
        """`feet` are their positions in the IMU's frame."""
        size, noise = len(self.P), self.tuning.kinematics**2
        if len(staying := np.flatnonzero(is_down & self.is_down)):
            H = np.zeros((len(staying), 3, size))
            for rows, f in zip(H, staying, strict=True):
                rows[:, 6:9], rows[:, 9 + 3 * f : 12 + 3 * f] = -np.eye(3), np.eye(3)
            H = H.reshape(-1, size)
            z = feet[staying] @ self.R.T + self.columns[1] - self.columns[2 + staying]
            K = np.linalg.solve(H @ self.P @ H.T + noise * np.eye(len(H)), H @ self.P).T
            delta, rest = K @ z.ravel(), np.eye(size) - K @ H
            turn, jacobian = exp_and_jacobian(delta[:3])
            self.columns = self.columns @ turn.T + delta[3:-6].reshape(-1, 3) @ jacobian.T
            self.R, self.bias = turn @ self.R, self.bias + delta[-6:]
            self.P = rest @ self.P @ rest.T + noise * K @ K.T
        for f in np.flatnonzero(is_down & ~self.is_down):
            at = slice(9 + 3 * f, 12 + 3 * f)
            self.columns[2 + f] = self.columns[1] + self.R @ feet[f]
            self.P[at] = self.P[6:9]
            self.P[:, at] = self.P[:, 6:9]
            self.P[at, at] += noise * np.eye(3)
        self.is_down = is_down
