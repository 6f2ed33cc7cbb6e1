"""Effects on the whole curve, each a smooth function of position: ``effect_curves``.

Each is a shift of the factors, plus a smooth remainder that is orthogonal to the loadings. Were it
made of smooth shapes alone, it could come close to a loading but never equal one. Where the noise
is small, that difference would be fitted by a large false effect, which the factors then undo.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scaling, Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.stacked import inverse, weighted_sum

_SHARP_SHAPES = 24
_SMOOTH_SHAPES = 8
_FALL = 0.4
_FALL_PRIOR = Prior("LogNormal", mu=float(np.log(_FALL)), sigma=0.4)
_RATIO_PRIOR = Prior("LogNormal", mu=0.5, sigma=1.0)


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
    """Keep ``effect_curves``."""
    ends = np.cumsum([len(term.labels) for term in terms])
    guesses = np.split(scope.pilot.parameters["effect_curves"], ends[:-1])
    basis = scope.model.loadings.mean_basis(scope.setting.grid)
    loadings = scope.parameters["loadings"]
    dual = _dual(loadings, scope.scaling.columns)
    curves = []
    for i, (term, guess) in enumerate(zip(terms, guesses, strict=True)):
        columns = _Columns(scope, i, term, guess, basis, size_prior)
        smooth = columns.smooth()
        curves.append(term.contrasts @ (smooth + (columns.shifts() - smooth @ dual) @ loadings))
    scope.coordinate("curve_effect", [name for term in terms for name in term.labels])
    scope.keep("effect_curves", namespace(*curves).concatenate(curves), ["curve_effect", "grid"])


class _Columns:
    """The variables of term i's free columns. Each has a learned size, so that it can vanish."""

    def __init__(
        self, scope: Scope, i: int, term: Term, guess: np.ndarray, basis: Basis, size_prior: Prior
    ) -> None:
        self.scope = scope
        self.i = i
        self.dim = f"column_{i}"
        self.guess = np.linalg.pinv(term.contrasts) @ guess
        self.shapes, self.fineness = _shapes(term, scope.setting, basis)
        self.onto = scope.scaling.onto(basis)[:, : len(self.shapes)]
        self.dual = _dual(scope.pilot.loadings, scope.scaling.columns)
        # The data tell about as much as the columns' changes do, against the one-step errors.
        changes = np.diff(np.tensordot(term.contrasts.T, np.atleast_3d(term.values), 1), axis=1)
        self.energy = 0.5 * np.mean(changes**2, axis=2).sum(axis=1)

        scope.coordinate(self.dim, range(len(self.guess)))
        standard = self.guess @ self.onto * np.exp(_FALL * self.fineness)
        start = np.sqrt(np.mean(standard**2, axis=1) + 1e-8)
        self.first_size = start[:, None]
        self.size = scope.variable(f"effect_size_{i}", size_prior, [self.dim], start)[:, None]

    def smooth(self) -> Any:
        """(column, grid) curves, whose finer shapes are shrunk the more.

        How much more is learned, or the many fine shapes would set the size of the few broad ones.
        """
        scope = self.scope
        scaling = scope.scaling
        scope.coordinate(f"shape_{self.i}", range(len(self.shapes)))
        fall = scope.variable(f"effect_fall_{self.i}", _FALL_PRIOR, start=_FALL)
        curves = self.shapes * scaling.columns
        errors = scope.pilot.errors(self._remainder(curves) / scaling.columns, scaling.columns)
        start = self._remainder(self.guess) @ self.onto
        coefficients = scope.normal(
            f"effect_shapes_{self.i}",
            self.size * namespace(fall).exp(-fall * self.fineness),
            np.outer(self.energy, scaling.norm**2 / errors),
            [self.dim, f"shape_{self.i}"],
            (start, self.first_size * np.exp(-_FALL * self.fineness)),
        )
        return coefficients @ (curves * scaling.norm)

    def shifts(self) -> Any:
        """(column, factor) shifts. Their size is only loosely tied to the remainder's, which the
        data tell far better."""
        scope = self.scope
        scaling = scope.scaling
        pilot = scope.pilot
        ratio = scope.variable(f"effect_ratio_{self.i}", _RATIO_PRIOR, [self.dim], 1.0)[:, None]
        sizes = _shift_sizes(
            scope.parameters["loadings"], scope.parameters["innovation_sd"], scaling
        )
        first_sizes = _shift_sizes(pilot.loadings, pilot.innovation_sd, scaling)
        lengths = np.linalg.norm(pilot.loadings / scaling.columns, axis=1)
        errors = pilot.errors(pilot.loadings / scaling.columns / lengths[:, None], scaling.columns)
        return scope.normal(
            f"effect_shifts_{self.i}",
            self.size * ratio * sizes,
            np.outer(self.energy, lengths**2 / errors),
            [self.dim, "factor"],
            (self.guess @ self.dual, self.first_size * first_sizes),
        )

    def _remainder(self, curves: np.ndarray) -> np.ndarray:
        return curves - curves @ self.dual @ self.scope.pilot.loadings


def _shift_sizes(loadings: Any, innovation_sd: Any, scaling: Scaling) -> Any:
    """(factor,): shifts in proportion to the innovations, which together make a curve of size 1."""
    squares = (innovation_sd[:, None] * loadings / scaling.columns) ** 2
    return innovation_sd * scaling.norm / squares.sum() ** 0.5


def _dual(loadings: Any, columns: np.ndarray) -> Any:
    """(grid, factor): the map from a curve to the factors that come nearest to it."""
    weighted = loadings / columns**2
    return weighted.T @ inverse((weighted @ loadings.T)[None])[0]


def _shapes(term: Term, setting: Setting, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The smoothest functions of the basis, and the log of how much rougher each one is."""
    count = setting.table.domain.n_shapes(_SHARP_SHAPES if term.is_sharp else _SMOOTH_SHAPES)
    return basis.values[:count], np.log1p(basis.roughness[:count])
