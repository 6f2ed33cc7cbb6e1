"""What one model's fit says of its curves: its loadings, factors, effects and responses."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr

from bayes_fdfm.components.dynamics import Process
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level
from bayes_fdfm.prediction import effects, moments, paths, rotation
from bayes_fdfm.prediction.bands import pointwise, summarise
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import BEGINNING
from bayes_fdfm.prediction.completion import ready_to_draw
from bayes_fdfm.prediction.history import OTHER_SOURCES, History
from bayes_fdfm.read.future import future_rows, with_empty_rows
from bayes_fdfm.results.single import SingleFit
from bayes_fdfm.specification import Specification
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Positions, Regressors, Seed
from bayes_fdfm.table.labelled import labelled, labelled_each
from bayes_fdfm.table.zones import as_index

_SUMMARY_PATHS = 1000  # behind the bands of in-sample quantities
_HELD_CELLS, _LEAST_HELD = 10_000_000, 40
_HISTORY_DRAWS = 200


class Summaries(SingleFit):
    """The part of `Estimate` that only reads its batch."""

    model: Specification
    parameters: xr.Dataset

    @property
    @abstractmethod
    def batch(self) -> Batch: ...

    @property
    def factor_names(self) -> list[Hashable]:
        """The factors' labels in every summary: 1, 2 and so on, unless `named` or `rotated`."""
        return rotation.labels(self.parameters)

    def impulse_response(
        self,
        horizon: int,
        *,
        of: str = "curves",
        order: Sequence[Hashable] = (),
        level: float = 0.9,
    ) -> xr.Dataset:
        """What a shock of one sd to each factor or observed series, in the next period, does.

        Returns the ``mean``, ``sd``, ``lower`` and ``upper`` (factor, step, grid) on the model's
        scale; step 0 is the impact.

        Parameters
        ----------
        horizon : int
        of : {"curves", "factors"}
            The responses of the factors and observed series have the dim ``response`` for ``grid``.
        order : sequence of names or numbers
            Correlated shocks are made independent in this order: on impact, none moves an earlier
            one. Those not listed come last, with the factors before any observed series.
        level : float
        """
        check_choice("of", of, ["curves", "factors"])
        batch, rows = self._ahead(check_count("horizon", horizon, 0, limits.HORIZON) + 1, 1000)
        summary = summarise(
            moments.responses(batch, rows, self._in_order(order), of == "curves"), level
        )
        coords = {"factor": self._shock_names, "step": range(horizon + 1)}
        if of == "curves":
            return labelled_each(summary, self.table.domain, coords).assign_attrs(self._scale())
        coords["response"] = self._shock_names
        return xr.Dataset({k: (list(coords), x) for k, x in summary.items()}, coords, self._scale())

    def variance_decomposition(
        self,
        horizon: int,
        *,
        regressors: Regressors = None,
        order: Sequence[Hashable] = (),
        level: float = 0.9,
    ) -> xr.DataArray:
        """(source, step, grid): the shares of the forecast's variance, on the model's scale.

        The sources are each factor's shocks; the noise, with the doubt that it leaves about today's
        factors; and the parameters. Regressors that are not passed are taken at their averages.
        The coordinates ``lower`` and ``upper`` are each share's credible band. Any observed series
        have shocks too, and `order` is as in `impulse_response`.
        """
        batch, rows = self._ahead(check_count("horizon", horizon, 1, limits.HORIZON), 400)
        batch = batch.thinned(self._n_held(horizon))
        if regressors is not None:
            ahead = future_rows(self.table, self.calendar, rows, self.uses.in_mean, regressors)
            batch = batch.on(self.batch.extended(rows.start, ahead))
        means, parts = moments.by_draw(batch, rows, self._in_order(order))
        between = np.broadcast_to(means.var(axis=0), parts[:, :1].shape)
        parts = np.concatenate([parts, between], axis=1)
        totals = parts.sum(axis=1, keepdims=True)
        coords = {"source": self._sources("noise", "parameters"), "step": range(1, horizon + 1)}
        lower, upper, shares = (
            labelled(x, self.table.domain, coords, "share")
            for x in (*pointwise(parts / totals, level), parts.sum(axis=0) / totals.sum(axis=0))
        )
        return shares.assign_coords(lower=lower, upper=upper).assign_attrs(self._scale())

    def historical_decomposition(
        self, *, order: Sequence[Hashable] = (), level: float = 0.9, random_seed: Seed = None
    ) -> xr.Dataset:
        """What each factor's shocks have added to the past curves, on the model's scale.

        Returns the ``mean``, ``sd``, ``lower`` and ``upper`` (source, time, grid). The other
        sources are the ``start``, which is what is left of the factors' first values; the ``mean``,
        with any effects and drifts; and the ``noise``. The means add up to the values. Any observed
        series have shocks too, and `order` is as in `impulse_response`.
        """
        check_level(level)
        batch = self.batch.resampled(_HISTORY_DRAWS)
        history = History.drawn(batch, self._in_order(order), np.random.default_rng(random_seed))
        n, size = len(self.table), max(self._n_held(1) // _HISTORY_DRAWS, 1)
        parts = [summarise(history.curves(slice(t, t + size)), level) for t in range(0, n, size)]
        summary = {name: np.concatenate([x[name] for x in parts], axis=1) for name in parts[0]}
        coords = {"source": self._sources(*OTHER_SOURCES), "time": self.table.times}
        return labelled_each(summary, self.table.domain, coords).assign_attrs(self._scale())

    def effects(self, *, level: float = 0.9) -> dict[str, xr.Dataset]:
        """The effect of each season and regressor on the curves, by name, on the model's scale.

        Each has the ``mean``, ``sd``, ``lower`` and ``upper`` by grid and by ``case``; or by
        ``value`` for a `Nonlinear` regressor, or ``day_of_year``. The "cohort" effect is by
        ``cohort`` alone.
        """
        summaries = effects.summaries(self.batch, level)
        return {name: x.assign_attrs(self._scale()) for name, x in summaries.items()}

    def loadings(self, grid: Positions = None, *, level: float = 0.9, lag: int = 0) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (factor, grid) of the loading curves.

        With `lag`, they are those of the factors so many steps earlier; see ``Spline(lags=)``.
        """
        wanted = self.cells_at(grid)
        self.batch.warn_of_extrapolation(wanted)
        draws = self.batch.draws
        if check_count("lag", lag, 0, self.model.loadings.n_delays):
            draws = {"loadings": draws["lagged_loadings"][:, lag - 1]}
        values = draws["loadings"]
        if wanted is not None:
            values = self.model.loadings.anywhere(draws, self.table.domain, wanted)
        values = rotation.of_loadings(self.batch.draws, values)
        coords = {"factor": self.factor_names}
        return labelled_each(summarise(values, level), wanted or self.table.domain, coords)

    def factors(
        self,
        *,
        level: float = 0.9,
        movement: bool = False,
        n_paths: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """The ``mean``, ``sd``, ``lower`` and ``upper`` (time, factor) of the factors.

        Their overall level trades off with the mean curve. `movement` leaves that doubt out.
        The bands are from `n_paths`, by default up to 1,000.
        """
        draws = paths.with_means(*self._factor_paths(np.random.default_rng(random_seed), n_paths))
        if movement:
            draws = draws - draws.mean(axis=1, keepdims=True) + draws.mean(axis=(0, 1))
        return self._by_time_and_factor(draws, level)

    def volatility(self, *, level: float = 0.9) -> xr.Dataset:
        """The innovation sds (time, factor), summarised as in `factors`; see ``varying_scale``."""

        def sds(draw: Parameters, process: Process) -> np.ndarray:
            return np.linalg.norm(
                rotation.of_effects(draw, process.shock[:, : self.model.n_factors]), axis=2
            )

        return self._over_time(sds, level)

    def persistence(self, *, level: float = 0.9) -> xr.Dataset:
        """The sum of each factor's own AR coefficients, summarised as in `factors`.

        It changes over time with ``varying_ar``.
        """
        K = self.model.n_factors
        p, n = self.model.dynamics.n_lags, self.batch.assembly.n_series

        def own_sum(draw: Parameters, process: Process) -> np.ndarray:
            total = process.coefficients[..., : p * n].reshape(-1, n, p, n).sum(axis=2)[:, :K, :K]
            total = rotation.of_loadings(draw, rotation.of_effects(draw, total).mT)
            return np.einsum("tkk->tk", total)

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
        wanted = self.cells_at(grid)
        self.batch.warn_of_extrapolation(wanted)
        rng = np.random.default_rng(random_seed)
        batch, states = self._factor_paths(rng)
        n, cells = len(self.table), wanted or self.table.domain
        size = max(_HELD_CELLS // (len(states.factors) * len(cells)), 1)
        blocks = (slice(start, min(start + size, n)) for start in range(0, n, size))
        parts = [
            summarise(paths.curve_paths(batch, states, rows, wanted, noise, rng), level)
            for rows in blocks
        ]
        summary = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return labelled_each(summary, cells, {"time": self.table.times})

    def _n_held(self, n_rows: int) -> int:
        """How many draws of so many curves can be held for each source."""
        cells = n_rows * len(self.table.domain) * (self.model.n_factors + 3)
        return max(_HELD_CELLS // cells, _LEAST_HELD)

    @property
    def _shock_names(self) -> list[Hashable]:
        joined = self.model.dynamics.joined
        return (
            [*map(rotation.in_words, self.factor_names), *joined] if joined else self.factor_names
        )

    def _in_order(self, order: Sequence[Hashable]) -> list[int]:
        """The places of the shocks that are listed."""
        places: dict[Hashable, int] = {k + 1: k for k in range(self.model.n_factors)}
        places |= {name: k for k, name in enumerate(self._shock_names)}
        listed = [order] if isinstance(order, str | int) else list(order)
        for name in listed:
            check_choice("shock", name, places)
        if len({places[name] for name in listed}) < len(listed):
            raise InputError("order names a shock twice; list each once")
        return [places[name] for name in listed]

    def _sources(self, *others: str) -> list[str]:
        names = [*map(rotation.in_words, self._shock_names)]
        return [*(f"factor {x}" if x in others else x for x in names), *others]

    def _n_summary_paths(self) -> int:
        cells = len(self.table) * self.model.n_factors
        return int(np.clip(2 * _HELD_CELLS // cells, 100, _SUMMARY_PATHS))

    def _factor_paths(
        self, rng: np.random.Generator, n_paths: int | None = None
    ) -> tuple[Batch, paths.States]:
        n_paths = self._n_summary_paths() if n_paths is None else check_count("n_paths", n_paths, 2)
        batch = ready_to_draw(
            self.batch, BEGINNING, slice(0, len(self.table)), n_paths, n_paths, rng
        )
        return batch, paths.factor_paths(batch, 0, n_paths, rng)

    def _over_time(
        self, statistic: Callable[[Parameters, Process], np.ndarray], level: float
    ) -> xr.Dataset:
        batch = self.batch.thinned(self._n_summary_paths())
        shape = (len(self.table), self.model.n_factors)
        design = batch.assembly.design["dynamics"]
        draws = [
            np.broadcast_to(statistic(d, self.model.dynamics.process(d, design)), shape)
            for d in batch
        ]
        return self._by_time_and_factor(np.array(draws), level)

    def _scale(self) -> dict[str, str]:
        name = self.batch.transform.name
        return {"transform": name} if name else {}

    def _ahead(self, steps: int, n_draws: int) -> tuple[Batch, slice]:
        n = len(self.table)
        table = with_empty_rows(self.batch.table, self.calendar, n + steps)
        return self.batch.on(table).thinned(n_draws), slice(n, n + steps)

    def _by_time_and_factor(self, draws: np.ndarray, level: float) -> xr.Dataset:
        coords = {"time": as_index(self.table.times), "factor": self.factor_names}
        return xr.Dataset(
            {k: (list(coords), x) for k, x in summarise(draws, level).items()}, coords
        )
