"""Model files hold numbers and text, and anything else is refused with a reason."""

import io
import json
import zipfile

import numpy as np
import pytest
from tcn_cases import random_model

from com_estimation.core.errors import ModelError
from com_estimation.estimators.tcn import load_model, load_shipped, save_model
from com_estimation.estimators.tcn.catalogue import FOLDER
from com_estimation.estimators.tcn.model import SENSOR_SETS
from com_estimation.estimators.tcn.stream import SD, predict
from com_estimation.rig.tcn import SHIPPED
from com_estimation.training.card import card
from com_estimation.training.data import load_trials


@pytest.fixture
def path(tmp_path):
    save_model(tmp_path / "m.npz", random_model(time_ms=-50))
    return tmp_path / "m.npz"


def test_round_trip(path):
    model, loaded = random_model(), load_model(path)
    assert (loaded.imus, loaded.time_ms) == (model.imus, -50)
    for name, array in model.arrays.items():
        np.testing.assert_array_equal(loaded.arrays[name], array)


def header(**changes):
    fields = {"format_version": 1, "kind": "model", "imus": ["a", "b", "c"], "time_ms": 0}
    return np.frombuffer(json.dumps({**fields, "about": {}, **changes}).encode(), np.uint8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"header": header(format_version=2)}, "format_version 2"),
        ({"header": header(imus=["a"])}, "conv0.weight"),
        ({"header": header(time_ms=900)}, "out of range"),
        ({"header": np.zeros(3, np.uint8)}, "damaged"),
        ({"range": np.full(6, np.nan)}, "finite"),
        ({"range": np.array([{}], object)}, "numbers"),
    ],
)
def test_wrong_content_is_named(path, changes, words):
    np.savez(path, **{**np.load(path), **changes})
    with pytest.raises(ModelError, match=words):
        load_model(path)


def test_other_files_are_refused(path, tmp_path):
    with pytest.raises(ModelError, match="is a model, not a data set"):
        load_trials(path)
    with pytest.raises(ModelError, match="cannot read"):
        load_model(tmp_path / "absent.npz")
    whole = path.read_bytes()
    for raw in (b"", b"weights\n", whole[:5000], whole[:900] + b"\xff" * 9 + whole[909:]):
        path.write_bytes(raw)
        with pytest.raises(ModelError, match="damaged"):
            load_model(path)


def test_a_false_size_is_refused_before_it_is_allocated(path):
    member = io.BytesIO()
    claim = {"descr": "<f4", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(member, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("more.npy", member.getvalue())
    with pytest.raises(ModelError, match="not a whole array"):
        load_model(path)


@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_model_has_its_card(name):
    model, text = load_shipped(name), (FOLDER / f"{name}.md").read_text()
    assert model.imus == SENSOR_SETS[name.removesuffix("_anticipating")]
    assert model.time_ms == (100 if name == "hip_anticipating" else 0)
    assert text == card(name, model)
    assert "com-estimation train" in text and "walk_1" in text and "walk_2" not in text


def test_a_model_without_spread_heads_keeps_its_one_deviation(path):
    np.savez(path, **{k: a for k, a in np.load(path).items() if not k.startswith("spread")})
    rows = predict(load_model(path), np.random.default_rng(0).normal(size=(200, 3, 6)))
    assert rows[190:, SD] == pytest.approx(np.tile(random_model().arrays["error_sd"], (10, 1)))
