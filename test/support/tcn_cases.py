"""Small networks and short walks for the TCN's tests."""

from functools import cache

import numpy as np

from com_estimation.estimators.tcn.model import SENSOR_SETS, Model, shapes
from com_estimation.simulation.subjects import average_person
from com_estimation.simulation.walking import Perturbation, walk
from com_estimation.training.simulated import simulate_subject

PERSON = average_person()


def random_model(imus=SENSOR_SETS["hip"], width=9, time_ms=0, seed=0):
    rng, arrays = np.random.default_rng(seed), {}
    for name, shape in shapes(len(imus), width).items():
        arrays[name] = rng.normal(size=shape) / np.sqrt(np.prod(shape[1:]) if shape[1:] else 10)
    for name in ("input_sd", "range", "error_sd"):
        arrays[name] = 1 + np.abs(arrays[name])
    return Model(tuple(imus), time_ms, {k: a.astype(np.float32) for k, a in arrays.items()})


@cache
def steady_walk():
    return walk(PERSON.body, duration_s=4)


@cache
def pushed_walk():
    push = Perturbation(0.1, "posterolateral", "early_stance", after_s=1.5)
    return walk(PERSON.body, duration_s=4, perturbation=push)


@cache
def population():
    """Three subjects whom no shipped model has seen, with a perturbed trial each."""
    return [t for k in range(3) for t in simulate_subject(k, 0, 1, speed_m_s=1.25, seed=99)]
