"""Effects on the whole curve, each a smooth function of position: ``effect_curves``."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.stacked import weighted_sum

_SHARP_SHAPES = 24
_SMOOTH_SHAPES = 8
_FALL = 0.4
_FALL_PRIOR = Prior("LogNormal", mu=float(np.log(_FALL)), sigma=0.4)


def design(terms: list[Term]) -> Design:
    """The columns that are series, (time, column), and those that are curves. Series come first."""
    series, tables = ([term.values for term in terms if term.values.ndim == n] for n in (2, 3))
    named = {"series": np.vstack(series).T.copy()} if series else {}
    return named | ({"tables": np.concatenate(tables)} if tables else {})


def total(parameters: Parameters, design: Design) -> Any:
    """(..., time, grid): the sum of the effects, for one draw or a batch."""
    curves = parameters["effect_curves"]
    parts = []
    if "series" in design:
        parts.append(design["series"] @ curves[..., : design["series"].shape[1], :])
    if "tables" in design:
        parts.append(weighted_sum(design["tables"], curves[..., -design["tables"].shape[0] :, :]))
    return sum(parts[1:], parts[0])


def least_squares(terms: list[Term], setting: Setting, basis: Basis) -> np.ndarray:
    """(column, grid) effects by a regression at each position, with AR(1) errors, then smoothed."""
    values = setting.curves.to_numpy()
    contrasts = block_diag(*(term.contrasts for term in terms))
    columns = np.concatenate(
        [np.broadcast_to(np.atleast_3d(t.values), (len(t.labels), *values.shape)) for t in terms]
    )
    free = np.zeros((contrasts.shape[1], values.shape[1]))
    for j in np.flatnonzero(setting.observed.sum(axis=0) > 3):
        seen = setting.observed[:, j]
        rho = 0.0
        table = np.column_stack([values[seen, j], columns[:, seen, j].T @ contrasts])
        table -= table.mean(axis=0)
        for _ in range(3):
            y, X = np.hsplit(table[1:] - rho * table[:-1], [1])
            free[:, j] = np.linalg.solve(X.T @ X + 0.1 * np.eye(len(free)), X.T @ y)[:, 0]
            errors = table[:, 0] - table[:, 1:] @ free[:, j]
            rho = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)
    ends = np.cumsum([term.contrasts.shape[1] for term in terms])
    shapes = [_shapes(term, setting, basis)[0] for term in terms]
    return contrasts @ np.vstack(
        [own @ B.T @ B for own, B in zip(np.split(free, ends[:-1]), shapes, strict=True)]
    )


def priors(scope: Scope, terms: list[Term], size_prior: Prior) -> None:
    """Each free column has a learned size, and its finer shapes are shrunk the more.

    How much more is learned too, or the many fine shapes would set the size of the few broad ones.
    """
    scaling = scope.scaling
    pilot = scope.pilot
    basis = scope.model.loadings.mean_basis(scope.setting.grid)
    ends = np.cumsum([len(term.labels) for term in terms])
    guesses = np.split(pilot.parameters["effect_curves"], ends[:-1])
    curves = []
    for i, (term, guess) in enumerate(zip(terms, guesses, strict=True)):
        shapes, fineness = _shapes(term, scope.setting, basis)
        dims = [f"column_{i}", f"shape_{i}"]
        start = np.linalg.pinv(term.contrasts) @ guess @ scaling.onto(basis)[:, : len(shapes)]
        for dim, length in zip(dims, start.shape, strict=True):
            scope.coordinate(dim, range(length))
        # The data tell about as much as the columns' changes do, against the one-step errors.
        changes = np.diff(np.tensordot(term.contrasts.T, np.atleast_3d(term.values), 1), axis=1)
        energy = 0.5 * np.mean(changes**2, axis=2).sum(axis=1)
        decay = np.exp(-_FALL * fineness)
        fall = scope.variable(f"effect_fall_{i}", _FALL_PRIOR, start=_FALL)
        guess = np.sqrt(np.mean((start / decay) ** 2, axis=1) + 1e-8)
        size = scope.variable(f"effect_size_{i}", size_prior, dims[:1], guess)[:, None]
        size = size * namespace(fall).exp(-fall * fineness)
        precision = np.outer(energy, scaling.norm**2 / pilot.errors(shapes, scaling.columns))
        free = scope.normal(
            f"effect_shapes_{i}", size, precision, dims, (start, guess[:, None] * decay)
        )
        curves.append(term.contrasts @ (free @ (shapes * scaling.columns * scaling.norm)))
    scope.coordinate("curve_effect", [name for term in terms for name in term.labels])
    scope.keep("effect_curves", namespace(*curves).concatenate(curves), ["curve_effect", "grid"])


def _shapes(term: Term, setting: Setting, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The smoothest functions of the basis, and the log of how much rougher each one is."""
    count = setting.table.domain.n_shapes(_SHARP_SHAPES if term.is_sharp else _SMOOTH_SHAPES)
    return basis.values[:count], np.log1p(basis.roughness[:count])
