"""Series that follow a common curve, each with a departure from it that reverts."""

import json
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.components.bounded import limits_of
from bayes_fdfm.data import stacks
from bayes_fdfm.data.aliases import Curves, Positions, Seed
from bayes_fdfm.data.closure import Closure
from bayes_fdfm.data.common_curve import CommonCurve
from bayes_fdfm.data.domain import as_positions
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.regressors import by_name, matched
from bayes_fdfm.data.table import Table
from bayes_fdfm.errors import InputError
from bayes_fdfm.prediction import future
from bayes_fdfm.results import archive
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import EnsembleFit, members_of
from bayes_fdfm.results.separate import Options, Separate

COMMON = "(common curve)"  # its name among the fits
_PATHS = 1000


@dataclass(frozen=True, eq=False)
class Common:
    """It offers what `Separate` does.

    Attributes
    ----------
    split : CommonCurve
    fits : Separate
        Of the common curve, and of each series' departure.
    sources : dict
        The curves of all the series behind the common one, even any whose own fit failed.
    """

    split: CommonCurve
    fits: Separate
    sources: dict[str, xr.DataArray]

    @property
    def tables(self) -> dict[str, xr.DataArray]:
        return {name: table for name, table in self.sources.items() if name in self.fits.members}

    def fit_of(self, name: str) -> "SeriesFit":
        members = {key: self.fits.members[key] for key in (COMMON, name)}
        return SeriesFit(replace(self, fits=Separate(members)), name)

    def regressors_of(self, name: str) -> list[str]:
        used = (key for each in (COMMON, name) for key in self.fits.regressors_of(each))
        return list(dict.fromkeys(used))

    def calendar_of(self, name: str) -> Calendar:
        return self.fits.calendar_of(name)

    def forecasts(
        self, options: Options, rng: np.random.Generator, executor: Executor | None = None
    ) -> dict[str, Forecast]:
        if any(own.get("given") is not None for own in options.values()):
            raise InputError(
                "with common=True a series has no fit of its own to take a scenario; fit the "
                "group without it"
            )
        shared = dict(next(iter(options.values())))
        wanted = None if shared.get("grid") is None else as_positions(shared["grid"])
        if wanted is not None:  # with the ages from which a table is closed
            shared["grid"] = np.union1d(wanted, self.fits.tables[COMMON]["grid"])
        known = {name: by_name(own.get("regressors")) for name, own in options.items()}
        each = {COMMON: shared | {"regressors": self._mean_regressors(known, shared)}}
        for name, own in known.items():
            used = {key: own[key] for key in self.fits.regressors_of(name) if key in own}
            each[name] = shared | {"regressors": used}
        made = self.fits.forecasts(each, rng, executor)
        common = made.pop(COMMON)
        return {name: self._combined(name, common, made[name], wanted) for name in made}

    def given(self, tables: Mapping[str, xr.DataArray], revise: bool) -> "Common":
        """A late series' values change the common curve at their time, so that is revised."""
        sources = stacks.on_one_calendar(self.sources | dict(tables))
        sound = self.split.screened(sources, self.sources)
        common = self.split.of(sound)
        parts = {name: self.split.departure(name, sound[name], common) for name in tables}
        return Common(self.split, self.fits.given(parts | {COMMON: common}, True), sources)

    def contents(self) -> archive.Contents:
        attrs, groups = self.fits.contents()
        names = {name: table.name for name, table in self.sources.items()}
        attrs |= {
            "common": json.dumps(asdict(self.split)),
            "sources": json.dumps(names, default=str),
        }
        for i, table in enumerate(self.sources.values()):
            groups[f"source_{i}"] = archive.curves_group(table)
        return attrs, groups

    def _mean_regressors(
        self, known: Mapping[str, dict[str, Any]], options: Mapping[str, Any]
    ) -> dict[str, np.ndarray]:
        """The common curve's: the means of the series' own, at the times of the forecast."""
        batch = members_of(self.fits.fit_of(COMMON))[0].batch
        first = future.count_known(batch.curves, options.get("origin"))
        stop = first + options["horizon"]
        ahead = future.with_empty_rows(batch, first, stop)[first:stop]
        means = {}
        for key in self.fits.regressors_of(COMMON):
            what = f"regressor {key!r}"
            is_curve = ahead[key].ndim == 2
            if each := [matched(ahead, x[key], what, is_curve) for x in known.values() if key in x]:
                means[key] = np.mean(each, axis=0)
        return means

    def _combined(
        self, name: str, common: Forecast, departure: Forecast, wanted: np.ndarray | None
    ) -> Forecast:
        history = self.sources[name][: len(departure.history)]
        table = Table.of(history)
        grid = departure.mean["grid"].to_numpy()
        values = self.split.combined(
            name,
            common.paths.sel(grid=grid).to_numpy(),
            departure.paths.to_numpy(),
            is_counted=table.exposures is not None,
        )
        if closure := Closure.of(self.split.closed_above, table):
            values = closure.applied(values, grid, np.zeros(len(grid)))
        bounds = members_of(self.fits.fit_of(COMMON))[0].model.bounds
        if isinstance(bounds, tuple) and name not in self.split.constant:
            # Of a curve that was divided by the series' sizes, only a bound at zero is theirs too.
            lower, upper = (None if self.split.sizes and bound else bound for bound in bounds)
            values = np.clip(values, *limits_of((lower, upper)))
        draws = departure.paths.copy(data=values).rename(history.name)
        draws = draws if wanted is None else draws.sel(grid=wanted)
        return Forecast(draws.mean("sample", skipna=False, keep_attrs=True), draws, history)


@dataclass(frozen=True, eq=False, repr=False)
class SeriesFit:
    """One series of a group that has a common curve."""

    parts: Common
    name: str

    @property
    def curves(self) -> xr.DataArray:
        return self.parts.sources[self.name]

    @property
    def common(self) -> Estimate | EnsembleFit:
        """The fit of the common curve."""
        return self.parts.fits.fit_of(COMMON)

    @property
    def departure(self) -> Estimate | EnsembleFit:
        """The fit of this series' departure from it: a ratio for counts, or else a difference."""
        return self.parts.fits.fit_of(self.name)

    def forecast(
        self,
        horizon: int,
        grid: Positions = None,
        *,
        exposures: Curves | None = None,
        n_paths: int = _PATHS,
        random_seed: Seed = None,
        **options: Any,
    ) -> Forecast:
        """As `Fit.forecast`, without scenarios."""
        rng = np.random.default_rng(random_seed)
        options |= {"horizon": horizon, "grid": grid, "n_paths": n_paths}
        made = self.parts.forecasts({self.name: options}, rng)[self.name]
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)

    def __repr__(self) -> str:
        return f"<SeriesFit of {self.name!r}>\ncommon: {self.common}\ndeparture: {self.departure}"
