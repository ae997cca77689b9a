"""Tests on Python 3.10 with the lowest versions that setup.py declares, without ROS.

    python3 scripts/oldest.py [--short] [PYTEST ARGUMENT ...]

--short compiles every live kernel and runs `estimate` on a bag. The environment is kept in .oldest.
Without a Python 3.10 it takes this Python, and the lowest versions that have wheels for it.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".oldest"
PYTHON = VENV / "bin/python"
PIP = (PYTHON, "-m", "pip", "--disable-pip-version-check")
TEST_TOOLS = ["hypothesis", "mcap", "pytest", "pytest-timeout"]
SHORT = ["test/test_main_job.py"]
CORE = [*SHORT, *(f"test/{name}" for name in ("core", "rig", "filters", "inputs", "pipeline"))]
CORE += [f"test/{name}" for name in ("balance", "vertical", "bags", "files", "drivers")]
# Nothing of an active checkout or a sourced ROS may stand in for an old package.
FOREIGN = ("PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH", "ROS_REQUIRED")
ENV = {name: value for name, value in os.environ.items() if name not in FOREIGN}


def run(*command, **options):
    done = subprocess.run(command, cwd=ROOT, text=True, **{"env": ENV, **options})
    if done.returncode:
        sys.exit(done.stderr or done.returncode)
    return done.stdout


def floors():
    """The lowest version of each requirement, those of the extra `drivers` included."""
    lists = []
    for node in ast.walk(ast.parse((ROOT / "setup.py").read_bytes())):
        if isinstance(node, ast.keyword) and node.arg == "install_requires":
            lists += ast.literal_eval(node.value)
        elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "EXTRAS":
            lists += ast.literal_eval(node.value)["drivers"]
    if bare := [requirement for requirement in lists if ">=" not in requirement]:
        sys.exit(f"error: setup.py gives {bare[0]} no lowest version. Add one.")
    return dict(re.match(r"(.+?)>=([\d.]+)", requirement).groups() for requirement in lists)


def python_3_10():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for python in filter(
        None, [shutil.which("python3.10"), *pyenv.glob("versions/3.10*/bin/python")]
    ):
        # A pyenv shim may lead nowhere, and Debian's Python may lack venv.
        if not subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode:
            return python
    return None


def numbers(version):
    return [int(part) for part in re.findall(r"\d+", version)]


def lowest_wheel(name, floor):
    listing = run(*PIP, "index", "versions", "--only-binary=:all:", name, capture_output=True)
    versions = re.search("Available versions: (.*)", listing)[1].split(", ")
    return min((v for v in versions if numbers(v) >= numbers(floor)), key=numbers)


def set_up():
    wanted, python = floors(), python_3_10()
    stamp, state = VENV / ".done", f"{python or sys.executable} {wanted}"
    if not python:
        print("No Python 3.10 is here, so some versions are later than those declared.")
    if not stamp.exists() or stamp.read_text() != state:
        run(python or sys.executable, "-m", "venv", "--clear", VENV)
        (VENV / "COLCON_IGNORE").touch()
        pins = [f"{k}=={v if python else lowest_wheel(k, v)}" for k, v in wanted.items()]
        run(*PIP, "install", "--quiet", "--no-compile", "--only-binary=:all:", *pins, *TEST_TOOLS)
        stamp.write_text(state)
    installed = run(*PIP, "freeze", capture_output=True).split()
    names = {name.lower() for name in wanted}
    print(run(PYTHON, "--version", capture_output=True).strip(), "with", end=" ")
    print(*(pin for pin in installed if pin.split("==")[0].lower() in names), flush=True)


def main(words):
    set_up()
    cache = VENV / "kernels"  # emptied, as Numba misses an edit to a subroutine in another file
    shutil.rmtree(cache, ignore_errors=True)
    env = ENV | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(cache), "OMP_NUM_THREADS": "1"}
    env["PATH"] = f"{PYTHON.parent}{os.pathsep}{env['PATH']}"
    tests = SHORT if "--short" in words else CORE
    options = [word for word in words if word != "--short"]
    run(PYTHON, "-m", "pytest", "-q", "--timeout=1200", *tests, *options, env=env)


if __name__ == "__main__":
    main(sys.argv[1:])
