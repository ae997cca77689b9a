"""Results leave a user's files alone, and failures leave nothing."""

import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from lab_files import blocks, read, still_markers, write_table, write_trc

from com_estimation.cli.main import main
from com_estimation.core.errors import OutputError, RecordingError
from com_estimation.recordings.lab.table import read_table
from com_estimation.recordings.results.folder import write_result
from com_estimation.rig.schema import load_rig

TIME = np.arange(400) / 50


@pytest.mark.parametrize("after_a_run", [False, True])
def test_users_transitions_are_kept_and_ours_are_replaced(tmp_path, after_a_run):
    for _ in range(2 * after_a_run):
        write_result(tmp_path, [], load_rig(None), transitions=True)
    labels = "start,end,displacement\n3.5,9,2.8\n"
    (tmp_path / "transitions.csv").write_text(labels)
    with pytest.raises(OutputError, match="not overwritten"):
        write_result(tmp_path, [], load_rig(None), transitions=True)
    assert (tmp_path / "transitions.csv").read_text() == labels


def test_earlier_result_is_no_sensor(tmp_path):
    write_table(tmp_path / "plate.csv", {"t": TIME, "Fz": 700 + 0 * TIME})
    write_result(tmp_path, [], load_rig(None))
    names = (tmp_path / "estimate.csv").read_text().strip().split(",")
    write_table(tmp_path / "estimate.csv", dict.fromkeys(names, TIME / 100))
    assert list(blocks(read(tmp_path))) == ["/wrench/plate_1"]
    with pytest.raises(RecordingError, match="is a result"):
        read(tmp_path / "estimate.csv")


def test_reference_that_cannot_be_written_leaves_no_bag(tmp_path):
    path = str(write_trc(tmp_path / "a.trc", TIME[:5], still_markers(5)))
    assert main(["convert", path, "-o", str(tmp_path / "bag"), "--reference", f"{path}/a.csv"]) == 2
    assert [file.name for file in tmp_path.iterdir()] == ["a.trc"]


HANG_UP = """
import signal
from com_estimation.cli.commands import convert
from com_estimation.cli.main import main
from com_estimation.core.files import atomic

def run(args):
    with atomic(args.output) as scratch:
        scratch.write_text("half")
        signal.raise_signal(signal.SIGHUP)

convert.run = run
raise SystemExit(main())
"""


@pytest.mark.parametrize(("handler", "left"), [(signal.SIG_DFL, []), (signal.SIG_IGN, ["out"])])
def test_closed_terminal_leaves_no_partial_folder_and_nohup_still_works(tmp_path, handler, left):
    command = [sys.executable, "-c", HANG_UP, "convert", "in", "-o", str(tmp_path / "out")]
    subprocess.run(command, preexec_fn=lambda: signal.signal(signal.SIGHUP, handler), timeout=60)
    assert [file.name for file in tmp_path.iterdir()] == left


def test_small_file_takes_little_memory(tmp_path):
    path = write_table(tmp_path / "a.csv", {"t": TIME, "Fz": TIME})
    tracemalloc.start()
    try:
        read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
