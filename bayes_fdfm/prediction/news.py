"""Why a forecast moved (Bańbura & Modugno 2014).

A forecast's mean is linear in the values. Putting each new value at what was expected of it would
leave the forecast as it was, so the change is the sum of each one's surprise times its weight.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data import limits
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.assembly import Assembly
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
    """(observation, row, grid): the forecast from a table that is zero but for one surprise.

    Whitened, a surprise reaches only its own curve and those that next see its position. So the
    work and the memory grow in step with the number of values.
    """
    times, columns = cells
    assembly = moments.assembly
    system, _ = assembly.system(parameters)
    design, carry_over = moments.form(parameters)
    m = len(moments.last)
    reach = assembly.noise.neighbours(assembly.setting.observed)[1].max(axis=1)
    to_state, onward = system.weights(times[0], moments.rows)
    response = np.einsum("tqd,tqj->dtj", onward[:, : design.shape[1]], design)
    impacts = np.empty((len(times), *carry_over.shape))
    for t in np.unique(times):
        own = times == t
        rows = slice(t, reach[t] + 1)
        x = np.zeros((own.sum(), m))
        x[np.arange(len(x)), columns[own]] = surprise[own]
        y = _whitened(assembly, parameters, assembly.design["noise"]["pattern"][rows], x)
        weights = to_state[rows.start - times[0] : rows.stop - times[0]]
        weights = weights @ system.Z[system.pattern[rows]]
        direct = moments.lasting(parameters, x * (moments.last == t))[:, None] * carry_over
        impacts[own] = (
            np.tensordot(np.tensordot(y, weights, ([1, 2], [0, 2])), response, 1) + direct
        )
    return impacts


def _whitened(
    assembly: Assembly, parameters: Parameters, patterns: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """(curve, time, y's column): each curve, followed by zeros, under these patterns of gaps."""
    links = assembly.design["noise"]
    count, m = curves.shape
    # The tables are whitened end to end, each after enough zeros for its cells to look back on.
    lead = max(links["lag"][patterns].max(), 0)
    x = np.zeros((count, lead + len(patterns), m))
    x[:, lead] = curves
    first = links["pattern"][0]
    links = links | {"pattern": np.tile(np.r_[np.full(lead, first), patterns], count)}
    packed = assembly.noise.packing(links).packed(x.reshape(-1, m))
    y, _, _ = assembly.whiten(parameters, links, packed, np.zeros(m))
    return y.reshape(*x.shape[:2], -1)[:, lead:]
