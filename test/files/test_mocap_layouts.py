"""The text exports of motion capture programs, written from one known stance."""

import re

import numpy as np
import pytest
from lab_files import (
    blocks,
    cop,
    loads,
    named,
    read,
    standing,
    still_markers,
    write_rows,
    write_table,
    write_trc,
    y_up,
)
from scipy.spatial.transform import Rotation

from com_estimation.core.errors import RecordingError
from com_estimation.recordings.lab.marker_com import marker_com
from com_estimation.recordings.lab.trial import Markers

TIME, FRAME = np.arange(100) / 50, np.arange(1, 101)
FORCE, POINT = standing(TIME)
FREE = np.array([0, 0, 1.5])
POINTS = still_markers(100)
MM = 1000 * np.hstack(list(POINTS.values()))
COM = marker_com(Markers(FRAME, POINTS))
CENTRE = np.array([0.2, -0.1, 0.0])
AXES = Rotation.from_euler("xz", (180, 90), degrees=True).as_matrix()  # z down
CORNERS = CENTRE + np.array([[3, 2, 0], [-3, 2, 0], [-3, -2, 0], [3, -2, 0]]) / 10 @ AXES.T
MOMENT = np.cross(POINT - CENTRE, FORCE) + FREE


def assert_stance(merged, plates=1):
    assert len(loads(merged)) == plates
    total = loads(merged).sum(axis=0)
    assert total == pytest.approx(np.hstack([FORCE, np.cross(POINT, FORCE) + FREE]), abs=1e-6)
    stamps = merged.recording.blocks[0].stamps
    assert (stamps - stamps[0]) / 1e9 == pytest.approx(TIME, abs=3e-3)


def assert_body(merged):
    assert marker_com(merged.markers) == pytest.approx(COM, abs=1e-4)


def corner_lines(prefix, corners, separator):
    names = [
        f"{c}_{a}" for c in ("PosX_PosY", "NegX_PosY", "NegX_NegY", "PosX_NegY") for a in "XYZ"
    ]
    return [f"{prefix}{n}{separator}{v:.6f}" for n, v in zip(names, corners.ravel(), strict=True)]


def own_axes():
    """The force on the plate, its moment and its CoP, as the plate has them."""
    return -FORCE @ AXES, -MOMENT @ AXES, (POINT - CENTRE) @ AXES


def qualisys_plate(path, in_lab, timed, share=1.0):
    where = "world (lab)" if in_lab else "local (force plate)"
    above = [
        "NO_OF_SAMPLES\t100",
        "FREQUENCY\t50",
        f"DESCRIPTION\tForce data in {where} coordinates",
    ]
    above += ["DATA_INCLUDED\tForce", *corner_lines("FORCE_PLATE_CORNER_", 1e3 * CORNERS, "\t"), ""]
    names = [f"{name}_{axis}" for name in ("Force", "Moment", "COP") for axis in "XYZ"]
    above.append("\t".join(["SAMPLE", "TIME"] * timed + names))
    force, moment, point = (FORCE, MOMENT, POINT) if in_lab else own_axes()
    return write_rows(
        path, above, *[FRAME, TIME] * timed, share * force, share * moment, 1e3 * point
    )


def qualisys_markers(path, timed):
    above = ["NO_OF_FRAMES\t100", "FREQUENCY\t50", "DATA_INCLUDED\t3D"]
    above.append("\t".join(["MARKER_NAMES", *POINTS]))
    above += ["\t".join(["Frame", "Time", *(f"{k} {a}" for k in POINTS for a in "XYZ")])] * timed
    return write_rows(path, above, *[FRAME, TIME] * timed, MM)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("in_lab", [True, False])
def test_qualisys_plates_are_placed_by_their_header(tmp_path, in_lab, timed, caplog):
    for number in (1, 2):
        qualisys_plate(tmp_path / f"trial_f_{number}.tsv", in_lab, timed, 0.5)
    qualisys_markers(tmp_path / "trial.tsv", timed)
    merged = read(tmp_path)
    assert list(blocks(merged)) == ["/wrench/plate_1", "/wrench/plate_2"] and not caplog.text
    assert_stance(merged, 2)
    assert_body(merged)
    assert_stance(read(tmp_path, plates={"trial_f_1.tsv": CENTRE[:2]}), 2)
    assert "overrules its file" in caplog.text


@pytest.mark.parametrize("located", [True, False])
def test_motive_plate_with_several_samples_to_a_frame(tmp_path, located):
    above = ["Format Version,1.0,", "Coordinate Space,Local,"]
    above += corner_lines("", y_up(CORNERS) * located, ",")
    above += ["", "MocapFrame, MocapTime, DeviceFrame, Fx, Fy, Fz, Mx, My, Mz, Cx, Cy, Cz"]
    frame = np.arange(100) // 2
    path = write_rows(
        tmp_path / "a.csv", above, frame, frame / 25, FRAME, *own_axes(), separator=","
    )
    assert_stance(read(path, plates={} if located else {"1": (*CENTRE[:2], 90)}))


def test_motive_markers(tmp_path):
    above = ["Format Version,1.23,Take Name,a,Length Units,Meters", ""]
    above.append(",Type" + ",Marker" * 3 * len(POINTS))
    above.append(",Name" + "".join(f",Skeleton:{name}" * 3 for name in POINTS))
    above.append("Frame,Time (Seconds)" + ",X,Y,Z" * len(POINTS))
    paths = map(y_up, POINTS.values())
    assert_body(read(write_rows(tmp_path / "a.csv", above, FRAME, TIME, *paths, separator=",")))


def test_cortex_forces_go_with_their_trc(tmp_path, caplog):
    names = [f"{name}{plate}" for plate in "12" for name in ("FX", "FY", "FZ", "X", "Y", "Z", "MZ")]
    above = [
        "[Force Data]",
        "NumberOfForcePlates=2",
        "SampleRate=50.0",
        "\t".join(["#Sample", *names]),
    ]
    plate = y_up(FORCE) / 2, 1e3 * y_up(POINT), 750 + 0 * TIME
    write_rows(tmp_path / "walk.forces", above, FRAME, *plate, *plate)
    write_trc(tmp_path / "walk.trc", TIME, POINTS)
    assert_stance(read(tmp_path), 2)
    assert not caplog.text


def test_dflow_is_timed_by_its_frames(tmp_path):
    columns = {"TimeStamp": 5000 + np.ceil(FRAME / 2) / 25, "FrameNumber": FRAME}  # in bursts
    for name, path in POINTS.items():
        columns |= named(name + ".Pos{}", y_up(path), "XYZ")
    for plate in ("FP1", "FP2"):
        columns |= named(plate + ".Cop{}", y_up(POINT), "XYZ")
        columns |= named(plate + ".For{}", y_up(FORCE) / 2, "XYZ")
        columns |= named(plate + ".Mom{}", y_up(np.cross(POINT, FORCE) + FREE) / 2, "XYZ")
    merged = read(write_table(tmp_path / "a.txt", columns, "\t"))
    assert_stance(merged, 2)
    assert_body(merged)


@pytest.mark.parametrize(
    "change",
    [
        lambda at, line: line.replace("\t\t\t", "   ") if at == 3 else line,
        lambda at, line: line.replace("\t", "\t\t  ") if at == 2 else line,
        lambda at, line: line.replace("\t", " ") if at < 5 else line,
        lambda at, line: line.replace("X1\tY1\tZ1", "X5\tY5\tZ5"),
        lambda at, line: line + "\t1\t2\t3" * (at > 5 and at % 3),
        lambda at, line: "" if at == 4 else line,
    ],
)
def test_trc_layouts(tmp_path, change):
    lines = write_trc(tmp_path / "a.trc", TIME, POINTS).read_text().splitlines()
    (tmp_path / "a.trc").write_text("\n".join(map(change, range(len(lines)), lines)) + "\n")
    merged = read(tmp_path / "a.trc")
    assert list(merged.markers.points) == list(POINTS)
    assert_body(merged)


@pytest.mark.parametrize(
    "rename",
    [
        lambda name: name.replace("ASI", "FWT").replace("PSI", "BWT"),
        lambda name: name.replace("ASI", "SIAS").replace("PSI", "SIPS"),
        lambda name: f"S01_{name}",
        lambda name: re.sub("(.)ASI", r"Waist\1Front", name).replace("KNE", "KneeOut"),
    ],
)
def test_marker_names(tmp_path, rename):
    assert_body(
        read(write_trc(tmp_path / "a.trc", TIME, {rename(k): p for k, p in POINTS.items()}))
    )


@pytest.mark.parametrize("pattern", ["{} X", "{}_POS_x", "S01_{}.x"])
def test_vertebrae_in_a_plain_table_are_no_plates(tmp_path, pattern):
    columns = {"time": TIME}
    for name, path in (POINTS | {"T10": POINTS["C7"], "C3": POINTS["C7"]}).items():
        columns |= named(pattern.format(name)[:-1] + "{}", 1e3 * path)
    merged = read(write_table(tmp_path / "a.csv", columns))
    assert list(blocks(merged)) == ["/pose/pelvis"]
    assert_body(merged)


def test_hips_stand_in_for_a_pelvis(tmp_path):
    points = {name: path for name, path in POINTS.items() if "SI" not in name}
    points |= {
        name: np.tile((0.03, y, 0.9), (100, 1)) for name, y in (("LHip", 0.09), ("RHip", -0.09))
    }
    merged = read(write_trc(tmp_path / "a.trc", TIME, points))
    assert marker_com(merged.markers) == pytest.approx(COM, abs=0.015)
    assert abs(merged.recording.blocks[0].values[0, 6]) > 0.99


def test_subject_who_is_in_view_for_a_third_of_the_trial(tmp_path):
    points = {k: np.where(FRAME[:, None] > 66, path, np.nan) for k, path in POINTS.items()}
    com = marker_com(read(write_trc(tmp_path / "a.trc", TIME, points)).markers)
    assert np.isnan(com[:66]).all() and com[66:] == pytest.approx(COM[66:], abs=1e-4)


def test_crouch_in_a_file_whose_vertical_is_not_the_usual_one(tmp_path):
    lean = Rotation.from_euler("y", 50, degrees=True)
    points = {name: lean.apply(path) + np.array([2, 0, 0]) for name, path in POINTS.items()}
    as_z_up = {name: path[:, [0, 2, 1]] * (1, -1, 1) for name, path in points.items()}
    merged = read(write_trc(tmp_path / "a.trc", TIME, as_z_up))
    assert merged.markers.points["C7"] == pytest.approx(points["C7"], abs=1e-4)


def test_load_under_another_name_is_not_replaced_by_a_nominal_one(tmp_path):
    columns = {"t": TIME, "Weight (kg)": 60 + 0 * TIME} | named("cop{}", POINT[:, :2], "xy")
    path = write_table(tmp_path / "a.csv", columns)
    with pytest.raises(RecordingError, match=r"--column force=,,Weight.*--column cop=copx,copy"):
        read(path)
    (wrench,) = loads(read(path, columns={"force": ",,Weight", "cop": "copx,copy"}))
    assert wrench[:, 2] == pytest.approx(588.4, abs=0.1) and cop(wrench) == pytest.approx(
        POINT[:, :2]
    )
