"""Curves and all that comes with them, as one record."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.table.calendar import infer_calendar
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.issues import Issues
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.zones import as_index

EXPOSURES = "exposures"


@dataclass(frozen=True, eq=False)
class Table:
    """The one form in which the package holds curves. It is checked once, and never changed.

    Attributes
    ----------
    values : (time, cell) array
        NaN in a gap. With exposures they are rates.
    times : array
        Consecutive periods of a calendar.
    domain : Domain
    regressors : dict
        In the order of their names: a value for each time, or for each cell.
    exposures : (time, cell) array, or None
    name : str, optional
        What the values are.
    layout : Layout
        How they were read.
    notes : str
        What the reader guessed, dropped or filled.
    past_only : tuple of str
        The regressors that are not known in advance.
    archive : dict
        By the names of a series and a regressor, that regressor's forecasts as they were issued.
    """

    values: np.ndarray
    times: np.ndarray
    domain: Domain
    regressors: Mapping[str, np.ndarray] = field(default_factory=dict)
    exposures: np.ndarray | None = None
    name: Hashable = None
    layout: Layout = field(default_factory=Layout)
    notes: str = ""
    past_only: tuple[str, ...] = ()
    archive: Mapping[tuple[str, str], Issues] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", dict(sorted(self.regressors.items())))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Table":
        return self._mapped(lambda array: array[rows], times=self.times[rows])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), len(self.domain)

    @cached_property
    def observed(self) -> np.ndarray:
        """(time, cell): where there is a value."""
        return ~np.isnan(self.values)

    @property
    def has_values(self) -> np.ndarray:
        """(time,): the curves that have at least one value."""
        return np.asarray(self.observed.any(axis=1))

    @cached_property
    def calendar(self) -> Calendar:
        return infer_calendar(self.times)

    def unknown(self, name: str) -> np.ndarray:
        """(time, cell): where this regressor has no value."""
        unknown = np.isnan(self.regressors[name]).reshape(len(self), -1)
        return np.broadcast_to(unknown, self.shape)

    def frame(self) -> pd.DataFrame:
        """The values, with a row for each time and a column for each cell."""
        return pd.DataFrame(self.values, as_index(self.times), self.domain.index)

    def with_values(self, values: np.ndarray) -> "Table":
        return replace(self, values=values)

    def with_gaps(self, cells: np.ndarray) -> "Table":
        """The table without its values in these cells, which broadcast to (time, cell)."""
        return self.with_values(np.where(cells, np.nan, self.values))

    def with_regressors(self, regressors: Mapping[str, np.ndarray]) -> "Table":
        return replace(self, regressors={**self.regressors, **regressors})

    def with_issues(self, new: Mapping[tuple[str, str], Issues]) -> "Table":
        """The table with these forecasts added to its archive."""
        merged = {k: Issues.merged(self.archive.get(k, x), x) for k, x in new.items()}
        return replace(self, archive={**self.archive, **merged})

    def unmeasured(self, names: Iterable[str], cells: np.ndarray | bool) -> "Table":
        """The table without these regressors in these cells, which broadcast to (time, cell).

        One with a value for each curve loses it if any of the curve's cells is among them.
        """
        cells = np.broadcast_to(cells, self.shape)
        own = {name: self.regressors[name] for name in names if name in self.regressors}
        return self.with_regressors(
            {
                k: np.where(cells if x.ndim == 2 else cells.any(axis=1), np.nan, x)
                for k, x in own.items()
            }
        )

    def up_to(self, n_known: int) -> "Table":
        """The table with no values after the first so many curves."""
        return self.with_gaps(np.arange(len(self))[:, None] >= n_known)

    def latest(self, window: int | None) -> "Table":
        """So many of the last curves; or with None, all of them."""
        return self if window is None else self[-window:]

    def to_last_value(self) -> "Table":
        """The table without any empty curves at its end, unless all are empty."""
        return self[: len(self) - self.has_values[::-1].argmax()]

    def on(self, domain: Domain) -> "Table":
        """The table at another domain's cells, with gaps in those that it lacks."""
        cells = self.domain.find(domain)
        return self._mapped(lambda x: taken(x, cells, 1) if x.ndim == 2 else x, domain=domain)

    def at(self, times: np.ndarray, rows: np.ndarray) -> "Table":
        """The table at other times, which are these of its rows; -1 gives an empty one."""
        return self._mapped(lambda array: taken(array, rows, 0), times=times)

    def extended_to(self, times: np.ndarray) -> "Table":
        """The table with empty rows at its end, and with these labels for all its rows."""
        rows = np.arange(len(times))
        return self.at(times, np.where(rows < len(self), rows, -1))

    def followed_by(self, later: "Table") -> "Table":
        """The table with more rows, which have gaps in any regressor that they lack."""
        whole = self.extended_to(np.concatenate([self.times, later.times]))
        return whole.overwritten(len(self), later)

    def overwritten(self, start: int, part: "Table") -> "Table":
        """The table with another's values, regressors and exposures in the rows from `start` on."""

        part = part.conformed_to(self)

        def written(old: np.ndarray, new: np.ndarray | None) -> np.ndarray:
            array = old.astype(float)
            array[start : start + len(part)] = np.nan if new is None else new
            return array

        return replace(
            self,
            values=written(self.values, part.values),
            regressors={k: written(x, part.regressors[k]) for k, x in self.regressors.items()},
            exposures=None if self.exposures is None else written(self.exposures, part.exposures),
        )

    def conformed_to(self, other: "Table") -> "Table":
        """The table with just the other's regressors, each in the form that it has there."""
        regressors = {}
        for name, theirs in other.regressors.items():
            own = self.regressors.get(name, np.full(len(self), np.nan))
            if theirs.ndim == 2:
                regressors[name] = np.broadcast_to(np.atleast_2d(own.T).T, self.shape)
            elif own.ndim == 1 or is_flat(own):
                regressors[name] = own if own.ndim == 1 else one_a_curve(own)
            else:
                raise InputError(
                    f"regressor {name!r} was fitted as one value for each curve, and now varies"
                )
        return replace(self, regressors=regressors)

    def digest(self) -> str:
        """A hash of all that a result may depend on."""
        axes = [(axis.name, dict(axis.attrs)) for axis in self.domain.axes]
        labels = [x.tolist() for x in (self.times, *self.domain.columns)]
        names = list(self.regressors), self.past_only, list(self.archive)
        about = repr((axes, labels, names, self.name, self.layout))
        issues = [array for each in self.archive.values() for array in each]
        arrays = [self.values, *self.regressors.values(), self.exposures, *issues]
        numbers = b"".join(x.tobytes() for x in arrays if x is not None)
        return hashlib.sha256(about.encode() + numbers).hexdigest()

    def __repr__(self) -> str:
        return f"<Table of {len(self)} curves at {len(self.domain)} cells>"

    def _mapped(self, function: Callable[[np.ndarray], np.ndarray], **changes: Any) -> "Table":
        return replace(
            self,
            values=function(self.values),
            regressors={name: function(x) for name, x in self.regressors.items()},
            exposures=None if self.exposures is None else function(self.exposures),
            **changes,
        )


def taken(array: np.ndarray, indices: np.ndarray, axis: int = -1) -> np.ndarray:
    """The entries at these indices along an axis, with NaN for each index of -1."""
    if not array.shape[axis]:
        array = np.insert(array, 0, np.nan, axis)
    entries = np.take(array, indices, axis).astype(float, copy=False)
    np.moveaxis(entries, axis, 0)[indices < 0] = np.nan
    return entries


def like_regressor(cells: np.ndarray, width: int) -> np.ndarray:
    """A (time, cell) mask for a regressor of this width. A single value has it if any cell does."""
    return cells if width > 1 else np.asarray(cells.any(axis=1, keepdims=True))


def is_flat(values: np.ndarray) -> bool:
    """Whether no row varies along the curve."""
    rows = np.atleast_2d(values.T).T
    return not np.any(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))


def one_a_curve(values: np.ndarray) -> np.ndarray:
    """(time,): the value of each row of a table that `is_flat`."""
    return np.fmax.reduce(np.atleast_2d(values.T).T, axis=1)


def flattened(values: np.ndarray) -> np.ndarray:
    """One value for each curve if the table `is_flat`, or else the table."""
    return one_a_curve(values) if is_flat(values) else values
