"""Fills numba's cache, so that no estimator has to compile while a controller waits.

Numba notices an edit to a kernel's own file, but not to the files of the kernels and constants
that it uses. Such entries are removed first.
"""

import ast
import fcntl
import importlib
import os
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "com_estimation"
CACHE = os.environ.get("NUMBA_CACHE_DIR")  # else each kernel is cached beside its source
STAMP = Path(CACHE or ROOT / ".ros", ".kernels.done")


@cache
def has_kernels(source):
    return source.is_file() and "core.jit" in source.read_text(encoding="utf-8")


def compiled_in(source, found):
    """Add to `found` the files whose kernels or constants the kernels of `source` may hold."""
    found.add(source)
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGE.name):
            module = ROOT.joinpath(*node.module.split("."))
            for alias in node.names:
                file = (module / alias.name if module.is_dir() else module).with_suffix(".py")
                if has_kernels(file) and file not in found:
                    compiled_in(file, found)
                elif file.is_file() and (alias.name.isupper() or module.is_dir()):
                    found.add(file)
    return found


def cached(source):
    if CACHE:
        return Path(CACHE).glob(f"{source.parent.name}_*/{source.stem}.*.nbc")
    return source.parent.glob(f"__pycache__/{source.stem}.*.nbc")


def drop_stale():
    """Return the time of the last edit that concerns any kernel."""
    newest = 0.0
    for source in filter(has_kernels, PACKAGE.rglob("*.py")):
        edited = max(file.stat().st_mtime for file in compiled_in(source, set()))
        newest = max(newest, edited)
        for entry in cached(source):
            if entry.stat().st_mtime < edited:
                entry.unlink()  # numba compiles again when the index names a missing file
    return newest


def main():
    with (ROOT / ".ros/lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        state = f"{drop_stale()} {(ROOT / '.venv/.pip.done').read_text()}"
        folder = Path(CACHE or PACKAGE)
        if STAMP.exists() and STAMP.read_text() == state and any(folder.rglob("*.nbc")):
            return
        print("set-up: compiling the estimators", flush=True)
        from com_estimation.pipeline import warm
        from com_estimation.recordings.bags import warm as bag_warm

        warm.warm_up(offline=True)
        bag_warm.warm_up()
        importlib.import_module("com_estimation.nodes.estimator")  # for its bytecode
        STAMP.write_text(state)


if __name__ == "__main__":
    main()
