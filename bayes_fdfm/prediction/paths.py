"""Joint draws of factors and curves given the data. Forecasts are the case of empty curves.

Paths come in antithetic pairs, which cancels most of the simulation error in their mean.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.loadings import carried
from bayes_fdfm.components.mean import in_rows
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.prediction import rotation
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table

_BLOCK_CELLS = 1_000_000
_FEW_DRAWS = 4
_FIRST_ORIGIN = 2  # before it, the errors are mostly those of the factors' starting values
_REACH = 2.0  # widths of the 98% band: eleven sds from the centre, if the paths are normal
_FARTHEST = 1e4  # widths beyond that reach; the logarithm is nine

Columns = slice | np.ndarray


class Stretch(NamedTuple):
    """The times from `first` up to `stop`, given the first `known` curves."""

    first: int
    known: int
    stop: int


class States(NamedTuple):
    """Draws over a stretch. Each draw of the parameters has an equal run of paths."""

    stretch: Stretch
    # (path, time, factor), then any earlier values with loadings, and any of the noise's states
    factors: np.ndarray
    noise_scale: np.ndarray  # (path, time)
    gaps: np.ndarray  # (path, time, slot): any `GapStates`


def antithetic(rng: np.random.Generator | None, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normals whose rows 1, 3, ... are the negatives of rows 0, 2, ...

    Without a generator they are zeros, which make a path the conditional mean.
    """
    normals = np.zeros(shape)
    if rng is not None:
        normals[::2] = rng.standard_normal(normals[::2].shape)
        np.negative(normals[:-1:2], out=normals[1::2])
    return normals


def support(batch: Batch, rows: slice, known: int | None = None) -> slice:
    """The rows, and any around them whose residuals tell about their noise."""
    if not batch.model.noise.persistent:
        return rows
    observed = batch.assembly.setting.observed.copy()
    observed[len(observed) if known is None else known :] = False
    return batch.assembly.noise.support(observed, rows)


def factor_paths(batch: Batch, first: int, n_paths: int, rng: np.random.Generator | None) -> States:
    """Paths of the factors from time `first` on, given all the curves."""
    n = len(batch.table)
    return factor_stretches(batch, [Stretch(first, n, n)], n_paths, rng)[0]


def factor_stretches(
    batch: Batch, stretches: Sequence[Stretch], n_paths: int, rng: np.random.Generator | None
) -> list[States]:
    """Draws over each stretch, from one pass of the filter for each draw of the parameters.

    Where each draw has a single path, every second one takes the negatives of the last's normals.
    """
    assembly = batch.assembly
    each = math.ceil(n_paths / len(batch))
    K = batch.assembly.width
    shapes = [(each * len(batch), stop - first) for first, _, stop in stretches]
    n_slots = 0 if assembly.gaps is None else len(assembly.gaps.same_slot)
    made = [
        States(stretch, np.empty((*shape, K)), np.ones(shape), np.empty((*shape, n_slots)))
        for stretch, shape in zip(stretches, shapes, strict=True)
    ]
    seen = np.flatnonzero(assembly.setting.counts)
    presents = [seen[seen < known].max(initial=-1) + 1 for _, known, _ in stretches]
    normals = [np.empty(0)] * len(stretches)
    start = batch.checkpoint.time  # the filtered systems count their times from here
    for s, (parameters, (filtered, means)) in enumerate(batch.filtered()):
        system = filtered.system
        offsets = batch.window.offsets(parameters)
        draw = system.drawer()
        width = len(system.P1) + system.Z.shape[1]
        tail_of_state = np.zeros(width, int)  # 0 for the shocks' tails, and 1 for the noise's
        tail_of_state[K - assembly.noise.n_states : K] = 1
        own = slice(s * each, (s + 1) * each)
        for i, ((first, known, stop), factors, noise_scale, gaps) in enumerate(made):
            times = slice(first - start, stop - start)
            shape = each, stop - first, width
            scaled = normals[i] = -normals[i] if each == 1 and s % 2 else antithetic(rng, shape)
            if rng is not None:
                present = presents[i] - start
                scales = filtered.tails.path_scales(filtered.log_scales, times, present, each, rng)
                scaled = scaled * scales[..., tail_of_state]
                noise_scale[own] = scales[..., 1]
            multiples = _without_hindsight(batch, parameters, first, known, stop)
            states = means[times] + draw(times.start, known - start, scaled, multiples)
            factors[own] = states[..., :K] + offsets[times]
            gaps[own] = states[..., states.shape[2] - n_slots :]
    return made


def with_means(batch: Batch, states: States) -> np.ndarray:
    """(path, time, factor) factors as users see them, with their `factor_means`."""
    factors = states.factors[..., : batch.model.n_factors]
    means = np.repeat(factor_means(batch), len(factors) // len(batch), 0)
    return rotation.of_factors(batch.draws, factors + means[:, None])


def joined_paths(batch: Batch, states: States) -> np.ndarray:
    """(path, time, series): those of any observed series that join the factors."""
    own = states.factors[..., batch.model.n_factors : batch.assembly.n_series]
    means = batch.draws.get("observed_mean", np.empty((len(batch), 0)))
    return own + np.repeat(means, len(own) // len(batch), 0)[:, None]


def factor_means(batch: Batch) -> np.ndarray:
    """(sample, factor): the part of the mean curve that belongs to the factors.

    Loadings that are set in advance or rotated give each factor a meaning, such as the long yield.
    So these factors take all of the mean curve that their loadings can describe.
    """
    draws = batch.draws
    is_free = batch.model.loadings.free_order and rotation.ROTATION not in draws
    if "factor_mean" in draws or is_free:
        return draws.get("factor_mean", np.zeros((len(batch), batch.model.n_factors)))
    return (draws["mean_curve"][:, None] @ np.linalg.pinv(draws["loadings"]))[:, 0]


def rolling_paths(
    batch: Batch,
    futures: Sequence[slice],
    members: Sequence[Members | None],
    n_paths: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """(path, row, position) for each run of rows and its `members`, given the curves before it.

    They are as they would be observed, so rates have the Poisson noise of their exposures.
    """
    every = factor_stretches(batch, _from_the_past(batch, futures), n_paths, rng)
    for rows, states, own in zip(futures, every, members, strict=True):
        ahead = batch.with_members(own, rows.start, n_paths)
        paths = curve_paths(ahead, states, rows, None, True, rng)
        yield batch.observations.outcomes(paths, batch.table[rows], batch.transform, rng)


def curve_paths(
    batch: Batch,
    states: States,
    rows: slice,
    wanted: Domain | None,
    noise: bool,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """(path, row, position) in the user's units, given states that cover `support`.

    With `noise`, a cell that was observed keeps its value.
    """
    cells, own, kept = _columns(batch, wanted)
    transform = batch.transform_in(rows, None if wanted is None else cells)
    shift = batch.shift
    if shift is not None and wanted is not None:
        shift = shift.at(batch.table.domain, cells)
    given = np.full((rows.stop - rows.start, len(cells)), np.nan)
    given[:, own] = batch.table.values[rows]
    given[max(states.stretch.known - rows.start, 0) :] = np.nan
    scatters = noise and not batch.observations.has_sampling_error  # or that error is the scatter
    out = np.empty((len(states.factors), *given[:, kept].shape))
    for block, scaled in _scaled_paths(batch, states, rows, wanted, noise, rng):
        curves = transform.inverse(scaled)
        curves = curves if shift is None else shift.applied(curves, rows.start)
        if batch.closure is not None:
            scatter = antithetic(rng if scatters else None, curves.shape)
            curves = batch.closure.applied(curves, cells.grid, scatter)
        out[block] = curves[..., kept]
    if transform.is_exponential:
        rein_in(out, tails.are_heavy(batch.draws))
    if noise:
        given = (given if shift is None else shift.applied(given, rows.start))[:, kept]
        np.copyto(out, given, where=~np.isnan(given))
    return out


def mean_curves(batch: Batch, rows: slice, noise: bool) -> np.ndarray:
    """(row, grid): the exact mean of these rows on the model's scale, given all the curves."""
    batch = batch.without_future_shocks()
    stretch = Stretch(support(batch, rows).start, len(batch.table), len(batch.table))
    (states,) = factor_stretches(batch, [stretch], len(batch), None)
    blocks = _scaled_paths(batch, states, rows, None, noise, None)
    return np.sum([scaled.sum(axis=0) for _, scaled in blocks], axis=0) / len(batch)


def mean_forecasts(batch: Batch, futures: Sequence[slice]) -> list[np.ndarray]:
    """(row, grid) for each run of rows: its forecast from the curves before it, by a few draws.

    They are on the model's scale.
    """
    return [each.mean(axis=0) for each in forecasts_by_draw(batch.thinned(_FEW_DRAWS), futures)]


def recent_errors(batch: Batch, n_latest: int) -> Table:
    """The latest curves, less their forecasts from the curves before them.

    Errors of the fitted curves are too small, by the parameters' share of a forecast's variance.
    So they are enlarged by that share, as those of a regression are by their leverage.
    """
    n = len(batch.table)
    rows = slice(max(n - n_latest, min(_FIRST_ORIGIN, n - 1)), n)
    futures = [slice(t, t + 1) for t in range(rows.start, n)]
    by_draw = np.hstack(list(forecasts_by_draw(batch.thinned(_FEW_DRAWS), futures)))
    scaled = batch.assembly.setting.curves.values[rows]
    misses = scaled - by_draw.mean(axis=0)
    is_fitted = ~np.isnan(misses) & (np.arange(rows.start, n) < batch.n_fitted)[:, None]
    if len(by_draw) > 1 and misses[is_fitted].any():
        doubts = by_draw.var(axis=0, ddof=1)[is_fitted]
        misses[is_fitted] *= 1 + doubts.sum() / np.sum(misses[is_fitted] ** 2 + doubts)
    forecasts = np.where(is_fitted, scaled - misses, by_draw.mean(axis=0))
    errors = batch.table.values[rows] - batch.transform_in(rows, None).inverse(forecasts)
    return Table(errors, batch.table.times[rows], batch.table.domain)


def forecasts_by_draw(batch: Batch, futures: Sequence[slice]) -> Iterator[np.ndarray]:
    """(sample, row, grid): the mean forecast of each future under each draw of the batch."""
    every = factor_stretches(batch, _from_the_past(batch, futures), len(batch), None)
    for rows, states in zip(futures, every, strict=True):
        yield np.concatenate([x for _, x in _scaled_paths(batch, states, rows, None, True, None)])


def _from_the_past(batch: Batch, futures: Sequence[slice]) -> list[Stretch]:
    return [Stretch(support(batch, f, f.start).start, f.start, f.stop) for f in futures]


def _columns(batch: Batch, wanted: Domain | None) -> tuple[Domain, Columns, Columns]:
    """The table's cells with any other wanted ones, and where each kind lies among them."""
    own = batch.table.domain
    if wanted is None:
        return own, slice(None), slice(None)
    both = own.union(wanted)
    return both, both.find(own), both.find(wanted)


def _scaled_paths(
    batch: Batch,
    states: States,
    rows: slice,
    wanted: Domain | None,
    noise: bool,
    rng: np.random.Generator | None,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of the paths, on the model's scale and at all the `_columns`."""
    process = batch.assembly.noise
    first, known, _ = states.stretch
    span = support(batch, rows, known) if noise else rows
    times = slice(span.start - first, span.stop - first)
    inside = slice(rows.start - span.start, rows.stop - span.start)
    # The observed positions stay in, because their residuals inform correlated noise.
    cells, own, _ = _columns(batch, wanted)
    values = np.full((span.stop - span.start, len(cells)), np.nan)
    values[:, own] = batch.robust_values[span]
    values[known - span.start :] = np.nan

    line = process.line(cells)
    n_paths = len(states.factors)
    size = 2 * max(_BLOCK_CELLS // (2 * values.size), 1)
    owners = np.arange(n_paths) * len(batch) // n_paths
    design = in_rows(batch.assembly.design["mean"], span)
    for start in range(0, n_paths, size):
        block = slice(start, start + size)
        draws = {name: value[owners[block]] for name, value in batch.continued.items()}
        surfaces = batch.model.mean.surface(draws, design)
        if batch.members is not None:
            added = batch.member_effects(batch.members.of_paths(n_paths)[block], draws, span)
            surfaces = added if surfaces is None else surfaces + added
        draws = draws if len(cells) == batch.table.shape[1] else on_cells(batch, draws, cells)
        loadings = process.loadings(draws, line) if noise else stacked_loadings(draws)
        moves = states.factors[block, times, : loadings.shape[1]] @ loadings
        curves = draws["mean_curve"][:, None] + moves
        if surfaces is not None:
            curves += surfaces if wanted is None else batch.table.domain.linearly(surfaces, cells)
        if noise:
            sd = draws["noise_sd"].reshape(len(curves), 1, -1)
            normals = partial(antithetic, rng)
            residuals = values - curves
            for row, drawn in _completions(batch, span.start, min(span.stop, known)):
                residuals[:, row, own] = drawn[owners[block]] - curves[:, row, own]
            scales = states.noise_scale[block, times]
            residuals = process.without_sampling_error(residuals / sd, sd, span, own, normals)
            if (gaps := batch.assembly.gaps) is not None:
                residuals[..., own] = gaps.completed(
                    draws["noise_ar"], residuals[..., own], span, states.gaps[block, times]
                )
            curves += sd * process.fill(draws, residuals, cells, normals, scales)
        yield block, curves[:, inside]


def _completions(batch: Batch, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each completed row in this range, counted from its start, with its (sample, grid) values."""
    if batch.completions is not None:
        rows, values = batch.completions
        yield from (
            (row - start, values[:, i]) for i, row in enumerate(rows) if start <= row < stop
        )


def rein_in(paths: np.ndarray, are_heavy: bool) -> None:
    """Draw in the paths that are out of reach of their cell's 98% band.

    The exponential of a Student t has no mean, so a single path could otherwise set the average.
    With normal tails that is rare, and only the cells where it has happened are changed.
    Their excess becomes its logarithm. A plain cut would pile them on a limit that differs from one
    set of paths to the next, and a band for whole paths would then hold too few of fresh ones.
    """
    tail = len(paths) // 100
    lower, upper = np.partition(paths, [tail, -1 - tail], axis=0)[[tail, -1 - tail]]
    mean = paths.mean(axis=0)
    reach = np.where(are_heavy | (mean < lower) | (mean > upper), _REACH * (upper - lower), np.inf)
    far = np.nonzero((paths < lower - reach) | (paths > upper + reach))
    lower, upper, reach = (x[far[1:]] for x in (lower, upper, reach))
    limit, width = paths[far].clip(lower - reach, upper + reach), upper - lower
    excess = np.minimum(np.abs(paths[far] - limit), _FARTHEST * width) / width.clip(1e-300)
    paths[far] = limit + np.sign(paths[far] - limit) * width * np.log1p(excess)


def _without_hindsight(
    batch: Batch, parameters: Parameters, first: int, known: int, stop: int
) -> np.ndarray | None:
    """Multiples of the states' shocks that undo what volatility learned from unknown curves."""
    if "scale_shift" not in parameters or stop <= known + 1:
        return None
    shift = parameters["scale_shift"]
    later = np.arange(first + 1, stop + 1).clip(known, stop - 1)
    gaps = shift[known - batch.n_fitted] - shift[later - batch.n_fitted]
    return np.exp(gaps @ batch.assembly.design["state"]["inject"][:, : gaps.shape[1]].T)


def on_cells(batch: Batch, draws: Parameters, cells: Domain) -> Parameters:
    """The draws with their mean, loadings and noise carried to other cells."""
    model = batch.model
    domain = batch.table.domain

    def mean_at(curves: np.ndarray, line: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return model.loadings.mean_basis(line).interpolate(curves, wanted)

    def lagged_at(curves: np.ndarray, line: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return model.loadings.lagged_at(draws | {"lagged_loadings": curves}, line, wanted)

    moved = {"loadings": model.loadings.anywhere(draws, domain, cells)}
    if model.mean.has_curve:
        moved["mean_curve"] = carried(domain, draws["mean_curve"], cells, mean_at)
    else:
        moved["mean_curve"] = np.einsum("sk,skg->sg", draws["factor_mean"], moved["loadings"])
    if "lagged_loadings" in draws:
        moved["lagged_loadings"] = carried(domain, draws["lagged_loadings"], cells, lagged_at)
    for name in ("noise_sd", "noise_ar"):
        if name in draws and draws[name].ndim == 2:
            moved[name] = domain.linearly(draws[name], cells)
    return draws | moved
