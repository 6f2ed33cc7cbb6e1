"""Joint draws of factors and curves given the data. Forecasts are the case of empty curves.

Paths come in antithetic pairs, which cancels most of the simulation error in their mean.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.transforms import TRANSFORMS
from bayes_fdfm.errors import InputError, warn
from bayes_fdfm.results.batch import Batch

_BLOCK_CELLS = 1_000_000


def antithetic(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normals whose rows 1, 3, ... are the negatives of rows 0, 2, ..."""
    normals = np.empty(shape)
    normals[::2] = rng.standard_normal(normals[::2].shape)
    np.negative(normals[:-1:2], out=normals[1::2])
    return normals


class Stretch(NamedTuple):
    """The times from `first` up to `stop`, given the first `known` curves."""

    first: int
    known: int
    stop: int


def support(batch: Batch, rows: slice, known: int | None = None) -> slice:
    """The rows, and any around them whose residuals tell about their noise."""
    if not batch.model.noise.persistent:
        return rows
    observed = batch.assembly.setting.observed.copy()
    observed[len(observed) if known is None else known :] = False
    before, after = observed[: rows.start + 1][::-1], observed[rows.stop - 1 :]
    return slice(rows.start - before.argmax(axis=0).max(), rows.stop + after.argmax(axis=0).max())


def factor_paths(batch: Batch, first: int, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """(path, time, factor) from time `first` on, given all the curves."""
    n = len(batch.curves)
    return factor_stretches(batch, [Stretch(first, n, n)], n_paths, rng)[0]


def factor_stretches(
    batch: Batch, stretches: Sequence[Stretch], n_paths: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """(path, time, factor) for each stretch, from one pass of the filter for each draw.

    Each draw gets an equal run of paths.
    """
    each, K = -(-n_paths // len(batch)), batch.model.n_factors
    paths = [np.empty((len(batch), each, stop - first, K)) for first, _, stop in stretches]
    normals = [np.empty(0)] * len(stretches)
    for s, parameters in enumerate(batch):
        (system, _), offsets = batch.assembly.system(parameters), batch.assembly.offsets(parameters)
        draw, width = system.drawer(), len(system.P1) + system.Z.shape[1]
        for i, (first, known, stop) in enumerate(stretches):
            normals[i] = -normals[i] if s % 2 else antithetic(rng, (each, stop - first, width))
            paths[i][s] = draw(first, known, normals[i])[..., :K]
            paths[i][s] += 0.0 if offsets is None else offsets[first:stop]
    return [drawn.reshape(-1, *drawn.shape[2:]) for drawn in paths]


def rolling_paths(
    batch: Batch, futures: Sequence[slice], n_paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """(path, row, position) for each run of rows, given only the curves before it."""
    stretches = [Stretch(support(batch, f, f.start).start, f.start, f.stop) for f in futures]
    for rows, factors in zip(
        futures, factor_stretches(batch, stretches, n_paths, rng), strict=True
    ):
        yield curve_paths(batch, factors, rows, None, True, rng, rows.start)


def curve_paths(
    batch: Batch,
    factors: np.ndarray,
    rows: slice,
    positions: np.ndarray | None,
    noise: bool,
    rng: np.random.Generator,
    known: int | None = None,
) -> np.ndarray:
    """(path, row, position) in the user's units, given `factor_paths` that cover `support`.

    With `noise`, a cell that was observed keeps its value. With `known`, only so many curves count
    as observed, and the factors end with the rows.
    """
    model, setting = batch.model, batch.assembly.setting
    span = support(batch, rows, known) if noise else rows
    offset = (len(batch.curves) if known is None else rows.stop) - factors.shape[1]
    factors = factors[:, span.start - offset : span.stop - offset]
    grid, values = setting.grid, setting.curves.to_numpy()[span].copy()
    if known is not None:
        values[known - span.start :] = np.nan
    wanted: slice | np.ndarray = slice(None)
    if positions is not None:
        # The observed positions stay in, because their residuals inform correlated noise.
        grid = np.union1d(setting.grid, positions)
        wanted, own = np.searchsorted(grid, positions), values
        values = np.full((len(own), len(grid)), np.nan)
        values[:, np.searchsorted(grid, setting.grid)] = own
    inside = slice(rows.start - span.start, rows.stop - span.start)
    out = np.empty((len(factors), *values[inside, wanted].shape))
    size = 2 * max(_BLOCK_CELLS // (2 * values.size), 1)
    owners = np.arange(len(factors)) * len(batch) // len(factors)
    for start in range(0, len(factors), size):
        block = slice(start, start + size)
        draws = {name: value[owners[block]] for name, value in batch.draws.items()}
        draws = draws if len(grid) == len(setting.grid) else _on_grid(batch, draws, grid)
        curves = draws["mean_curve"][:, None] + factors[block] @ draws["loadings"]
        if noise:
            sd, normals = draws["noise_sd"].reshape(len(curves), 1, -1), partial(antithetic, rng)
            curves += sd * model.noise.fill(draws, (values - curves) / sd, grid, normals)
        out[block] = TRANSFORMS[model.transform].inverse(curves[:, inside, wanted])
    return out


def check_positions(batch: Batch, positions: np.ndarray) -> None:
    """Refuse positions for a panel, and warn of those beyond the ends of the grid."""
    if is_panel(batch.curves):
        raise InputError("a panel has named columns and no positions between them; omit grid=")
    grid = batch.assembly.setting.grid
    outside = positions.min() < grid[0] or positions.max() > grid[-1]
    if outside and not getattr(batch.model.loadings, "periodic", False):
        warn(
            f"some positions lie outside the observed range {grid[0]:g} to {grid[-1]:g}; "
            "the curves are extrapolated there, and the bands do not allow for a change of shape"
        )


def _on_grid(batch: Batch, draws: Parameters, grid: np.ndarray) -> Parameters:
    """The draws with their mean, loadings and noise carried to another grid."""
    own, model = batch.assembly.setting.grid, batch.model
    moved = {"loadings": model.loadings.at(draws, own, grid)}
    if model.mean.has_curve:
        moved["mean_curve"] = model.loadings.mean_basis(own).interpolate(draws["mean_curve"], grid)
    else:
        moved["mean_curve"] = np.einsum("sk,skg->sg", draws["factor_mean"], moved["loadings"])
    for name in ("noise_sd", "noise_ar"):
        if name in draws and draws[name].ndim == 2:
            moved[name] = np.array([np.interp(grid, own, row) for row in draws[name]])
    return draws | moved
