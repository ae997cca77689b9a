import numpy as np
import pytest

from com_estimation.fusion.results import estimate_of
from com_estimation.pipeline.offline import estimate
from com_estimation.simulation import exoskeleton, standing, subjects
from com_estimation.simulation.walking import walk

WEARER = exoskeleton.put_on(subjects.random_person(1), "knee", 1)


def lever_error(motion, feet, smooth=False):
    """Of the CoM minus the CoP, forward and left."""
    recording = exoskeleton.record(WEARER, motion, feet)
    out = estimate_of(estimate(recording, WEARER.rig, smooth).collect())
    return (out["com"] - out["cop"] - motion.com + motion.cop)[300:, :2]


@pytest.mark.parametrize("smooth", [False, True])
def test_the_cop_of_insoles_does_not_drift_away_from_the_com(smooth):
    motion = walk(WEARER.body, None, 20, treadmill=False).motion
    error = lever_error(motion, "insoles with CoP", smooth)
    assert np.abs(error[-400:].mean(axis=0) - error[:400].mean(axis=0)).max() < 0.02


def test_insoles_without_a_cop_do_not_make_it_worse():
    motion = standing.sway(WEARER.body, 10)
    insoles, none = (np.sqrt(np.mean(lever_error(motion, k) ** 2)) for k in ("insoles", "none"))
    assert insoles < none + 0.002
