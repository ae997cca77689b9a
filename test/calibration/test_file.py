"""The calibration file, its guards, and the command that writes it."""

import codecs
from dataclasses import replace

import numpy as np
import pytest
from calibration_cases import IMUS, PERSON, calibration, motion, recorded, rig

from com_estimation.body.human import generate_human
from com_estimation.cli.main import main
from com_estimation.core.errors import CalibrationError, OutputError
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.rig.calibration import Calibration, load_calibration, save_calibration
from com_estimation.rig.declare import flatten


@pytest.fixture
def path(tmp_path):
    save_calibration(calibration(), tmp_path / "subject.yaml")
    return tmp_path / "subject.yaml"


def test_what_is_saved_is_read_back(path):
    pairs = zip(flatten(load_calibration(path)), flatten(calibration()), strict=True)
    for (name, read, *_), (_, written, *_) in pairs:
        if name == "covariance_m2":
            read, written = np.concatenate(read), np.concatenate(written)
        tolerance = 1e-3 if name == "covariance_m2" else 1e-6
        assert np.array_equal(read, written) or np.allclose(read, written, tolerance, 0), name


def test_a_copy_saved_on_windows_reads_the_same(path):
    expected = load_calibration(path)
    path.write_bytes(
        codecs.BOM_UTF16_LE + path.read_text().replace("\n", "\r\n").encode("utf-16-le")
    )
    assert load_calibration(path) == expected


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "", "is not a calibration"),
        (lambda text: "format_version: 1\nsubject: {mass: 70}", "is not a calibration"),
        (lambda text: text.replace("format_version: 1", ""), "format_version"),
        (lambda text: text.replace("format_version: 1", "format_version: 2"), "Upgrade"),
        (lambda text: text[: text.index("# Covariance")], "triangle of 39 rows"),
        (lambda text: text[: text.index("  right_foot: [")], "mount of .*right_foot.* is missing"),
        (lambda text: text.replace("plate_delay_s: ", "plate_delay_s: .nan #"), "must be a number"),
        (lambda text: text.replace("  torso: [", "  torso: [0, 0, 0, 0]\n  x: [", 1), "unit quat"),
    ],
)
def test_other_and_damaged_files_are_refused(path, edit, message):
    path.write_text(edit(path.read_text()))
    with pytest.raises(CalibrationError, match=message):
        load_calibration(path)


def test_only_a_calibration_is_overwritten(path):
    save_calibration(Calibration(mounts={"torso": (0, 0, 0, 1)}), path)
    assert list(load_calibration(path).mounts) == ["torso"]
    path.write_text("subject: {mass: 70}")
    with pytest.raises(OutputError, match="is not a calibration"):
        save_calibration(calibration(), path)
    assert path.read_text() == "subject: {mass: 70}"


@pytest.mark.parametrize(
    ("imus", "message"),
    [(IMUS[1:], "needs the IMU on pelvis"), ((*IMUS, "head"), "no IMU on head")],
)
def test_other_sensors_are_an_error(imus, message):
    recording = recorded(motion("quiet", 3.0), imus=imus)
    with pytest.raises(CalibrationError, match=message):
        estimate(recording, rig(method="sesc"), calibration=calibration()).collect()


def test_another_body_is_an_error_and_a_changed_one_a_warning(caplog):
    def check(factor):
        body = generate_human(replace(PERSON.subject, height=factor * PERSON.subject.height))
        calibration().check(IMUS, tuple(body.index), body)

    check(1.0)
    assert not caplog.text
    check(1.01)
    assert "has changed" in caplog.text
    with pytest.raises(CalibrationError, match=f"--height {PERSON.subject.height}"):
        check(1.15)


def test_the_command_writes_a_file_that_estimate_uses(tmp_path, capsys):
    for name, moving in (("stand", motion("quiet", 3.0)), ("squat", motion("squats", 1))):
        write_bag(tmp_path / name, recorded(moving))
    stand, squat, file = (str(tmp_path / name) for name in ("stand", "squat", "me.yaml"))
    body = [f"--{name}={getattr(PERSON.subject, name)}" for name in ("mass", "height", "sex")]
    assert main(["calibrate", stand, squat, "-o", file, *body]) == 0
    assert "held-out error" in capsys.readouterr().out
    saved = load_calibration(file)
    assert saved.sensors.wrenches == ("left", "right") and saved.moments

    options = ["--method=sesc", "--calibration", file, "--no-plot"]  # the file has the subject
    assert main(["estimate", squat, "-o", str(tmp_path / "out"), *options]) == 0
    table = np.genfromtxt(tmp_path / "out/estimate.csv", delimiter=",", names=True)
    assert table["com_x"][20:] == pytest.approx(motion("squats", 1).com[20:, 0], abs=0.01)

    assert main(["calibrate", stand, "-o", file]) == 2
    assert "--mass" in capsys.readouterr().err
