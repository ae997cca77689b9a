"""Nothing impossible passes without a word, and advice gives the right result when followed."""

import re
import shlex

import numpy as np
import pytest
from lab_files import cop, loads, named, read, standing, still_markers, write_table, write_trc, y_up

from com_estimation.cli.inputs import read_options_from
from com_estimation.cli.main import _parser, main
from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import MemoryRecording
from com_estimation.recordings.open import open_files
from com_estimation.recordings.plausibility import doubts_about

TIME = np.arange(150) / 50
FORCE, POINT = standing(TIME)
MOMENT = np.cross(POINT, FORCE)
POINTS = still_markers(150)
POUND, INCH = 4.4482216, 0.0254


def mot(path, force=FORCE, point=POINT, torque=0 * FORCE):
    columns = {"time": TIME} | named("ground_force_v{}", y_up(force))
    columns |= named("ground_force_p{}", y_up(point)) | named("ground_torque_{}", y_up(torque))
    return write_table(path, columns, "\t", "endheader\n")


def trc(folder, change=lambda path: path):
    return write_trc(folder / "a.trc", TIME, {name: change(p) for name, p in POINTS.items()})


def opened(paths, *words):
    args = _parser("convert").parse_args(["convert", *map(str, paths), "-o", "unused", *words])
    return open_files(args.files, read_options_from(args))


def test_a_possible_trial_passes_in_silence(tmp_path, caplog):
    assert read([mot(tmp_path / "a.mot"), trc(tmp_path)]).recording.doubts == []
    assert not caplog.text


@pytest.mark.parametrize(
    ("force", "point", "change", "options", "words"),
    [
        (10 * FORCE, POINT, lambda p: p, {}, "carry 700 kg"),
        (FORCE + np.array([300, 300, 0]), POINT, lambda p: p, {}, "switched off or saturated"),
        (FORCE, POINT + np.array([1, 0, 0]), lambda p: p, {}, "m from the feet"),
        (FORCE, POINT, lambda p: p + np.array([0, 0, 2]), {}, "2.99 m above the floor"),
        (FORCE, POINT, lambda p: p * (1, -1, 1), {}, "mirrored"),
        (FORCE, POINT, lambda p: p, {"ups": {"a.trc": "z"}}, "never above the feet"),
    ],
)
def test_what_is_impossible_is_named(tmp_path, caplog, force, point, change, options, words):
    merged = read([mot(tmp_path / "a.mot", force, point), trc(tmp_path, change)], **options)
    assert words in caplog.text and words in str(merged.recording.doubts)


def test_mirrored_markers_give_no_pose(tmp_path):
    with pytest.raises(RecordingError, match="left and right are mirrored"):
        read(trc(tmp_path, lambda path: path * (1, -1, 1)))


def test_forced_unit_that_leaves_no_gravity_is_named(tmp_path, caplog):
    path = write_table(tmp_path / "pelvis.csv", {"t": TIME} | named("a{}", FORCE / 686))
    read(path, units={"acc": "m/s^2"})
    assert "does not show gravity" in caplog.text


def test_torques_about_the_origin_are_mended_and_fail_the_check(tmp_path, capsys, monkeypatch):
    ahead = np.array([1.0, 0, 0])
    mot(tmp_path / "a.mot", FORCE, POINT + ahead, np.cross(POINT + ahead, FORCE))
    trc(tmp_path, lambda path: path + ahead)
    assert cop(loads(read(tmp_path))[0]) == pytest.approx((POINT + ahead)[:, :2])
    monkeypatch.setattr("com_estimation.evaluation.check.procedure.physics_findings", lambda *_: [])
    assert main(["check", str(tmp_path)]) == 1
    assert "torques are about the origin" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("apart", [0.0, 1.0])
def test_bag_has_its_cop_compared_with_the_pelvis(tmp_path, apart):
    mot(tmp_path / "a.mot", point=POINT + np.array([apart, 0, 0]))
    lab = read([tmp_path / "a.mot", trc(tmp_path)], pelvis_pose=True).recording
    found = doubts_about(MemoryRecording(lab.blocks, lab.transforms), lab.blocks)
    assert ["below the pelvis" in doubt.message for doubt in found] == [True] * int(apart)


@pytest.mark.parametrize("rows", [150, 40])
def test_short_trial_on_a_z_down_plate_is_warned_of(tmp_path, caplog, rows):
    columns = {"Time": TIME} | named("F{}", FORCE * (-1, 1, 1)) | named("M{}", MOMENT * (-1, 1, 1))
    path = write_table(tmp_path / "a.csv", {name: v[:rows] for name, v in columns.items()})
    read(path)
    assert "--up=-z" in caplog.text
    assert loads(opened([path], "--up=-z"))[0] == pytest.approx(np.hstack([FORCE, MOMENT])[:rows])


STEPPING_ON = np.where(TIME < 0.2, 0, FORCE[:, 2])


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        (
            named("F{}", FORCE / POUND) | named("M{}", MOMENT / POUND / INCH),
            ["--unit", "force=lbf", "--unit", "moment=in-lb"],
        ),
        (named("F{}", FORCE) | named("M{}", MOMENT * 20), None),
        (
            {"force": STEPPING_ON} | named("cop{}", POINT[:, :2] * 100, "xy"),
            ["--unit", "length=cm"],
        ),
        (
            {"Fz": FORCE[:, 2] / 9.80665} | named("cop{}", POINT[:, :2], "xy"),
            ["--unit", "force=kg"],
        ),
    ],
)
def test_unit_that_fits_no_person_is_asked_for(tmp_path, columns, advice):
    path = write_table(tmp_path / "a.csv", {"time": TIME} | columns)
    with pytest.raises(RecordingError, match="--unit " + (advice or ["", "moment="])[1][:6]):
        read(path)
    if advice:
        wrench = loads(opened([path], *advice))[0, 20:]
        assert wrench[:, 2] == pytest.approx(FORCE[20:, 2])
        assert cop(wrench) == pytest.approx(POINT[20:, :2])


def test_advice_names_its_file_and_spares_the_others(tmp_path):
    mot(tmp_path / "grf.mot")
    columns = {"Fz": FORCE[:, 2]} | named("cop{}", POINT[:, :2] * 1000, "xy")
    write_table(tmp_path / "my board.csv", columns)
    words = ["--plate", "my board.csv:my_board=0,0"]
    for pattern, value in ((r"(--rate .*?:)HZ", "50"), (r"(--unit .*?:length=)mm", "mm")):
        with pytest.raises(RecordingError, match=pattern) as refusal:
            opened([tmp_path], *words)
        words += shlex.split(re.search(pattern, str(refusal.value))[1] + value)
    merged = opened([tmp_path], *words)
    for block in merged.recording.blocks:
        assert cop(block.values) == pytest.approx(POINT[:, :2])
    with pytest.raises(RecordingError, match="--rate names 'other"):
        opened([tmp_path], *words, "--rate", "other.csv=50")


def test_unit_that_shrinks_another_file_is_warned_of(tmp_path, caplog):
    read(mot(tmp_path / "a.mot"), units={"length": "mm"})
    assert "--unit FILE:length=" in caplog.text


def test_advised_rate_works_where_frames_repeat(tmp_path):
    path = write_table(tmp_path / "a.csv", {"Frame": np.arange(150) // 10, "Fz": FORCE[:, 2]})
    assert read(path, rate=50.0).recording.blocks[0].stamps == pytest.approx(TIME * 1e9)


def test_unknown_markers_a_metre_from_the_origin_are_no_accelerometer(tmp_path):
    columns = {"t": TIME}
    for number, name in enumerate(("LASI", "LKNE", "LANK", "C7")):
        columns |= named(f"marker{number} {{}}", POINTS[name])
    with pytest.raises(RecordingError, match="no IMU, plate, barometer or marker"):
        read(write_table(tmp_path / "a.csv", columns))


def test_seconds_under_a_heading_of_milliseconds_are_named(tmp_path, caplog):
    read(write_table(tmp_path / "a.csv", {"t (ms)": TIME} | named("a{}", FORCE / 70)))
    assert "50000 Hz" in caplog.text
