"""The work on one series of a group, which any worker can do."""

import copy
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from bayes_fdfm import storage
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.search import Auto
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.loadings import Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.errors import InputError, gathering
from bayes_fdfm.examine.traits import is_constant
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import job_seed
from bayes_fdfm.results import archive
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.group import Linked
from bayes_fdfm.table.geometry import has_neighbours
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels

_SD = 1e-9  # of the values' size: the filter needs some noise

Made = TypeVar("Made")


def constant_fit(curves: Table) -> EMFit:
    """A fit that forecasts the curve that there has always been."""
    loadings = Spline() if has_neighbours(curves.domain) else Unsmoothed()
    plain = FDFM(1, loadings, AR(), Noise(), MeanCurve(), transform=None, bounds=None)
    level = np.nanmax(curves.values, axis=0)
    sd = _SD * (np.abs(level).max() or 1.0)
    point = xr.Dataset(
        {
            "loadings": (("factor", "grid"), np.full((1, len(level)), len(level) ** -0.5)),
            "innovation_sd": ("factor", [sd]),
            "ar": (("factor", "lag"), [[0.0]]),
            "mean_curve": ("grid", level),
            "noise_sd": sd,
        },
        {"factor": [1], "lag": [1], "grid": plain_labels(curves.domain)},
    )
    draws = point.expand_dims(chain=[0], draw=[0])
    return EMFit(plain, curves, curves, draws, True, 0, float(len(level)), False)


class Outcome(NamedTuple, Generic[Made]):
    """A job's result, or else why it has none; and its warnings."""

    result: Made | None
    failure: str
    notes: list[str]


@dataclass(frozen=True, eq=False)
class SeriesJob(Generic[Made]):
    """Something to do with one series' curves, as a `Job` for a `Runner`."""

    name: str
    table: Table

    def run(self, seed: list[int]) -> Made:
        raise NotImplementedError

    def contents(self, result: Made) -> Contents:
        raise NotImplementedError

    def restored(self, contents: Contents) -> Made:
        raise NotImplementedError

    def __call__(self, root: int) -> Outcome[Made]:
        notes: list[str] = []
        try:
            with gathering(notes):
                return Outcome(self.run(job_seed(root, self.name)), "", notes)
        except Exception as error:  # one series may fail in any way, and the rest go on
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return Outcome(None, f"{kind}{error}", notes)

    def failed(self, reason: str) -> Outcome[Made]:
        return Outcome(None, reason, [])

    def identity(self) -> str:
        return repr((self, self.table.digest()))

    def write(self, result: Outcome[Made], path: Path) -> None:
        if result.result is not None:
            contents = self.contents(result.result)
            contents.attrs["notes"] = json.dumps(result.notes)
            archive.write(path, contents)

    def read(self, path: Path) -> Outcome[Made] | None:
        with suppress(InputError), storage.opened(path) as contents:
            return Outcome(self.restored(contents), "", json.loads(contents.attrs["notes"]))
        return None


@dataclass(frozen=True, eq=False)
class Search(SeriesJob[FDFM]):
    """The job of choosing a model for one series."""

    auto: Auto
    horizon: int
    reserve: int

    def run(self, seed: list[int]) -> FDFM:
        reserve = min(self.reserve, len(self.table) // 3)  # a short series cannot spare them all
        return self.auto.select(
            self.table, None, self.horizon, reserve=reserve, progressbar=False
        ).model

    def contents(self, result: FDFM) -> Contents:
        return Contents({"model": result.to_toml()}, {}, {})

    def restored(self, contents: Contents) -> FDFM:
        return FDFM.parse(contents.attrs["model"])


@dataclass(frozen=True, eq=False)
class Fitting(SeriesJob[Linked]):
    """Fitting a model, with the settings of `FDFM.fit`."""

    model: FDFM | Ensemble
    sampling: dict[str, Any]

    def run(self, seed: list[int]) -> Linked:
        if is_constant(self.table):
            return Linked.of(constant_fit(self.table))
        fit = self.model.fit(self.table, random_seed=seed, progressbar=False, **self.sampling)
        fit.prepare_to_forecast()
        return copy.deepcopy(Linked.of(fit))  # a copy leaves behind what was only needed to fit

    def contents(self, result: Linked) -> Contents:
        return result.contents()

    def restored(self, contents: Contents) -> Linked:
        return storage.linked(contents)
