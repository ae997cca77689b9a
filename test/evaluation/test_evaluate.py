"""The `evaluate` command on simulated subjects, and its reports in a real browser."""

import json
import shutil

import numpy as np
import pytest
from browser import offline_page
from pytest import approx
from scipy import stats

from com_estimation.cli.main import main
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.simulation import daily, sensors, standing
from com_estimation.simulation.subjects import random_person

ODD_NAME = "<b onclick=\"x\">d & 'é' #%"
START_S = sensors.START_NS / 1e9


def write_reference(path, time, **columns):
    rows = np.column_stack([time, *columns.values()])
    np.savetxt(path, rows, "%.6f", ",", header=",".join(["time", *columns]), comments="")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three good subjects, and one whose bag is not a bag."""
    root = tmp_path_factory.mktemp("study")
    for seed, name in enumerate(["a", "b", ODD_NAME]):
        person, folder = random_person(seed), root / name
        motion = standing.sway(person.body, 5, quiet_s=1, seed=seed, rate_hz=50)
        write_bag(folder / "bag", sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES))
        x, y, _ = motion.com.T
        write_reference(folder / "reference.csv", START_S + motion.time, com_x=x, com_y=y)
        facts = {"mass": person.subject.mass, "height": person.subject.height}
        (folder / "about.json").write_text(json.dumps(facts))
    shutil.copytree(root / "a", root / "bad")
    (root / "bad/bag/bag.mcap").write_text("oops")
    return root


def evaluate(out, *words):
    assert main(["evaluate", *map(str, words), "-o", str(out)]) == 0
    return json.loads((out / "metrics.json").read_text(), parse_constant=pytest.fail)


def body_of(folder):
    return [f"--{k}={v}" for k, v in json.loads((folder / "about.json").read_text()).items()]


@pytest.fixture(scope="module")
def page():
    with offline_page() as page:
        yield page


def assert_shows(page, report, pictures):
    page.goto(report.as_uri())
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 500 && !!i.alt)") == (
        [True] * pictures
    )
    page.set_viewport_size({"width": 400, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_one_recording_gives_the_errors_of_estimate_csv(study, tmp_path, page):
    bag, reference, body = study / "a/bag", study / "a/reference.csv", body_of(study / "a")
    methods = ["--method=fused", "--method=urdf", "--method=link3"]
    metrics = evaluate(tmp_path, bag, "--reference", reference, "--settle=1", *methods, *body)
    assert main(["estimate", str(bag), "-o", str(tmp_path), "--no-plot", *body]) == 0
    own, true = (
        np.genfromtxt(f, delimiter=",", names=True) for f in (tmp_path / "estimate.csv", reference)
    )
    error = (own["com_x"] - true["com_x"])[50:]
    column = metrics["methods"]["fused"]["columns"]["com_x"]
    assert column["rmse"] == approx(np.sqrt(np.mean(error**2)), abs=1e-8)
    assert (column["samples"], column["coverage"]) == (len(error), 1)
    assert column["rmse"] < 0.02 and column["pearson"] > 0.95
    area = metrics["methods"]["fused"]["sway_area"]["com"]
    assert area["estimate"] == approx(area["reference"], rel=0.3)
    assert (metrics["format_version"], list(metrics["methods"])) == (1, ["fused", "link3"])

    assert_shows(page, tmp_path / "report.html", pictures=6)
    assert metrics["not_applicable"]["urdf"] in page.inner_text("main")
    first = page.get_by_role("row", name="com_x (mm)").first.inner_text()
    assert f"{1000 * column['rmse']:.1f} ({1000 * column['random_error']:.1f})" in first
    last = page.get_by_alt_text("from above").last
    assert not last.is_visible()
    page.locator("summary", has_text="link3").click()
    assert last.is_visible()


def test_a_folder_runs_on_dask_lists_a_bad_file_and_compares_methods(study, tmp_path, page, capfd):
    metrics = evaluate(tmp_path, study, "--method=fused", "--method=link1", "--workers=2")
    assert list(metrics["subjects"]) == sorted(["a", "b", ODD_NAME])
    assert "holds no readable" in metrics["failed"]["bad"]
    assert len(capfd.readouterr().err.splitlines()) == 4  # a line a subject, and none from Dask
    fused, link1 = (
        [s["methods"][method]["columns"]["com_x"]["rmse"] for s in metrics["subjects"].values()]
        for method in ("fused", "link1")
    )
    column = metrics["columns"]["com_x"]
    assert column["methods"]["link1"]["rmse"]["mean"] == approx(np.mean(link1))
    comparison = column["comparisons"]["rmse"]
    test = stats.ttest_rel if comparison["normal"] else stats.wilcoxon
    assert comparison["pairs"][0]["p"] == approx(test(fused, link1).pvalue)

    assert_shows(page, tmp_path / "report.html", pictures=1)
    assert "bad failed" in page.locator(".warnings").first.inner_text()
    assert page.locator("[onclick]").count() == 0
    page.get_by_text(ODD_NAME, exact=True).click()
    page.get_by_role("link").first.click()
    assert page.inner_text("h1") == f"Evaluation of {ODD_NAME}"


def test_all_methods_on_a_barometer_with_labelled_transitions(tmp_path, page):
    motion = daily.Day().pause(8).chair_rise(1).pause(5).motion()
    write_bag(tmp_path / "bag", daily.record(motion))
    write_reference(tmp_path / "reference.csv", motion.time, com_z=motion.com[:, 2])
    (tmp_path / "about.json").write_text('{"transitions": [[8, 10], [12, 13]]}')
    metrics = evaluate(tmp_path / "out", tmp_path, "--method=all", "--reference-offset", START_S)
    assert list(metrics["methods"]) == ["fused", "tracof", "tcn"]
    scores = metrics["methods"]["fused"]["transitions"]
    assert (scores["detection"]["ppv"], scores["detection"]["sensitivity"]) == (1, 0.5)
    assert scores["each"][0]["reference_displacement"] == approx(np.ptp(motion.com[:, 2]), abs=0.05)
    assert_shows(page, tmp_path / "out/report.html", pictures=9)
    assert page.get_by_role("row", name="Detection").first.inner_text().split()[1:4] == list("101")


@pytest.mark.parametrize(
    "start, columns, options, remedy",
    [
        (0, {"com_x": 1}, [], f"--reference-offset={START_S:.6f}"),
        (START_S, {"knee_moment": 1}, [], "none of the reference's columns (knee_moment)"),
        (START_S, {"com_x": 1}, ["--settle=99"], "--settle"),
        (START_S, {"com_x": 1}, ["--settle=nan"], "take seconds"),
    ],
)
def test_mistakes_name_their_remedy(start, columns, options, remedy, study, tmp_path, capsys):
    time, reference = np.arange(0, 4, 0.1), tmp_path / "reference.csv"
    write_reference(reference, start + time, **{k: v * 0.02 * time for k, v in columns.items()})
    words = [study / "a/bag", "--reference", reference, "-o", tmp_path / "out", *options]
    assert main(["evaluate", *map(str, words), *body_of(study / "a")]) == 2
    assert remedy in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_millimetres_without_a_unit_get_a_warning(study, tmp_path):
    time, reference = np.arange(0, 4, 0.1), tmp_path / "reference.csv"
    write_reference(reference, START_S + time, com_x=20 * time)
    metrics = evaluate(tmp_path, study / "a/bag", "--reference", reference, *body_of(study / "a"))
    assert "com_x [mm]" in metrics["methods"]["fused"]["warnings"][-1]


def test_a_marker_file_as_the_reference_of_real_plates(shared, tmp_path):
    files = shared / "files/opensim"
    words = [files / "squats1_grf.mot", "--reference", files / "squats1.trc", "--smooth"]
    metrics = evaluate(tmp_path, *words, "--method=double_integration")
    assert metrics["methods"]["double_integration"]["columns"]["com_y"]["rmse"] < 0.01


def test_a_reference_is_asked_for(study, tmp_path, capsys):
    assert main(["evaluate", str(study / "a/bag"), "-o", str(tmp_path)]) == 2
    assert "--reference" in capsys.readouterr().err
