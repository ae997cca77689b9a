"""Tells input that resembles the training data from input that does not.

The network's window is summed up, for each IMU, by the mean and the log standard deviation of
its six channels, the skewness of its pitch rate (which turns over when a sensor is on
backwards), the log RMS rate of the last 0.3 s (which falls soon after a stop), and the
correlation of its pitch rate with the next IMU's (legs that move together are not walking).
Novelty is the Mahalanobis distance of these from those of the training data, scaled so that
nearly all of that lies below 1. The paper has no such check.
"""

import math

import numpy as np

from com_estimation.core.jit import kernel
from com_estimation.core.samples import Array

_EACH = 15
_RECENT = 60  # samples
_SHRINKAGE = 0.3  # real people do not keep to the simulator's correlations
_QUANTILE, _MARGIN = 0.99, 1.1
_CONTRAST = 10.0


def feature_count(imus: int) -> int:
    return _EACH * imus


@kernel
def describe(window: Array, features: Array) -> None:
    """Fill `features` from `window` (samples, 6 * imus), oldest first."""
    count, channels = window.shape
    mean, square = np.zeros(channels), np.zeros(channels)
    for t in range(count):
        for c in range(channels):
            mean[c] += window[t, c] / count
            square[c] += window[t, c] * window[t, c]
    sd = square
    for c in range(channels):
        sd[c] = math.sqrt(max(square[c] / count - mean[c] ** 2, 0.0)) + 0.02
    for imu in range(channels // 6):
        at, first = _EACH * imu, 6 * imu
        for c in range(6):
            features[at + c] = mean[first + c]
            features[at + 6 + c] = math.log(sd[first + c])
        own, other = first + 1, (first + 7) % channels if channels > 6 else 0
        cube = together = recent = 0.0
        for t in range(count):
            rate = window[t, own] - mean[own]
            cube += rate * rate * rate
            together += rate * (window[t, other] - mean[other])
        for t in range(count - _RECENT, count):
            for c in range(first, first + 3):
                recent += window[t, c] * window[t, c]
        features[at + 12] = cube / count / sd[own] ** 3
        features[at + 13] = together / count / (sd[own] * sd[other])
        features[at + 14] = math.log(math.sqrt(recent / _RECENT) + 0.02)


@kernel
def novelty(window: Array, mean: Array, whitening: Array) -> float:
    features = np.empty(len(mean))
    describe(window, features)
    white = np.zeros(len(mean), np.float32)
    for i in range(len(mean)):
        departure = np.float32(features[i] - mean[i])
        for j in range(len(mean)):
            white[j] += departure * whitening[i, j]
    total = 0.0
    for value in white:
        total += float(value * value)
    return math.sqrt(total)


def fit_familiarity(windows: Array, others: Array | None = None) -> tuple[Array, Array]:
    """The mean and the whitening matrix for training windows (n, samples, 6 * imus).

    `others` are windows that are not walking. The directions in which they lie count more: the
    metric I of the whitened features becomes I + k E[u u'], for unit vectors u towards them. They
    lie close, so the limit then has no margin.
    """
    features = _features(windows)
    mean, covariance = features.mean(axis=0), np.cov(features.T)
    shrunk = (1 - _SHRINKAGE) * covariance + np.diag(_SHRINKAGE * np.diag(covariance) + 1e-4)
    whitening = np.linalg.cholesky(np.linalg.inv(shrunk))
    if others is not None:
        towards = (_features(others) - mean) @ whitening
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
        metric = np.eye(len(mean)) + _CONTRAST * towards.T @ towards / len(towards)
        whitening = whitening @ np.linalg.cholesky(metric)
    reach = np.quantile(np.linalg.norm((features - mean) @ whitening, axis=1), _QUANTILE)
    return mean, whitening / (reach * (_MARGIN if others is None else 1.0))


def _features(windows: Array) -> Array:
    features = np.empty((len(windows), feature_count(windows.shape[2] // 6)))
    for window, row in zip(np.ascontiguousarray(windows, np.float32), features, strict=True):
        describe(window, row)
    return features
