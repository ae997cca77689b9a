"""The first `estimate` after an install, and a restart of the live estimator, against a release.

Both trees are copies with bytecode and no compiled kernel, as pip leaves them.
"""

import compileall
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from _live import table

from com_estimation.nodes.domain import private_domain
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.simulation import sensors, standing, subjects

RELEASE = "23994ba"
ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ("com_estimation", "config")
SUBJECT = ("--mass=70", "--height=1.75")


def copies(folder):
    archive = subprocess.run(["git", "archive", RELEASE, *FOLDERS], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Not measured: it needs a git clone that has commit {RELEASE}.")
        sys.exit()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / "release")
    for name in FOLDERS:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, folder / "now" / name, ignore=ignore)
    compileall.compile_dir(folder, quiet=1)
    return folder / "release", folder / "now"


def timed(tree, words, until=None):
    """Seconds on the wall and of CPU, to the command's end or to a line that holds `until`."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    env["PYTHONPATH"] = os.pathsep.join([str(tree), env.get("PYTHONPATH", "")])
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    start, cpu, said = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), []
    with subprocess.Popen([sys.executable, "-m", *words], cwd=tree, env=env, **options) as child:
        for line in child.stderr:
            said.append(line)
            if until and until in line:
                wall = time.monotonic() - start
                child.terminate()
                break
        else:
            if child.wait() or until:
                sys.exit("".join(said))
            wall = time.monotonic() - start
    return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def rows(label, release, now):
    for clock, before, after in zip(("wall", "CPU"), release, now, strict=True):
        yield f"{label}, {clock}", f"{before:.1f} s", f"{after:.1f} s", f"{after / before:.2f}"


def measure(folder):
    trees = copies(folder)
    motion = standing.sway_and_squat(subjects.average_person().body, 8)
    write_bag(folder / "bag", sensors.record(motion, sensors.SUIT, sensors.TWO_PLATES))
    estimate = ["com_estimation", "estimate", folder / "bag", *SUBJECT, "-o", "out"]
    yield from rows("First `estimate`", *(timed(tree, estimate) for tree in trees))

    node = ["com_estimation.nodes.process", "estimator"]
    starts = [[timed(tree, node, "]: ready") for tree in trees] for _ in range(4)]
    yield from rows("Then the estimator's first start", *starts[0])
    yield from rows("Its restart, best of 3", *map(min, zip(*starts[1:], strict=True)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, private_domain() as domain:
        os.environ.update(domain)
        table(["Until done or ready", RELEASE, "Now", "Ratio"], list(measure(Path(scratch))))
