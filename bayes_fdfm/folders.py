"""Places for caches, on machines where the usual ones cannot be written."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs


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
    """Without a home that they can write in, PyTensor and ArviZ would fail on import."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises if there is no home)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.access(home, os.W_OK) and Path(home).is_dir():
        return
    folder = user_cache()
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder / 'pytensor'},{flags}".rstrip(",")
