"""The dates of holidays: a country's, from the ``holidays`` package, or the user's own."""

from typing import Any, TypeAlias

import numpy as np

from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.zones import is_dated
from bayes_fdfm.errors import InputError

Holidays: TypeAlias = str | tuple[str, ...]  # a code such as "DE" or "US-TX", or ISO dates

_KINDS = ("holiday", "week-end holiday")
_YEARS_AHEAD = 10  # so many years' holidays after the fitted curves are saved with a fit


def code_or_dates(given: Any) -> Holidays:
    """The ``holidays`` option in the form that a model keeps."""
    if isinstance(given, str):
        _official(given, [])
        return given
    dates = parse_times(given, [], local=True) if len(given) else np.empty(0, "M8[D]")
    if not is_dated(dates):
        raise InputError(f"holidays must be a country's code or dates, not {given!r}")
    return tuple(map(str, np.unique(dates.astype("M8[D]"))))


def marked(
    days: np.ndarray, n_fitted: int, which: Holidays, constants: Constants
) -> dict[str, np.ndarray]:
    """For each kind of holiday, which of these days are one. The first ones were fitted."""
    years = _years(days)
    kept_years = range(years[0], years[n_fitted - 1] + _YEARS_AHEAD + 1)
    kept = constants.get("holidays", lambda: _listed(which, kept_years))
    later = _listed(which, range(kept["last year"] + 1, years[-1] + 1))
    return {kind: np.isin(days, np.array(kept[kind] + later[kind], "M8[D]")) for kind in _KINDS}


def _listed(which: Holidays, years: range) -> dict[str, Any]:
    """The ISO dates of each kind of holiday in these years."""
    dates = np.array(sorted(_official(which, years)) if isinstance(which, str) else which, "M8[D]")
    dates = dates[np.isin(_years(dates), years)]
    on_weekend = ~np.is_busday(dates)
    return {
        "holiday": dates[~on_weekend].astype(str).tolist(),
        "week-end holiday": dates[on_weekend].astype(str).tolist(),
        "last year": years.stop - 1,
    }


def _official(code: str, years: Any) -> Any:
    """Those of a country such as "DE", or of a part of one such as "DE-BY"."""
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
