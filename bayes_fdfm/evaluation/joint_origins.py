"""The unit of work of a backtest of several series, which scores each of them and their total."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayes_fdfm.classical.base import Fitted
from bayes_fdfm.components.poisson import observed_rates
from bayes_fdfm.data import several
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.table import EXPOSURES, Table
from bayes_fdfm.data.totals import TOTAL, left_out_of_total, total_of
from bayes_fdfm.errors import naming
from bayes_fdfm.evaluation.origins import (
    FIELDS,
    PATHS,
    Bayesian,
    Results,
    Run,
    check_known,
    failing,
    scored,
)
from bayes_fdfm.notes import for_each_series, gathering
from bayes_fdfm.parallel import job_seed
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.pooled import EnsembleFit, used_regressors

JointFit = GroupFit | Estimate | EnsembleFit


@runtime_checkable
class Grouped(Protocol):
    """A `Group`, whose fit serves many origins."""

    common: bool

    def fit(self, curves: Any, *, horizon: int, **settings: Any) -> GroupFit: ...


def with_total(curves: xr.DataArray) -> xr.DataArray:
    """The values of (time, series, grid) curves, and their sum too, unless they are rates."""
    values = curves.reset_coords(drop=True)
    if EXPOSURES in curves.coords or TOTAL in curves.indexes[SERIES]:
        return values
    total = total_of(values, left_out_of_total(values)).expand_dims({SERIES: [TOTAL]}, axis=1)
    return xr.concat([values, total], SERIES)


@dataclass(frozen=True, eq=False)
class JointRun(Run):
    """Its curves are (time, series, grid). `settings` are the sampler's, as the user gave them.

    A forecaster that takes one table is fitted to each series apart, unless it has ``is_joint``.
    """

    settings: dict[str, Any]

    @cached_property
    def outcomes(self) -> xr.DataArray:
        return with_total(self.curves)

    @cached_property
    def _counted(self) -> list[str]:
        """The series in the total."""
        return list(self.curves.indexes[SERIES].drop(list(left_out_of_total(self.curves))))

    def __call__(self, root: int) -> Results:
        shape = (len(FIELDS), len(self.origins), len(self.horizons), *self.outcomes.shape[1:])
        results = Results(np.full(shape, np.nan), {}, [])
        latest: tuple[JointFit, int] | None = None
        with gathering(results.notes):
            for i, origin in enumerate(self.origins):
                rng = np.random.default_rng(job_seed(root, origin))
                earlier = latest if i % self.refit_every else None
                latest = None  # after a failure, the next origin fits afresh
                with failing(results, origin):
                    if isinstance(self.forecaster, Grouped | Bayesian):
                        fit = self._bayesian_fit(origin, earlier, rng)
                        latest = fit, origin
                        made = self._by_fit(fit, origin, rng)
                    else:
                        made = self._by_method(origin, rng)
                    self._score_all(results, origin, made, rng)
        return results

    def _future(self, origin: int) -> xr.DataArray:
        return self.curves[origin : origin + self.steps(origin)[-1]]

    def _bayesian_fit(
        self, origin: int, earlier: tuple[JointFit, int] | None, rng: np.random.Generator
    ) -> JointFit:
        if earlier is None:
            model: Any = self.forecaster
            options = {"random_seed": rng, "progressbar": False, **self.settings}
            if "horizon" in inspect.signature(model.fit).parameters:  # it may search
                options["horizon"] = self.horizons[-1]
            return model.fit(self.past(origin), **options)
        fit, known = earlier
        with gathering([]):  # that a refit is due; the backtest has its own schedule
            return fit.update(self.curves[known:origin])

    def _by_fit(self, fit: JointFit, origin: int, rng: np.random.Generator) -> dict[str, Forecast]:
        future = self._future(origin)
        known: dict[str, dict[str, xr.DataArray]] = {}
        for name, used in _regressors_by_series(fit, future.indexes[SERIES]).items():
            with naming(name):
                for key in used:
                    own = _known(future.sel({SERIES: name}, drop=True), key)
                    known.setdefault(key, {})[name] = own
        made: Any = fit.forecast(len(future), regressors=known, n_paths=PATHS, random_seed=rng)
        return {name: made.sel(series=name) for name in made.series}

    def _by_method(self, origin: int, rng: np.random.Generator) -> dict[str, Forecast]:
        past = self.past(origin)
        steps = len(self._future(origin))
        options: dict[str, Any] = {"n_paths": PATHS, "random_seed": rng}
        if getattr(self.forecaster, "is_joint", False):
            made: Any = self.forecaster.fit(past).forecast(steps, **options)
            return {name: made.sel(series=name) for name in made.series}
        tables = several.unstacked(past)

        def forecast(name: str) -> Forecast:
            fit = self.forecaster.fit(tables[name])
            return (
                fit.forecast(steps, **options) if isinstance(fit, Fitted) else fit.forecast(steps)
            )

        return for_each_series(forecast, (k for k, x in tables.items() if x.notnull().any()))

    def _score_all(
        self, results: Results, origin: int, made: dict[str, Forecast], rng: np.random.Generator
    ) -> None:
        future = self._future(origin)
        grid = future["grid"].to_numpy()
        means = {}
        paths = {}
        for name, forecast in made.items():
            means[name] = forecast.mean.reindex(grid=grid).to_numpy()
            paths[name] = means[name][None]
            if forecast.draws is not None:
                draws = forecast.draws.reindex(grid=grid).to_numpy()
                table = Table.of(future.sel({SERIES: name}))
                observed = observed_rates(np.nan_to_num(draws), table, rng)
                paths[name] = np.where(np.isnan(draws), np.nan, observed)
        names = self.outcomes.indexes[SERIES]
        if len(names) > future.sizes[SERIES] and made.keys() >= set(self._counted):
            means[TOTAL] = np.sum([means[name] for name in self._counted], axis=0)
            paths[TOTAL] = np.sum([paths[name] for name in self._counted], axis=0)
        row = self.origins.index(origin)
        for name, own in paths.items():
            column = names.get_loc(name)
            for j, h in enumerate(self.steps(origin)):
                outcome = self.outcomes.to_numpy()[origin + h - 1, column]
                fields = scored(own[:, h - 1], outcome, self.level) | {"mean": means[name][h - 1]}
                for field, values in fields.items():
                    results.values[FIELDS.index(field), row, j, column] = values


def _regressors_by_series(fit: JointFit, names: Iterable[str]) -> dict[str, list[str]]:
    """Those that it uses. A group leaves out any series that failed."""
    if isinstance(fit, GroupFit):
        return {name: fit.fits.regressors_of(name) for name in fit}
    return dict.fromkeys(names, used_regressors(fit))


def _known(future: xr.DataArray, name: str) -> xr.DataArray:
    """A regressor's future. What is unknown of it may reach only cells that are not scored."""
    check_known(future, name)
    values = future[name].reset_coords(drop=True)
    return values.fillna(np.nan_to_num(values.mean()))
