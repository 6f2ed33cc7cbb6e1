"""Setting aside false readings, in the values and in the regressors, and naming them.

A reading that is set aside stays in the user's table. It is a gap to the model, until later curves
confirm it. A value whose regressor is set aside is a gap too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import wild
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.moving import interpolated
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.wild import Readings
from bayes_fdfm.errors import counted, listing, warn
from bayes_fdfm.remedies import Advice

_MOST_USUAL = 1092  # the latest fitted curves, beside which new ones are judged
_POISSON_UNIT = 1.645  # sds
_NEAR_ZERO = 0.1
_MOST_NAMED = 3
_KEEP_ALL = Advice("fit with screen=False", "fit with --no-screen")


@dataclass(frozen=True, eq=False)
class Screening:
    """Some curves, and the doubts about them.

    Attributes
    ----------
    curves : DataArray
    until : dict
        By the name of a regressor, or None for the values, and by the reason: how many curves must
        be known before each reading counts.
    """

    curves: xr.DataArray
    until: dict[tuple[str | None, str], np.ndarray]

    def applied(self) -> xr.DataArray:
        """The curves, with gaps for all that is set aside."""
        curves = self.curves
        for name, _, is_aside in self._aside():
            if name is not None:
                known = curves[name].variable
                curves = curves.assign_coords({name: known.where(~is_aside.reshape(known.shape))})
            curves = curves.copy(data=np.where(is_aside, np.nan, curves))
        return curves

    def unsettled(self) -> np.ndarray:
        """(time + 1,): with so many curves known, is a reading set aside that counts in the end?"""
        n = len(self.curves)
        is_unsettled = np.zeros(n + 1, bool)
        for until in self.until.values():
            for row, latest in enumerate(np.where(until <= n, until, 0).max(axis=1)):
                is_unsettled[row + 1 : latest] = True
        return is_unsettled

    def to_frame(self) -> pd.DataFrame:
        """A row for each reading that is set aside."""
        domain = domain_of(self.curves)
        times = self.curves.indexes["time"]
        rows = []
        for name, reason, is_aside in self._aside():
            readings = self.curves if name is None else self.curves[name]
            values = readings.to_numpy().reshape(is_aside.shape)
            for t, j in np.argwhere(is_aside):
                position = domain.position_name(domain.grid[j]) if readings.ndim == 2 else ""
                rows.append((times[t], position, name or "", values[t, j], reason))
        table = pd.DataFrame(rows, columns=["time", "position", "regressor", "value", "reason"])
        table = table.drop_duplicates(["time", "position", "regressor"])
        return table.sort_values("time", kind="stable", ignore_index=True)

    def _aside(self) -> Iterator[tuple[str | None, str, np.ndarray]]:
        for (name, reason), until in self.until.items():
            if (is_aside := until > len(self.curves)).any():
                yield name, reason, is_aside


def in_words(set_aside: pd.DataFrame) -> str:
    """The rows of `Screening.to_frame`, to follow "set aside"."""
    phrases = []
    for (name, reason), own in set_aside.groupby(["regressor", "reason"], sort=False):
        readings = [
            f"{row.value:g} at {', '.join(filter(None, [label(row.time), row.position]))}"
            for row in own.itertuples()
        ]
        source = f" of regressor {name!r}" if name else ""
        examples = listing([f"({reading})" for reading in readings], _MOST_NAMED)
        phrases.append(f"{counted(len(own), reason)}{source}: {examples}")
    return "; ".join(phrases)


def warn_of(set_aside: pd.DataFrame, named: pd.DataFrame | None = None) -> None:
    """Name the readings that are set aside, but for those that were `named` before."""
    if named is not None:
        is_new = ~pd.MultiIndex.from_frame(set_aside).isin(list(named.itertuples(False, None)))
        set_aside = set_aside[is_new]
    if len(set_aside):
        warn(
            f"set aside {in_words(set_aside)}. The model takes them as gaps, and a wild value "
            f"counts again if later curves agree with it; to keep every reading, {_KEEP_ALL}"
        )


def screen(
    curves: xr.DataArray,
    fitted: xr.DataArray | None = None,
    regressors: Sequence[str] = (),
    in_logs: bool = False,
    leniency: float = 1.0,
    holidays: np.ndarray | bool = False,
) -> Screening:
    """Find the false readings in the curves and in these regressors.

    Parameters
    ----------
    curves : DataArray
    fitted : DataArray, optional
        The curves that a fit took as sound. They show what is usual, and are not judged again.
    regressors : sequence of str
    in_logs : bool
        Also judge the values' logarithms.
    leniency : float
        Multiplies how far out a wild value must lie.
    holidays : (time,) array
        The curves that are expected to be unlike the others.
    """
    until: dict[tuple[str | None, str], np.ndarray] = {}
    has_cause = np.zeros(curves.shape, bool) | np.reshape(holidays, (-1, 1))
    for name in [*(x for x in regressors if x in Table.of(curves).regressors), None]:
        table = _readings_of(name, curves)
        usual = table if fitted is None else _readings_of(name, fitted)
        is_new = table.notnull().to_numpy()
        if fitted is not None:
            shared = min(len(table), len(usual))
            is_new[:shared] &= table.to_numpy()[:shared] != usual.to_numpy()[:shared]
        if is_new.any():
            rule = (
                (in_logs, leniency, has_cause) if name is None else (False, 1.0, _on_floor(table))
            )
            until |= {(name, why): x * is_new for why, x in _doubts(table, usual, *rule).items()}
        if name is not None:
            has_cause |= wild.are_unusual(table.to_numpy())
    return Screening(curves, until)


def _readings_of(name: str | None, curves: xr.DataArray) -> xr.DataArray:
    """The values or a regressor, as a table. A series has one column."""
    if name is None:
        return curves
    known = curves[name].reset_coords(drop=True).astype(float)
    return known if known.ndim == 2 else known.expand_dims(grid=[0.0], axis=1)


def _on_floor(regressor: xr.DataArray) -> np.ndarray:
    """Its zeros, if it often comes near zero and never passes it, as wind and rain do."""
    values = regressor.to_numpy()
    others = values[(values != 0) & ~np.isnan(values)]
    return (values == 0) & (not len(others) or 0 < others.min() < _NEAR_ZERO * others.max())


def _doubts(
    table: xr.DataArray, usual: xr.DataArray, in_logs: bool, leniency: float, has_cause: Any
) -> dict[str, np.ndarray]:
    """By reason. Each of several series is judged by itself, and so is each column of a panel."""
    domain = domain_of(table)
    codes, stuck, far = np.zeros((3, *table.shape), np.int32)
    lines = [own for own, _ in domain.lines()]
    has_cause = np.broadcast_to(has_cause, table.shape)
    for own in [slice(j, j + 1) for j in range(table.shape[1])] if domain.is_unordered else lines:
        codes[:, own] = wild.gap_codes(table.to_numpy()[:, own], usual.to_numpy()[:, own])
    sound = table.copy(data=np.where(codes, np.nan, table))
    for own in [] if domain.is_unordered or table.shape[1] == 1 else lines:
        stuck[:, own] = wild.stuck_runs(sound.to_numpy()[:, own])
    stuck[has_cause & (table.to_numpy() == 0)] = 0  # a closure
    sound = sound.copy(data=np.where(stuck > len(table), np.nan, sound))
    for is_log in {False, in_logs}:
        new = _as_readings(sound, is_log, has_cause)
        old = new
        if usual is not table:
            causes = np.resize(has_cause, usual.shape)
            old = _as_readings(usual[-_MOST_USUAL:], is_log, causes[-_MOST_USUAL:])
        for own in lines:
            part = Readings(*(x[:, own] for x in new))
            reference = part if old is new else Readings(*(x[:, own] for x in old))
            found = wild.wild_values(part, reference, not domain.is_unordered, leniency)
            far[:, own] = np.maximum(far[:, own], found)
    return {"gap code": codes, "stuck reading": stuck, "wild value": far}


def _as_readings(table: xr.DataArray, is_log: bool, has_cause: np.ndarray) -> Readings:
    values = interpolated(table).to_numpy()
    noise = np.zeros(values.shape)
    if (exposures := Table.of(table).exposures) is not None:
        typical = np.nansum(values * exposures, axis=0) / np.nansum(exposures, axis=0).clip(1e-300)
        noise = _POISSON_UNIT * np.sqrt(typical * exposures + 1) / exposures
        noise = noise / np.where(typical > 0, typical, np.nan) if is_log else noise
    if is_log:
        values = np.log(np.where(values > 0, values, np.nan))
    return Readings(values, table.notnull().to_numpy() & ~np.isnan(values), noise, has_cause)
