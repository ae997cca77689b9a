"""Compiling ahead, the cache and bounds checks, each in a process of its own as a user has it."""

import os
import subprocess
import sys

import pytest

KERNELS = """
import os, sys
import numpy as np
from numba.core import event
from com_estimation.core.compiling import compiling_ahead
from com_estimation.core.jit import kernel, subroutine

@subroutine
def at(values, i):
    return values[i]

@kernel
def pick(values, i):
    return at(values, i)

@kernel
def add(state, values):
    state[0] += pick(values, 1)

@kernel
def fresh(n):
    return np.zeros(n)

def job():
    state = fresh(1)
    add(state, np.arange(3.0))
    add(state, np.arange(3))
    return state[0]

class Note(event.Listener):
    def on_start(self, started):
        if started.data["dispatcher"] in (add, fresh):
            os.write(1, b"compiled ")
    def on_end(self, ended):
        pass

event.register("numba:compile", Note())
"""


def run(folder, code, checked="0"):
    if not (folder / "kernels.py").exists():
        (folder / "kernels.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_BOUNDSCHECK": checked}
    env |= {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path]), "NUMBA_DISABLE_JIT": "0"}
    command = [sys.executable, "-c", f"from kernels import *\n{code}"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    return done.stdout.split() + done.stderr.splitlines()[-1:]


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_a_rehearsal_compiles_each_kernel_once_and_a_restart_needs_no_compiler(tmp_path):
    code = "with compiling_ahead(lambda: job() / 'a mistake'): fresh(2)\nprint('ready', job())"
    assert run(tmp_path, code) == ["compiled"] * 3 + ["ready", "2.0"]
    code += "\nprint('numba.np.arraymath' in sys.modules)"
    assert run(tmp_path, code) == ["ready", "2.0", "False"]


def test_kernels_with_and_without_bounds_checks_never_stand_in_for_each_other(tmp_path):
    past_the_end = "print(pick(np.arange(5.0)[:2], 3))"
    assert run(tmp_path, past_the_end) == ["3.0"]
    assert run(tmp_path, past_the_end, checked="1") == ["IndexError: index is out of bounds"]
    assert run(tmp_path, past_the_end) == ["3.0"]
