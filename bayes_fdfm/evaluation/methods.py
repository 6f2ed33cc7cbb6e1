"""Classical methods and users' own in a backtest, where they are fitted at every origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from bayes_fdfm import classical
from bayes_fdfm.classical.base import Forecaster as ClassicalMethod
from bayes_fdfm.components.observations import observed_rates
from bayes_fdfm.errors import for_each_series
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Uses
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import as_array, axes_of, by_cell
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table, taken

_OURS = (ClassicalMethod, classical.EM, classical.LiLee)  # which take tables and seeds


class Method(Protocol):
    """A forecasting method: anything whose ``fit(curves).forecast(horizon)`` gives a `Forecast`."""

    def fit(self, curves: Any, /) -> Any: ...


@dataclass(frozen=True)
class AtEveryOrigin:
    """A method as a backtest needs it. It takes each series apart, unless it has ``is_joint``."""

    method: Method

    def uses(self, table: Table) -> list[str]:
        return self.method.model.uses(table) if isinstance(self.method, classical.EM) else []

    def refit(
        self,
        table: Table,
        sampling: Sampling,
        random_seed: Seed,
        earlier: Fitted | None,
        horizon: int = 1,
    ) -> "_Fits":
        tables = {"": table} if getattr(self.method, "is_joint", False) else apart(table)
        is_ours = isinstance(self.method, _OURS)
        empty = {
            name: "it has no values"
            for name, own in tables.items()
            if name and not own.observed.any()
        }
        fits = for_each_series(
            lambda name: self.method.fit(tables[name] if is_ours else as_array(tables[name])),
            (name for name in tables if name not in empty),
        )
        return _Fits(fits, is_ours, empty)


@dataclass(frozen=True)
class _Fits:
    """A method's fit to each series, with the part of `Fitted` that a backtest uses."""

    fits: dict[str, Any]
    takes_seeds: bool
    unfitted: dict[str, str]
    is_sound = True

    @property
    def uses(self) -> Uses:
        return Uses.of_all([fit.uses for fit in self.fits.values() if isinstance(fit, Fitted)])

    def n_usable(self, later: Table) -> int:
        return 0

    def rolling(
        self, later: Table, futures: Sequence[slice], n_paths: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        tables = {"": later} | apart(later, from_first_value=False)
        each = for_each_series(
            lambda k: self._paths(self.fits[k], tables[k], n_paths, rng), self.fits
        )
        draws = np.full((max(map(len, each.values())), *later.shape), np.nan)
        for name, own in each.items():
            draws[..., later.domain.by_series[name][0] if name else slice(None)] = own
        yield draws

    def _paths(self, fit: Any, future: Table, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """(path, row, cell) as they would be observed. A point forecast is a single path."""
        if isinstance(fit, Fitted):
            return next(fit.rolling(future, [slice(0, len(future))], n_paths, rng))
        options = {"n_paths": n_paths, "random_seed": rng} if self.takes_seeds else {}
        made = fit.forecast(len(future), **options)
        if made.draws is None:
            return _in_cells(made.mean, future.domain)[None]
        draws = _in_cells(made.draws, future.domain)
        return np.where(np.isnan(draws), np.nan, observed_rates(draws, future, rng))


def _in_cells(array: xr.DataArray, domain: Domain) -> np.ndarray:
    """A forecast's values by cell. Those of an array without the table's dims are in order."""
    if not isinstance(array, xr.DataArray) or not axes_of(array):
        return np.asarray(array)
    flat, cells = by_cell(array)
    return taken(flat.to_numpy(), cells.find(domain))
