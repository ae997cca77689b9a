"""The gated Kalman update in plain NumPy, written from its equations, to test the kernels with."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Source:
    gate: float = 4.0
    memory_s: float = 1.0
    max_inflation: float = 1e4
    mean: float = 0.0
    nis: float = 0.0
    inflation: float = 1.0


def predict(x, P, F, Q):
    return F @ x, F @ P @ F.T + Q


def update(x, P, z, H, R, dt, source):
    """`H` is a full row."""
    if not np.isfinite(z + R):
        return x, P
    y, HPH = z - H @ x, H @ P @ H
    expected = HPH + source.inflation * R
    S = max(expected, (y / source.gate) ** 2)
    K = P @ H / S

    gain, limit = min(0.5, max(dt, 1e-6) / source.memory_s), source.gate * np.sqrt(expected)
    normalised = np.clip(y, -limit, limit) / np.sqrt(HPH + R)
    source.mean += gain * (normalised - source.mean)
    source.nis += gain * (normalised**2 - source.nis)
    lasting = source.mean**2 / (9 * gain / (2 - gain))
    source.inflation = min(source.max_inflation, max(1, source.nis / 2, lasting))
    return x + K * y, P - S * np.outer(K, K)
