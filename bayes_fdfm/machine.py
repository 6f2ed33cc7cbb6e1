"""What this machine offers: its memory and its cache folder."""

import atexit
import gc
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """The machine's memory in bytes, or any lower limit of a container or of ``ulimit -v``."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


@contextmanager
def paused_garbage_collection() -> Iterator[None]:
    """For work that makes many small objects and frees few, as imports and graphs do."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def is_writable(folder: Path) -> bool:
    """Whether the folder exists or can be made, and takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def user_cache() -> Path:
    """The user's folder for caches or, failing that, one that lasts as long as this process.

    It is named in the environment, where ArviZ and any worker processes look.
    """
    usual = platformdirs.user_cache_path()
    if is_writable(usual):
        return usual
    os.environ["XDG_CACHE_HOME"] = temporary = tempfile.mkdtemp(prefix="bayes-fdfm-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


def provide_for_libraries() -> None:
    """Give PyTensor and ArviZ a cache folder if the home is not writable, or their imports fail."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises if there is no home)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.access(home, os.W_OK) and Path(home).is_dir():
        return
    folder = user_cache()
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder / 'pytensor'},{flags}".rstrip(",")
