"""The curve that several series have in common, and each one's departure from it.

For counts the common curve is the rate of the pooled population, and a departure is the ratio of a
series' rate to it (Li & Lee 2005). Otherwise it is the series' average on some scale, such as the
log, and a departure is the difference there (Hyndman, Booth & Yasmeen 2013).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import stacks
from bayes_fdfm.data.closure import closed_positions
from bayes_fdfm.data.labels import DIMS, SERIES
from bayes_fdfm.data.screening import screen, warn_of
from bayes_fdfm.data.table import EXPOSURES, Table
from bayes_fdfm.data.transforms import TRANSFORMS, transformed
from bayes_fdfm.errors import naming
from bayes_fdfm.notes import for_each_series

Tables = Mapping[str, xr.DataArray]

_NEARBY = 5  # curves, over which a series' usual departure is taken


@dataclass(frozen=True)
class CommonCurve:
    """How series are split into a common curve and departures, and put together again.

    Attributes
    ----------
    scale : {None, "log", "sqrt", "logit"}
        On which departures are differences. Counts with exposures ignore it.
    closed_above : float, optional
        As in `FDFM`. Death rates above this age play no part.
    sizes : dict
        What each series is divided by, if some are far larger than others.
    screen : bool
        Whether false readings are set aside first, so that one series' do not reach the others.
    constant : list of str
        The series that had never changed. They stay apart, and each is its own departure.
    """

    scale: str | None
    closed_above: float | None = None
    sizes: dict[str, float] = field(default_factory=dict)
    screen: bool = False
    constant: list[str] = field(default_factory=list)

    def screened(self, tables: Tables, earlier: Tables | None = None) -> dict[str, xr.DataArray]:
        """The tables with gaps for false readings. It names those that the `earlier` ones lack."""
        in_logs = self.scale == "log"

        def sound(name: str) -> xr.DataArray:
            found = screen(tables[name], in_logs=in_logs)
            if len(aside := found.to_frame()):
                named = screen(earlier[name], in_logs=in_logs).to_frame() if earlier else None
                warn_of(aside, named)
            return found.applied()

        return dict(tables) | for_each_series(sound, self._followers(tables) if self.screen else {})

    def of(self, tables: Tables) -> xr.DataArray:
        """The common curve of tables that end at the same time. Its regressors are their means.

        Where some series are absent, the others are taken to depart from it as they did at the
        nearest times with the most series. So it does not jump when a series starts or ends.
        """
        tables = {
            name: self._comparable(name, table) for name, table in self._followers(tables).items()
        }
        for name, table in tables.items():
            with naming(name):  # to refuse any value that the scale cannot take
                transformed(table, None if EXPOSURES in table.coords else self.scale)
        stack = stacks.stacked(tables)
        common = stack.isel({SERIES: 0}, drop=True).drop_attrs(deep=False)
        for key in Table.of(common).regressors:
            common[key] = (common[key].dims, stack[key].mean(SERIES).to_numpy())
        if EXPOSURES not in stack.coords:
            transform = TRANSFORMS[self.scale]
            average = _average(transform.forward(stack.to_numpy()))
            return common.copy(data=transform.inverse(average))
        rates, sizes = _pooled(stack.to_numpy(), stack[EXPOSURES].to_numpy())
        return common.copy(data=rates).assign_coords({EXPOSURES: (DIMS, sizes)})

    def departure(self, name: str, table: xr.DataArray, common: xr.DataArray) -> xr.DataArray:
        """For counts it is a ratio, whose exposures are the counts that the common rate implies."""
        if name in self.constant:
            return table
        table = self._comparable(name, table)
        shared = _at(common, table).to_numpy()
        sizes = Table.of(table).exposures
        if sizes is None:
            forward = TRANSFORMS[self.scale].forward
            values = forward(table.to_numpy()) - forward(shared)
            return table.copy(data=values).drop_attrs(deep=False).rename("departure")
        shared = np.where(shared > 0, shared, np.nan)
        ratios = table.copy(data=table.to_numpy() / shared).drop_attrs(deep=False)
        return ratios.assign_coords({EXPOSURES: (DIMS, sizes * shared)}).rename("ratio")

    def combined(
        self, name: str, common: np.ndarray, departure: np.ndarray, is_counted: bool
    ) -> np.ndarray:
        """A series' values, from those of the common curve and of its departure."""
        if name in self.constant:
            return departure
        if is_counted:
            return common * departure
        transform = TRANSFORMS[self.scale]
        return self.sizes.get(name, 1) * transform.inverse(transform.forward(common) + departure)

    def _followers(self, tables: Tables) -> Tables:
        return {name: table for name, table in tables.items() if name not in self.constant}

    def _comparable(self, name: str, table: xr.DataArray) -> xr.DataArray:
        """The table over its size, and without any closed ages."""
        is_closed = closed_positions(self.closed_above, Table.of(table))
        return table.copy(data=np.where(is_closed, np.nan, table / self.sizes.get(name, 1)))


def _at(common: xr.DataArray, table: xr.DataArray) -> xr.DataArray:
    return common[len(common) - len(table) :].sel(grid=table["grid"].to_numpy())


def _average(values: np.ndarray) -> np.ndarray:
    """Of (series, time, grid) values."""
    is_fullest = _is_fullest(values)
    plain = _ratio(np.nansum(values, axis=0), np.sum(~np.isnan(values), axis=0))
    departures = _nearby(np.where(is_fullest, values - plain, np.nan))
    adjusted = values - departures
    spliced = _ratio(np.nansum(adjusted, axis=0), np.sum(~np.isnan(adjusted), axis=0))
    return np.where(is_fullest, plain, spliced)


def _pooled(rates: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The common rates and their exposures, from (series, time, grid) ones."""
    is_fullest = _is_fullest(rates)
    sizes = np.where(np.isnan(rates), np.nan, sizes)
    counts = rates * sizes
    expected = sizes * _ratio(np.nansum(counts, axis=0), np.nansum(sizes, axis=0))
    usual_counts, usual_expected = (
        _nearby(np.where(is_fullest, x, np.nan)) for x in (counts, expected)
    )
    ratios = (usual_counts + 1) / (usual_expected + 1)  # which draws a ratio of few counts to 1
    sizes = np.where(is_fullest, sizes, sizes * ratios)
    total = np.nansum(sizes, axis=0)
    pooled = _ratio(np.nansum(np.where(np.isnan(sizes), 0, counts), axis=0), total)
    return pooled, np.where(total > 0, total, np.nan)


def _is_fullest(values: np.ndarray) -> np.ndarray:
    """(time, grid): whether a cell has as many series as its position ever does."""
    n_series = np.sum(~np.isnan(values), axis=0)
    return n_series == n_series.max(axis=0)


def _nearby(values: np.ndarray) -> np.ndarray:
    """(series, time, grid): each cell's average over the nearest times that have values."""

    def along_time(own: np.ndarray) -> np.ndarray:
        averages = pd.DataFrame(own).rolling(_NEARBY, 1, center=True).mean()
        return averages.where(~np.isnan(own)).ffill().bfill().to_numpy()

    return np.array([along_time(own) for own in values])


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)
