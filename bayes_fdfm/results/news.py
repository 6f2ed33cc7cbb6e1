"""Why a forecast moved."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain import Stack, domain_of
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.surfaces import by_cell
from bayes_fdfm.errors import check_choice, counted
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.news import decompose
from bayes_fdfm.results.shapes import shaped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPS = ("curve", "position", "source")


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """The change in a forecast's mean, split among the values that have arrived.

    All is on the model's scale: under a transform, the parts add up only there.

    Attributes
    ----------
    impact : DataArray (observation, time, grid)
        It sums to `change`; or nearly so, if the noise is interpolated anew at positions that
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
        where = domain_of(by_cell(self.updated)).position_name(top["position"].item())
        if "source" in top.coords:
            where += f" in {top['source'].item()}"
        return (
            f"<News of {counted(len(sizes), 'value')}{scale}; the greatest impact is that of "
            f"{where} at {label(top['curve'].to_numpy()[()])}>"
        )


def explain(batch: Batch, old: np.ndarray, rows: slice) -> News:
    """`batch` has the new curves and then empty `rows`; `old` has the values known before."""
    found = decompose(batch, old, rows)
    template = batch.curves[rows].reset_coords(drop=True)
    domain = batch.table.domain
    cells = domain.grid[found.columns]
    arrived: dict[Any, Any] = {
        "curve": ("observation", batch.curves.indexes["time"][found.times]),
        "position": ("observation", domain.on_its_line(cells)),
    }
    if isinstance(domain, Stack):
        arrived["source"] = ("observation", domain.by_cell(np.array(domain.names), cells))
    impact = xr.DataArray(found.impacts, arrived | dict(template.coords), ("observation", *DIMS))
    return News(
        shaped(impact),
        xr.DataArray(found.surprises, arrived, "observation"),
        shaped(template.copy(data=found.previous)),
        shaped(template.copy(data=found.updated)),
        batch.transform.name,
    )
