"""C3D files written byte by byte, with what programs leave out or write in other ways."""

import struct

import ezc3d
import numpy as np
import pytest
from lab_files import cop, loads, read, standing, upright_markers

from com_estimation.recordings.lab.formats import c3d_sections

GAINS = np.array([0.01, 0.01, 0.1, 5.0, 5.0, 1.0])
CORNERS = np.array([[300, -200, 0], [-300, -200, 0], [-300, 200, 0], [300, 200, 0]], float)


def write(path, frames=50, samples=2, kind="intel", floats=True, offset=0, markers=True, **more):
    """`more` replaces parameters such as ANALOG_RATE; None leaves one out."""
    order = ">" if kind == "mips" else "<"

    def packed(value):
        value = np.atleast_1d(value)
        if value.dtype.kind == "i":
            return (value % 2**16).astype(order + "u2").tobytes()
        if kind == "dec":  # the halves are exchanged, and the exponent is larger by 2
            return (4 * value).astype("<f4").ravel().view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
        return value.astype(order + "f4").tobytes()

    points = upright_markers(1000) if markers else {}
    force, point = standing(np.arange(frames * samples) / (100 * samples))
    counts = np.hstack([force, 1000 * np.cross(point, force)]) * (1, -1, -1, 1, -1, -1) / GAINS
    places = np.ravel([[*place, 0] for place in points.values()])
    data = np.hstack([np.tile(places, (frames, 1)), (counts + offset).reshape(frames, -1)])
    scale = -1.0 if floats else 1.0
    parameters = {
        "POINT_USED": len(points),
        "POINT_RATE": 100.0,
        "POINT_SCALE": scale,
        "POINT_FRAMES": min(frames, 65535),
        "POINT_DATA_START": 6,
        "POINT_LABELS": list(points) or None,
        "ANALOG_USED": 6,
        "ANALOG_RATE": 100.0 * samples,
        "ANALOG_GEN_SCALE": 1.0,
        "ANALOG_SCALE": GAINS,
        "ANALOG_OFFSET": [offset] * 6,
        "FORCE_PLATFORM_USED": 1,
        "FORCE_PLATFORM_TYPE": [2],
        "FORCE_PLATFORM_CHANNEL": [[1, 2, 3, 4, 5, 6]],
        "FORCE_PLATFORM_CORNERS": [CORNERS],
        "FORCE_PLATFORM_ORIGIN": [[0.0, 0.0, 0.0]],
    } | more

    def record(group, name, body):
        size = struct.pack(order + "h", len(body) + 3)
        return struct.pack("bb", len(name), group) + name.encode() + size + body + b"\0"

    section = bytes([1, 80, 4, {"intel": 84, "dec": 85, "mips": 86}[kind]])
    for number, group in enumerate(("POINT", "ANALOG", "FORCE_PLATFORM", "TRIAL"), 1):
        section += record(-number, group, b"")
        for name, value in parameters.items():
            if value is None or not name.startswith(group):
                continue
            value = np.array(value)
            if value.dtype.kind == "U":
                size, shape = -1, (8, *value.shape)
                body = "".join(text.ljust(8) for text in value.ravel()).encode()
            else:
                size, shape, body = (
                    2 + 2 * (value.dtype.kind == "f"),
                    value.shape[::-1],
                    packed(value),
                )
            head = struct.pack("bB", size, len(shape)) + bytes(shape)
            section += record(number, name[len(group) + 1 :].strip(), head + body)
    words = (len(points), 6 * samples, 1, min(frames, 65535), 0), scale, (6, samples), 100.0
    header = b"\2\x50" + b"".join(packed(np.array(word)) for word in words)
    body = packed(data if floats else np.rint(data).astype(int))
    padding = bytes(-len(body) % 512)
    path.write_bytes(header.ljust(512, b"\0") + section.ljust(2048, b"\0") + body + padding)
    return path


def assert_standing(merged, count, rate):
    force, point = standing(np.arange(count) / rate)
    (wrench,) = loads(merged)
    np.testing.assert_allclose(
        merged.recording.blocks[0].stamps, np.arange(count) / rate * 1e9, atol=1
    )
    np.testing.assert_allclose(wrench[:, :3], force, atol=0.06)
    np.testing.assert_allclose(cop(wrench), point[:, :2], atol=1e-4)
    if merged.markers:
        assert merged.markers.points["LHEE"][-1] == pytest.approx((-0.06, 0.09, 0.04), abs=1e-3)


@pytest.mark.parametrize("floats", [True, False])
@pytest.mark.parametrize("kind", ["intel", "dec", "mips"])
def test_every_number_format(tmp_path, kind, floats, caplog):
    assert_standing(read(write(tmp_path / "a.c3d", kind=kind, floats=floats)), 100, 200)
    assert not caplog.text


@pytest.mark.parametrize("floats", [True, False])
@pytest.mark.parametrize(
    ("offset", "form"), [(-200, None), (2048, "SIGNED"), (32800, "UNSIGNED"), (32767, None)]
)
def test_offsets_with_and_without_sign(tmp_path, floats, offset, form):
    path = write(tmp_path / "a.c3d", floats=floats, offset=offset, ANALOG_FORMAT=form)
    assert_standing(read(path), 100, 200)


@pytest.mark.parametrize(
    "changes",
    [
        {"ANALOG_RATE": None},
        {"ANALOG_RATE": None, "ANALOG_USED": None, "POINT_RATE": None, "POINT_USED": None},
        {"POINT_USED": 40, "POINT_FRAMES": 51, "POINT_DATA_START": 0},
        {"POINT_RATE": 60.0},
        {"markers": False, "POINT_USED": None, "POINT_RATE": None, "POINT_FRAMES": None},
    ],
)
def test_parameters_that_are_absent_or_contradict_the_header(tmp_path, changes):
    assert_standing(read(write(tmp_path / "a.c3d", **changes)), 100, 200)


@pytest.mark.parametrize(
    "length",
    [
        {"TRIAL_ACTUAL_START_FIELD": [1, 0], "TRIAL_ACTUAL_END_FIELD": [70000 - 2**16, 1]},
        {"POINT_LONG_FRAMES": 70000.0},
        {"POINT_FRAMES": 70000.0},
        {},
    ],
)
def test_more_frames_than_a_word_counts(tmp_path, length):
    assert_standing(read(write(tmp_path / "a.c3d", 70000, 1, markers=False, **length)), 70000, 100)


def test_parameter_section_that_states_too_few_blocks(tmp_path):
    labels = [*upright_markers(), *(f"M{number}" for number in range(60))]
    raw = bytearray(write(tmp_path / "a.c3d", POINT_LABELS=labels).read_bytes())
    raw[514] = 1
    (tmp_path / "a.c3d").write_bytes(raw)
    assert_standing(read(tmp_path / "a.c3d"), 100, 200)


def test_repeated_parameter_is_left_to_the_second_parser(tmp_path):
    assert_standing(read(write(tmp_path / "a.c3d", **{"ANALOG_RATE ": 200.0})), 100, 200)


def test_force_channels_without_a_plate_are_named(tmp_path, caplog):
    labels = ["Fx", "Fy", "Fz", "Mx", "My", "Mz"]
    read(write(tmp_path / "a.c3d", FORCE_PLATFORM_USED=0, ANALOG_LABELS=labels))
    assert "channel Fz, but describes no force plate" in caplog.text


def test_frames_equal_those_of_ezc3d(shared):
    path = shared / "files/c3d/overground_schreiber/2014001/2014001_C5_01.c3d"
    ours, theirs = c3d_sections.load(path), ezc3d.c3d(str(path))["data"]
    np.testing.assert_allclose(ours.points, theirs["points"][:3].T, atol=1e-3)
    np.testing.assert_allclose(ours.analogs, theirs["analogs"][0], rtol=1e-6, atol=1e-6)
