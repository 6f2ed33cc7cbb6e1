"""Why a forecast moved (Bańbura & Modugno 2014).

A forecast's mean is linear in the values. Putting each new value at what was expected of it would
leave the forecast as it was, so the change is the sum of each one's surprise times its weight.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.moments import FutureMoments
from bayes_fdfm.table import limits
from bayes_fdfm.table.domain import Domain

_DRAWS = (20, 400)  # the least and the most
_DRAWS_FOR_SLOPES = 100
_WORK = 20_000  # draws times new values


class Decomposition(NamedTuple):
    """A change in the mean forecast, split among the new values.

    Attributes
    ----------
    rows, cells : (value,) arrays
        Where each new value is. Rows count back from the first that is forecast.
    surprises : (value,) array
    impacts : (value, step, cell) array
    previous, updated : (step, cell) arrays
    """

    rows: np.ndarray
    cells: np.ndarray
    surprises: np.ndarray
    impacts: np.ndarray
    previous: np.ndarray
    updated: np.ndarray

    @classmethod
    def mixed(cls, parts: Sequence["Decomposition"], weights: np.ndarray) -> "Decomposition":
        """The weighted average of several, which need not count the same values as new."""
        places = np.concatenate([np.column_stack([part.rows, part.cells]) for part in parts])
        distinct, index = np.unique(places, axis=0, return_inverse=True)
        shares = weights.repeat([len(part.rows) for part in parts])
        impacts = np.zeros((len(distinct), *parts[0].updated.shape))
        every = np.concatenate([part.impacts for part in parts])
        np.add.at(impacts, index, shares[:, None, None] * every)
        surprises = shares * np.concatenate([part.surprises for part in parts])
        return cls(
            distinct[:, 0],
            distinct[:, 1],
            np.bincount(index, surprises) / np.bincount(index, shares),
            impacts,
            np.tensordot(weights, [part.previous for part in parts], 1),
            np.tensordot(weights, [part.updated for part in parts], 1),
        )

    def on(self, own: Domain, cells: Domain) -> "Decomposition":
        """The decomposition at other cells, without the news in any that those lack."""
        places = cells.find(own)[self.cells]
        kept = places >= 0
        forecasts = (
            own.linearly(x, cells) for x in (self.impacts[kept], self.previous, self.updated)
        )
        return Decomposition(self.rows[kept], places[kept], self.surprises[kept], *forecasts)

    @classmethod
    def side_by_side(cls, parts: Sequence["Decomposition"]) -> "Decomposition":
        """One decomposition from those of series that do not move each other's forecasts."""
        starts = np.cumsum([0, *(part.updated.shape[1] for part in parts)])
        n_steps = len(parts[0].updated)
        check_size(sum(len(part.rows) for part in parts), n_steps * starts[-1])
        blocks = [block_diag(*(part.impacts[:, step] for part in parts)) for step in range(n_steps)]
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.cells + x for part, x in zip(parts, starts, strict=False)]),
            np.concatenate([part.surprises for part in parts]),
            np.stack(blocks, axis=1),
            np.hstack([part.previous for part in parts]),
            np.hstack([part.updated for part in parts]),
        )


def check_size(n_values: int, n_forecast: int) -> None:
    """Refuse news with too many impacts to hold."""
    if n_values * n_forecast > limits.CELLS:
        raise InputError(f"{n_values:,} new values are too many to explain; update with most first")


def in_users_units(
    found: Decomposition, seen: np.ndarray, back: Callable[[np.ndarray, slice], np.ndarray]
) -> Decomposition:
    """The decomposition of the medians in the user's units. Each impact keeps its share.

    `seen` is the table on the model's scale, and `back` takes some of its rows from that scale.
    """
    rows = slice(len(seen) - len(found.updated), len(seen))
    previous, updated = back(found.previous, rows), back(found.updated, rows)
    change = found.updated - found.previous
    slopes = np.divide(updated - previous, change, out=np.zeros(change.shape), where=change != 0)
    everywhere = slice(0, len(seen))
    new = rows.start + found.rows, found.cells
    expected = seen.copy()
    expected[new] -= found.surprises
    surprises = (back(seen, everywhere) - back(expected, everywhere))[new]
    return found._replace(
        surprises=surprises, impacts=slopes * found.impacts, previous=previous, updated=updated
    )


def decompose(batch: Batch, old: np.ndarray, rows: slice) -> Decomposition:
    """`batch` has the new curves and then empty `rows`; `old` has the values known before."""
    values = batch.table.values
    times, columns = cells = np.nonzero(~np.isnan(values) & (values != old))
    check_size(len(times), values[rows].size)
    after = batch.thinned(int(np.clip(_WORK // max(len(times), 1), *_DRAWS))).linear()
    earlier = after.table.values.copy()
    earlier[cells] = batch.transform.forward(np.where(values != old, old, np.nan))[cells]
    before = after.on(after.table.with_values(earlier))
    span = slice(times.min(initial=rows.start), rows.stop)
    states = paths.factor_paths(before, paths.support(before, span).start, len(before), None)
    expected = paths.curve_paths(before, states, span, None, True, None)
    surprises = after.table.values[cells] - expected[:, times - span.start, columns]

    moments = FutureMoments(after, rows)
    impact = np.zeros((len(times), *values[rows].shape))
    updated = 0.0
    for parameters, surprise in zip(after, surprises, strict=True):
        if len(times):
            impact += _impacts(moments, parameters, cells, surprise) / len(after)
        updated += moments.at(parameters)[0] / len(after)
    previous = expected[:, rows.start - span.start :].mean(axis=0)
    return Decomposition(
        times - rows.start, columns, surprises.mean(axis=0), impact, previous, np.asarray(updated)
    )


def slopes(batch: Batch, row: int) -> np.ndarray:
    """(cell, step, grid): the slopes of the later, empty rows' mean in this row's values."""
    linear = batch.thinned(_DRAWS_FOR_SLOPES).linear()
    moments = FutureMoments(linear, slice(row + 1, len(batch.table)))
    (columns,) = np.nonzero(linear.assembly.setting.observed[row])
    found = np.zeros((batch.table.shape[1], *batch.table[row + 1 :].shape))
    for parameters in linear if len(columns) else ():
        cells = np.full(len(columns), row), columns
        found[columns] += _impacts(moments, parameters, cells, np.ones(len(columns))) / len(linear)
    return found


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
        weights = weights @ assembly.of_curves(system.Z[system.pattern[rows]])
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
