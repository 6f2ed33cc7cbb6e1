"""The work on one series, which any worker can do, and a folder that keeps what is finished."""

import copy
import hashlib
import json
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import xarray as xr

from bayes_fdfm import storage
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.search import Auto
from bayes_fdfm.errors import InputError
from bayes_fdfm.group.constant import constant_fit, is_constant
from bayes_fdfm.model import FDFM
from bayes_fdfm.notes import gathering
from bayes_fdfm.output import atomically
from bayes_fdfm.parallel import job_seed, run_series
from bayes_fdfm.results import archive
from bayes_fdfm.results.separate import Linked
from bayes_fdfm.version import __version__

Result = TypeVar("Result")


class Outcome(NamedTuple, Generic[Result]):
    """A job's result, or else why it has none; and its warnings."""

    result: Result | None
    failure: str
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Job(Generic[Result]):
    """Something to do with one series' curves."""

    name: str
    curves: xr.DataArray = field(repr=False)
    title: ClassVar[str]

    def run(self, seed: list[int]) -> Result:
        raise NotImplementedError

    def write(self, result: Result, notes: list[str], path: Path) -> None:
        raise NotImplementedError

    def read(self, path: Path) -> Outcome[Result]:
        """What `write` left there; or an `InputError`, if it is absent or damaged."""
        raise NotImplementedError

    def __call__(self, root: int) -> Outcome[Result]:
        notes: list[str] = []
        try:
            with gathering(notes):
                return Outcome(self.run(job_seed(root, self.name)), "", notes)
        except Exception as error:  # one series may fail in any way, and the rest go on
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return Outcome(None, f"{kind}{error}", notes)

    def digest(self, root: int | None) -> str:
        """Names everything that the result depends on."""
        labels = [coord.to_numpy().tolist() for coord in self.curves.coords.values()]
        about = list(self.curves.coords), self.curves.name, self.curves.attrs
        text = repr((self, labels, about, self.curves["grid"].attrs, root, __version__))
        return hashlib.sha256(text.encode() + self.curves.to_numpy().tobytes()).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Search(Job[FDFM]):
    """Choosing a model."""

    auto: Auto
    horizon: int
    reserve: int
    title = "Choosing models"

    def run(self, seed: list[int]) -> FDFM:
        reserve = min(self.reserve, len(self.curves) // 3)  # a short series cannot spare them all
        return self.auto.select(
            self.curves, None, self.horizon, reserve=reserve, progressbar=False
        ).model

    def write(self, result: FDFM, notes: list[str], path: Path) -> None:
        with atomically(path) as draft:
            draft.write_text(json.dumps([result.to_toml(), notes]))

    def read(self, path: Path) -> Outcome[FDFM]:
        try:
            toml, notes = json.loads(path.read_text())
        except (OSError, ValueError) as error:
            raise InputError(str(error)) from None
        return Outcome(FDFM.parse(toml), "", notes)


@dataclass(frozen=True, eq=False)
class Fitting(Job[Linked]):
    """Fitting a model, with the settings of `FDFM.fit`."""

    model: FDFM | Ensemble
    sampling: dict[str, Any]
    title = "Fitting the series"

    def run(self, seed: list[int]) -> Linked:
        if is_constant(self.curves):
            return Linked.of(constant_fit(self.curves))
        fit = self.model.fit(self.curves, random_seed=seed, progressbar=False, **self.sampling)
        fit.prepare_to_forecast()
        return copy.deepcopy(Linked.of(fit))  # a copy leaves behind what was only needed to fit

    def write(self, result: Linked, notes: list[str], path: Path) -> None:
        attrs, groups = result.contents()
        archive.write(path, attrs | {"notes": json.dumps(notes)}, groups)

    def read(self, path: Path) -> Outcome[Linked]:
        linked, attrs = storage.load_linked(path)
        return Outcome(linked, "", json.loads(attrs["notes"]))


@dataclass(frozen=True)
class Runner:
    """Where jobs run, and where their results are kept.

    Attributes
    ----------
    root : int
        The number from which each job's seed follows.
    is_seeded : bool
        Whether the user gave a seed. If not, a result that was kept under another one will do.
    """

    executor: Executor | None
    folder: Path | None
    root: int
    is_seeded: bool
    progressbar: bool

    def __call__(self, jobs: Mapping[str, Job[Result]]) -> dict[str, Outcome[Result]]:
        done = {name: kept for name, job in jobs.items() if (kept := self._kept(job))}
        left = {name: (job, self.root) for name, job in jobs.items() if name not in done}
        title = next(iter(jobs.values())).title if left and self.progressbar else None
        for name, outcome in run_series(Job.__call__, left, self.executor, title):
            done[name] = outcome
            if self.folder is not None and outcome.result is not None:
                jobs[name].write(outcome.result, outcome.notes, self._path(self.folder, jobs[name]))
        return {name: done[name] for name in jobs}

    def _kept(self, job: Job[Result]) -> Outcome[Result] | None:
        if self.folder is None:
            return None
        try:
            return job.read(self._path(self.folder, job))
        except InputError:
            return None

    def _path(self, folder: Path, job: Job[Result]) -> Path:
        return folder / job.digest(self.root if self.is_seeded else None)
