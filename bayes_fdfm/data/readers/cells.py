"""The positions of a long table of surfaces, which are in two columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_fdfm.data.domain import Line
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
