"""The work on one series of a group, which any worker can do."""

import copy
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm import storage
from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.loadings import Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.errors import InputError, gathering
from bayes_fdfm.examine.traits import is_constant
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import job_seed
from bayes_fdfm.results import archive
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.group import Linked
from bayes_fdfm.table.geometry import has_neighbours
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels

_SD = 1e-9  # of the values' size: the filter needs some noise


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


class Outcome(NamedTuple):
    """A series' fit, or else why it has none; and its warnings."""

    result: Linked | None
    failure: str
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Fitting:
    """Fitting a model to one series with the settings of its ``fit``, as a `Job` for a `Runner`."""

    name: str
    table: Table
    model: FDFM | Auto | Ensemble
    settings: dict[str, Any]

    def __call__(self, root: int) -> Outcome:
        notes: list[str] = []
        try:
            with gathering(notes):
                return Outcome(self.run(job_seed(root, self.name)), "", notes)
        except Exception as error:  # one series may fail in any way, and the rest go on
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return Outcome(None, f"{kind}{error}", notes)

    def run(self, seed: list[int]) -> Linked:
        if is_constant(self.table):
            return Linked.of(constant_fit(self.table))
        fit = self.model.fit(self.table, random_seed=seed, progressbar=False, **self.settings)
        fit.prepare_to_forecast()
        return copy.deepcopy(Linked.of(fit))  # a copy leaves behind what was only needed to fit

    def failed(self, reason: str) -> Outcome:
        return Outcome(None, reason, [])

    def identity(self) -> str:
        return repr((self, self.table.digest()))

    def write(self, result: Outcome, path: Path) -> None:
        if result.result is not None:
            contents = result.result.contents()
            contents.attrs["notes"] = json.dumps(result.notes)
            archive.write(path, contents)

    def read(self, path: Path) -> Outcome | None:
        with suppress(InputError), storage.opened(path) as contents:
            return Outcome(storage.linked(contents), "", json.loads(contents.attrs["notes"]))
        return None
