"""Why a forecast moved (Bańbura & Modugno 2014).

A forecast's mean is linear in the values. Putting each new value at what was expected of it would
leave the forecast as it was, so the change is the sum of each one's surprise times its weight.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data import limits
from bayes_fdfm.errors import InputError
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.moments import FutureMoments

_DRAWS = (20, 400)  # the least and the most
_WORK = 20_000  # draws times new values


class Decomposition(NamedTuple):
    """For each new value, its cell, surprise and impact; and the mean forecast before and after."""

    times: np.ndarray
    columns: np.ndarray
    surprises: np.ndarray
    impacts: np.ndarray
    previous: np.ndarray
    updated: np.ndarray


def decompose(batch: Batch, old: np.ndarray, rows: slice) -> Decomposition:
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
    previous = expected[:, rows.start - span.start :].mean(axis=0)
    return Decomposition(
        times, columns, surprises.mean(axis=0), np.asarray(impact), previous, np.asarray(updated)
    )


def _impacts(
    moments: FutureMoments,
    parameters: Parameters,
    cells: tuple[np.ndarray, ...],
    surprise: np.ndarray,
) -> np.ndarray:
    """(observation, row, grid): the forecast from a table that is zero but for one surprise."""
    times, columns = cells
    assembly = moments.assembly
    system, _ = assembly.system(parameters)
    links = assembly.design["noise"]
    count = len(surprise)
    m = len(moments.last)
    first = times[0]
    patterns = system.pattern[first : moments.rows.stop]
    # The tables are whitened end to end, each after enough zeros for its cells to look back on.
    lead = max(links["lag"][patterns].max(), 0)
    x = np.zeros((count, lead + len(patterns), m))
    x[np.arange(count), lead + times - first, columns] = surprise
    tiled = np.tile(np.r_[np.full(lead, system.pattern[0]), patterns], count)
    links = links | {"pattern": tiled}
    packed = assembly.noise.packing(links).packed(x.reshape(-1, m))
    y, _, _ = assembly.whiten(parameters, links, packed, np.zeros(m))
    states = system.predicted_states(y.reshape(*x.shape[:2], -1)[:, lead:], first)
    design, carry_over = moments.form(parameters)
    ahead = states[:, moments.rows.start - first :, : design.shape[1]]
    direct = np.zeros((count, m))
    direct[np.arange(count), columns] = np.where(moments.last[columns] == times, surprise, 0.0)
    return (
        np.einsum("otq,tqj->otj", ahead, design)
        + moments.lasting(parameters, direct)[:, None] * carry_over
    )
