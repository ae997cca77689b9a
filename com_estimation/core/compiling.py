"""Shortens the waits for Numba: loading kernels from its cache, and compiling them at first use.

This file alone reaches into Numba's dispatcher and cache. test/core/test_jit.py checks it on the
newest and the oldest Numba.
"""

import gc
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

MAX_WORKERS = 4  # each takes about 300 MB, and compiles the subroutines that it needs anew
_MAX_JOBS = 256  # a job's number is one byte


class _Thread(threading.local):
    rehearse: Callable[[], object] | None = None  # see `compiling_ahead`
    missing: dict[Any, set[Any]] | None = None  # in a rehearsal: each kernel's missing signatures
    is_interpreting = False


_thread = _Thread()


class _NotCached(Exception):
    """Carries the signature."""


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler and SciPy's BLAS. Cached code needs neither.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            if (loaded := self._load_overload(sig, target_context)) is not None:
                return loaded
        if _thread.rehearse or _thread.missing is not None:
            raise _NotCached(sig)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Two processes that each add a signature to one index would pick the same file name.
        os.makedirs(self.cache_path, exist_ok=True)
        with _locked(self.cache_path):
            super().save_overload(sig, data)


def manage(dispatcher: Any) -> None:
    """Give a kernel its cache on disk, and let `compiling_ahead` see when it is not there."""
    dispatcher._cache = _Cache(dispatcher.py_func)
    compile_for = dispatcher._compile_for_args

    def interpret(*args: Any) -> Any:
        before, _thread.is_interpreting = _thread.is_interpreting, True
        try:
            return dispatcher.py_func(*args)
        except Exception:  # such as 1 / 0, which a kernel survives; a rehearsal needs no results
            return 0
        finally:
            _thread.is_interpreting = before

    def find(*args: Any) -> Any:
        """What Numba is to call with arguments of a type that it has not met."""
        if _thread.is_interpreting:  # this kernel will be compiled into the one that calls it
            return interpret
        try:
            with _without_collection():
                return compile_for(*args)
        except _NotCached as missing:
            if _thread.missing is not None:
                _thread.missing.setdefault(dispatcher, set()).add(missing.args[0])
                return interpret
        _compile_together(_rehearsal())
        return find(*args)

    dispatcher._compile_for_args = find


@contextmanager
def compiling_ahead(rehearse: Callable[[], object]) -> Iterator[None]:
    """If a kernel in here is not in the cache, compile all that `rehearse` calls, on several cores.

    `rehearse` runs a few samples through objects of its own, while the missing kernels stay plain
    Python. What it does not reach is compiled at first use, as ever.
    """
    before = _thread.rehearse
    if _cores() > 1 and _thread.missing is None:
        _thread.rehearse = rehearse
    try:
        yield
    finally:
        _thread.rehearse = before


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1  # a fork is safe there


def _rehearsal() -> list[tuple[Any, set[Any]]]:
    rehearse = _thread.rehearse
    missing: dict[Any, set[Any]] = {}
    assert rehearse is not None
    _thread.rehearse, _thread.missing, silenced = None, missing, logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with suppress(Exception), np.errstate(all="ignore"):  # the real run reports any mistake
            rehearse()
    finally:
        _thread.missing = None
        logging.disable(silenced)
    return list(missing.items())[::-1][:_MAX_JOBS]  # the late stages are the large ones


def _compile_together(jobs: list[tuple[Any, set[Any]]]) -> None:
    """This process and its forks take the jobs in turn. The results meet in the cache."""
    if len(jobs) < 2:
        return
    jobs[0][0].targetctx.refresh()  # import the compiler once for all
    queue, filling = os.pipe()
    os.write(filling, bytes(range(len(jobs))))
    os.close(filling)
    leader, forks = os.getpid(), []

    def work() -> None:
        while leader in (os.getpid(), os.getppid()) and (number := os.read(queue, 1)):
            dispatcher, signatures = jobs[number[0]]
            with suppress(Exception), _without_collection():  # it is raised again at first use
                for signature in signatures:
                    dispatcher.compile(signature)

    try:
        # A fork would wait for ever for a lock that another thread held.
        with global_compiler_lock, suppress(OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of threads: a fork uses none
            for _ in range(min(_cores(), MAX_WORKERS, len(jobs)) - 1):
                if (pid := os.fork()) == 0:
                    try:
                        work()
                    finally:
                        os._exit(0)
                forks.append(pid)
        work()
    finally:
        os.read(queue, _MAX_JOBS)  # after Ctrl-C, no fork starts another
        os.close(queue)
        for pid in forks:
            with suppress(ChildProcessError):
                os.waitpid(pid, 0)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes so many objects that searching them for garbage takes 8 % of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
