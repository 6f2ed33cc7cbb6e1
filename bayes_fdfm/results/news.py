"""Why a forecast moved."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import check_choice, counted
from bayes_fdfm.prediction.news import Decomposition
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import labelled, position_in_words
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import as_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPS = ("curve", "position", "source")


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """The change in a forecast's mean, split among the values that have arrived.

    All is on the model's scale: under a transform, the parts add up only there. Where the fits of a
    pool or a group have no scale in common, it is the change in their medians, in the data's units.

    Attributes
    ----------
    impact : DataArray (observation, time, grid)
        It sums to `change`; or nearly so, for counts with lasting noise, or at positions that
        move. Each observation has the coordinates ``curve`` and ``position``.
        With several series it also has ``source``, the one that it is of, and the forecasts have
        the dim ``series``.
    surprise : DataArray (observation)
        Each value less what was expected of it, or less the value that it corrects.
    previous, updated : DataArray (time, grid)
        The mean forecasts without the new values, and with them.
    transform : str or None
    """

    impact: xr.DataArray
    surprise: xr.DataArray
    previous: xr.DataArray
    updated: xr.DataArray
    transform: str | None

    @classmethod
    def of(cls, found: Decomposition, whole: Table, transform: str | None) -> "News":
        """The labelled news, from its decomposition and a table that ends in the forecast rows."""
        first = len(whole) - len(found.updated)
        cells, time = whole.domain[found.cells], {"time": whole.times[first:]}
        arrived: dict[Hashable, Any] = {
            "curve": ("observation", as_index(whole.times[first + found.rows])),
            "position": ("observation", plain_labels(cells.within_series)),
        }
        if whole.domain.series:
            arrived["source"] = ("observation", cells.columns[0])
        return cls(
            labelled(found.impacts, whole.domain, {"observation": None, **time}).assign_coords(
                arrived
            ),
            xr.DataArray(found.surprises, arrived, "observation"),
            labelled(found.previous, whole.domain, time, whole.name),
            labelled(found.updated, whole.domain, time, whole.name),
            transform,
        )

    @property
    def change(self) -> xr.DataArray:
        """(time, grid): `updated` less `previous`."""
        return self.updated - self.previous

    def by(self, group: str) -> xr.DataArray:
        """`impact` summed for each new "curve", each "position", or each series, "source"."""
        check_choice("group", group, [k for k in _GROUPS if k in self.impact.coords])
        codes, labels = pd.factorize(self.impact[group].to_index(), sort=True)
        sums = np.tensordot(codes == np.arange(len(labels))[:, None], self.impact.to_numpy(), 1)
        return xr.DataArray(
            sums, {group: labels, **self.updated.coords}, (group, *self.updated.dims)
        )

    def plot(self, by: str = "position", step: int = 1, ax: "Axes | None" = None) -> "Axes":
        """The change in one future curve, and the largest contributions to it."""
        from bayes_fdfm import plots

        return plots.news(self, by, step, ax)

    def __repr__(self) -> str:
        sizes = abs(self.impact).sum(self.updated.dims)
        top = sizes[int(sizes.argmax("observation"))]
        scale = f" on the {self.transform} scale" if self.transform else ""
        where = position_in_words(self.updated, top["position"].item())
        if "source" in top.coords:
            where += f" in {top['source'].item()}"
        return (
            f"<News of {counted(len(sizes), 'value')}{scale}; the greatest impact is that of "
            f"{where} at {label(top['curve'].to_numpy()[()])}>"
        )
