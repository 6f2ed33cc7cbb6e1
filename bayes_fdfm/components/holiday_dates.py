"""The dates of holidays: a country's, from the ``holidays`` package, or the user's own."""

import datetime
from collections.abc import Iterable
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np

from bayes_fdfm.errors import InputError, warn
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.zones import is_dated

Holidays: TypeAlias = str | tuple[str, ...]  # a code such as "DE" or "US-TX", or ISO dates

# A constant: whether the week-end is the country's own, and not always Saturday and Sunday.
LOCAL_WEEKEND = "local week-end"
_KINDS = ("holiday", "week-end holiday")
_YEARS_AHEAD = 10  # so many years' holidays after the fitted curves are saved with a fit
_CALENDAR_YEARS = range(1900, 2101)


def code_or_dates(given: Any) -> Holidays:
    """The ``holidays`` option in the form that a model keeps."""
    if isinstance(given, str):
        _official(given, [])
        return given
    if isinstance(given, dict):
        return _of_package(given)
    return _iso_dates(given)


def _of_package(given: dict[Any, Any]) -> Holidays:
    """A calendar of the ``holidays`` package starts empty, and fills in each year when asked."""
    from holidays import HolidayBase

    if not isinstance(given, HolidayBase):
        return _iso_dates(given)
    filled = deepcopy(given)
    for year in _CALENDAR_YEARS:
        filled.get(datetime.date(year, 1, 1))
    if isinstance(country := getattr(given, "country", None), str):
        code = f"{country}-{given.subdiv}" if given.subdiv else country
        if set(filled) == set(_official(code, filled.years)):
            return code
    if set(given.weekend) != {5, 6}:
        warn(
            "these holidays are not just a country's, so they are taken as a list of dates, with "
            "the week-end on Saturday and Sunday; a country's code brings its own week-end"
        )
    return _iso_dates(filled)


def _iso_dates(given: Any) -> tuple[str, ...]:
    dates = parse_times(given, [], local=True) if len(given) else np.empty(0, "M8[D]")
    if not is_dated(dates):
        raise InputError(f"holidays must be a country's code or dates, not {given!r}")
    return tuple(map(str, np.unique(dates.astype("M8[D]"))))


def marked(
    days: np.ndarray, n_fitted: int, which: Holidays, constants: Constants
) -> dict[str, np.ndarray]:
    """A mask of these days for each kind of holiday. The first `n_fitted` days were fitted."""
    dates = _dates(days, n_fitted, which, constants)
    return {kind: np.isin(days, own) for kind, own in dates.items()}


def are_covered(
    days: np.ndarray, n_fitted: int, which: Holidays, constants: Constants
) -> np.ndarray:
    """Which of these days lie in a year that has any holiday."""
    dates = np.concatenate(list(_dates(days, n_fitted, which, constants).values()))
    return np.isin(_years(days), _years(dates))


def _dates(
    days: np.ndarray, n_fitted: int, which: Holidays, constants: Constants
) -> dict[str, np.ndarray]:
    years = _years(days)
    is_local = constants.get(LOCAL_WEEKEND, lambda: True)
    kept_years = range(years[0], years[n_fitted - 1] + _YEARS_AHEAD + 1)
    kept = constants.get("holidays", lambda: _listed(which, kept_years, is_local))
    later = _listed(which, range(kept["last year"] + 1, years[-1] + 1), is_local)
    return {kind: np.array(kept[kind] + later[kind], "M8[D]") for kind in _KINDS}


def _listed(which: Holidays, years: range, is_local: bool) -> dict[str, Any]:
    """The ISO dates of each kind of holiday in these years."""
    calendar = _official(which, years) if isinstance(which, str) and years else None
    listed = which if isinstance(which, tuple) else sorted(calendar or ())
    dates = np.array(listed, "M8[D]")
    dates = dates[np.isin(_years(dates), years)]
    if calendar and is_local:
        on_weekend = np.array([calendar.is_weekend(date) for date in dates.tolist()], bool)
    else:
        on_weekend = ~np.is_busday(dates)
    return {
        "holiday": dates[~on_weekend].astype(str).tolist(),
        "week-end holiday": dates[on_weekend].astype(str).tolist(),
        "last year": years.stop - 1,
    }


def _official(code: str, years: Iterable[int]) -> Any:
    """The official holidays of a country such as "DE", or of a region such as "DE-BY"."""
    from holidays import country_holidays

    country, _, part = code.partition("-")
    try:
        return country_holidays(country, part or None, list(years))
    except NotImplementedError:
        raise InputError(
            f"no holidays are known for {code!r}; give a country's code such as 'DE' or 'US-TX', "
            "or a list of dates"
        ) from None


def _years(days: np.ndarray) -> np.ndarray:
    return 1970 + days.astype("M8[Y]").astype(int)
