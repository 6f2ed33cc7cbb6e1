"""Compiling kernels with Numba: once for an installation, whatever state its cache is in."""

import pickle
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from bayes_fdfm.statespace import cache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NOTICE = "bayes-fdfm: compiling what this model needs, for up to a minute; later runs reuse it"
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a kernel on first use, and keep it on disk."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache.folder())
    try:
        kernel = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
    load_or_compile = kernel.compile

    def guarded(signature: Any) -> Any:
        # Of several processes one compiles, and the others load. The threads' lock comes first, so
        # that a process waits only for kernels that its present one calls.
        with global_compiler_lock, cache.lock(function.__name__):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError):
                for damaged in cache.files(function.__name__):
                    damaged.unlink()
                return load_or_compile(signature)

    kernel.compile = guarded
    return kernel


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function into the kernels that call it. It is not for use from Python."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A helper for inner loops, where a call would cost more than its work."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def reduction(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An `inline` helper whose sum may be taken in any order, so that it is vectorised.

    Its loop must store nothing. A loop that stores is vectorised or not by where its arrays lie in
    memory, so the last digit of its sum, and then a seeded chain, would differ from run to run.
    """
    options = _OPTIONS | {"fastmath": {"reassoc", "contract"}}
    return register_jitable(forceinline=True, **options)(function)


class _Announcer(event.Listener):
    """Says once why nothing seems to happen."""

    done = False

    def on_start(self, started: Any) -> None:
        if not self.done and str(started.data["dispatcher"].__module__).startswith("bayes_fdfm."):
            self.done = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
