"""Counts with exposures. They travel as rates, with the exposures as a coordinate."""

import numpy as np
import xarray as xr

from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.labels import DIMS, refuse_cells
from bayes_fdfm.data.regressors import matched
from bayes_fdfm.data.table import EXPOSURES, Table
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, counted, listing, warn
from bayes_fdfm.remedies import Option

_MOST_WHOLE = 0.2  # the share of rates that may be whole numbers, as when they have one decimal
_ADULT, _OLD = 30, 55  # ages
_LEAST_COUNT = 0.5  # for the typical one that is not zero
_LEAST_PAIRS, _LEAST_DISPERSION = 30, 0.1  # for Poisson counts the median is 0.45


def exposures_of(rates: xr.DataArray, problem: str) -> np.ndarray:
    """The exposures behind these rates; or an `InputError` with this message."""
    exposures = Table.of(rates).exposures
    if exposures is None:
        raise InputError(problem)
    return exposures


def check_alike(new: xr.DataArray, fitted: xr.DataArray) -> None:
    """Refuse counts for a fit to rates, and rates for a fit to counts."""
    option = Option("exposures")
    if Table.of(fitted).exposures is not None:
        exposures_of(new, f"this fit is of counts, so the new ones need {option} too")
    elif Table.of(new).exposures is not None:
        raise InputError(f"this fit was made without exposures; pass rates, or refit with {option}")


def as_rates(
    counts: xr.DataArray, exposures: Curves | None, fitted: xr.DataArray | None = None
) -> xr.DataArray:
    """Counts over their exposures; or, without any, the curves as they are.

    `fitted` are the rates that they follow, which tell small counts from rates given by mistake.
    """
    if exposures is None:
        return counts
    if Table.of(counts).exposures is not None:
        raise InputError(
            f"these curves are already rates with their exposures; drop {Option('exposures')}"
        )
    values = counts.to_numpy()
    refuse_cells(counts, values < 0, "is negative, and a count cannot be")
    sizes = exposures_at(counts, exposures, ~np.isnan(values).all(axis=1))
    if len(lost := np.argwhere((values > 0) & ~(sizes > 0))):
        row, column = lost[0]
        warn(
            f"left out {counted(len(lost), 'count')} with no exposure; the first is at "
            f"time {label(times_of(counts)[row])}, position {label(counts.indexes['grid'][column])}"
        )
    sizes = np.where(sizes > 0, sizes, np.nan)
    if fitted is None or _gap_in_size(values, fitted) < _gap_in_size(values / sizes, fitted):
        _check_not_rates(values)
    _check_not_swapped(counts.copy(data=values / sizes))
    return counts.copy(data=values / sizes).assign_coords({EXPOSURES: (DIMS, sizes)}).rename("rate")


def _gap_in_size(values: np.ndarray, rates: xr.DataArray) -> float:
    """How far apart their typical positive values are, in logs. NaN if either has none."""
    first, second = (x[x > 0] for x in (values, rates.to_numpy()))
    if not len(first) or not len(second):
        return np.nan
    return float(abs(np.log(np.median(first) / np.median(second))))


def _check_not_swapped(rates: xr.DataArray) -> None:
    """Refuse people over their deaths, which is above 1 and falls steeply with age."""
    domain = domain_of(rates)
    if not domain.could_be_ages() or domain.grid.max() < _OLD:
        return
    typical = rates.to_pandas().median().sort_index().loc[_ADULT:].dropna()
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


def exposures_at(curves: xr.DataArray, exposures: Curves, needed: np.ndarray) -> np.ndarray:
    """(time, grid) exposures, which must have something for each `needed` curve."""
    sizes = matched(curves, exposures, "the table of exposures").reshape(len(curves), -1)
    sizes = np.broadcast_to(sizes, curves.shape)
    if (absent := needed & np.isnan(sizes).all(axis=1)).any():
        raise InputError(
            f"the exposures have no row for {listing(map(label, times_of(curves)[absent]))}; they "
            "need the same times as the counts"
        )
    refuse_cells(curves.copy(data=sizes), (sizes < 0) | np.isinf(sizes), "cannot be an exposure")
    return sizes


def drawn(rates: np.ndarray, exposures: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts at these rates; NaN where the exposure is not known."""
    expected = rates * exposures
    return np.where(np.isnan(expected), np.nan, rng.poisson(np.nan_to_num(expected).clip(0, 1e18)))
