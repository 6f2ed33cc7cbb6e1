"""Where compiled kernels are kept, and the locks that let processes share them."""

import hashlib
import os
import re
import sys
from functools import cache
from pathlib import Path

from filelock import FileLock

from bayes_fdfm.machine import is_writable, user_cache

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(rb"^(import numba|from bayes_fdfm.statespace.compiler )", re.MULTILINE)


def source_digest(package: Path) -> str:
    """Names every kernel's source. Numba alone would miss a change to another file's helper."""
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    compiled = [source for source in sources if _COMPILES.search(source)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:16]


@cache
def folder() -> Path:
    """The folder that holds this version's compiled kernels."""
    name = f"bayes-fdfm-{sys.implementation.cache_tag}-{source_digest(_PACKAGE)}"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__"):
        if root and is_writable(Path(root) / name):
            return Path(root) / name
    return user_cache() / name


def files(kernel: str) -> list[Path]:
    """What the folder holds of the kernel with this name."""
    return list(folder().glob(f"*/*.{kernel}-*"))


@cache
def lock(name: str) -> FileLock:
    """A lock between processes."""
    folder().mkdir(exist_ok=True)
    return FileLock(folder() / f"{name}.lock", thread_local=False)
