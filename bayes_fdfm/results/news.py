"""Why a forecast moved (Bańbura & Modugno 2014).

A forecast's mean is linear in the values. Putting each new value at what was expected of it would
leave the forecast as it was, so the change is the sum of each one's surprise times its weight.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data import limits
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.wording import position_name
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.moments import FutureMoments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _WORK = (20, 400), 20_000  # the more values are new, the fewer draws


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """The change in a forecast's mean, split among the values that have arrived.

    All is on the model's scale: under a transform, the parts add up only there.

    Attributes
    ----------
    impact : DataArray (observation, time, grid)
        It sums to `change`. Each observation has the coordinates ``curve`` and ``position``.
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
        """`impact` summed for each new "curve", or for each "position"."""
        check_choice("group", group, ["curve", "position"])
        codes, labels = pd.factorize(self.impact[group].to_index(), sort=True)
        sums = np.tensordot(codes == np.arange(len(labels))[:, None], self.impact.to_numpy(), 1)
        return xr.DataArray(sums, {group: labels, **self.updated.coords}, (group, *DIMS))

    def plot(self, by: str = "position", step: int = 1, ax: "Axes | None" = None) -> "Axes":
        """The change in one future curve, and the largest contributions to it."""
        from bayes_fdfm import plots

        return plots.news(self, by, step, ax)

    def __repr__(self) -> str:
        sizes = abs(self.impact).sum(DIMS)
        top = sizes[int(sizes.argmax("observation"))]
        scale = f" on the {self.transform} scale" * bool(self.transform)
        where = position_name(self.updated, top["position"].item())
        return (
            f"<News of {len(sizes)} value(s){scale}; the greatest impact is that of {where} at "
            f"{label(top['curve'].to_numpy()[()])}>"
        )


def explain(batch: Batch, old: np.ndarray, rows: slice) -> News:
    """`batch` has the new curves and then empty `rows`; `old` has the values known before."""
    values = batch.curves.to_numpy()
    times, columns = cells = np.nonzero(~np.isnan(values) & (values != old))
    if not len(times):
        raise InputError("the fit already has all these values, so there is no news")
    if len(times) * values[rows].size > limits.CELLS:
        raise InputError(
            f"{len(times):,} new values are too many to explain; update with most first"
        )
    after = batch.thinned(int(np.clip(_WORK // len(times), *_DRAWS))).linear()
    earlier = after.curves.to_numpy().copy()
    earlier[cells] = batch.transform.forward(np.where(values != old, old, np.nan))[cells]
    before = after.on(after.curves.copy(data=earlier))
    span = slice(times[0], rows.stop)
    states = paths.factor_paths(before, paths.support(before, span).start, len(before), None)
    expected = paths.curve_paths(before, states, span, None, True, None)
    surprises = after.curves.to_numpy()[cells] - expected[:, times - span.start, columns]

    moments = FutureMoments(after, rows)
    impact = 0.0
    updated = 0.0
    for parameters, surprise in zip(after, surprises, strict=True):
        impact += _impacts(moments, parameters, cells, surprise) / len(after)
        updated += moments.at(parameters)[0] / len(after)
    template = batch.curves[rows].reset_coords(drop=True)
    indexes = batch.curves.indexes
    arrived = {
        "curve": ("observation", indexes["time"][times]),
        "position": ("observation", indexes["grid"][columns]),
    }
    return News(
        xr.DataArray(impact, arrived | dict(template.coords), ("observation", *DIMS)),
        xr.DataArray(surprises.mean(axis=0), arrived, "observation"),
        template.copy(data=expected[:, rows.start - span.start :].mean(axis=0)),
        template.copy(data=updated),
        batch.model.transform,
    )


def _impacts(
    moments: FutureMoments,
    parameters: Parameters,
    cells: tuple[np.ndarray, ...],
    surprise: np.ndarray,
) -> np.ndarray:
    """(observation, row, grid): the forecast from a table that is zero but for one surprise."""
    (times, columns) = cells
    assembly = moments.assembly
    count = len(surprise)
    system = assembly.system(parameters)[0]
    links = assembly.design["noise"]
    (step, P, M, _) = system.filter()[0]
    first = times[0]
    end = moments.rows.start
    # The tables are whitened end to end, each after enough zeros for its cells to look back on.
    lead = max(links["lag"][system.pattern[first:end]].max(), 0)
    m = system.y.shape[1]
    x = np.zeros((count, lead + end - first, m))
    x[np.arange(count), lead + times - first, columns] = surprise
    pattern = np.tile(np.r_[np.full(lead, system.pattern[0]), system.pattern[first:end]], count)
    whitened = assembly.whiten(
        parameters, links | {"pattern": pattern}, x.reshape(-1, m), np.zeros(m)
    )
    y = whitened[0].reshape(x.shape)[:, lead:]
    d = len(system.P1)
    q = system.Z.shape[1]
    (design, echo) = moments.form(parameters)
    a = np.zeros((count, d))
    impacts = []
    for t in range(first, moments.rows.stop):
        if t < end:
            Z = system.Z[system.pattern[t]]
            a = a + (y[:, t - first] - a[:, :q] @ Z) @ Z.T @ (M[step[t]] @ P[step[t]])[:q, :d]
        else:
            impacts.append(a[:, : design.shape[1]] @ design[t - end])
        a = a @ system.T[system.regime[t]].T
    direct = np.zeros((count, m))
    direct[np.arange(count), columns] = surprise * (moments.last[columns] == times)
    return np.stack(impacts, axis=1) + direct[:, None] * echo
