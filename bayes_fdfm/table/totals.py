"""Which of several series belong in their total."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.several import apart, joined
from bayes_fdfm.table.table import Table

TOTAL = "total"
_LONG_SILENCE = 28  # curves, or a quarter of them all if that is more
_LATEST_CELLS = 5000  # in which sums are sought
_ROUNDING = 0.03  # of a series' sd, by which a sum may differ from it


def why_no_total(table: Table) -> str:
    """Why a table's series cannot be added up; or nothing, if they can."""
    if not table.domain.series:
        return "a total needs several series, and this forecast is of one"
    if table.exposures is not None:
        return f"rates do not add up; forecast counts, by giving the future {Option('exposures')}"
    return ""


def left_out_of_total(table: Table) -> dict[str, str]:
    """The reason why each series that does not count toward the total is left out, by name."""
    names = table.domain.series
    reasons = {}
    for name in names:
        is_seen = np.asarray(table.observed[:, table.domain.by_series[name][0]].any(axis=1))
        if (silence := is_seen[::-1].argmax()) > max(_LONG_SILENCE, len(table) / 4):
            reasons[name] = f"has had no value since {label(table.times[-1 - silence])}"
        elif name.strip().lower() == TOTAL and len(names) > 1:
            reasons[name] = "is itself a total"
    if not (counted := [name for name in names if name not in reasons]):
        return reasons
    cells = Total.of(table.domain, reasons).cells
    values = table.values[:, cells].swapaxes(0, 1).reshape(len(counted), -1)
    sums = _sums_of_others(values[:, ~np.isnan(values).any(axis=0)][:, -_LATEST_CELLS:])
    return reasons | {counted[i]: "is the sum of other series" for i in sums}


class Total(NamedTuple):
    """The positions that all the counted series have, and their (series, position) cells."""

    domain: Domain
    cells: np.ndarray

    @classmethod
    def of(cls, domain: Domain, left_out: Collection[str]) -> "Total":
        counted = [part for name, part in domain.by_series.items() if name not in left_out]
        every = Domain.spanning(domain.axis)
        found = np.array([own.find(every) for _, own in counted], int).reshape(-1, len(every))
        is_shared = np.asarray((found >= 0).all(axis=0) & bool(counted))
        starts = np.array([cells.start for cells, _ in counted], int)
        return cls(every[is_shared], starts[:, None] + found[:, is_shared])

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The (..., position) sums over series of (..., cell) values."""
        return values[..., self.cells].sum(axis=-2)

    def table(self, table: Table) -> Table:
        return Table(self.summed(table.values), table.times, self.domain, name=TOTAL)


class Outcomes(NamedTuple):
    """A table whose forecasts are to be scored, and the same with any total of its series."""

    source: Table
    table: Table
    total: Total | None = None

    @classmethod
    def behind(cls, source: Table) -> "Outcomes":
        """Rates have no total, and neither have series of which one is already called that."""
        if why_no_total(source) or TOTAL in source.domain.series:
            return cls(source, source)
        total = Total.of(source.domain, left_out_of_total(source))
        if not len(total.domain):
            return cls(source, source)
        tables = apart(replace(source, regressors={}), from_first_value=False)
        return cls(source, joined(tables | {TOTAL: total.table(source)}), total)

    def of(self, values: np.ndarray) -> np.ndarray:
        """The source's (..., cell) values, followed by their total if there is one."""
        if self.total is None:
            return values
        return np.concatenate([values, self.total.summed(values)], axis=-1)


def _sums_of_others(values: np.ndarray) -> list[int]:
    """The rows of (series, cell) values that are sums of others, but for a few false readings."""
    if values.shape[1] <= 2 * len(values):
        return []
    low, high = np.quantile(values, [0.02, 0.98], axis=1, keepdims=True)
    tamed = values.clip(2 * low - high, 2 * high - low)
    products = tamed @ tamed.T
    parts: list[int] = []
    sums: list[int] = []
    for i in np.argsort(np.diag(products), kind="stable").tolist():
        weights = np.linalg.lstsq(products[np.ix_(parts, parts)], products[parts, i])[0]
        added, taken = (np.array(parts, int)[sign * weights > 0.5].tolist() for sign in (1, -1))
        misfits = np.abs(values[i] - values[added].sum(axis=0) + values[taken].sum(axis=0))
        is_exact = np.quantile(misfits, 0.9) < _ROUNDING * tamed[i].std()
        parts.append(i)
        # A sum is smaller than one of its parts if another is negative, as a net load is.
        whole, terms = (added, [i, *taken]) if taken else ([i], added)
        if is_exact and len(whole) == 1 and len(terms) > 1:
            parts.remove(*whole)
            sums += whole
    return sums
