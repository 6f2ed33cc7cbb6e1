"""Roughly what the data say of effects, judged from the pilot fit, for `Scope.regression_rows`.

The data pin an effect as a curve. Its coefficients are relative to the loadings, so the evidence
moves with them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components.scope import Evidence, Pilot, Scope
from bayes_fdfm.statespace.kernel import Array

MOST_JOINT = 100  # coefficients in a block, whose Cholesky factor is found in each gradient
_RIDGE = 1e-10  # keeps rounding from making a precision negative


def of_shifts(
    scope: Scope, name: str, columns: Sequence[np.ndarray], guesses: Array, jointly: bool
) -> Evidence:
    """The evidence on the (column, factor) shifts of the factors; `guesses` are the pilot's.

    The columns are (time, 1) or (time, grid). The data tell about as much as their changes do,
    against the one-step errors.
    """
    precision = scope.from_pilot(f"{name}_precision", _shift_precision)
    changes = np.diff(np.broadcast_arrays(*columns), axis=1)
    energy = 0.5 * np.tensordot(changes, changes, ((1, 2), (1, 2))) / changes.shape[2]
    blocks = _blocks(energy, scope.setting.n_factors, jointly)
    return Evidence(precision, block_diag(*blocks) @ guesses @ precision, blocks)


def _shift_precision(scope: Scope) -> np.ndarray:
    units = scope.scaling.columns
    loadings = scope.pilot.loadings / units
    lengths = np.linalg.norm(loadings, axis=1)
    return np.diag(lengths**2 / scope.pilot.errors(loadings / lengths[:, None], units))


def of_each(columns: Sequence[np.ndarray], shapes: np.ndarray, scope: Scope) -> np.ndarray:
    """(column, shape): the precision of each coefficient, given all the others."""
    return np.einsum("jii->ij", _regression(scope.pilot, columns, shapes)[0])


class NormalEquations(NamedTuple):
    """The normal equations for a regression of the pilot's residuals on columns times shapes.

    The noise is taken to be independent between the shapes. Outside the shapes' span, the noise is
    taken to be as in the last of them.
    """

    outside: Array  # (shape, shape): the precision there, on the diagonal
    excess: Array  # (shape, 1): each shape's precision less that
    ridge: Array  # (shape, shape)
    blocks: Array  # (block, column, column): the `Evidence.weights`
    weights: Array  # (column, column): the blocks as one matrix
    scores: Array  # (column, shape)

    @classmethod
    def of(
        cls, columns: Sequence[np.ndarray], shapes: np.ndarray, jointly: bool, scope: Scope
    ) -> "NormalEquations":
        """The normal equations for the scope's pilot."""
        grams, scores = _regression(scope.pilot, columns, shapes)
        precision = np.einsum("jii->j", grams)
        weights = grams.sum(axis=0) / (precision.sum() + np.finfo(float).tiny)
        blocks = _blocks(weights, len(shapes), jointly)
        identity = np.eye(len(shapes))
        return cls(
            precision[-1] * identity,
            (precision - precision[-1])[:, None],
            _RIDGE * precision.max() * identity,
            blocks,
            block_diag(*blocks),
            scores,
        )

    def of_remainders(self, shapes: Array, guesses: Array) -> Evidence:
        """The evidence on the shapes' coefficients, whose data are only what the loadings leave.

        `shapes` and `guesses` are what they leave of the shapes and of the pilot's effects, each as
        coefficients of the shapes.
        """
        metric = self.outside + self.excess * shapes
        scores = self.weights @ guesses @ metric + self.scores @ shapes
        return Evidence(shapes @ metric + self.ridge, scores, self.blocks)


def _regression(
    pilot: Pilot, columns: Sequence[np.ndarray], shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of the pilot's residuals on the columns times each shape in turn.

    The results are (shape, column, column) and (column, shape).
    """
    residuals = pilot.whiten(pilot.residuals).ravel()
    grams = []
    scores = []
    for shape in shapes:
        whitened = np.array([pilot.whiten(column * shape).ravel() for column in columns])
        grams.append(whitened @ whitened.T)
        scores.append(whitened @ residuals)
    return np.array(grams), np.array(scores).T


def _blocks(weights: np.ndarray, row_length: int, jointly: bool) -> np.ndarray:
    """The weights as one block, or their diagonal as a block for each row."""
    own = np.diag(weights)
    if jointly and len(own) * row_length <= MOST_JOINT:
        return (weights + _RIDGE * np.diag(own))[None]
    return own[:, None, None]
