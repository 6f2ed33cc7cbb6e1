"""What Bayesian and EM fits have in common."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.dynamics import Process
from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Curves, Positions, Regressors, Seed
from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.plausibility import check_scenario, check_units
from bayes_fdfm.data.regressors import warn_unused
from bayes_fdfm.data.screening import Screening, warn_of
from bayes_fdfm.defaults import screening
from bayes_fdfm.errors import check_count, check_level, warn
from bayes_fdfm.inference.linearisation import Linearisation
from bayes_fdfm.prediction import effects, future, moments, paths, scenarios, updating
from bayes_fdfm.prediction.arrivals import Arrival, unpacked
from bayes_fdfm.prediction.bands import summarise
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.prediction.completion import ready_to_draw
from bayes_fdfm.prediction.observing import observing, taking
from bayes_fdfm.prediction.resuming import latest_checkpoint
from bayes_fdfm.results import archive
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.future import Scenario
from bayes_fdfm.results.news import News, explain
from bayes_fdfm.results.shapes import as_users_see_it, shaped
from bayes_fdfm.results.simulation import grid_at, simulate
from bayes_fdfm.specification import Specification

_SUMMARY_PATHS = 1000  # behind the bands of in-sample quantities
_HELD_CELLS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Parameters estimated for a model, and the curves seen so far.

    Attributes
    ----------
    model : FDFM
    curves : DataArray (time, grid)
        All the curves, including any added by `update`. Several series lie side by side here, as
        one table; what the methods return has the dim ``series`` instead. Likewise a surface
        has a column for each cell, whose two positions are the parts of a complex number.
    fitted_curves : DataArray (time, grid)
        Those that the parameters were estimated on, with gaps for the readings in `set_aside`.
    parameters : Dataset
        With leading dims (chain, draw), in the data's transformed units.
    """

    model: Specification
    curves: xr.DataArray
    fitted_curves: xr.DataArray
    parameters: xr.Dataset
    # What was derived from the curves. `load` passes these, so that nothing is derived again.
    constants: Constants = field(default_factory=Constants, kw_only=True)
    linearisations: tuple[Linearisation, ...] = field(default=(), kw_only=True)
    checkpoint: Checkpoint = field(default=BEGINNING, kw_only=True)

    @cached_property
    def batch(self) -> Batch:
        """The fit as a batch of state-space systems."""
        batch = Batch.of(self.model, self.parameters, self.fitted_curves)
        batch = replace(batch, constants=self.constants, linearisations=self.linearisations)
        batch = observing(batch, self._sound)
        return replace(batch, linearisations=batch.linearised())

    @cached_property
    def _screening(self) -> Screening:
        return screening(self.model, self.curves, self.fitted_curves)

    @cached_property
    def _sound(self) -> xr.DataArray:
        """The curves, with gaps for what is set aside."""
        return self._screening.applied()

    @property
    def set_aside(self) -> pd.DataFrame:
        """The false readings that the model takes as gaps, though `curves` keeps them.

        The columns are ``time``, ``position``, ``regressor``, ``value`` and ``reason``.
        """
        return self._screening.to_frame()

    @cached_property
    def _latest(self) -> Checkpoint:
        """The `checkpoint`, moved up to the last curves. The first one costs a pass over all."""
        return latest_checkpoint(self.batch, self.checkpoint)

    def prepare_to_forecast(self) -> None:
        """Make now the pass over all the curves that the first forecast or update would make."""
        _ = self._latest

    def forecast(
        self,
        horizon: int,
        grid: Positions = None,
        *,
        noise: bool = True,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        given: Curves | Mapping[Any, Any] | None = None,
        origin: Any = None,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate the next curves, with the uncertainty of the parameters, factors and noise.

        Parameters
        ----------
        horizon : int
            How many curves.
        grid : sequence of float, optional
            Any positions, observed or not. By default, those of the data. For a surface they are by
            axis, as in ``{"days": [45], "moneyness": [0.97]}``.
        noise : bool
            Forecast the curves as they will be observed. If False, the smooth curves beneath.
        regressors : DataFrame or dict, optional
            The future values of the model's regressors, by date or row by row.
        exposures : table, optional
            Those of the future, for a fit to counts. The forecast is then of counts, not rates.
        given : table, dict or file, optional
            A scenario: future values, NaN where free, by date or step by step, as in
            ``{3: [4.0, 4.5]}`` for position 3. The paths are conditioned on them exactly, with the
            parameters as fitted, and ``.scenario`` says how unlikely they are. A file or a series
            is read as in `update`.
        origin : time, optional
            Forecast from the curves up to then, with the same parameters, which have seen the
            later ones. Regressors are those in the fit, unless others are passed.
        n_paths : int, optional
            By default as many as the posterior draws, and at least 1,000; 4,000 for an EM fit.
            Unless it is given, a short forecast from a long history uses a quarter of the draws.
        random_seed : int or Generator, optional
        """
        if given is not None:
            given, regressors = self._unpacked(given, regressors)
        known = future.count_known(self.curves, origin)
        batch = self.batch if known == len(self.curves) else self._at_origin(known)
        curves = future.extended(batch, known, horizon, regressors)
        rows = slice(known, known + horizon)
        if given is not None:
            supposed = scenarios.scenario_values(curves, batch.calendar, rows, given)
            if self.model.screen:
                check_scenario(curves[rows].copy(data=supposed), self._sound)
            curves[rows] = supposed if batch.shift is None else batch.shift.undone(supposed, known)
        batch = batch.on(curves, n_real=known)
        rng = np.random.default_rng(random_seed)
        wanted = paths.asked_for(self.batch, grid)
        checkpoint = self._latest if origin is None else self.checkpoint
        made = simulate(batch, checkpoint, rows, self._sound[:known], wanted, noise, n_paths, rng)
        if given is not None:
            scenarios.warn_of_unused(batch, rows)
            values = shaped(curves[rows].reset_coords(drop=True).copy(data=supposed))
            scenario = Scenario(values, *scenarios.distance_and_probability(batch, rows))
            made = replace(made, scenario=scenario)
        made = as_users_see_it(made)
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)

    def nowcast(
        self,
        grid: Positions = None,
        *,
        noise: bool = True,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Complete the last curve: the afternoon, given the morning. Arguments as in `forecast`."""
        n = len(self.curves)
        rng = np.random.default_rng(random_seed)
        wanted = paths.asked_for(self.batch, grid)
        rows = slice(n - 1, n)
        made = simulate(self.batch, self._latest, rows, self._sound, wanted, noise, n_paths, rng)
        return as_users_see_it(made)

    def update(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        revise: bool = False,
    ) -> Self:
        """A new fit with the same parameters and more data: new curves, or more of an old one.

        They may be a file, or a series that is not yet cut: it is read as the fitted curves were,
        with any regressors beside it. Rows without time labels follow the last curve. Where the
        fitted curves' positions move, these may have new ones.

        No MCMC is run, and this fit is not changed. A value that differs from the fit's is refused,
        unless `revise` says that it is a correction; and so is a time that leaps far ahead. A
        regressor's newer value replaces its older one. A `FitWarning` names any readings that are
        `set_aside`, and says when a refit is due.
        """
        used = self.model.mean.names(self.fitted_curves)
        warn_unused(regressors, used)
        arrival = Arrival(curves, regressors, exposures, revise)
        merged = arrival.added_to(self.curves, self.batch.calendar, used)
        self._check_units(merged, used)
        updated = replace(self._on_grid_of(merged), curves=merged, checkpoint=self._latest)
        warn_of(updated.set_aside, self.set_aside)
        updated.batch.warn_of_holidays(slice(len(self.curves), None))
        updated.batch.warn_of_shocks(slice(len(self.curves), None))
        if updated.refit_due:
            warn(f"a refit is due: {updated.refit_due}")
        return updated

    def news(
        self,
        curves: Curves,
        horizon: int = 1,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        revise: bool = False,
    ) -> News:
        """Why the forecast would move if these curves were added, value by value.

        The forecast is of the `horizon` curves after them. `regressors` cover both, by date or row
        by row; the other arguments are those of `update`.
        """
        curves, regressors = self._unpacked(curves, regressors)
        names = self.model.mean.names(self.fitted_curves)
        n = len(self.curves)
        arrival = Arrival(curves, None, exposures, revise)
        merged = arrival.added_to(self.curves, self.batch.calendar, names)
        if (wider := self._on_grid_of(merged)) is not self:
            return wider.news(merged, horizon, regressors=regressors, revise=revise)
        found = screening(self.model, merged, self.fitted_curves)
        warn_of(found.to_frame(), self.set_aside)
        merged = found.applied()
        if (shift := self.batch.shift) is not None:
            merged = merged.copy(data=shift.undone(merged.to_numpy()))
        merged = taking(self.batch, merged).curves
        rows = slice(len(merged), len(merged) + check_count("horizon", horizon, 1, limits.HORIZON))
        whole = future.with_empty_rows(self.batch.on(merged), rows.start, rows.stop)
        if names:
            known = future.extended(self.batch.on(merged), n, rows.stop - n, regressors)
            whole = known.copy(data=whole.to_numpy())
        old = np.pad(
            self.batch.curves.to_numpy(), ((0, rows.stop - n), (0, 0)), constant_values=np.nan
        )
        return explain(self.batch.on(whole), old, rows)

    def impulse_response(self, horizon: int, *, level: float = 0.9) -> xr.Dataset:
        """What a shock of one sd to each factor, in the next period, does to the curves.

        Returns the ``mean``, ``sd``, ``lower`` and ``upper`` (factor, step, grid) on the model's
        scale; step 0 is the impact. Correlated shocks are made independent in the factors' order.
        """
        batch, rows = self._ahead(check_count("horizon", horizon, 0, limits.HORIZON) + 1, 1000)
        variables = summarise(moments.responses(batch, rows), level, ["factor", "step", "grid"])
        coords = {"factor": self.parameters["factor"], "step": range(horizon + 1)}
        return shaped(xr.Dataset(variables, coords | {"grid": self.curves["grid"]}, self._scale()))

    def variance_decomposition(
        self, horizon: int, *, regressors: Regressors = None
    ) -> xr.DataArray:
        """(source, step, grid): the shares of the forecast's variance, on the model's scale.

        The sources are each factor's shocks; the noise, with the doubt that it leaves about today's
        factors; and the parameters. Regressors that are not passed are taken at their averages.
        """
        batch, rows = self._ahead(check_count("horizon", horizon, 1, limits.HORIZON), 400)
        if regressors is not None:
            batch = batch.on(future.extended(self.batch, rows.start, horizon, regressors))
        parts = moments.variances(batch, rows)
        sources = [*(f"factor {k + 1}" for k in range(self.model.n_factors)), "noise", "parameters"]
        coords = {"source": sources, "step": range(1, horizon + 1), "grid": self.curves["grid"]}
        shares = parts / parts.sum(axis=0)
        return shaped(xr.DataArray(shares, coords, list(coords), "share", self._scale()))

    def effects(self, *, level: float = 0.9) -> dict[str, xr.Dataset]:
        """By name, what each season and regressor adds to the curves, on the model's scale.

        Each has the ``mean``, ``sd``, ``lower`` and ``upper`` by grid and by ``case``; or by
        ``value`` for a `Nonlinear` regressor, or ``day_of_year``. The "cohort" effect is by
        ``cohort`` alone.
        """
        summaries = effects.summaries(self.batch, level)
        return {name: shaped(x).assign_attrs(self._scale()) for name, x in summaries.items()}

    @cached_property
    def refit_due(self) -> str | None:
        """Why the curves added by `update` call for a refit, or None if they do not."""
        return updating.refit_reason(self.batch, self._sound, self.checkpoint)

    def loadings(self, grid: Positions = None, *, level: float = 0.9, lag: int = 0) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (factor, grid) of the loading curves.

        With `lag`, they are those of the factors so many steps earlier; see ``Spline(lags=)``.
        """
        wanted = paths.asked_for(self.batch, grid)
        draws = self.batch.draws
        if check_count("lag", lag, 0, self.model.loadings.n_delays):
            draws = {"loadings": draws["lagged_loadings"][:, lag - 1]}
        values = (
            draws["loadings"]
            if wanted is None
            else self.model.loadings.anywhere(draws, self.batch.table.domain, wanted.grid)
        )
        coords = {"factor": self.parameters["factor"], "grid": grid_at(self.curves, wanted)}
        return shaped(xr.Dataset(summarise(values, level, ["factor", "grid"]), coords))

    def factors(
        self, *, level: float = 0.9, movement: bool = False, random_seed: Seed = None
    ) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (time, factor) of the factors.

        Their overall level trades off with the mean curve. `movement` leaves that doubt out.
        """
        draws = paths.with_means(*self._factor_paths(np.random.default_rng(random_seed)))
        if movement:
            draws = draws - draws.mean(axis=1, keepdims=True) + draws.mean(axis=(0, 1))
        coords = {"time": self.curves.indexes["time"], "factor": self.parameters["factor"]}
        return xr.Dataset(summarise(draws, level, ["time", "factor"]), coords)

    def volatility(self, *, level: float = 0.9) -> xr.Dataset:
        """The same summary (time, factor) of the innovation sds; see ``varying_scale``."""
        return self._over_time(lambda process: np.linalg.norm(process.shock, axis=2), level)

    def persistence(self, *, level: float = 0.9) -> xr.Dataset:
        """The same summary of the sum of each factor's own AR coefficients; see ``varying_ar``."""
        K = self.model.n_factors
        p = self.model.dynamics.n_lags

        def own_sum(process: Process) -> np.ndarray:
            return np.einsum("tklk->tk", process.coefficients[..., : p * K].reshape(-1, K, p, K))

        return self._over_time(own_sum, level)

    def smooth(
        self,
        grid: Positions = None,
        *,
        noise: bool = False,
        level: float = 0.9,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (time, grid) of the curves given all data.

        This fills gaps, and gives whole series at positions that were never observed. With `noise`,
        it describes what would have been observed, and observed cells keep their values.
        """
        check_level(level)
        wanted = paths.asked_for(self.batch, grid)
        rng = np.random.default_rng(random_seed)
        batch, states = self._factor_paths(rng)
        n = len(self.curves)
        coordinate = grid_at(self.curves, wanted)
        positions = None if wanted is None else wanted.grid
        size = max(_HELD_CELLS // (len(states.factors) * len(coordinate)), 1)
        parts = []
        for start in range(0, n, size):
            rows = slice(start, min(start + size, n))
            draws = paths.curve_paths(batch, states, rows, positions, noise, rng)
            parts.append(xr.Dataset(summarise(draws, level, DIMS)))
        coords = {"time": self.curves.indexes["time"], "grid": coordinate}
        return shaped(xr.concat(parts, "time").assign_coords(coords))

    def save(self, path: str | Path) -> None:
        """Write one netCDF file for `load` and ArviZ. A failure leaves `path` as it was."""
        archive.write(path, *self.contents())

    def contents(self) -> tuple[dict[str, str], dict[str, xr.Dataset]]:
        """The attributes and groups of the saved file."""
        attrs = {"model": self.model.to_toml()}
        groups = {"posterior": self.parameters}
        if self.curves.name is not None:
            attrs["name"] = json.dumps(self.curves.name, default=str)
        groups["curves"] = archive.curves_group(self.curves)
        groups["fitted_curves"] = archive.curves_group(self.fitted_curves)
        groups |= archive.checkpoint_groups(self._latest)
        return attrs, groups | archive.derived_groups(self.batch, "")

    def __getstate__(self) -> dict[str, Any]:
        """For another process, or a light copy: the fields, and what is slow to find again."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        found = vars(self)
        if "batch" in found:
            state["linearisations"] = self.batch.linearisations
        if "_latest" in found:
            state["checkpoint"] = self._latest
        return state | {name: found[name] for name in ("left_out",) if name in found}

    def _unpacked(self, data: Any, regressors: Regressors) -> tuple[Any, Regressors]:
        return unpacked(data, self.curves, self.model.mean.names(self.fitted_curves), regressors)

    def _on_grid_of(self, curves: xr.DataArray) -> Self:
        """The same fit, with the columns that positions which move have added to these curves."""
        grid = curves["grid"]
        if len(grid) == self.curves.sizes["grid"]:
            return self
        own, fitted = (
            table.reindex(grid=grid).assign_coords(grid=grid)
            for table in (self.curves, self.fitted_curves)
        )
        parameters = updating.on_wider_grid(self.batch, self.parameters, grid)
        return replace(self, curves=own, fitted_curves=fitted, parameters=parameters)

    def _at_origin(self, known: int) -> Batch:
        """The batch, with only such a change of level as had shown itself in the first curves."""
        curves = self._sound.copy()
        curves[known:] = np.nan
        return observing(replace(self.batch, shift=None), curves)

    def _check_units(self, merged: xr.DataArray, names: list[str]) -> None:
        for name in names if self.model.screen else ():
            new = merged[name].where(merged[name] != self.curves[name].reindex_like(merged[name]))
            check_units(name, new.to_numpy(), self.batch.curves[name].to_numpy())

    def _summary_batch(self) -> tuple[Batch, int]:
        cells = len(self.curves) * self.model.n_factors
        n_paths = int(np.clip(2 * _HELD_CELLS // cells, 100, _SUMMARY_PATHS))
        return self.batch.thinned(n_paths), n_paths

    def _factor_paths(self, rng: np.random.Generator) -> tuple[Batch, paths.States]:
        n_paths = self._summary_batch()[1]
        batch = ready_to_draw(
            self.batch, BEGINNING, slice(0, len(self.curves)), n_paths, n_paths, rng
        )
        return batch, paths.factor_paths(batch, 0, n_paths, rng)

    def _over_time(self, statistic: Callable[[Process], np.ndarray], level: float) -> xr.Dataset:
        batch = self._summary_batch()[0]
        shape = (len(self.curves), self.model.n_factors)
        design = batch.assembly.design["dynamics"]
        draws = [
            np.broadcast_to(statistic(self.model.dynamics.process(d, design)), shape) for d in batch
        ]
        coords = {"time": self.curves.indexes["time"], "factor": self.parameters["factor"]}
        return xr.Dataset(summarise(np.array(draws), level, ["time", "factor"]), coords)

    def _scale(self) -> dict[str, str]:
        name = self.batch.transform.name
        return {"transform": name} if name else {}

    def _ahead(self, steps: int, n_draws: int) -> tuple[Batch, slice]:
        n = len(self.curves)
        return self.batch.on(future.with_empty_rows(self.batch, n, n + steps)).thinned(
            n_draws
        ), slice(n, n + steps)
