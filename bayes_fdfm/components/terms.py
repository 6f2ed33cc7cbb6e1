"""What is known in advance, as columns of a design: seasons, holidays and regressors."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.calendar import label, seasons
from bayes_fdfm.data.zones import clock, is_dated, times_of
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.splines.basis import cubic_spline

_HARMONICS, _YEAR = 2, 365.25
_HALF_LIFE = 1 / 8  # of a curve


@dataclass(frozen=True)
class Nonlinear:
    """A regressor whose effect is a smooth function of its value, as temperature's is on load.

    Parameters
    ----------
    name : str
    n_knots : int
        Of a natural cubic spline, at evenly spaced quantiles. Beyond them the effect is straight.
    """

    name: str
    n_knots: int = 5

    def __post_init__(self) -> None:
        check_count("n_knots", self.n_knots, 3, 30)


class Term(NamedTuple):
    """The columns of one season or regressor."""

    name: str
    labels: list[str]
    values: np.ndarray  # (column, time), or (column, time, grid) for a regressor that is a curve
    contrasts: np.ndarray  # (column, free): from unitless coefficients to the columns' effects
    is_sharp: bool = False  # whether its effect on the curve may have as much detail as the curve
    source: tuple[str | Nonlinear, np.ndarray] | None = None  # a regressor, and its fitted values


def season(setting: Setting, period: str | int) -> Term:
    """An effect for each phase, summing to zero."""
    phase = seasons(setting.times, period)
    seen = pd.unique(phase[: setting.n_fitted])
    if (new := ~np.isin(phase, seen)).any():
        raise InputError(f"the fitted curves never fall on {phase[new][0]}; fit more curves")
    if len(seen) < 2:
        raise InputError(f"every curve falls on {seen[0]}, so there is no season to learn")
    name = period if isinstance(period, str) else f"period {period}"
    return Term(name, list(seen), 1.0 * (phase == seen[:, None]), helmert(len(seen)).T, True)


def year(setting: Setting) -> list[Term]:
    """A smooth yearly cycle, if the fitted curves span a year; in less it looks like a trend."""
    days = _dates(setting, "season='year'").astype("M8[s]").astype(float) / 86400
    if np.ptp(days[: setting.n_fitted]) < 0.9 * _YEAR:
        return []
    if np.median(np.diff(days)) > _YEAR / (2 * _HARMONICS + 1):
        raise InputError(
            "season='year' needs five curves a year or more; give the period as a number"
        )
    angles = 2 * np.pi * np.outer(1 + np.arange(_HARMONICS), days / _YEAR)
    labels = [f"year {wave} {k + 1}" for wave in ("sin", "cos") for k in range(_HARMONICS)]
    return [Term("year", labels, np.vstack([np.sin(angles), np.cos(angles)]), np.eye(len(labels)))]


def holidays(setting: Setting, which: str | tuple[str, ...]) -> list[Term]:
    """An effect of a holiday, and another for one on a week-end, if the fitted curves have such."""
    days = _dates(setting, "holidays").astype("M8[D]")
    years = np.unique(pd.DatetimeIndex(days).year).tolist()
    listed = list(official_holidays(which, years)) if isinstance(which, str) else which
    is_holiday = np.isin(days, np.array(listed, "M8[D]"))
    columns = {
        "holiday": is_holiday & np.is_busday(days),
        "week-end holiday": is_holiday & ~np.is_busday(days),
    }
    return [
        Term(name, [name], 1.0 * column[None], np.eye(1), True)
        for name, column in columns.items()
        if column[: setting.n_fitted].any()
    ]


def official_holidays(code: str, years: list[int]) -> Any:
    """Those of a country such as "DE", or of a part of one such as "DE-BY"."""
    from holidays import country_holidays

    country, _, part = code.partition("-")
    try:
        return country_holidays(country, part or None, years)
    except NotImplementedError:
        raise InputError(
            f"no holidays are known for {code!r}; give a country's code such as 'DE' or 'US-TX', "
            "or a list of dates"
        ) from None


def regressor(setting: Setting, which: str | Nonlinear, lingering: bool) -> list[Term]:
    """A known series or curve, about its fitted average; see `Mean` for `lingering`."""
    name = which if isinstance(which, str) else which.name
    if name not in setting.curves.coords:
        raise InputError(f"the model needs the regressor {name!r}; pass it in regressors=")
    values = setting.curves[name].to_numpy().astype(float)
    # A gap needs no regressor, since effects reach nothing but its own value.
    needed = setting.observed if values.ndim == 2 else setting.observed.any(axis=1)
    if (unknown := np.isinf(values) | (np.isnan(values) & needed)).any():
        when = label(times_of(setting.curves)[np.argwhere(unknown)[0, 0]])
        raise InputError(f"regressor {name!r} has no value at {when}")
    fitted = setting.fitted[name].to_numpy().astype(float)
    found = [expanded(which, values, fitted)]
    for suffix, view in _VIEWS.items() if lingering and values.ndim == 2 else ():
        if np.nanstd(past := view(fitted)) > 1e-9 * np.nanstd(fitted):
            own = f"{name}, {suffix}"
            found.append(
                expanded(
                    own if isinstance(which, str) else replace(which, name=own), view(values), past
                )
            )
    return found


def _average(table: np.ndarray) -> np.ndarray:
    return pd.DataFrame(table).mean(axis=1).to_numpy()


def _recent(table: np.ndarray) -> np.ndarray:
    """The exponential average up to each cell, with the curves laid end to end."""
    running = pd.Series(table.ravel()).ewm(halflife=_HALF_LIFE * table.shape[1]).mean()
    return running.to_numpy().reshape(table.shape)


_VIEWS = {"average": _average, "recent": _recent}


def expanded(which: str | Nonlinear, values: np.ndarray, fitted: np.ndarray) -> Term:
    """The columns for these values of a regressor that was fitted at those."""
    name, known = which if isinstance(which, str) else which.name, fitted[~np.isnan(fitted)]
    knots = np.unique(
        np.quantile(known, np.linspace(0.02, 0.98, getattr(which, "n_knots", 1)), method="nearest")
    )

    def columns(x: np.ndarray) -> np.ndarray:
        if len(knots) < 3:
            return x[None]
        bends = cubic_spline(knots, len(knots)).at(x.ravel())[2:]
        return np.concatenate([x[None], bends.reshape(-1, *x.shape)])

    past = np.ma.masked_invalid(columns(fitted))
    centre = past.mean(axis=1, keepdims=True)
    sizes = (past - centre).reshape(len(past), -1).std(axis=1).filled(0)
    if not sizes[0] > 1e-12 * np.abs(known).max():
        raise InputError(f"regressor {name!r} is constant, so its effect cannot be learned")
    labels = [name, *(f"{name} bend {k}" for k in range(1, len(past)))]
    centred = np.nan_to_num(columns(values) - centre.filled(np.nan))
    return Term(name, labels, centred, np.diag(1 / sizes), source=(which, fitted))


def _dates(setting: Setting, option: str) -> np.ndarray:
    if not is_dated(setting.times):
        raise InputError(f"{option} needs dates, and these curves are numbered")
    return clock(setting.times)
