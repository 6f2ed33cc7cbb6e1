"""Writing files without ever damaging what was there."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fdfm.errors import InputError


@contextmanager
def atomically(path: str | Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block finishes.

    A link is followed, and a file that is replaced passes on its permissions.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex[:12]}{Path(path).suffix}"
    try:
        is_replacing = target.exists()
        if is_replacing and not target.is_file():
            raise InputError(f"cannot write {str(path)!r}: it is a folder or a device, not a file")
        draft.touch(0o600 if is_replacing else 0o666)  # the old file may be private
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if is_replacing:
            _copy_permissions(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r}: {error.strerror or error}") from error
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def together(folder: Path) -> Iterator[Path]:
    """A temporary folder whose files take their places in `folder` only if the block finishes."""
    with tempfile.TemporaryDirectory(prefix=".", dir=folder) as name, ExitStack() as renames:
        yield Path(name)
        for file in Path(name).iterdir():
            shutil.copyfile(file, renames.enter_context(atomically(folder / file.name)))


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode, and the group and the owner as far as this user may set them."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    shutil.copymode(old, new)


def writable_folder(folder: str | Path, names: tuple[str, ...] = ()) -> Path:
    """Create a folder if need be, and prove that these files can be written in it."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f".{uuid.uuid4().hex[:12]}").touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write in {str(folder)!r}: {error.strerror}") from None
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {str(folder / name)!r}: a folder has that name")
    return folder


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table's columns, with a quote mark before any text that could run as a formula."""

    def defused(cell: Any) -> Any:
        return (
            f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
        )

    with atomically(path) as draft:
        table.map(defused).rename(columns=defused).to_csv(draft, index=False)
