"""Demmler-Reinsch bases: orthonormal on the grid, and diagonalising a roughness penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline, make_interp_spline

from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

Cardinal = Callable[[np.ndarray], np.ndarray]
Interpolator = Callable[[np.ndarray, np.ndarray], np.ndarray]

_APART = 1e-8  # of the grid's span; nearer points would turn rounding errors into slopes


@dataclass(frozen=True)
class Basis:
    """J functions of position, smoothest first.

    Attributes
    ----------
    values : (J, m) array
        The functions on the grid. The rows are orthonormal.
    roughness : (J,) array
        The penalty of each function: zero on the null space, then rising from one, so that it
        does not depend on the units of the grid.
    at : callable
        Maps g positions to the (J, g) values there.
    through : callable, optional
        Does the work of `interpolate` from the values alone. Every knot is a grid point, so the
        spline through all of a curve's values is that curve, whichever knots it was fitted with.
    by_axis : (2, J) array, optional
        On a surface, each axis's part of the roughness.
    """

    values: np.ndarray
    roughness: np.ndarray
    at: Cardinal
    through: Interpolator | None = None
    by_axis: np.ndarray | None = None

    def interpolate(self, curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Carry (..., m) curves in the span of the basis from the grid to other positions."""
        if self.through is not None:
            return self.through(curves, positions)
        return curves @ self.values.T @ self.at(positions)


def spline_through(
    grid: np.ndarray, curves: np.ndarray, positions: np.ndarray, period: float | None = None
) -> np.ndarray:
    """(..., position): the natural or periodic cubic spline through (..., grid) values.

    A natural spline is straight beyond its ends.
    """
    unit = _unit_scale(grid)
    points, curves = _distinct(unit(grid), curves)
    wanted = unit(positions)
    if period is not None:
        points = np.append(points, unit(grid[:1] + period))
        closed = np.concatenate([curves, curves[..., :1]], axis=-1)
        return CubicSpline(points, closed, axis=-1, bc_type="periodic")(wanted)
    spline = make_interp_spline(points, curves, bc_type="natural", axis=-1)
    inside = wanted.clip(0, 1)
    return spline(inside) + (wanted - inside) * spline(inside, 1)


def cubic_spline(grid: np.ndarray, n_knots: int, period: float | None = None) -> Basis:
    """Natural (or periodic) cubic splines under the integrated squared second derivative."""
    unit = _unit_scale(grid)
    knots = _knots(unit(grid), n_knots)
    values = np.eye(len(knots))
    if period is None:
        spline = CubicSpline(knots, values, bc_type="natural")

        def cardinal(u: np.ndarray) -> np.ndarray:
            inside = np.clip(u, 0.0, 1.0)
            return spline(inside) + (u - inside)[:, None] * spline(inside, 1)

    else:
        knots = np.append(knots, unit(grid[:1] + period))
        cardinal = spline = CubicSpline(knots, np.vstack([values, values[0]]), bc_type="periodic")
    # The second derivative is linear between knots, so two Gauss points integrate its square.
    width = np.diff(knots)
    nodes = knots[:-1] + width * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))
    root = spline(nodes.ravel(), 2) * np.sqrt(np.tile(width, 2) / 2)[:, None]
    basis = _diagonalise(lambda u: cardinal(unit(u)), grid, root, 2 if period is None else 1)
    return replace(basis, through=partial(spline_through, grid, period=period))


def random_walk(grid: np.ndarray, n_knots: int, order: int) -> Basis:
    """Broken lines whose value (order 1) or slope (order 2) is a Brownian motion in position."""
    unit = _unit_scale(grid)
    knots = _knots(unit(grid), n_knots)
    values = np.eye(len(knots))
    width = np.diff(knots)[:, None]
    slopes = np.diff(values, axis=0) / width
    if order == 1:
        root = slopes * np.sqrt(width)
    else:
        root = np.diff(slopes, axis=0) / np.sqrt((width[1:] + width[:-1]) / 2)

    def lines(points: np.ndarray, curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
        # Beyond its ends a first-order walk is expected to stay level.
        wanted = unit(positions).clip(0, 1) if order == 1 else unit(positions)
        return make_interp_spline(points, curves, k=1, axis=-1)(wanted)

    def through(curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return lines(*_distinct(unit(grid), curves), positions)

    basis = _diagonalise(lambda u: lines(knots, values, u).T, grid, root, order)
    return replace(basis, through=through)


def identity(size: int, penalty: float) -> Basis:
    """One free value for each column, all equally penalised."""

    def at(positions: np.ndarray) -> np.ndarray:
        raise InputError(
            f"unsmoothed loadings exist only at the columns of the data; omit {Option('grid')}"
        )

    return Basis(np.eye(size), np.full(size, penalty), at)


def side_by_side(bases: Sequence[Basis]) -> Basis:
    """A basis for several curves laid end to end. Each function is zero on all but one of them.

    Each curve's smoothest function comes before any one's second.
    """

    def at(positions: np.ndarray) -> np.ndarray:
        raise NotImplementedError("each curve is carried to other positions by its own basis")

    ranks = np.concatenate([np.arange(len(basis.values)) for basis in bases])
    order = np.argsort(ranks, kind="stable")
    values = linalg.block_diag(*(basis.values for basis in bases))
    return Basis(values[order], np.concatenate([basis.roughness for basis in bases])[order], at)


def _unit_scale(grid: np.ndarray) -> Cardinal:
    # Rounding makes the basis the same, bit for bit, in any units of the grid.
    return lambda u: np.round((u - grid[0]) / (grid[-1] - grid[0]), 13)


def _distinct(points: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = np.diff(points, prepend=-np.inf) > _APART
    return points[kept], curves[..., kept]


def _knots(grid: np.ndarray, n_knots: int) -> np.ndarray:
    return grid[np.linspace(0, len(grid) - 1, min(n_knots, len(grid))).round().astype(int)]


def _diagonalise(cardinal: Cardinal, grid: np.ndarray, root: np.ndarray, n_null: int) -> Basis:
    """Rotate a cardinal basis whose penalty is ``root.T @ root``.

    The SVD of the root keeps the small eigenvalues accurate on very uneven grids.
    """
    design = cardinal(grid)
    whiten = linalg.inv(linalg.qr(design, mode="economic")[1])
    _, singular, right = linalg.svd(root @ whiten)
    rotation = whiten @ right[::-1].T
    bends = singular[: len(right) - n_null][::-1] ** 2
    roughness = np.concatenate([np.zeros(n_null), bends / bends[:1]])
    return Basis(
        np.ascontiguousarray((design @ rotation).T), roughness, lambda u: (cardinal(u) @ rotation).T
    )
