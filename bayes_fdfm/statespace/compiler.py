"""Compiling kernels with Numba: once on a machine, whatever state its caches are in."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import register_jitable

from bayes_fdfm.folders import is_writable, user_cache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NOTICE = "bayes-fdfm: compiling kernels, for up to a minute; this happens once on a machine"
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]


def jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a kernel on first use, and keep it on disk."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_folder())
    try:
        kernel = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
    load_or_compile = kernel.compile

    def guarded(signature: Any) -> Any:
        with _lock():  # so that of several processes one compiles, and the others load
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError):
                for damaged in _folder().glob(f"*/*.{function.__name__}-*"):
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


def source_digest(package: Path) -> str:
    """Names every kernel's source. Numba alone would miss a change to another file's helper."""
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    compiled = [source for source in sources if b"statespace.compiler" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:16]


@cache
def _folder() -> Path:
    name = f"bayes-fdfm-{sys.implementation.cache_tag}-{source_digest(_PACKAGE)}"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__"):
        if root and is_writable(Path(root) / name):
            return Path(root) / name
    return user_cache() / name


@cache
def _lock() -> FileLock:
    return FileLock(_folder() / "lock", thread_local=False)  # Numba's own lock orders the threads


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
