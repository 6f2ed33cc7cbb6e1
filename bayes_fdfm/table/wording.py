"""Tables and their cells in the words of their users."""

import numpy as np
from numpy.typing import ArrayLike

from bayes_fdfm.errors import InputError, counted
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.table import Table

_LEAST_AGES = 4
_LEAST_OLD_RATE = 0.03  # from age 80
_LEAST_RISE = 4  # from the rate up to age 65 to that one


def cell_name(domain: Domain, cell: int) -> str:
    """A cell in words, such as "10 years", "coast, 07:00" or "days 30, moneyness 0.9"."""
    return ", ".join(
        axis.position_name(x[cell])
        if axis.name in (GRID, SERIES)
        else f"{axis.name} {label(x[cell])}"
        for axis, x in zip(domain.axes, domain.columns, strict=True)
    )


def cell_label(domain: Domain, cell: int) -> str:
    """A cell as it is written in an error."""
    if domain.series:
        return f"{label(domain.grid[cell])} of {domain.columns[0][cell]!r}"
    return label(domain.index[cell])


def cell_headers(domain: Domain) -> list[str]:
    """A header for each cell: the user's own, or else such as "07:00" or "30/0.9"."""
    each = (axis.headers(x) for axis, x in zip(domain.axes, domain.columns, strict=True))
    return ["/".join(parts) for parts in zip(*each, strict=True)]


def plain_labels(domain: Domain) -> np.ndarray:
    """Each cell's label in the dim ``grid`` of parameters: a position, a name or a header."""
    if len(domain.axes) == 1:
        return domain.grid
    return np.array(["/".join(map(label, cell)) for cell in domain.index], object)


def first_cell(table: Table, cells: ArrayLike) -> str:
    """The time of the first of these cells, and its position unless they are whole curves."""
    row, *column = np.argwhere(cells)[0]
    return ", ".join([label(table.times[row]), *(cell_name(table.domain, j) for j in column)])


def refuse_cells(table: Table, bad: np.ndarray, problem: str) -> None:
    """Raise an error that locates the first bad cell, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the value {table.values[row, column]:g} at time {label(table.times[row])}, position "
            f"{cell_label(table.domain, column)} {problem}"
        )


def are_death_rates(table: Table) -> bool:
    """Whether the grid could be ages to the end of life, and the values rise as mortality does."""
    line = line_of(table.domain)
    if line is None or not line.could_be_ages() or len(table.domain) < _LEAST_AGES:
        return False
    typical = table.frame().mean().sort_index()
    young = typical.loc[: np.clip(typical.index[0], 65, 70)].median()
    old = typical.loc[80:].median()
    is_rising = max(_LEAST_OLD_RATE, _LEAST_RISE * young) < old < 1 and young > 0
    return bool(is_rising and not (table.values < 0).any())


def describe(table: Table) -> str:
    """The data in words, to follow "There are"."""
    return (
        f"{len(table):,} curves, {table.calendar.name}, from {label(table.times[0])} to "
        f"{label(table.times[-1])}. They have {_cells(table.domain)}, and {_gaps(table)}."
    )


def _cells(domain: Domain) -> str:
    if domain.series:
        return f"{len(domain)} points of {len(domain.series)} series"
    if not domain.sides:
        return f"{len(domain)} named columns"
    if line_of(domain):
        return f"{len(domain)} points from {cell_name(domain, 0)} to {cell_name(domain, -1)}"
    spans = (f"{x.name} from {label(x.labels[0])} to {label(x.labels[-1])}" for x in domain.sides)
    return f"{len(domain)} points of a surface, with {' and '.join(spans)}"


def _gaps(table: Table) -> str:
    if table.domain.moves:
        return f"a typical curve has {np.median(table.observed.sum(axis=1)):.0f} of those"
    n_gaps = int(np.sum(~table.observed))
    return f"{counted(n_gaps, 'gap')} ({n_gaps / table.values.size:.1%})" if n_gaps else "no gaps"
