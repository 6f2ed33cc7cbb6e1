"""Roughly what the data say of effects, judged from the pilot fit, for `Scope.regression_rows`.

The data pin an effect as a curve. Its coefficients are relative to the loadings, so the evidence
moves with them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components.scope import Evidence, Pilot, Scope

MOST_JOINT = 100  # coefficients in a block, whose Cholesky factor is found in each gradient
_RIDGE = 1e-10  # keeps rounding from making a precision negative


def of_shifts(scope: Scope, columns: Sequence[np.ndarray], guesses: Any, jointly: bool) -> Evidence:
    """On the (column, factor) shifts of the factors, of which `guesses` are the pilot's.

    The columns are (time, 1) or (time, grid). The data tell about as much as their changes do,
    against the one-step errors.
    """
    pilot = scope.pilot
    units = scope.scaling.columns
    lengths = np.linalg.norm(pilot.loadings / units, axis=1)
    errors = pilot.errors(pilot.loadings / units / lengths[:, None], units)
    precision = np.diag(lengths**2 / errors)
    changes = np.diff(np.broadcast_arrays(*columns), axis=1)
    energy = 0.5 * np.tensordot(changes, changes, ((1, 2), (1, 2))) / changes.shape[2]
    blocks = _blocks(energy, len(precision), jointly)
    return Evidence(precision, block_diag(*blocks) @ guesses @ precision, blocks)


def normal_equations(
    pilot: Pilot, columns: Sequence[np.ndarray], shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the pilot's residuals on the columns times each shape in turn.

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


def of_remainders(
    grams: np.ndarray, scores: np.ndarray, shapes: Any, guesses: Any, jointly: bool
) -> Evidence:
    """On the coefficients of shapes, of which the data see only what the loadings leave.

    `shapes` and `guesses` are what they leave of the shapes and of the pilot's effects, each as
    coefficients of the shapes. The noise is taken as independent between the shapes, and outside
    their span as in the last of them.
    """
    precision = np.einsum("jii->j", grams)
    weights = grams.sum(axis=0) / (precision.sum() + np.finfo(float).tiny)
    blocks = _blocks(weights, len(precision), jointly)
    identity = np.eye(len(precision))
    outside = precision[-1]
    metric = outside * identity + (precision - outside)[:, None] * shapes
    return Evidence(
        shapes @ metric + _RIDGE * precision.max() * identity,
        block_diag(*blocks) @ guesses @ metric + scores @ shapes,
        blocks,
    )


def _blocks(weights: np.ndarray, row_length: int, jointly: bool) -> np.ndarray:
    """The weights as one block, or their diagonal as a block for each row."""
    own = np.diag(weights)
    if jointly and len(own) * row_length <= MOST_JOINT:
        return (weights + _RIDGE * np.diag(own))[None]
    return own[:, None, None]
