"""Whether curves that have kept to a range so far can be trusted to stay in it.

Counts cannot fall below zero, but yields were positive for decades and then did.
"""

import numpy as np
import pandas as pd

from bayes_fdfm.table.geometry import lag_correlation, line_of
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import are_death_rates

_SURE_COUNT = 10  # counts that are never below this are unlikely to reach zero
_ADULT = 20
_OLDEST = 115
_WEEKLY = 0.3  # the correlation of changes a week apart
_REVERTS = 14  # Dickey and Fuller's 5% limit for n (1 - ρ)
_LONG_TAIL, _NEAR_ZERO = 5.0, 0.15  # robust sds below a position's median, and a share of it
_RARE = 0.005  # the share of such values that outages can explain
_SPIKY = 0.62  # the median size of changes over their mean size, which is 0.85 if they are normal
_LEAST_CURVES_AT_A_CEILING = 3
_TAPERED = 0.1  # of the level and of the changes at the peak
_PILE = 0.01  # the share of the values that makes a pile
NEAR_FULL = 0.8  # values from zero up to between this and 1 are shares of a capacity
SLACK = 0.01  # of the range, by which a reading may pass a bound

Bounds = tuple[float | None, float | None]


def piles_at(values: np.ndarray, bound: float) -> bool:
    """Whether many of the values equal this one."""
    return bool(np.sum(values == bound) >= max(_PILE * np.sum(~np.isnan(values)), 2))


def bounds_of(curves: Table) -> Bounds | None:
    """The bounds on which the values pile up: a floor at zero, and a ceiling anywhere."""
    values = curves.values
    if may_turn_negative(curves) or not np.nanmax(values) > 0:
        return None
    least, most = np.nanmin(values), np.nanmax(values)
    has_floor = least >= -SLACK * most and piles_at(values, 0)
    if has_floor and NEAR_FULL <= most <= 1 + SLACK and not _are_whole(values):
        return 0.0, 1.0
    next_most = np.nanmax(values, where=values < most, initial=-np.inf)
    has_ceiling = (
        piles_at(values, most)
        and np.sum(values == most) > 3 * np.sum(values == next_most)
        and np.any(values == most, axis=1).sum() >= _LEAST_CURVES_AT_A_CEILING
    )
    if not (has_floor or has_ceiling):
        return None
    return 0.0 if has_floor else None, float(most) if has_ceiling else None


def may_turn_negative(curves: Table) -> bool:
    """Whether the positions are maturities, whose yields and spreads have no floor."""
    return curves.domain.axis.attrs.get("units") in ("months", "years to maturity")


def stays_positive(curves: Table) -> bool:
    """Whether positive values will stay so: large counts, death rates, or a steady level."""
    values = curves.values
    if _are_whole(values):
        return bool(np.nanmin(values) >= _SURE_COUNT)
    is_erratic = _nears_zero(values) or _spikes(values)
    return _are_by_age(curves) or (_has_usual_level(curves) and not is_erratic)


def has_floor_at_zero(curves: Table) -> bool:
    """Whether non-negative values have a floor: they are counts, leave zero again, or taper off."""
    values = curves.values
    leaves_zero = bool((values == 0).any() and _has_usual_level(curves))
    return _are_whole(values) or leaves_zero or _tapers(curves)


def _tapers(curves: Table) -> bool:
    """Whether the curves fall away to an end that hardly moves, as birth rates by age do."""
    table = curves.frame().dropna(axis=1, how="all")
    sizes = np.array([table.mean(), table.diff().abs().mean()])
    is_small = sizes[:, -1] < _TAPERED * sizes[:, sizes[0].argmax()]
    return line_of(curves.domain) is not None and bool(is_small.all())


def _are_by_age(curves: Table) -> bool:
    """Whether the grid is labelled as ages, or the values rise along it as death rates do."""
    if curves.domain.axis.attrs.get("units") == "years" or are_death_rates(curves):
        return True
    if line_of(curves.domain) is None:
        return False
    typical = curves.frame().median().dropna()
    are_adults = _ADULT <= typical.index[0] < typical.index[-1] <= _OLDEST
    return bool(are_adults and typical.is_monotonic_increasing and typical.max() < 1)


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def _has_usual_level(curves: Table) -> bool:
    """Whether the curves follow the clock or the week, or else revert, unlike a random walk."""
    if curves.domain.axis.attrs.get("units", "").startswith("minutes after"):
        return True
    table = pd.DataFrame(curves.values)
    level = (table - table.mean()).mean(axis=1).to_numpy()
    changes = np.diff(level)
    chance = 3 / np.sqrt(len(level))  # three standard errors of a correlation
    is_weekly = any(lag_correlation(changes, week) > max(chance, _WEEKLY) for week in (5, 6, 7))
    return is_weekly or len(level) * (1 - lag_correlation(level, 1)) > _REVERTS


def _nears_zero(values: np.ndarray) -> bool:
    """Values that are free to cross zero first come near it, with a long lower tail in logs."""
    logs = pd.DataFrame(np.log(values))
    departures = logs - logs.median()
    sds = 1.4826 * departures.abs().median()
    is_low = (departures < -_LONG_TAIL * sds) & (departures < np.log(_NEAR_ZERO))
    return bool(is_low.to_numpy().mean() > _RARE)


def _spikes(values: np.ndarray) -> bool:
    """Whether a few positions often jump apart from their neighbours, as a market's prices do."""
    changes = pd.DataFrame(np.log(values)).diff()
    sizes = (changes - changes.median()).diff(axis=1).abs()
    return bool((sizes / sizes.mean()).stack().median() < _SPIKY)
