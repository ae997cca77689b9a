"""Training: it learns, stops, resumes and fine-tunes, here and on a Dask cluster."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from tcn_cases import population

from com_estimation.cli.main import main
from com_estimation.core.errors import ModelError
from com_estimation.estimators.tcn import load_model, load_shipped
from com_estimation.training.data import save_trials
from com_estimation.training.recipe import Recipe
from com_estimation.training.scores import score

torch = pytest.importorskip("torch")
from com_estimation.training.trainer import split, train  # noqa: E402

torch.set_num_threads(1)
TINY = Recipe(width=8, epochs=4, steps=2, batch=4)
FLAGS = ["--width=8", "--epochs=2", "--steps=2", "--batch=4"]


@pytest.fixture
def data(tmp_path):
    save_trials(tmp_path / "data.npz", population(), "com-estimation dataset --simulate=3")
    return str(tmp_path / "data.npz")


def same(a, b):
    return all(np.array_equal(a.arrays[name], b.arrays[name]) for name in a.arrays)


def test_it_learns_a_subject_it_has_not_seen():
    recipe = Recipe(width=16, epochs=3, steps=40, batch=6, learning_rate=0.015, augment=0.5)
    figures = score(train(population()[:2], recipe), population()[2:])["before"]["r2"]
    assert min(figures["rel_x"], figures["rel_y"]) > 0.6


def test_a_resumed_run_ends_with_the_same_weights(tmp_path):
    def interrupt(epoch, *losses):
        if epoch == 2:
            raise KeyboardInterrupt

    checkpoint, epochs = tmp_path / "checkpoint.npz", []
    with pytest.raises(KeyboardInterrupt):
        train(population(), TINY, None, checkpoint, interrupt)
    with pytest.raises(ModelError, match="other data or options"):
        train(population(), replace(TINY, seed=1), None, checkpoint)
    resumed = train(population(), TINY, None, checkpoint, lambda epoch, *_: epochs.append(epoch))
    assert epochs == [3, 4] and same(resumed, train(population(), TINY))
    assert not same(resumed, train(population(), replace(TINY, seed=1)))


def test_it_stops_early_and_keeps_the_best_epoch():
    start = load_shipped("hip")
    ruinous = replace(TINY, width=start.width, epochs=50, patience=2, learning_rate=0.1)
    model = train(population(), ruinous, start)
    assert len(model.about["validation_losses"]) == 3 and model.about["best_epoch"] == 0
    np.testing.assert_array_equal(model.arrays["conv3.weight"], start.arrays["conv3.weight"])


def test_fine_tuning_learns_a_labs_own_offset(tmp_path):
    shift = np.float32([0.06, 0, 0, 0, 0, 0])
    own = [replace(t, labels=t.labels + shift, simulated=False) for t in population()]
    save_trials(tmp_path / "own.npz", own[:2])
    flags = ["--fine-tune=hip", "--epochs=1", "--steps=30", "--batch=4", "--name=mine"]
    assert main(["train", str(tmp_path / "own.npz"), "-o", str(tmp_path), *flags]) == 0
    models = load_shipped("hip"), load_model(tmp_path / "mine.npz")
    before, after = (score(model, own[2:])["before"]["mae"]["rel_x"] for model in models)
    assert after < 0.7 * before
    assert "--fine-tune hip" in (tmp_path / "mine.md").read_text()


def test_validation_shares_no_label_with_training():
    many = [replace(population()[0], subject=str(k % 10)) for k in range(20)]
    learning, checking = split(many, np.random.default_rng(0))
    assert len(checking) == 2 and not {t.subject for t in learning} & {checking[0].subject}
    (early,), (late,) = split(many[:1], np.random.default_rng(0))
    assert (
        early.time[np.isfinite(early.labels[:, 0])].max()
        < late.time[np.isfinite(late.labels[:, 0])].min()
    )


def test_folds_and_sweeps_on_a_real_scheduler_equal_those_in_one_process(data, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    command = ["train", data, "--loso", "--time-ms", "-50", "100", *FLAGS, "-o"]
    assert main([*command, str(tmp_path / "here"), "--workers=1"]) == 0
    assert "| hip_+100ms | after |" in capsys.readouterr().out
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp://", **options
    ) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tcp://127.0.0.1")
        assert main([*command, str(tmp_path / "there"), "--scheduler", address]) == 0
    here, there = (
        json.loads((tmp_path / d / "scores.json").read_text()) for d in ("here", "there")
    )
    assert here == there and list(here["models"]) == ["hip_-50ms", "hip_+100ms"]
    assert list(here["models"]["hip_-50ms"]) == [trial.subject for trial in population()]
    assert (
        load_model(tmp_path / "there/hip_-50ms.folds/1.npz").about["data"]["simulated"]["subjects"]
        == 2
    )


def test_a_finished_model_is_kept(data, tmp_path, capsys):
    command, model = ["train", data, "-o", str(tmp_path / "out"), *FLAGS], tmp_path / "out/hip.npz"
    assert main(command) == 0 and "epoch 1/2" in capsys.readouterr().err
    assert sorted(path.name for path in model.parent.iterdir()) == ["hip.md", "hip.npz"]
    written = model.stat().st_mtime_ns
    assert main(command) == 0
    assert main([*command, "--seed=1"]) == 2 and "not overwritten" in capsys.readouterr().err
    assert model.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--time-ms=200", "from -150 to 150"),
        ("--sensors=head", "no IMU on head"),
        ("--name=../x", "cannot name a model"),
        ("--fine-tune=hip", "Leave out --width"),
        ("--fine-tune=nothing.npz", "cannot read"),
        ("--learning-rate=nan", "must be from"),
    ],
)
def test_mistakes_are_named(data, tmp_path, capsys, flag, words):
    assert main(["train", data, "-o", str(tmp_path / "out"), *FLAGS, flag]) == 2
    assert words in capsys.readouterr().err


def test_without_torch_it_says_how_to_get_it(data, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert main(["train", data, "-o", str(tmp_path)]) == 2
    assert '".[train]"' in capsys.readouterr().err


def test_fine_tuning_for_other_sensors_keeps_the_weights_of_those_in_common():
    start, imus = load_shipped("hip"), ("left_knee_pitch", "torso")
    recipe = replace(TINY, imus=imus, width=start.width, epochs=1, learning_rate=1e-6)
    ours, theirs = train(population(), recipe, start).arrays, start.arrays
    assert ours["conv0.weight"][:, 6:] == pytest.approx(theirs["conv0.weight"][:, :6], abs=1e-4)
    assert ours["input_sd"][6:] == pytest.approx(theirs["input_sd"][:6])
