"""A long table's positions, where they are in two columns or too many for a column each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_fdfm.data import limits, moving
from bayes_fdfm.data.domain import Line, Surface
from bayes_fdfm.data.domain.surface import Axis, cells
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.errors import InputError, listing


def paired(
    table: pd.DataFrame, names: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, list[Axis]]:
    """With one last column, of cells, in place of those two; and the axes that they describe."""
    columns = [layouts.locate(table.columns, name) for name in names]
    axes = []
    positions = []
    for j in columns:
        name = str(table.columns[j])
        layouts.check_positions(table, j)
        codes, written = pd.factorize(table.iloc[:, j])
        numbers, units = Line.read(list(written), notes, name)
        if numbers.dtype.kind != "f":
            raise InputError(f"{name!r} holds {listing(written)}, which are not all positions")
        axes.append(Axis(name, units))
        positions.append(numbers[codes])
    others = table.iloc[:, np.delete(np.arange(table.shape[1]), columns)]
    return others.assign(**{" and ".join(axis.name for axis in axes): cells(*positions)}), axes


def few_enough(
    values: pd.Series, positions: pd.Series, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    """Values by time and their positions, which are rounded if no table could have them all."""
    codes, written = pd.factorize(positions.to_numpy())
    rows, times = pd.factorize(values.index)
    if len(written) <= limits.GRID_POINTS and len(written) * len(times) <= limits.CELLS:
        return values, positions
    kind = Surface if written.dtype.kind == "c" else Line
    numbers, units = kind.read(list(written), [], positions.name)
    has_repeats = pd.MultiIndex.from_arrays([rows, codes]).has_duplicates
    if numbers.dtype.kind not in "fc" or units or has_repeats or len(times) == len(rows):
        return values, positions  # they are hardly positions, and the table is refused
    distinct, places = np.unique(moving.coarsened(kind(numbers, {}), notes), return_inverse=True)
    averages = values.groupby([rows, places[codes]]).mean()
    rows, columns = (averages.index.get_level_values(i) for i in (0, 1))
    return averages.set_axis(times[rows]), pd.Series(distinct[columns], name=positions.name)
