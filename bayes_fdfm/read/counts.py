"""Counts with exposures. They travel as rates, with the exposures as a coordinate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, counted, for_each_series, listing, warn
from bayes_fdfm.read.regressors import matched
from bayes_fdfm.read.several import for_each
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import cell_label, refuse_cells

_MOST_WHOLE = 0.2  # the share of rates that may be whole numbers, as when they have one decimal
_ADULT, _OLD = 30, 55  # ages
_LEAST_COUNT = 0.5  # for the typical one that is not zero
_LEAST_PAIRS, _LEAST_DISPERSION = 30, 0.1  # for Poisson counts the median is 0.45


def exposures_of(rates: Table, problem: str) -> np.ndarray:
    """The exposures behind these rates; or an `InputError` with this message."""
    if rates.exposures is None:
        raise InputError(problem)
    return rates.exposures


def check_alike(new: Table, fitted: Table) -> None:
    """Refuse counts for a fit to rates, and rates for a fit to counts."""
    option = Option("exposures")
    if fitted.exposures is not None:
        exposures_of(new, f"this fit is of counts, so the new ones need {option} too")
    elif new.exposures is not None:
        raise InputError(f"this fit was made without exposures; pass rates, or refit with {option}")


def as_rates(counts: Table, exposures: Curves | None, fitted: Table | None = None) -> Table:
    """One series' counts over their exposures; or, without any, the table as it is.

    `fitted` are the rates that they follow, which tell small counts from rates given by mistake.
    """
    if exposures is None:
        return counts
    if counts.exposures is not None:
        raise InputError(
            f"these curves are already rates with their exposures; drop {Option('exposures')}"
        )
    values = counts.values
    refuse_cells(counts, values < 0, "is negative, and a count cannot be")
    sizes = _exposures_at(counts, exposures, counts.has_values)
    if len(lost := np.argwhere((values > 0) & ~(sizes > 0))):
        row, column = lost[0]
        warn(
            f"left out {counted(len(lost), 'count')} with no exposure; the first is at "
            f"time {label(counts.times[row])}, position {cell_label(counts.domain, column)}"
        )
    sizes = np.where(sizes > 0, sizes, np.nan)
    if fitted is None or _gap_in_size(values, fitted) < _gap_in_size(values / sizes, fitted):
        _check_not_rates(values)
    rates = replace(counts, values=values / sizes, exposures=sizes, name="rate")
    _check_not_swapped(rates)
    return rates


def _gap_in_size(values: np.ndarray, rates: Table) -> float:
    """How far apart their typical positive values are, in logs. NaN if either has none."""
    first, second = (x[x > 0] for x in (values, rates.values))
    if not len(first) or not len(second):
        return np.nan
    return float(abs(np.log(np.median(first) / np.median(second))))


def _check_not_swapped(rates: Table) -> None:
    """Refuse people over their deaths, which is above 1 and falls steeply with age."""
    ages = line_of(rates.domain)
    if ages is None or not ages.could_be_ages() or ages.labels.max() < _OLD:
        return
    typical = rates.frame().median().loc[_ADULT:].dropna()
    if len(typical) > 2 and (typical > 1).mean() > 0.9 and typical.iloc[0] > 4 * typical.iloc[-1]:
        ranks = typical.rank().to_numpy()
        if np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] < -0.9:
            raise InputError(
                f"the counts are up to {typical.max():,.0f} times their exposures, and fewer with "
                f"age; give the deaths as the curves, and the people as {Option('exposures')}"
            )


def _check_not_rates(values: np.ndarray) -> None:
    """Counts may have fractions, as the Human Mortality Database's do, but not like these."""
    positive = values[values > 0]
    if not len(positive) or np.mean(positive % 1 == 0) > _MOST_WHOLE:
        return
    remedy = "with exposures, give the counts themselves, or else leave the exposures out"
    if np.median(positive) < _LEAST_COUNT:
        raise InputError(
            f"values such as {np.median(positive):.3g} are rates, not counts; {remedy}"
        )
    # Two Poisson counts differ by about the root of their sum, or by more if their means differ.
    sums = values[1:] + values[:-1]
    dispersions = np.diff(values, axis=0)[sums > 0] ** 2 / sums[sums > 0]
    if len(dispersions) >= _LEAST_PAIRS and np.median(dispersions) < _LEAST_DISPERSION:
        warn(f"the values vary far less than counts do, so they may be rates per 1,000; {remedy}")


def future_exposures(future: Table, exposures: Curves) -> np.ndarray:
    """(time, cell): the exposures of every curve of a forecast, of one series or of several."""
    tables = apart(future, from_first_value=False)
    sizes = for_each(list(tables), exposures, "exposures")
    needed = np.ones(len(future), bool)
    each = for_each_series(lambda name: _exposures_at(tables[name], sizes[name], needed), tables)
    return np.hstack(list(each.values()))


def with_next_exposures(future: Table, past: Table, exposures: Curves | None) -> Table:
    """The future, whose first curve has these exposures, or else each cell's latest; if any."""
    if past.exposures is None and exposures is None:
        return future
    latest = exposures_of(past, f"this fit was made without {Option('exposures')}")
    sizes = np.full(future.shape, np.nan)
    if exposures is None:
        sizes[0] = pd.DataFrame(latest).ffill().iloc[-1]
    else:
        sizes[0] = future_exposures(future[:1], exposures)[0]
    return replace(future, exposures=np.where(sizes > 0, sizes, np.nan))


def _exposures_at(table: Table, exposures: Curves, needed: np.ndarray) -> np.ndarray:
    """(time, cell) exposures, which must have something for each `needed` curve."""
    sizes = matched(table, exposures, "the table of exposures").reshape(len(table), -1)
    sizes = np.broadcast_to(sizes, table.shape)
    if (absent := needed & np.isnan(sizes).all(axis=1)).any():
        raise InputError(
            f"the exposures have no row for {listing(map(label, table.times[absent]))}; they "
            "need the same times as the counts"
        )
    refuse_cells(table.with_values(sizes), (sizes < 0) | np.isinf(sizes), "cannot be an exposure")
    return sizes
