"""Effects on the whole curve, each a smooth function of position: ``effect_curves``.

Each is a shift of the factors, plus a smooth remainder that is orthogonal to the loadings. Were it
made of smooth shapes alone, it could come close to a loading but never equal one. Where the noise
is small, that difference would be fitted by a large false effect, which the factors then undo.
"""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components import evidence
from bayes_fdfm.components.loadings import mean_basis_on
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Pilot, Scaling, Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import Array, namespace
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


def total(parameters: Parameters, design: Design) -> Array:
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
    values = setting.curves.values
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
    firsts = np.cumsum([0, *(len(term.labels) for term in terms)])
    basis = mean_basis_on(scope.setting.table.domain, scope.model.loadings)
    loadings = scope.parameters["loadings"]
    dual = _dual(loadings, scope.scaling.columns)
    # The terms of one regressor are nearly collinear, so they share their coordinates.
    groups: dict[str | int, list[_Columns]] = {}
    for i, term in enumerate(terms):
        columns = _Columns(scope, i, term, slice(firsts[i], firsts[i + 1]), basis, size_prior)
        groups.setdefault(term.regressor or i, []).append(columns)
    curves = {}
    for group in groups.values():
        guesses = scope.from_pilot(f"effect_guesses_{group[0].i}", partial(_guesses, group))
        smooth = _smooth(scope, group, guesses, dual)
        free = smooth + (_shifts(scope, group, guesses, dual) - smooth @ dual) @ loadings
        first = 0
        for own in group:
            curves[own.i] = own.term.contrasts @ free[first : first + len(own.values)]
            first += len(own.values)
    joined = namespace(dual).concatenate([curves[i] for i in range(len(terms))])
    scope.coordinate("curve_effect", [name for term in terms for name in term.labels])
    scope.keep("effect_curves", joined, ["curve_effect", "grid"])


class _Columns:
    """Term i's free columns, and the variables that set the sizes of their effects.

    Each column has a learned `size`, so that it can vanish. The finer shapes of its smooth curve
    are shrunk the more. How much more is learned, or the many fine shapes would set the size of
    the few broad ones. The size of its shifts is only loosely tied to that of the remainder, which
    the data tell far better.
    """

    def __init__(
        self, scope: Scope, i: int, term: Term, rows: slice, basis: Basis, size_prior: Prior
    ) -> None:
        self.i = i
        self.term = term
        self.rows = rows  # of ``effect_curves``
        self.values = np.tensordot(term.contrasts.T, np.atleast_3d(term.values), 1)
        self.shapes, fineness = _shapes(term, scope.setting, basis)
        self.onto = scope.scaling.onto(basis)[:, : len(self.shapes)]

        dims = [f"column_{i}"]
        scope.coordinate(dims[0], range(len(self.values)))
        standard = self.guess(scope.pilot) @ self.onto * np.exp(_FALL * fineness)
        start = np.sqrt(np.mean(standard**2, axis=1) + 1e-8)
        size = scope.variable(f"effect_size_{i}", size_prior, dims, start)[:, None]
        fall = scope.variable(f"effect_fall_{i}", _FALL_PRIOR, start=_FALL)
        ratio = scope.variable(f"effect_ratio_{i}", _RATIO_PRIOR, dims, 1.0)[:, None]
        self.smooth_sd = size * namespace(fall).exp(-fall * fineness)
        self.first_smooth_sd = start[:, None] * np.exp(-_FALL * fineness)
        self.shift_size = size * ratio

    def guess(self, pilot: Pilot) -> np.ndarray:
        """(column, grid): the effects of these columns in a pilot."""
        return np.linalg.pinv(self.term.contrasts) @ pilot.parameters["effect_curves"][self.rows]


def _guesses(group: list[_Columns], scope: Scope) -> np.ndarray:
    return np.vstack([own.guess(scope.pilot) for own in group])


def _smooth(scope: Scope, group: list[_Columns], guesses: Array, dual: Array) -> Array:
    """(column, grid): the smooth curves of a group of terms."""
    first = group[0]
    name = f"effect_shapes_{first.i}"
    shapes = first.shapes * scope.scaling.columns * scope.scaling.norm
    sd = namespace(dual).concatenate([own.smooth_sd for own in group])
    columns = [values for own in group for values in own.values]
    if len(shapes) > evidence.MOST_JOINT:  # a wide panel, whose coefficients are taken one by one
        dims = [f"row_{first.i}", f"shape_{first.i}"]
        scope.coordinate(dims[0], range(len(columns)))
        scope.coordinate(dims[1], range(len(shapes)))
        loadings = scope.pilot.loadings
        remainders = guesses - guesses @ _dual(loadings, scope.scaling.columns) @ loadings
        start = remainders @ first.onto, np.vstack([own.first_smooth_sd for own in group])
        precision = scope.from_pilot(
            f"{name}_precision", partial(evidence.of_each, columns, shapes)
        )
        return scope.normal(name, sd, precision, dims, start) @ shapes

    loadings = scope.parameters["loadings"] @ first.onto
    left = [curves @ first.onto - curves @ dual @ loadings for curves in (shapes, guesses)]
    equations = partial(evidence.NormalEquations.of, columns, shapes, bool(first.term.regressor))
    seen = scope.from_pilot(f"{name}_equations", equations).of_remainders(*left)
    return scope.regression_rows(name, (len(columns), len(shapes)), sd**2, seen) @ shapes


def _shifts(scope: Scope, group: list[_Columns], guesses: Array, dual: Array) -> Array:
    """(column, factor): their shifts of the factors."""
    first = group[0]
    sizes = namespace(dual).concatenate([own.shift_size for own in group])
    sd = sizes * _shift_sizes(
        scope.parameters["loadings"], scope.parameters["innovation_sd"], scope.scaling
    )
    name = f"effect_shifts_{first.i}"
    columns = [values for own in group for values in own.values]
    seen = evidence.of_shifts(scope, name, columns, guesses @ dual, bool(first.term.regressor))
    return scope.regression_rows(name, (len(columns), scope.setting.n_factors), sd**2, seen)


def _shift_sizes(loadings: Array, innovation_sd: Array, scaling: Scaling) -> Array:
    """(factor,): shifts in proportion to the innovations, which together make a curve of size 1."""
    squares = (innovation_sd[:, None] * loadings / scaling.columns) ** 2
    return innovation_sd * scaling.norm / squares.sum() ** 0.5


def _dual(loadings: Array, columns: np.ndarray) -> Array:
    """(grid, factor): the map from a curve to the factors that come nearest to it."""
    weighted = loadings / columns**2
    return weighted.T @ inverse((weighted @ loadings.T)[None])[0]


def _shapes(term: Term, setting: Setting, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The smoothest functions of the basis, and the log of how much rougher each one is."""
    along_an_axis = _SHARP_SHAPES if term.is_sharp else _SMOOTH_SHAPES
    parts = [own for _, own in setting.table.domain.by_series.values()]
    count = sum(min(along_an_axis * len(own.sides) or len(own), len(own)) for own in parts)
    return basis.values[:count], np.log1p(basis.roughness[:count])
