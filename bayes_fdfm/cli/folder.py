"""The folder that a command writes in. A run changes it whole or not at all, and loses nothing."""

import hashlib
import os
import re
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from bayes_fdfm.errors import InputError, warn
from bayes_fdfm.machine import user_cache
from bayes_fdfm.output import together, writable_folder
from bayes_fdfm.progress import say
from bayes_fdfm.storage import load
from bayes_fdfm.table.calendar import rows_of
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import as_index

FIT, MODEL = "fit.nc", "model.toml"
_OCCASIONAL = (
    "scenario.csv",
    "total.csv",
    "peaks.csv",
    "peak_times.csv",
)  # which only some forecasts have
_FORECAST_COLUMNS = re.compile(rb",mean,lower,upper,median,|,grid,label,chance\b")


class Folder:
    """The folder that ``--out`` names, for the length of one run."""

    def __init__(self, options: Namespace) -> None:
        self.path = Path(options.out)
        named = (
            getattr(options, x, None)
            for x in ("given", "regressors", "archive", "exposures", "model")
        )
        self._inputs = [Path(name) for name in [*options.file, *named] if name]
        self._continues_its_fit = _is_same_file(getattr(options, "fit", None), self.path / FIT)
        self._fit_version = _version(self.path / FIT)

    @classmethod
    @contextmanager
    def held(cls, options: Namespace) -> Iterator["Folder"]:
        """Wait for any other run in this folder, so that each starts from the other's fit."""
        name = hashlib.sha256(os.fsencode(os.path.realpath(Path(options.out) / FIT))).hexdigest()
        lock = FileLock(user_cache() / "bayes-fdfm-locks" / name[:16])
        with ExitStack() as stack:
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                say(f"Waiting for another run that writes in {options.out}")
                stack.enter_context(lock)
            yield cls(options)

    def check(self, *names: str) -> None:
        """Check, before any long work, that the report and these files can safely be written."""
        names = (*names, "report.html")
        writable_folder(self.path, names)
        for name in filter(self._is_input, names):
            raise InputError(
                f"{str(self.path / name)!r} is an input, and this run would write over it; rename "
                "it, or choose another folder with --out"
            )

    @contextmanager
    def draft(self, curves: Table | None = None) -> Iterator[Path]:
        """A draft folder for the run's files. `curves` are those of any fit that is among them."""
        with together(self.path) as draft:
            yield draft
            written = [file.name for file in draft.iterdir()]
            self.check(*written)
            fit = None if curves is None else self._keep_earlier_fit(curves, draft)
            model = self._keep_earlier_model(draft)
        self._fit_version = _version(self.path / FIT)
        if fit:
            warn(f"{self.path / FIT} held a fit to other values, which is now in {fit}")
        if model:
            warn(f"{self.path / MODEL} held another model, which is now in {model}")
        if "forecast.csv" in written:
            for name in set(_OCCASIONAL).difference(written):
                self._remove_if_stale(name)

    def with_earlier_archive(self, curves: Table) -> Table:
        """The curves with the forecasts of their regressors that the folder's fit has gathered."""
        old = _saved_table(self.path / FIT) if curves.regressors else None
        if old is None or not _has_all_values(curves, old) or len(old.domain) != len(curves.domain):
            return curves
        same = [
            k for k, x in old.regressors.items() if np.ndim(curves.regressors.get(k, 0)) == x.ndim
        ]
        kept = {key: issues for key, issues in old.archive.items() if key[1] in same}
        return replace(curves, archive=kept).with_issues(curves.archive)

    def _keep_earlier_fit(self, curves: Table, draft: Path) -> Path | None:
        """Copy the folder's fit to a free name, unless the new one has all its values."""
        earlier = self.path / FIT
        if _version(earlier) != self._fit_version:  # by another user or machine, with no lock here
            raise InputError(f"another run has changed {str(earlier)!r} meanwhile; run again")
        if not earlier.exists() or self._continues_its_fit or _is_superseded(earlier, curves):
            return None
        return _copied(earlier, draft)

    def _keep_earlier_model(self, draft: Path) -> Path | None:
        """Copy the folder's model file to a free name if the new one differs: it may hold edits."""
        old, new = self.path / MODEL, draft / MODEL
        is_replaced = old.exists() and new.exists() and old.read_bytes() != new.read_bytes()
        return _copied(old, draft) if is_replaced else None

    def _remove_if_stale(self, name: str) -> None:
        """Remove an earlier run's forecast. A user's own file of that name stays."""
        path = self.path / name
        with suppress(OSError):
            with path.open("rb") as file:
                is_forecast = _FORECAST_COLUMNS.search(file.readline())
            if is_forecast and not self._is_input(name):
                path.unlink()

    def _is_input(self, name: str) -> bool:
        return any(_is_same_file(path, self.path / name) for path in self._inputs)


def _copied(path: Path, draft: Path) -> Path:
    """Put a copy in the draft, under the first numbered name that is free beside the original."""
    copy = next(x for n in count(1) if not (x := path.with_stem(f"{path.stem}.{n}")).exists())
    shutil.copy(path, draft / copy.name)
    return copy


def _is_superseded(path: Path, curves: Table) -> bool:
    """Whether these curves have all that a saved fit has."""
    old = _saved_table(path)
    return old is not None and _has_all_values(curves, old) and {*old.archive} <= {*curves.archive}


def _saved_table(path: Path) -> Table | None:
    """The table of a saved fit; or None, if there is none or it is damaged."""
    with suppress(InputError):
        return load(path).table
    return None


def _has_all_values(curves: Table, old: Table) -> bool:
    """Whether these curves have every value of an old table, from their own first time on."""
    try:
        old = old[as_index(old.times) >= as_index(curves.times)[0]]
        new = curves.on(old.domain).at(old.times, rows_of(curves.times, old.times))
    except (TypeError, ValueError, KeyError):  # it has labels of another kind
        return False
    return bool(old.observed.any() and (old.values == new.values)[old.observed].all())


def _is_same_file(first: str | Path | None, second: Path) -> bool:
    return (
        first is not None and all(map(os.path.exists, (first, second))) and second.samefile(first)
    )


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.is_file() else None
