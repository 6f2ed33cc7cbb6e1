"""What Bayesian and EM fits have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from bayes_fdfm.components.dynamics import Process
from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Curves, Positions, Regressors, Seed
from bayes_fdfm.data.calendar import following, infer_calendar, label
from bayes_fdfm.data.curves import DIMS, as_positions, warn_unused, with_regressors
from bayes_fdfm.data.zones import as_index, times_of
from bayes_fdfm.errors import InputError, check_count, check_level, listing, warn
from bayes_fdfm.results import archive, paths, updating
from bayes_fdfm.results.bands import summarise
from bayes_fdfm.results.batch import Batch
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.specification import Specification

_PATHS = 4000  # in a forecast
_SUMMARY_PATHS = 1000  # behind the bands of in-sample quantities
_HELD_CELLS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Parameters estimated for a model, and the curves seen so far.

    Attributes
    ----------
    model : FDFM
    curves : DataArray (time, grid)
        All the curves, including any added by `update`.
    fitted_curves : DataArray (time, grid)
        Those that the parameters were estimated on.
    parameters : Dataset
        With leading dims (chain, draw), in the data's transformed units.
    """

    model: Specification
    curves: xr.DataArray
    fitted_curves: xr.DataArray
    parameters: xr.Dataset

    @cached_property
    def batch(self) -> Batch:
        """The fit as a batch of state-space systems."""
        return Batch.of(self.model, self.parameters, self.curves, len(self.fitted_curves))

    def forecast(
        self,
        horizon: int,
        grid: Positions = None,
        *,
        noise: bool = True,
        regressors: Regressors = None,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate the next curves, with the uncertainty of the parameters, factors and noise.

        Parameters
        ----------
        horizon : int
            How many curves.
        grid : sequence of float, optional
            Any positions, observed or not. By default, those of the data.
        noise : bool
            Forecast the curves as they will be observed. If False, the smooth curves beneath.
        regressors : DataFrame or dict, optional
            The future values of the model's regressors, by date or row by row.
        n_paths : int, optional
            By default one for each posterior draw, and at least 1,000; 4,000 for an EM fit.
        random_seed : int or Generator, optional
        """
        horizon = check_count("horizon", horizon, 1, limits.HORIZON)
        times = times_of(self.curves)
        future = following(times, horizon, infer_calendar(times[: len(self.fitted_curves)]))
        curves = self.curves.reindex(time=as_index(np.concatenate([times, future])))
        warn_unused(regressors, self.model.mean.regressors)
        ahead = curves[len(times) :]
        ahead = ahead if regressors is None else with_regressors(ahead, regressors)
        if lacking := [name for name in self.model.mean.regressors if ahead[name].isnull().any()]:
            raise InputError(
                f"the forecast needs {listing(map(repr, lacking))} for each of the {horizon} "
                f"step(s) from {label(future[0])}; pass regressors={{{lacking[0]!r}: [...]}}"
            )
        for name in self.model.mean.regressors:
            curves[name] = ("time", np.concatenate([self.curves[name], ahead[name]]))
        return self._simulate(curves, horizon, grid, noise, n_paths, random_seed)

    def nowcast(
        self,
        grid: Positions = None,
        *,
        noise: bool = True,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Complete the last curve: the afternoon, given the morning. Arguments as in `forecast`."""
        return self._simulate(self.curves, 1, grid, noise, n_paths, random_seed)

    def update(self, curves: Curves, *, regressors: Regressors = None) -> Self:
        """A new fit with the same parameters and more data: new curves, or more of an old one.

        No MCMC is run, and this fit is not changed. Rows without time labels follow the last
        curve. A `FitWarning` says when a refit is due.
        """
        warn_unused(regressors, self.model.mean.regressors)
        merged = updating.merge(self.curves, len(self.fitted_curves), curves, regressors)
        updated = replace(self, curves=merged)
        if updated.refit_due:
            warn(f"a refit is due: {updated.refit_due}")
        return updated

    @cached_property
    def refit_due(self) -> str | None:
        """Why the curves added by `update` call for a refit, or None if they do not."""
        return updating.refit_reason(self.batch, self.fitted_curves)

    def loadings(self, grid: Positions = None, *, level: float = 0.9) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (factor, grid) of the loading curves."""
        positions, draws = self._positions(grid), self.batch.draws
        own = self.curves["grid"].to_numpy()
        values = (
            draws["loadings"]
            if positions is None
            else self.model.loadings.at(draws, own, positions)
        )
        coords = {"factor": self.parameters["factor"], "grid": self._grid(positions)}
        return xr.Dataset(summarise(values, level, ["factor", "grid"]), coords)

    def factors(self, *, level: float = 0.9, random_seed: Seed = None) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (time, factor) of the factors."""
        batch, draws = self._factor_paths(np.random.default_rng(random_seed))
        if "factor_mean" in batch.draws:
            draws += np.repeat(batch.draws["factor_mean"], len(draws) // len(batch), 0)[:, None]
        coords = {"time": self.curves.indexes["time"], "factor": self.parameters["factor"]}
        return xr.Dataset(summarise(draws, level, ["time", "factor"]), coords)

    def volatility(self, *, level: float = 0.9) -> xr.Dataset:
        """The same summary (time, factor) of the innovation sds; see ``varying_scale``."""
        return self._over_time(lambda process: np.linalg.norm(process.shock, axis=2), level)

    def persistence(self, *, level: float = 0.9) -> xr.Dataset:
        """The same summary of the sum of each factor's own AR coefficients; see ``varying_ar``."""
        K, p = self.model.n_factors, self.model.dynamics.n_lags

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
        positions, rng = self._positions(grid), np.random.default_rng(random_seed)
        batch, factors = self._factor_paths(rng)
        n, coordinate = len(self.curves), self._grid(positions)
        size = max(_HELD_CELLS // (len(factors) * len(coordinate)), 1)
        parts = []
        for start in range(0, n, size):
            rows = slice(start, min(start + size, n))
            draws = paths.curve_paths(batch, factors, rows, positions, noise, rng)
            parts.append(xr.Dataset(summarise(draws, level, DIMS)))
        return xr.concat(parts, "time").assign_coords(
            time=self.curves.indexes["time"], grid=coordinate
        )

    def save(self, path: str | Path) -> None:
        """Write one netCDF file for `load` and ArviZ. A failure leaves `path` as it was."""
        archive.write(path, *self._contents())

    def _contents(self) -> tuple[dict[str, str], dict[str, xr.Dataset]]:
        """The attributes and groups of the saved file."""
        attrs, groups = {"model": self.model.to_toml()}, {"posterior": self.parameters}
        if self.curves.name is not None:
            attrs["name"] = str(self.curves.name)
        for name in ("curves", "fitted_curves"):
            groups[name] = getattr(self, name).to_dataset(name="curves")
        return attrs, groups

    def _positions(self, grid: Positions) -> np.ndarray | None:
        if grid is None:
            return None
        paths.check_positions(self.batch, positions := as_positions(grid))
        return positions

    def _grid(self, positions: np.ndarray | None) -> xr.DataArray:
        own = self.curves["grid"]
        return own if positions is None else xr.DataArray(positions, dims="grid", attrs=own.attrs)

    def _summary_batch(self) -> tuple[Batch, int]:
        cells = len(self.curves) * self.model.n_factors
        n_paths = int(np.clip(2 * _HELD_CELLS // cells, 100, _SUMMARY_PATHS))
        return self.batch.thinned(n_paths), n_paths

    def _factor_paths(self, rng: np.random.Generator) -> tuple[Batch, np.ndarray]:
        batch, n_paths = self._summary_batch()
        return batch, paths.factor_paths(batch, 0, n_paths, rng)

    def _over_time(self, statistic: Callable[[Process], np.ndarray], level: float) -> xr.Dataset:
        batch, shape = self._summary_batch()[0], (len(self.curves), self.model.n_factors)
        design = batch.assembly.design["dynamics"]
        draws = [
            np.broadcast_to(statistic(self.model.dynamics.process(d, design)), shape) for d in batch
        ]
        coords = {"time": self.curves.indexes["time"], "factor": self.parameters["factor"]}
        return xr.Dataset(summarise(np.array(draws), level, ["time", "factor"]), coords)

    def _simulate(
        self,
        curves: xr.DataArray,
        steps: int,
        grid: Positions,
        noise: bool,
        n_paths: int | None,
        seed: Seed,
    ) -> Forecast:
        """Paths of the last `steps` rows of `curves`."""
        positions, rng, batch = self._positions(grid), np.random.default_rng(seed), self.batch
        coordinate = self._grid(positions)
        room = limits.CELLS // (steps * len(coordinate))
        if n_paths is None:
            n_paths = max(min(_PATHS if len(batch) == 1 else max(len(batch), 1000), room), 200)
        if check_count("n_paths", n_paths, 2) > room:
            raise InputError(
                f"{n_paths:,} paths of {steps:,} curves at {len(coordinate):,} positions are above "
                f"the limit of {limits.CELLS:,} values; ask for fewer with n_paths= or grid="
            )
        batch, rows = batch.on(curves).thinned(n_paths), slice(len(curves) - steps, len(curves))
        factors = paths.factor_paths(batch, paths.support(batch, rows).start, n_paths, rng)
        values = paths.curve_paths(batch, factors, rows, positions, noise, rng)
        if len(values) > n_paths:
            values = values[np.arange(n_paths) * len(values) // n_paths]
        coords = {"time": curves.indexes["time"][rows], "grid": coordinate}
        draws = xr.DataArray(values, coords, ("sample", *DIMS), self.curves.name)
        return Forecast(draws.mean("sample", skipna=False, keep_attrs=True), draws, self.curves)
