"""The `estimate` command: its files, and what is left when writing fails."""

import fcntl
import os
import pty
import resource
import shutil
import signal
import struct
import subprocess
import sys
import termios
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from rosbags.highlevel import AnyReader

from com_estimation.cli.main import main
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.recordings.results.plot import Outline
from com_estimation.recordings.results.table import lines
from com_estimation.simulation import daily, sensors, standing
from com_estimation.simulation.subjects import average_person

CONTRACT = (
    "time,com_x,com_y,com_z,com_vx,com_vy,com_vz,com_sd_x,com_sd_y,com_sd_z,"
    "cop_x,cop_y,capture_x,capture_y,rel_x,rel_y,rel_vx,rel_vy"
)
PERSON = average_person()
BODY = [f"--mass={PERSON.subject.mass}", f"--height={PERSON.subject.height}"]


@pytest.fixture(scope="module")
def motion():
    return standing.sway(PERSON.body, 6)


@pytest.fixture(scope="module")
def bag(motion, tmp_path_factory):
    path = tmp_path_factory.mktemp("sway") / "$bag_{$"  # matplotlib would take it for a formula
    write_bag(path, sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES))
    return path


def estimate(bag, folder, *options):
    return main(["estimate", str(bag), "-o", str(folder), *BODY, *options])


def table(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_table_plot_bag_and_summary(bag, motion, tmp_path, capsys):
    assert estimate(bag, tmp_path, "--result-bag") == 0
    assert contents(tmp_path).keys() == {"estimate.csv", "estimate.png", "estimate_bag"}
    out, err = capsys.readouterr()
    assert f"{len(motion.time)} rows" in out and "CoP 100 %" in out and not err
    assert (tmp_path / "estimate.csv").read_text().startswith(f"{CONTRACT},margin,com_valid,")
    rows = table(tmp_path / "estimate.csv")
    assert rows["time"] == approx(sensors.START_NS / 1e9 + motion.time, abs=1e-6, rel=0)
    assert rows["com_x"][200:] == approx(motion.com[200:, 0], abs=0.01)
    assert rows["cop_y"] == approx(motion.cop[:, 1], abs=1e-4)
    pixels = np.asarray(Image.open(tmp_path / "estimate.png").convert("RGB"), int)
    assert np.count_nonzero(pixels[..., 2] - pixels[..., 0] > 100) > 1000  # the CoM's blue

    with AnyReader([tmp_path / "estimate_bag"]) as reader:
        states, points = (
            [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages(topic.connections)]
            for topic in map(reader.topics.get, ("/com_estimation/state", "/com_estimation/com"))
        )
        assert reader.topics["/tf"].msgcount >= len(points)
    assert [s.com_velocity.x for s in states] == approx(rows["com_vx"], abs=1e-9, nan_ok=True)
    assert [s.covariance[7] ** 0.5 for s in states] == approx(
        rows["com_sd_y"], abs=1e-9, nan_ok=True
    )
    assert [s.margin_valid for s in states] == rows["margin_valid"].tolist()
    assert [p.point.z for p in points] == approx(rows["com_z"][rows["com_valid"] == 1], abs=1e-9)

    before = contents(tmp_path)
    assert estimate(bag, tmp_path, "--result-bag", "--moments") == 2
    assert "already exists" in capsys.readouterr().err and contents(tmp_path) == before


def test_moments_add_columns(bag, tmp_path):
    assert estimate(bag, tmp_path, "--moments", "--no-plot") == 0
    rows = table(tmp_path / "estimate.csv")
    assert rows.dtype.names[18:21] == ("ankle_moment", "knee_moment", "hip_moment")
    assert rows["ankle_moment"][100:-20] == approx(rows["plate_ankle_moment"][100:-20], abs=8)
    assert contents(tmp_path).keys() == {"estimate.csv"}


@pytest.mark.parametrize("rises", [[], [1]])
def test_a_barometer_gives_transitions_and_unknown_values_are_nan(rises, tmp_path):
    day = daily.Day().pause(8)
    for direction in rises:
        day.chair_rise(direction).pause(5)
    motion = day.motion()
    write_bag(tmp_path / "bag", daily.record(motion))
    assert main(["estimate", str(tmp_path / "bag"), "-o", str(tmp_path), "--no-plot"]) == 0
    header, *found = (tmp_path / "transitions.csv").read_text().splitlines()
    assert header == "start,end,displacement" and len(found) == len(rises)
    rows = table(tmp_path / "estimate.csv")
    for start, end, rise in (map(float, line.split(",")) for line in found):
        assert rows["time"][0] + 7 < start < end < rows["time"][0] + 13
        assert rise == approx(motion.com[-1, 2] - motion.com[0, 2], abs=0.06)
    assert np.isnan(rows["cop_x"]).all() and not rows["cop_valid"].any()


def test_a_mistake_leaves_nothing(bag, tmp_path, capsys):
    assert estimate(bag, tmp_path / "out", "--method=tracof") == 2
    (tmp_path / "estimate.csv").write_text("a recording")
    assert estimate(bag, tmp_path / "estimate.csv") == 2
    assert estimate(tmp_path / "estimate.csv", tmp_path) == 2
    errors = capsys.readouterr().err.splitlines()
    assert [w in e for w, e in zip(("barometer", "is a file", "replace"), errors, strict=True)] == [
        1
    ] * 3
    assert contents(tmp_path) == {"estimate.csv": b"a recording"}


def test_a_file_size_limit_keeps_the_earlier_result(bag, tmp_path, capsys):
    assert estimate(bag, tmp_path, "--no-plot") == 0
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        status = estimate(bag, tmp_path, "--result-bag")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and "File too large" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_full_disk_keeps_the_earlier_result(bag, tmp_path):
    """On a real file system of 400 kB, in a mount namespace of the test's own."""
    private = ["unshare", "--mount", "--map-root-user", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=400k none "$0"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, tmp_path]).returncode:
        pytest.skip("mount namespaces are not allowed here")
    script = f'{mount} && cd "$0" && echo old > estimate.csv; "$@"; echo $? $(ls -A) $(cat *)'
    command = [sys.executable, "-m", "com_estimation", "estimate", bag, "-o", ".", *BODY]
    done = subprocess.run(
        [*private, script, tmp_path, *command, "--result-bag"], capture_output=True, text=True
    )
    assert done.stdout == "2 estimate.csv old\n"
    assert "No space left" in done.stderr and len(done.stderr.splitlines()) == 1


def test_progress_on_a_terminal_and_ctrl_c_while_writing(motion, tmp_path):
    once = sensors.record(motion, plates=sensors.ONE_PLATE)
    (block,) = once.blocks
    stamps = block.stamps[0] + 10**7 * np.arange(100 * len(block.stamps))
    long = replace(block, stamps=stamps, values=np.tile(block.values, (100, 1)))
    write_bag(tmp_path / "bag", replace(once, blocks=[long]))
    out = tmp_path / "out"
    out.mkdir()
    (out / "estimate.csv").write_text("old")
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = ["estimate", tmp_path / "bag", "-o", out, "--result-bag"]
    with subprocess.Popen(
        [sys.executable, "-m", "com_estimation", *words],
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not any(file.stat().st_size for file in out.glob(".*/estimate.csv")):
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
    os.close(theirs)
    shown = os.read(ours, 10**6).decode()
    os.close(ours)
    assert process.returncode == 130
    assert "%|" in shown and "interrupted" in shown and "Traceback" not in shown
    assert contents(out) == {"estimate.csv": b"old"}


@given(st.integers(-(2**62), 2**62), st.lists(st.floats() | st.floats(-1000, 1000), min_size=1))
def test_numbers_are_written_to_nine_decimals(stamp, values):
    time, *cells = lines(np.array([stamp]), np.array([values])).decode().rstrip("\n").split(",")
    assert int(time.replace(".", "")) == stamp and time[-10] == "."
    expected = [value if abs(value) < 1e9 else np.nan for value in values]
    assert list(map(float, cells)) == approx(expected, abs=5.1e-10, rel=1e-15, nan_ok=True)


@given(st.lists(st.integers(1, 300), min_size=1, max_size=20))
def test_the_outline_is_bounded_keeps_peaks_and_ignores_how_rows_arrive(sizes):
    values = np.random.default_rng(0).normal(size=(sum(sizes), 1))
    whole, pieces = Outline(1, size=10), Outline(1, size=10)
    whole.add(values)
    for piece in np.split(values, np.cumsum(sizes)[:-1]):
        pieces.add(piece)
    assert pieces.line(0).tolist() == whole.line(0).tolist()
    assert len(whole.low) <= 20
    assert (whole.low.min(), whole.high.max()) == (values.min(), values.max())
