"""The streaming network against torch, and at other rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tcn_cases import population, pushed_walk, random_model

from com_estimation.core.samples import to_stamps
from com_estimation.estimators.tcn import Stream, load_shipped
from com_estimation.estimators.tcn.model import HISTORY
from com_estimation.estimators.tcn.stream import predict
from com_estimation.rig.tcn import SHIPPED
from com_estimation.training.simulated import trial_from_motion

MODEL = random_model()


def waves(time):
    rng = np.random.default_rng(1)
    return np.sin(rng.uniform(3, 12, (3, 6)) * time[:, None, None] + rng.uniform(0, 6, (3, 6)))


@pytest.mark.parametrize("name", ["random", *SHIPPED])
def test_it_equals_torch(name):
    torch = pytest.importorskip("torch")
    from com_estimation.training.network import Network

    model = MODEL if name == "random" else load_shipped(name)
    signals = population()[0].wearing(model.imus).signals[:600]
    network, batch = Network(model.arrays), torch.tensor(signals.reshape(600, -1).T[None])
    with torch.no_grad():
        expected, thinned = network(batch)[0].numpy().T, network(batch, stride=4)[0].numpy().T
    assert np.abs(predict(model, signals)[HISTORY - 1 :, :6] - expected).max() < 1e-5
    assert np.abs(thinned - expected[::4]).max() < 1e-5


def test_it_sees_exactly_187_samples():
    signals = waves(np.arange(400) / 200)
    changed = signals.copy()
    changed[200] += 1000
    plain, other = (predict(MODEL, s)[:, :6] for s in (signals, changed))
    assert np.isnan(plain[:186]).all() and np.isfinite(plain[186:]).all()
    differs = 186 + np.flatnonzero((plain != other)[186:].any(axis=1))
    assert (differs[0], differs[-1]) == (200, 200 + 186)


@given(st.lists(st.integers(0, 300), max_size=8), st.sampled_from([60, 100, 240]))
def test_any_split_gives_the_same_bits(cuts, rate):
    time = (np.arange(300) + np.random.default_rng(0).uniform(0, 0.4, 300)) / rate
    stamps, signals, stream = to_stamps(time), waves(time), Stream(MODEL)
    parts = zip(np.split(stamps, sorted(cuts)), np.split(signals, sorted(cuts)), strict=True)
    joined = np.concatenate([stream.push(*part) for part in parts])
    np.testing.assert_array_equal(joined, Stream(MODEL).push(stamps, signals))


@pytest.mark.parametrize("rate", [50, 60, 100, 128, 333, 1000])
def test_other_rates_are_resampled(rate):
    model, trial = load_shipped("hip"), trial_from_motion(pushed_walk().motion, "", "", MODEL.imus)
    expected, time = predict(model, trial.signals), np.arange(3 * rate) / rate

    def at(table):
        return np.apply_along_axis(lambda column: np.interp(time, trial.time, column), 0, table)

    rows = Stream(model).push(to_stamps(time, 1_700_000_000 * 10**9), at(trial.signals))
    error = (rows - at(expected))[rate:, :4]
    assert (np.sqrt(np.mean(error**2, axis=0)) < 0.06 * expected[200:, :4].std(axis=0)).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_short_loss_is_bridged_and_a_long_one_starts_again(bad):
    time = np.arange(500) / 100
    signals = waves(time)
    signals[120:122, 1, 2] = signals[200:220, 0, 0] = bad
    known = np.isfinite(Stream(MODEL).push(to_stamps(time), signals)).all(axis=1)
    assert np.flatnonzero(np.diff(known)).tolist() == [92, 119, 121, 199, 312]


def test_time_that_jumps_starts_again():
    stream, time = Stream(MODEL), np.arange(120) / 100
    first = stream.push(to_stamps(time), waves(time))
    for start in (0, 10**18):
        np.testing.assert_array_equal(stream.push(to_stamps(time, start), waves(time)), first)
