"""What the live benchmarks share: the test harness, and a place for its files."""

import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test/support"))

from ros_harness import Ros

STATE = "/com_estimation/state"


@contextmanager
def domain(env=None):
    with tempfile.TemporaryDirectory() as folder, closing(Ros(Path(folder), env)) as ros:
        yield ros


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
