"""Bases on some cells of a rectangle, from a basis along each of its sides."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayes_fdfm.splines.basis import Basis

Places = Sequence[np.ndarray]  # each cell's row and column

_FLAT = 1e-6  # the roughness that stands for none
_TIE = 1.001  # so that on a square, a bend along one side does not mix with one along the other
_SPARE = 2  # the products that are combined, for each function that is kept
_UNSEEN = 1e-9  # the relative size, on the cells, of a function that vanishes there
_WEIGHTS = (1.0, 1e-2, 1e2, 1e-4, 1e4)  # of bends along the first side, over the second's
_TINY = 1e-100


def product(sides: Sequence[Basis], places: Places, most: int) -> Basis:
    """The smoothest combinations of products of the sides' functions, orthonormal on the cells.

    The roughness of a product is the sum of its two functions'. On a whole rectangle the products
    are orthonormal as they are. Where cells are absent, each function crosses them as smoothly as
    it can. A single side is its own product.
    """
    if len(sides) == 1:
        return sides[0]
    first, second = sides
    pairs = np.indices((len(first.values), len(second.values))).reshape(2, -1)
    by_axis = np.array([first.roughness[pairs[0]], second.roughness[pairs[1]]])
    total = by_axis[0] + _TIE * by_axis[1]
    kept = np.argsort(total, kind="stable")[: _SPARE * most]
    i, j = pairs[:, kept]
    products = first.values[i][:, places[0]] * second.values[j][:, places[1]]

    sd = (total[kept] + _FLAT) ** -0.5
    left, singular, values = linalg.svd(sd[:, None] * products, full_matrices=False)
    count = min(most, np.sum(singular > _UNSEEN * singular[0]))
    coefficients = sd[:, None] * left[:, :count] / singular[:count]
    by_axis = by_axis[:, kept] @ coefficients**2
    by_axis[:, by_axis.sum(axis=0) < _FLAT] = 0
    return Basis(values[:count], by_axis.sum(axis=0), _nowhere, by_axis=by_axis)


def completed(values: np.ndarray, sides: Sequence[Basis], places: Places) -> np.ndarray:
    """(..., row, column): the smoothest surfaces that have these (..., cell) values.

    Bends along one side may count for more than those along the other. The weight is the one with
    which the inner cells are best predicted, each from all the others. The bases must have a knot
    at every position.
    """
    shape = [side.values.shape[1] for side in sides]
    seen = np.ravel_multi_index(places, shape)
    unseen = np.setdiff1d(np.arange(np.prod(shape)), seen)
    known = values.reshape(-1, len(seen))
    whole = np.empty((len(known), np.prod(shape)))
    whole[:, seen] = known
    if len(unseen):
        first, second = (side.values.T * side.roughness @ side.values for side in sides)
        is_inner = np.all(
            [(own > 0) & (own < n - 1) for own, n in zip(places, shape, strict=True)], 0
        )
        weights = _WEIGHTS if is_inner.any() else _WEIGHTS[:1]
        penalties = (sparse.kronsum(second, weight * first, format="csr") for weight in weights)
        fills = [_filled(known, penalty, seen, unseen) for penalty in penalties]
        whole[:, unseen], _ = min(fills, key=lambda fill: _typical_size(fill[1][:, is_inner]))
    return whole.reshape(*values.shape[:-1], *shape)


def _filled(
    known: np.ndarray, penalty: Any, seen: np.ndarray, unseen: np.ndarray
) -> Sequence[np.ndarray]:
    """The unseen values with the least penalty, and each seen one's error if it were left out."""
    across = penalty[unseen][:, seen].toarray()
    slopes = linalg.lstsq(penalty[unseen][:, unseen].toarray(), -across, lapack_driver="gelsy")[0]
    filled = known @ slopes.T
    gradient = known @ penalty[seen][:, seen] + filled @ across
    curvature = penalty.diagonal()[seen] + np.sum(across * slopes, axis=0)
    return filled, gradient / np.maximum(curvature, _TINY)


def _typical_size(errors: np.ndarray) -> float:
    """The mean log sum of squares of (surface, cell) errors, so that every surface counts alike."""
    return float(np.log(np.sum(errors**2, axis=1) + _TINY).mean())


def _nowhere(positions: np.ndarray) -> np.ndarray:
    raise NotImplementedError("a surface is carried to other positions along one side at a time")
