"""Parses the parameters of a C3D file with ezc3d, in a process of its own.

A damaged parameter section can crash ezc3d or make it take all memory. Here that ends only the
child. This file is also the child's script, so it imports nothing of the package.
"""

import io
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

GROUPS = ("POINT", "ANALOG", "FORCE_PLATFORM", "TRIAL", "ROTATION")


def parse(path: Path) -> dict[str, Any]:
    """Each `GROUP:PARAMETER`.

    Raises ValueError with the reason if the file cannot be parsed.
    """
    variables = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            [sys.executable, __file__, str(path)],
            capture_output=True,
            env=os.environ | variables,
            timeout=120 + 5e-6 * path.stat().st_size,
        )
    except subprocess.TimeoutExpired:
        raise ValueError("its parser does not finish") from None
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().splitlines()
        raise ValueError(said[-1] if said and child.returncode > 0 else "it crashes the parser")
    with np.load(io.BytesIO(child.stdout)) as arrays:
        return dict(arrays)


def _dump(path: str) -> None:
    import ezc3d

    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as sizes:
            limit = int(sizes.read().split()[0]) * resource.getpagesize()
        limit += 500_000_000 + 100 * os.path.getsize(path)
        if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    c3d = ezc3d.c3d(path)
    arrays: dict[str, Any] = {
        f"{group}:{name}": np.asarray(parameter["value"])
        for group in GROUPS
        for name, parameter in c3d["parameters"].get(group, {}).items()
        if name.isidentifier() and "value" in parameter
    }
    result = io.BytesIO()
    np.savez(result, **arrays)
    sys.stdout.buffer.write(result.getbuffer())


if __name__ == "__main__":
    _dump(sys.argv[1])
