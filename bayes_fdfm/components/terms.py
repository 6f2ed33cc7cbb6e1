"""What is known in advance, as columns of a design: seasons, holidays and regressors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from bayes_fdfm.components import holiday_dates
from bayes_fdfm.components.holiday_dates import Holidays
from bayes_fdfm.components.inertia import (
    LEARNS_INERTIA,
    fading_average,
    fading_changes,
    learned_half_life,
)
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import InputError, check_count, listing, warn
from bayes_fdfm.remedies import Option
from bayes_fdfm.splines.basis import cubic_spline, spline_through
from bayes_fdfm.table.calendar import label, seasons
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated

_HARMONICS = 2
_YEAR = 365.25
_HALF_LIFE = 1 / 8  # of a curve
_MOST_DEGREE = 3  # of the polynomial that stands in for a spline while the inertia is learned


@dataclass(frozen=True)
class Nonlinear:
    """A regressor whose effect is a smooth function of its value, as temperature's is on load.

    Parameters
    ----------
    name : str
    n_knots : int
        Of a natural cubic spline, at evenly spaced quantiles. Beyond them the effect is straight.

    Examples
    --------
    >>> mean = bf.MeanCurve(regressors=[bf.Nonlinear("temperature"), "wind"])
    """

    name: str
    n_knots: int = 5

    def __post_init__(self) -> None:
        check_count("n_knots", self.n_knots, 3, 30)


class View(NamedTuple):
    """A regressor as it acts: itself, its average over each curve, or an average that fades.

    Each of the `lines`, which are the cells of a series, is averaged by itself.
    """

    is_average: bool = False
    half_life: float | None = None
    lines: Sequence[slice] = (slice(None),)

    def of(self, values: np.ndarray) -> np.ndarray:
        """The view of a series, or of (time, cell) curves."""
        if len(self.lines) > 1:
            return self._by_line(View.of, values)
        if self.half_life:
            return fading_average(values, self.half_life)
        return pd.DataFrame(values).mean(axis=1).to_numpy() if self.is_average else values

    def of_changes(self, changes: np.ndarray, n_before: int) -> np.ndarray:
        """How the view moves with (member, row, cell) changes that follow so many rows."""
        if len(self.lines) > 1:
            return self._by_line(partial(View.of_changes, n_before=n_before), changes)
        if self.half_life:
            return fading_changes(changes, self.half_life, n_before)
        return changes.mean(axis=2, keepdims=True) if self.is_average else changes

    def _by_line(self, view: Callable[..., np.ndarray], table: np.ndarray) -> np.ndarray:
        alone, viewed = View(self.is_average, self.half_life), np.empty(table.shape)
        for own in self.lines:
            viewed[..., own] = view(alone, table[..., own]).reshape(*table.shape[:-1], -1)
        return viewed


class Source(NamedTuple):
    """A regressor's fitted values, and how any values become its columns."""

    view: View
    fitted: np.ndarray
    knots: np.ndarray
    bends: np.ndarray  # (bend, knot): natural splines, by their values at the knots
    centre: np.ndarray  # (column, 1), or (column, 1, grid): each column's fitted average
    sizes: np.ndarray  # (column,): its fitted sd

    def shown(self, values: np.ndarray) -> np.ndarray:
        """(column, value), about one average for the whole curve."""
        centre = np.nanmean(self.centre.reshape(len(self.centre), -1), axis=1, keepdims=True)
        return _with_bends(values, self.knots, self.bends) - centre


class Term(NamedTuple):
    """The columns of one season or regressor."""

    name: str
    labels: list[str]
    values: np.ndarray  # (column, time), or (column, time, grid) for a regressor that is a curve
    contrasts: np.ndarray  # (column, free): from unitless coefficients to the columns' effects
    is_sharp: bool = False  # whether its effect on the curve may have as much detail as the curve
    source: Source | None = None  # for a regressor
    regressor: str = ""  # its name, which the terms of its averages share

    def changes(self, departures: np.ndarray, first: int) -> np.ndarray:
        """(column, member, row, cell): how the columns move from row `first` on, if the regressor
        has these (member, row, cell) departures."""
        assert self.source is not None
        moves = self.source.view.of_changes(departures, first)
        centred = self.values[0, first : first + moves.shape[1]] + np.nan_to_num(
            self.source.centre[0]
        )
        now = centred.reshape(1, len(centred), -1)
        bent = _with_bends(np.concatenate([now, now + moves]), self.source.knots, self.source.bends)
        return bent[:, 1:] - bent[:, :1]


def season(setting: Setting, period: str | int) -> Term:
    """An effect for each phase, summing to zero."""
    phase = seasons(setting.times, period)
    name = period if isinstance(period, str) else f"period {period}"
    levels = setting.constants.get(
        f"levels of {name}", lambda: pd.unique(phase[: setting.n_fitted])
    )
    seen = np.array(levels, object)
    if (new := ~np.isin(phase, seen)).any():
        raise InputError(f"the fitted curves never fall on {phase[new][0]}; fit more curves")
    if len(seen) < 2:
        raise InputError(f"every curve falls on {seen[0]}, so there is no season to learn")
    return Term(name, list(seen), 1.0 * (phase == seen[:, None]), helmert(len(seen)).T, True)


def year(setting: Setting) -> list[Term]:
    """A smooth yearly cycle, if the fitted curves span a year; in less it looks like a trend."""
    days = _dates(setting, "season='year'").astype("M8[s]").astype(float) / 86400
    count = setting.constants.get("yearly harmonics", lambda: _harmonics(days[: setting.n_fitted]))
    if not count:
        return []
    angles = 2 * np.pi * np.outer(1 + np.arange(count), days / _YEAR)
    labels = [f"year {wave} {k + 1}" for wave in ("sin", "cos") for k in range(count)]
    return [Term("year", labels, np.vstack([np.sin(angles), np.cos(angles)]), np.eye(len(labels)))]


def _harmonics(days: np.ndarray) -> int:
    if np.ptp(days) < 0.9 * _YEAR:
        return 0
    if np.median(np.diff(days)) > _YEAR / (2 * _HARMONICS + 1):
        raise InputError(
            "season='year' needs five curves a year or more; give the period as a number"
        )
    return _HARMONICS


def holidays(setting: Setting, which: Holidays) -> list[Term]:
    """An effect of a holiday, and another for one on a week-end, if the fitted curves have such."""
    columns = _holiday_columns(setting, which)
    names = setting.constants.get(
        "holiday effects",
        lambda: [name for name, column in columns.items() if column[: setting.n_fitted].any()],
    )
    return [Term(name, [name], 1.0 * columns[name][None], np.eye(1), True) for name in names]


def warn_of_holidays(setting: Setting, which: Holidays | None, rows: slice) -> None:
    """Say where these curves may be holidays that the model takes as ordinary days."""
    if not which:
        return
    days = _dates(setting, "holidays").astype("M8[D]")
    covered = holiday_dates.are_covered(days, setting.n_fitted, which, setting.constants)
    if len(unknown := days[rows][~covered[rows]]):
        source = f"the calendar of {which!r}" if isinstance(which, str) else "the list of holidays"
        years = listing(np.unique(unknown.astype("M8[Y]")))
        warn(
            f"{source} has no holiday in {years}, so every day then is taken as ordinary; list "
            "the dates of the holidays for every year"
        )
    is_later = np.arange(len(days)) >= setting.n_fitted
    was_seen = setting.observed.any(axis=1) & ~is_later
    for kind, column in _holiday_columns(setting, which).items():
        new = days[rows][(column & is_later)[rows]]
        if len(new) and not column[was_seen].any():
            warn(
                f"the fit has seen no {kind}, so it knows no effect for {listing(new)}; fit curves "
                "that include one"
            )


def holiday_rows(curves: Table, which: Holidays | None) -> np.ndarray:
    """(time,): the curves that fall on a holiday."""
    columns = _holiday_columns(Setting(curves, 1, len(curves)), which) if which else {}
    return np.any([np.zeros(len(curves), bool), *columns.values()], axis=0)


def _holiday_columns(setting: Setting, which: Holidays) -> dict[str, np.ndarray]:
    days = _dates(setting, "holidays").astype("M8[D]")
    return holiday_dates.marked(days, setting.n_fitted, which, setting.constants)


def regressor(setting: Setting, which: str | Nonlinear, lingering: bool) -> list[Term]:
    """A known series or curve, about its fitted average; see `Mean` for `lingering`."""
    name = which if isinstance(which, str) else which.name
    if name not in setting.table.regressors:
        raise InputError(
            f"the model needs the regressor {name!r}; pass it in {Option('regressors')}"
        )
    values = setting.table.regressors[name].astype(float)
    # A gap needs no regressor, since effects reach nothing but its own value.
    needed = setting.observed if values.ndim == 2 else setting.observed.any(axis=1)
    if (unknown := np.isinf(values) | (np.isnan(values) & needed)).any():
        when = label(setting.times[np.argwhere(unknown)[0, 0]])
        raise InputError(f"regressor {name!r} has no value at {when}")
    fitted = setting.fitted.regressors[name].astype(float)
    n_knots = 1 if isinstance(which, str) else which.n_knots
    views: dict[str, View] = {"": View()}
    if lingering:
        views |= _lingering(setting, name, degree=min(n_knots, _MOST_DEGREE))
    forms = setting.constants.get(
        f"regressor {name!r} with {n_knots} knot(s)", lambda: _forms(name, fitted, n_knots, views)
    )
    found = []
    for suffix, form in forms.items():
        view = views[suffix]
        source = Source(view, view.of(fitted), **{key: np.array(x) for key, x in form.items()})
        found.append(_term(name, suffix, view.of(values), source))
    return found


def _lingering(setting: Setting, name: str, degree: int) -> dict[str, View]:
    """The averages through which a regressor also acts."""
    fitted = setting.fitted
    values = fitted.regressors[name].astype(float)
    lines = (
        [own for own, _ in fitted.domain.by_series.values()] if values.ndim == 2 else [slice(None)]
    )
    views: dict[str, View] = {}
    if values.ndim == 2:
        width = values[:, lines[0]].shape[1]
        short = setting.constants.get("half-life", lambda: _HALF_LIFE * width)
        views = {", average": View(is_average=True), ", recent": View(half_life=short)}

    def learn() -> float | None:
        """Estimate the half-life, from the first series alone if there are several."""
        own = values[..., lines[0]]
        others = [own, *(view.of(own) for view in views.values())]
        return learned_half_life(fitted.times, fitted.values[:, lines[0]], own, others, degree)

    learns = setting.constants.get(LEARNS_INERTIA, lambda: True)
    if learns and (long := setting.constants.get(f"inertia of {name!r}", learn)):
        views[", lasting"] = View(half_life=long)
    return {suffix: view._replace(lines=lines) for suffix, view in views.items()}


def _term(regressor: str, suffix: str, values: np.ndarray, source: Source) -> Term:
    name = regressor + suffix
    columns = np.nan_to_num(_with_bends(values, source.knots, source.bends) - source.centre)
    labels = [name, *(f"{name} bend {k}" for k in range(1, len(columns)))]
    return Term(
        name, labels, columns, np.diag(1 / source.sizes), source=source, regressor=regressor
    )


def _forms(
    name: str, fitted: np.ndarray, n_knots: int, views: Mapping[str, View]
) -> dict[str, dict[str, np.ndarray]]:
    """The fields of a `Source` for the regressor itself, and for each view of it that varies."""
    least = 1e-9 * np.nanstd(fitted)
    viewed = {suffix: view.of(fitted) for suffix, view in views.items()}
    varying = [suffix for suffix in views if not suffix or np.nanstd(viewed[suffix]) > least]
    return {suffix: _form(name + suffix, viewed[suffix], n_knots) for suffix in varying}


def _form(name: str, fitted: np.ndarray, n_knots: int) -> dict[str, np.ndarray]:
    known = fitted[~np.isnan(fitted)]
    knots = np.unique(np.quantile(known, np.linspace(0.02, 0.98, n_knots), method="nearest"))
    bends = cubic_spline(knots, len(knots)).values[2:] if len(knots) > 2 else np.empty(0)
    past = np.ma.masked_invalid(_with_bends(fitted, knots, bends))
    centre = past.mean(axis=1, keepdims=True)
    sizes = (past - centre).reshape(len(past), -1).std(axis=1).filled(0)
    if not sizes[0] > 1e-12 * np.abs(known).max():
        raise InputError(f"regressor {name!r} is constant, so its effect cannot be learned")
    return {"knots": knots, "bends": bends, "centre": centre.filled(np.nan), "sizes": sizes}


def _with_bends(x: np.ndarray, knots: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """(column, *x.shape): x itself, and then each of its bends."""
    if not len(bends):
        return x[None]
    splines = spline_through(knots, bends, x.ravel())
    return np.concatenate([x[None], splines.reshape(-1, *x.shape)])


def _dates(setting: Setting, option: str) -> np.ndarray:
    if not is_dated(setting.times):
        raise InputError(f"{option} needs dates, and these curves are numbered")
    return clock(setting.times)
