"""Compiles per-sample loops.

Filters are written as plain loops over samples, so a block of one and a block of thousands
give the same bits. Numba compiles them on first use and caches the result on disk.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from com_estimation.core.compiling import manage

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array; kernels read and write its fields by name

# Numba names a cache entry after the function and checks only that function's file. An upgrade
# may change what it calls elsewhere, so each installation gets names of its own. So do kernels
# compiled under NUMBA_BOUNDSCHECK=1, which Numba would take for unchecked ones, and the reverse.
_IS_CHECKED = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
_INSTALL = f"_{int(os.path.getmtime(__file__))}{'_checked' if _IS_CHECKED else ''}"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the pause, once, to someone at a terminal."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("com_estimation")
        if is_ours and not self.is_given and sys.stderr and sys.stderr.isatty():
            self.is_given = True
            print("compiling for first use; this can take a minute, once", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Function) -> Function:
    """Compile `function`. Division by zero gives inf or NaN, as in numpy."""
    function.__qualname__ += _INSTALL
    dispatcher = numba.njit(**_OPTIONS)(function)
    if dispatcher is not function:  # which it is under NUMBA_DISABLE_JIT=1
        manage(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Let kernels call `function`, which must not allocate arrays; from Python it stays Python.

    It compiles several times faster than a kernel, and counts no references when it runs.
    """
    return register_jitable(**_OPTIONS, _nrt=False)(function)
