"""Bases on some cells of a rectangle, from a basis along each of its sides."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from bayes_fdfm.splines.basis import Basis

Places = tuple[np.ndarray, np.ndarray]  # each cell's row and column

_FLAT = 1e-6  # the roughness that stands for none
_TIE = 1.001  # so that on a square, a bend along one side does not mix with one along the other
_SPARE = 2  # the products that are combined, for each function that is kept
_UNSEEN = 1e-9  # the relative size, on the cells, of a function that vanishes there


def product(sides: Sequence[Basis], places: Places, most: int) -> Basis:
    """The smoothest combinations of products of the sides' functions, orthonormal on the cells.

    The roughness of a product is the sum of its two functions'. On a whole rectangle the products
    are orthonormal as they are. Where cells are absent, each function crosses them as smoothly as
    it can.
    """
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

    The bases must have a knot at every position.
    """
    shape = [side.values.shape[1] for side in sides]
    seen = np.ravel_multi_index(places, shape)
    unseen = np.setdiff1d(np.arange(np.prod(shape)), seen)
    whole = np.empty((*values.shape[:-1], np.prod(shape)))
    whole[..., seen] = values
    if len(unseen):
        first, second = (side.values.T * side.roughness @ side.values for side in sides)
        penalty = sparse.kronsum(second, first, format="csr")[unseen]
        weights = linalg.lstsq(penalty[:, unseen].toarray(), -penalty[:, seen].toarray())[0]
        whole[..., unseen] = values @ weights.T
    return whole.reshape(*values.shape[:-1], *shape)


def _nowhere(positions: np.ndarray) -> np.ndarray:
    raise NotImplementedError("a surface is carried to other positions along one side at a time")
