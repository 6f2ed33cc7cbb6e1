"""Setting aside false readings, in the values and in the regressors, and naming them.

A reading that is set aside stays in the user's table. It is a gap to the model, until later curves
confirm it. A value whose regressor is set aside is a gap too, unless the model can do without that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_fdfm.components.observations import observations_of
from bayes_fdfm.errors import counted, listing, warn
from bayes_fdfm.examine import wild
from bayes_fdfm.examine.wild import Readings
from bayes_fdfm.remedies import Advice
from bayes_fdfm.table.axis import GRID, Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import cells_by_unit, filled, has_neighbours
from bayes_fdfm.table.issues import moments
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import cell_name
from bayes_fdfm.table.zones import as_index

_MOST_USUAL = 1092  # the latest fitted curves, beside which new ones are judged
_UNIT_IN_SDS = 1.645
_NEAR_ZERO = 0.1
_MOST_NAMED = 3
_STAND_IN_HALF_LIFE = 2  # curves
_KEEP_ALL = Advice("fit with screen=False", "fit with --no-screen")


@dataclass(frozen=True, eq=False)
class Screening:
    """Some curves, and the doubts about them.

    Attributes
    ----------
    curves : Table
    until : dict
        By the name of a regressor, or None for the values, and by the reason: how many curves must
        be known before each reading counts.
    optional : tuple of str
        The regressors in which the model itself allows gaps.
    """

    curves: Table
    until: dict[tuple[str | None, str], np.ndarray]
    optional: tuple[str, ...] = ()

    def applied(self) -> Table:
        """The curves as a model sees them, with gaps for all that is set aside.

        Where a past-only regressor has no sound reading, its last forecast or else its recent
        readings stand in.
        """
        curves = replace(self.curves, archive={})
        for name, _, is_aside in self._aside():
            if name is not None:
                curves = curves.unmeasured([name], is_aside)
            if name not in (*curves.past_only, *self.optional):
                curves = curves.with_gaps(is_aside)
        for name in set(curves.past_only).intersection(curves.regressors).difference(self.optional):
            own = readings_of(name, curves)
            values = own.values
            if (issues := self.curves.archive.get(("", name))) is not None:
                times = moments(curves.times)
                values = np.where(
                    own.observed, values, issues.as_of(times, np.r_[times[1:], np.inf])
                )
            values = filled(own.domain, values, _STAND_IN_HALF_LIFE)
            curves = curves.with_regressors({name: values.reshape(curves.regressors[name].shape)})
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
        times = as_index(self.curves.times)
        rows = []
        for name, reason, is_aside in self._aside():
            values = self.curves.values if name is None else self.curves.regressors[name]
            for t, j in np.argwhere(is_aside):
                position = cell_name(self.curves.domain, j) if values.ndim == 2 else ""
                rows.append((times[t], position, name or "", np.ravel(values[t])[j], reason))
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
    curves: Table,
    fitted: Table | None = None,
    regressors: Sequence[str] = (),
    in_logs: bool = False,
    leniency: float = 1.0,
    holidays: np.ndarray | bool = False,
) -> Screening:
    """Find the false readings in the curves and in these regressors.

    Parameters
    ----------
    curves : Table
    fitted : Table, optional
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
    for name in [*(x for x in regressors if x in curves.regressors), None]:
        table = readings_of(name, curves)
        usual = table if fitted is None else readings_of(name, fitted)
        is_new = table.observed.copy()
        if fitted is not None:
            shared = min(len(table), len(usual))
            is_new[:shared] &= table.values[:shared] != usual.values[:shared]
        if is_new.any():
            rule = (
                (in_logs, leniency, has_cause) if name is None else (False, 1.0, _on_floor(table))
            )
            until |= {(name, why): x * is_new for why, x in _doubts(table, usual, *rule).items()}
        if name is not None:
            has_cause |= wild.are_unusual(table.values)
    return Screening(curves, until)


def readings_of(name: str | None, curves: Table) -> Table:
    """The values or a regressor, as a table. A series has one column."""
    if name is None:
        return curves
    known = curves.regressors[name].astype(float)
    if known.ndim == 2:
        return Table(known, curves.times, curves.domain)
    return Table(known[:, None], curves.times, Domain.spanning(Axis(GRID, np.zeros(1))))


def _on_floor(regressor: Table) -> np.ndarray:
    """A mask of a regressor's zeros, if it often nears zero and never passes it, as rain does."""
    values = regressor.values
    others = values[(values != 0) & ~np.isnan(values)]
    return (values == 0) & (not len(others) or 0 < others.min() < _NEAR_ZERO * others.max())


def _doubts(
    table: Table, usual: Table, in_logs: bool, leniency: float, has_cause: np.ndarray | bool
) -> dict[str, np.ndarray]:
    """The doubtful values, by reason. Each series, and each column of a panel, is judged alone."""
    domain = table.domain
    codes, stuck, far = np.zeros((3, *table.shape), np.int32)
    lines = [own for own, _ in domain.by_series.values()]
    has_cause = np.broadcast_to(has_cause, table.shape)
    for own in cells_by_unit(domain):
        codes[:, own] = wild.gap_codes(table.values[:, own], usual.values[:, own])
    sound = table.with_gaps(codes > 0)
    for own in (x for x in cells_by_unit(domain) if x.stop - x.start > 1):
        stuck[:, own] = wild.stuck_runs(sound.values[:, own])
    stuck[has_cause & (table.values == 0)] = 0  # a closure
    sound = sound.with_gaps(stuck > len(table))
    for is_log in {False, in_logs}:
        new = _as_readings(sound, is_log, has_cause)
        old = new
        if usual is not table:
            causes = np.resize(has_cause, usual.shape)
            old = _as_readings(usual[-_MOST_USUAL:], is_log, causes[-_MOST_USUAL:])
        for own in lines:
            part = Readings(*(x[:, own] for x in new))
            reference = part if old is new else Readings(*(x[:, own] for x in old))
            found = wild.wild_values(part, reference, has_neighbours(domain), leniency)
            far[:, own] = np.maximum(far[:, own], found)
    return {"gap code": codes, "stuck reading": stuck, "wild value": far}


def _as_readings(table: Table, is_log: bool, has_cause: np.ndarray) -> Readings:
    values = interpolated(table).values
    noise = _UNIT_IN_SDS * observations_of(table).sampling_sds(table.with_values(values), is_log)
    if is_log:
        values = np.log(np.where(values > 0, values, np.nan))
    return Readings(values, table.observed & ~np.isnan(values), noise, has_cause)
