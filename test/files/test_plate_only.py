"""The plate-only methods, against a pendulum whose motion is known in closed form."""

import numpy as np
import pytest

from com_estimation.core import sweep as row
from com_estimation.core.problems import ERROR
from com_estimation.core.samples import GRAVITY, to_stamps
from com_estimation.core.sweep import Sweep, blank_out
from com_estimation.estimators.plate_only import CopLowpass, DoubleIntegration
from com_estimation.estimators.stage import Setup
from com_estimation.rig.schema import load_rig

TIME = np.arange(3000) / 100
MASS, HEIGHT, GYRATION = 70.0, 0.98, 0.41  # of a 1.75 m person
W = 2 * np.pi * np.array([[0.23, 0.61], [0.17, 0.47]])
SIZES = np.array([[0.015, 0.004], [0.008, 0.003]])
PHASES = W * TIME[:, None, None]
COM = np.array([0.3, -0.2]) + (SIZES * np.sin(PHASES)).sum(axis=2)
VELOCITY = (SIZES * W * np.cos(PHASES)).sum(axis=2)
ACCELERATION = -(SIZES * W**2 * np.sin(PHASES)).sum(axis=2)
COP = COM - (HEIGHT + GYRATION**2 / HEIGHT) / GRAVITY * ACCELERATION
WEIGHT = np.full(len(TIME), MASS * GRAVITY)
GROUND = np.column_stack(
    [MASS * ACCELERATION + (3, -2), WEIGHT, COP[:, 1] * WEIGHT, -COP[:, 0] * WEIGHT, 0 * TIME]
) + np.random.default_rng(0).normal(0, (0.3, 0.3, 0.5, 0.05, 0.05, 0.05), (len(TIME), 6))
INNER = slice(300, -300)
METHODS = [CopLowpass, DoubleIntegration]


def run(method, ground=GROUND, smooth=False, cuts=()):
    stage = method(Setup(load_rig(overrides={"subject.height": 1.75}), smooth=smooth))
    empty, steps = np.empty((len(TIME), 0)), np.diff(TIME, prepend=0)
    whole = Sweep(to_stamps(TIME), steps, *[empty] * 6, blank_out(len(TIME)), {"ground": ground})
    parts = [whole.rows(slice(a, b)) for a, b in zip((0, *cuts), (*cuts, None), strict=True)]
    for part in parts:
        stage.update(part)
    whole = Sweep.join(parts)
    if smooth:
        stage.smooth(whole, slice(None))
    return whole.out, stage


def is_usable(out):
    """What the validity stage goes by."""
    return (out[:, row.CARRIED] > 0) & np.isfinite(out[:, row.COM])


def rms(values):
    return np.sqrt(np.mean(values[INNER] ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_smoothed_com_and_velocity(method):
    out, stage = run(method, smooth=True)
    assert rms(out[:, :2] - COM) < 0.05 * rms(COP - COM)
    assert rms(out[:, row.VELOCITY : row.VELOCITY + 2] - VELOCITY) < 0.05 * rms(VELOCITY)
    assert is_usable(out)[51:].all() and not stage.problems()


@pytest.mark.parametrize(("method", "share"), [(CopLowpass, 0.9), (DoubleIntegration, 0.5)])
def test_causal_com_beats_the_cop_and_stays_within_its_deviation(method, share):
    out, _ = run(method)
    error = out[:, :2] - COM
    assert rms(error[500:]) < share * rms(COP - COM)
    assert 0.2 < rms(error / np.sqrt(out[:, row.COM_VARIANCE : row.COM_VARIANCE + 2])) < 1.5


@pytest.mark.parametrize("method", METHODS)
def test_any_split_gives_the_same_rows(method):
    np.testing.assert_array_equal(run(method, cuts=(1, 2, 700, 701))[0], run(method)[0])


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_empty_or_silent_plates_give_no_com_and_it_recovers(method, smooth):
    ground = GROUND.copy()
    ground[1000:1100], ground[1100:1200] = 0.0, np.nan
    out, _ = run(method, ground, smooth)
    assert np.isnan(out[1000:1200, :3]).all() and not is_usable(out)[1000:1200].any()
    assert is_usable(out)[2000:].all() and np.abs(out[2000:-300, :2] - COM[2000:-300]).max() < 0.015


def test_balance_board_serves_the_low_pass_only():
    ground = GROUND * (np.nan, np.nan, 1, 1, 1, np.nan)
    assert rms(run(CopLowpass, ground, smooth=True)[0][:, :2] - COM) < 5e-4
    out, stage = run(DoubleIntegration, ground, smooth=True)
    (problem,) = stage.problems()
    assert problem.level == ERROR and "shear" in problem.message
    assert not is_usable(out).any()


@pytest.mark.parametrize("method", METHODS)
def test_a_foot_that_passes_over_the_plate_gives_no_valid_com(method):
    share = np.maximum(np.sin(np.pi * TIME / 0.8), 0)[:, None]
    assert not run(method, GROUND * share, smooth=True)[0][:, row.COM_VALID].any()
