"""How an observation model's series make a common curve, and how each departs from it.

For counts the common curve is the rate of the pooled population, and a departure is the ratio of a
series' rate to it (Li & Lee 2005). Otherwise it is the series' average on some scale, such as the
log, and a departure is the difference there (Hyndman, Booth & Yasmeen 2013).

Where some series are absent, the others are taken to depart from it as they did at the nearest
times with the most series. So it does not jump when a series starts or ends.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_fdfm.scales.transforms import TRANSFORMS, transformed
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table, flattened, taken

_NEARBY = 5  # curves, over which a series' usual departure is taken


@dataclass(frozen=True)
class Differences:
    """The common curve is the average on this scale."""

    scale: str | None

    def common(self, whole: Table) -> Table:
        """The common curve of a table of several series."""
        transform = TRANSFORMS[self.scale]
        average = _average(_by_series(whole, transformed(whole, self.scale).values))
        return averaged_regressors(whole).with_values(transform.inverse(average))

    def departure(self, table: Table, common: np.ndarray) -> Table:
        forward = TRANSFORMS[self.scale].forward
        return replace(table, values=forward(table.values) - forward(common), name="departure")

    def combined(self, common: np.ndarray, departure: np.ndarray) -> np.ndarray:
        transform = TRANSFORMS[self.scale]
        return transform.inverse(transform.forward(common) + departure)


class Ratios:
    """The common curve is the pooled population's rate."""

    def common(self, whole: Table) -> Table:
        sizes = _by_series(whole, np.asarray(whole.exposures))
        rates, exposures = _pooled(_by_series(whole, whole.values), sizes)
        return replace(averaged_regressors(whole), values=rates, exposures=exposures)

    def departure(self, table: Table, common: np.ndarray) -> Table:
        """A ratio, whose exposures are the counts that the common rate implies."""
        common = np.where(common > 0, common, np.nan)
        sizes = np.asarray(table.exposures) * common
        return replace(table, values=table.values / common, exposures=sizes, name="ratio")

    def combined(self, common: np.ndarray, departure: np.ndarray) -> np.ndarray:
        return common * departure


def averaged_regressors(whole: Table) -> Table:
    """Empty curves at all the positions of several series, with the means of their regressors."""
    domain = Domain.spanning(whole.domain.axes[-1])
    regressors = {
        name: flattened(_mean_of_known(_by_series(whole, x))) if x.ndim == 2 else x
        for name, x in whole.regressors.items()
    }
    return Table(np.full((len(whole), len(domain)), np.nan), whole.times, domain, regressors)


def _by_series(whole: Table, values: np.ndarray) -> np.ndarray:
    """(series, time, position) from (time, cell), with NaN where a series lacks a position."""
    cells = whole.domain.find(Domain.spanning(*whole.domain.axes))
    return taken(values, cells).reshape(len(whole), len(whole.domain.series), -1).swapaxes(0, 1)


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    return _ratio(np.nansum(values, axis=0), np.sum(~np.isnan(values), axis=0))


def _average(values: np.ndarray) -> np.ndarray:
    """The average over series of (series, time, grid) values, adjusted for absent series."""
    is_fullest = _is_fullest(values)
    plain = _mean_of_known(values)
    departures = _nearby(np.where(is_fullest, values - plain, np.nan))
    adjusted = values - departures
    spliced = _mean_of_known(adjusted)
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
