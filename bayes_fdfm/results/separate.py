"""Series that each have a fit of their own, tied together by their past errors."""

import json
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.zones import as_index, times_of
from bayes_fdfm.notes import for_each_series
from bayes_fdfm.parallel import job_seed, results_by_series, root_seed
from bayes_fdfm.prediction import linking
from bayes_fdfm.results import archive
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import EnsembleFit, contents, members_of, used_regressors

Options = Mapping[str, Mapping[str, Any]]  # of `Fit.forecast`, for each series


class Linked(NamedTuple):
    """A fit, and the recent one-step errors that tie its forecasts to those of others."""

    fit: Estimate | EnsembleFit
    errors: xr.DataArray

    @classmethod
    def of(cls, fit: Estimate | EnsembleFit) -> "Linked":
        return cls(fit, linking.recent_errors(members_of(fit)[0].batch))

    def forecast(
        self, options: Mapping[str, Any], past: xr.DataArray, own_seed: list[int], shared_seed: int
    ) -> Forecast:
        """Its paths go with those of any series that has the same `shared_seed`."""
        # With one seed for all, like series have like simulation errors, which cancel in a spread.
        made = self.fit.forecast(**options, random_seed=shared_seed)
        if options.get("grid") is not None:
            past = past.sel(grid=made.mean["grid"].to_numpy(), method="nearest")
        shuffled = np.random.default_rng(own_seed).permutation(made.paths.to_numpy())
        draws = linking.linked(shuffled, past.to_numpy(), shared_seed)
        return Forecast(made.mean, made.paths.copy(data=draws), made.history)

    def contents(self) -> archive.Contents:
        """The attributes and groups that hold it in a file."""
        attrs, groups = contents(self.fit)
        return attrs, groups | {"errors": self.errors.to_dataset(name="errors")}


@dataclass(frozen=True, eq=False)
class Separate:
    """Fits whose curves end at the same time, and whose errors did so too."""

    members: dict[str, Linked]

    @property
    def tables(self) -> dict[str, xr.DataArray]:
        """Each series' curves, including any that were added."""
        return {name: member.fit.curves for name, member in self.members.items()}

    def fit_of(self, name: str) -> Estimate | EnsembleFit:
        return self.members[name].fit

    def regressors_of(self, name: str) -> list[str]:
        return used_regressors(self.fit_of(name))

    def calendar_of(self, name: str) -> Calendar:
        return members_of(self.fit_of(name))[0].batch.calendar

    def forecasts(
        self, options: Options, rng: np.random.Generator, executor: Executor | None = None
    ) -> dict[str, Forecast]:
        """A forecast of each series, with paths that go together."""
        root = root_seed(rng)
        tasks = {
            name: partial(
                member.forecast, options[name], self._past[name], job_seed(root, name), root
            )
            for name, member in self.members.items()
        }
        return results_by_series(tasks, executor)

    @cached_property
    def _past(self) -> dict[str, xr.DataArray]:
        """Each series' `linking.past_scores`, at the same times."""
        longest = max((member.errors for member in self.members.values()), key=len)
        times = as_index(times_of(longest))
        errors = {name: member.errors.reindex(time=times) for name, member in self.members.items()}
        scores = linking.past_scores({name: own.to_numpy() for name, own in errors.items()})
        return {name: own.copy(data=scores[name]) for name, own in errors.items()}

    def given(self, tables: Mapping[str, xr.DataArray], revise: bool) -> "Separate":
        """The same parameters, with these as each series' curves."""

        def updated(name: str) -> Linked:
            fit, errors = self.members[name]
            return Linked(fit.update(tables[name], revise=revise), errors)

        return Separate(for_each_series(updated, self.members))

    def contents(self) -> archive.Contents:
        """The attributes and groups that hold it in a file."""
        groups: dict[str, xr.Dataset] = {}
        for i, member in enumerate(self.members.values()):
            groups |= archive.nested(f"series_{i}", member.contents())
        return {"series": json.dumps(list(self.members))}, groups
