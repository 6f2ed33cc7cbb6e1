"""Writing files without ever damaging what was there."""

import os
import re
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pandas as pd
import psutil

from bayes_fdfm.errors import InputError

_DRAFT = re.compile(r"\.draft-(?P<machine>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]{12}")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # which a workbook cannot hold
_DAY = 86_400  # seconds, after which another machine's draft is taken as abandoned


@contextmanager
def atomically(path: str | Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block finishes.

    A link is followed, and a file that is replaced passes on its permissions.
    """
    target = Path(os.path.realpath(path))
    with _writing(path), _draft_in(target.parent, Path(path).suffix) as draft:
        is_replacing = target.exists()
        if is_replacing and not target.is_file():
            raise InputError(f"cannot write {str(path)!r}: it is a folder or a device, not a file")
        draft.touch(0o600 if is_replacing else 0o666)  # the old file may be private
        yield draft
        _flush(draft)
        if is_replacing:
            _copy_permissions(target, draft)
        draft.replace(target)


@contextmanager
def together(folder: Path) -> Iterator[Path]:
    """A temporary folder whose files all take their places in `folder`, or none does."""
    with _writing(folder), _draft_in(folder) as drafts, _draft_in(folder) as backups:
        drafts.mkdir(0o700)
        backups.mkdir(0o700)
        try:
            yield drafts
        except InputError as error:  # the user knows each file by its final place
            raise InputError(str(error).replace(str(drafts), str(folder))) from error
        with ExitStack() as undoing, ExitStack() as renames:
            for file in drafts.iterdir():
                target, backup = folder / file.name, backups / file.name
                if target.is_file():
                    shutil.copy2(target, backup)
                renames.push(partial(_note_undo, undoing, target, backup))
                draft = renames.enter_context(atomically(target))
                shutil.copy(file, draft)
                _flush(draft)  # so that a full disk shows before the first file is replaced
            renames.close()
            undoing.pop_all()


def _note_undo(undoing: ExitStack, target: Path, backup: Path, failure: object, *_: object) -> None:
    """Once a file has been replaced, arrange to put it back if another cannot be."""
    if failure is None and backup.exists():
        undoing.callback(shutil.move, backup, os.path.realpath(target))
    elif failure is None:
        undoing.callback(target.unlink)


@contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_locked = isinstance(error, PermissionError) and Path(path).is_file()
        remedy = "; if a program such as Excel has it open, close it" if is_locked else ""
        raise InputError(
            f"cannot write {str(path)!r}: {error.strerror or error}{remedy}"
        ) from error


@contextmanager
def _draft_in(folder: Path, suffix: str = "") -> Iterator[Path]:
    """A hidden name that says which process owns it. Drafts of killed processes are removed."""
    machine = f"{zlib.crc32(socket.gethostname().encode()):08x}"
    for other in folder.glob(".draft-*"):
        with suppress(OSError):  # another run may be clearing up too
            if _is_abandoned(other, machine):
                _remove(other)
    draft = folder / f".draft-{machine}-{os.getpid()}-{uuid.uuid4().hex[:12]}{suffix}"
    try:
        yield draft
    finally:
        if draft.exists():
            _remove(draft)


def _is_abandoned(draft: Path, machine: str) -> bool:
    if not (owner := _DRAFT.match(draft.name)):
        return False
    if owner["machine"] == machine:
        return not psutil.pid_exists(int(owner["process"]))
    return time.time() - draft.stat().st_mtime > _DAY


def _remove(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft)
    else:
        draft.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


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
        with _draft_in(folder) as probe:
            probe.touch()
    except OSError as error:
        raise InputError(f"cannot write in {str(folder)!r}: {error.strerror}") from None
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {str(folder / name)!r}: a folder has that name")
    return folder


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table's columns, with a quote mark before any text that could run as a formula."""

    def defused(cell: object) -> object:
        return (
            f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
        )

    with atomically(path) as draft:
        table.map(defused).rename(columns=defused).to_csv(draft, index=False)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table's columns to a sheet of an Excel workbook, in which no text is a formula."""
    with atomically(path) as draft, pd.ExcelWriter(draft, engine="openpyxl") as writer:
        for name, table in sheets.items():
            plain = table.map(lambda x: _UNPRINTABLE.sub(" ", x) if isinstance(x, str) else x)
            plain.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            for cell in (cell for row in writer.sheets[name] for cell in row):
                cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
