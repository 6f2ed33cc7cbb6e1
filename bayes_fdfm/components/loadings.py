"""Loading curves learned from the data under a smoothness prior."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np

from bayes_fdfm.components import lagged_loadings
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Pilot, Scope, Shapes
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import InputError, check_choice, check_count, check_positive, listing
from bayes_fdfm.remedies import Advice, Option
from bayes_fdfm.splines import basis as bases
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.splines.product import completed, product
from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.table import limits
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_ordered

Carrier = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # curves, grid, positions

MEAN_KNOTS = 200  # a mean curve is known far better than a loading, so it gets more detail
_LOADING_SHAPES, _MEAN_SHAPES = 120, 600  # the most that make up a surface
_ANISOTROPY = Prior("LogNormal", mu=0.0, sigma=2.0)
_UNSMOOTHED = Advice(
    "loadings=Unsmoothed()", 'kind = "Unsmoothed" under [loadings] in the --model file'
)


@dataclass(frozen=True, repr=False)
class Loadings(Component):
    """Keeps ``loadings`` (factor, grid) and ``innovation_sd`` (factor).

    Parameters
    ----------
    mean_knots : int
        The most knots of the mean curve. Positions that move get fewer, if their values are few.
    """

    mean_knots: int = field(default=MEAN_KNOTS, kw_only=True)

    free_order: ClassVar[bool]  # whether the factors' signs and order are arbitrary

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("mean_knots", self.mean_knots, 3)

    def with_at_most(self, n_knots: int) -> Self:
        """A copy with at most `n_knots` in each spline whose knots were left at the default."""
        counts = (f for f in fields(self) if f.name in ("n_knots", "mean_knots"))
        left_out = {f.name: x for f in counts if (x := getattr(self, f.name)) == f.default}
        return replace(self, **{name: min(x, n_knots) for name, x in left_out.items()})

    @property
    def n_delays(self) -> int:
        """How many earlier values of the factors have loadings too."""
        return 0

    def check(self, setting: Setting) -> None:
        check_ordered(
            setting.table.domain,
            f"columns such as {setting.grid[0]!r} name no grid position; give positions with "
            f"{Option('grid', ...)}, or model the columns as a panel with {_UNSMOOTHED}",
        )

    def mean_basis(self, grid: np.ndarray) -> Basis:
        """The basis of the mean curve that goes with these loadings."""
        return bases.cubic_spline(grid, self.mean_knots)

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(sample, factor, position) loadings, from parameters with a leading sample axis."""
        raise NotImplementedError

    def anywhere(self, parameters: Parameters, domain: Domain, cells: Domain) -> np.ndarray:
        """The loadings at other cells, from those on the domain."""

        def along_a_line(curves: np.ndarray, grid: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            return self.at(parameters | {"loadings": curves}, grid, wanted)

        return carried(domain, parameters["loadings"], cells, along_a_line)

    def lagged_at(
        self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """(sample, delay, factor, position): the ``lagged_loadings`` at these positions."""
        each = parameters["lagged_loadings"].swapaxes(0, 1)
        return np.stack([self.at({"loadings": own}, grid, positions) for own in each], axis=1)

    def express(self, pilot: Pilot, grid: np.ndarray) -> Pilot:
        """Restate the pilot fit of `em_form` in terms of this component's factors."""
        return pilot


@dataclass(frozen=True, repr=False, kw_only=True)
class SmoothLoadings(Loadings):
    """Orthonormal loadings in a `Basis`, with a learned roughness τ_k for each factor.

    The coefficients of σ_k f_k have variance τ_k² / roughness, or `size_sd`² on the penalty's null
    space. This is the penalty of Hays (2011) with λ_k = σ_k² / τ_k², kept as ``smoothing``.

    Parameters
    ----------
    roughness_prior : Prior, optional
        For τ_k, the size of a scaled loading's first bend relative to the spread of the data. By
        default it is about a twelfth of the curves' usual change.
    size_sd : float, optional
        The prior size of a scaled loading's straight part, in the same units; by default the
        factors share that change.
    lags : int
        Give each factor's last so many values smooth loadings too, ``lagged_loadings``, so that it
        can reach some positions later than others. Effects and drifts act without delay.
    lag_prior : Prior
        For the length of each of those curves, where a factor's own loading has length 1.
    """

    roughness_prior: Prior | None = None
    size_sd: float | None = None
    lags: int = 0
    lag_prior: Prior = Prior("LogNormal", mu=-2.0, sigma=1.5)
    free_order = True
    signed = ("loadings", "lagged_loadings")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size_sd is not None:
            check_positive("size_sd", self.size_sd)
        check_count("lags", self.lags, 0, limits.ORDER)

    @property
    def n_delays(self) -> int:
        return self.lags

    def em_form(self) -> "SmoothLoadings":
        return replace(self, lags=0)

    def basis(self, grid: np.ndarray, least_knots: int = 0) -> Basis:
        """The functions that the loadings are made of."""
        raise NotImplementedError

    def mean_basis(self, grid: np.ndarray) -> Basis:
        return self.basis(grid, self.mean_knots)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if len(basis_on(setting.table.domain, self.basis).values) <= setting.n_factors:
            raise InputError(
                f"{setting.n_factors} factors need more knots than that; raise n_knots"
            )

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return self.basis(grid).interpolate(parameters["loadings"], positions)

    def priors(self, scope: Scope) -> None:
        basis = basis_on(scope.setting.table.domain, self.basis)
        scaling = scope.scaling
        pilot = scope.pilot
        start = pilot.innovation_sd[:, None] * pilot.loadings @ scaling.onto(basis)
        prior = self.roughness_prior or scaling.prior_about(0.08)
        size = self.size_sd or 0.7 * scaling.movement / np.sqrt(scope.setting.n_factors)
        tau, variance = penalised_variance(scope, "loading", prior, size, basis, start)
        W = scope.orthogonal_rows("loading_coefficients", variance, basis, start)
        scope.log_priors["loading_size"] = log_prior_of_straight_part(W, size, basis)
        length = (W**2).sum(axis=1) ** 0.5
        shapes = scope.data("loading_basis", basis.values * scaling.columns)
        scope.keep("loadings", (W / length[:, None]) @ shapes, ["factor", "grid"])
        scope.keep("innovation_sd", length * scope.data("norm", scaling.norm), ["factor"])
        scope.keep("smoothing", (length / tau) ** 2, ["factor"])
        if self.lags:
            lagged_loadings.priors(scope, self.lags, basis, self.lag_prior)


@dataclass(frozen=True, repr=False)
class Spline(SmoothLoadings):
    """Natural cubic splines, penalised by their integrated squared second derivative.

    Parameters
    ----------
    n_knots : int
        Every grid point is a knot, up to this many.
    periodic : bool
        Join the end of each curve smoothly to its start.
    period : float, optional
        The length of one turn. By default, the grid's span plus its typical step.

    Examples
    --------
    Loadings for curves whose end joins their start:

    >>> model = bf.FDFM(3, loadings=bf.Spline(periodic=True))
    """

    n_knots: int = 40
    periodic: bool = False
    period: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("n_knots", self.n_knots, 3)
        if self.period is not None:
            check_positive("period", self.period)
            object.__setattr__(self, "periodic", True)

    def check(self, setting: Setting) -> None:
        if self.periodic:
            check_one_axis(setting.table.domain, "periodic loadings")
        super().check(setting)

    def basis(self, grid: np.ndarray, least_knots: int = 0) -> Basis:
        span = grid[-1] - grid[0]
        period = (self.period or span + np.median(np.diff(grid))) if self.periodic else None
        if period is not None and period <= span:
            raise InputError(f"period {period:g} must exceed the span of the grid, {span:g}")
        return bases.cubic_spline(grid, max(self.n_knots, least_knots), period)


@dataclass(frozen=True, repr=False)
class GaussianRandomWalk(SmoothLoadings):
    """Loadings whose value (order 1) or slope (order 2) is a random walk along the grid.

    The variance of a step is proportional to its length, so uneven grids are handled rightly.

    Parameters
    ----------
    order : {1, 2}
    n_knots : int
        Every grid point is a node, up to this many.

    Examples
    --------
    >>> model = bf.FDFM(3, loadings=bf.GaussianRandomWalk(order=1))
    """

    order: int = 2
    n_knots: int = 120

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("order", self.order, [1, 2])
        check_count("n_knots", self.n_knots, 3)

    def basis(self, grid: np.ndarray, least_knots: int = 0) -> Basis:
        return bases.random_walk(grid, max(self.n_knots, least_knots), self.order)


@dataclass(frozen=True, repr=False)
class Unsmoothed(SmoothLoadings):
    """A free loading for each column, for a panel of named series in no order.

    Named columns are standardised one by one, since their units may differ.

    Examples
    --------
    >>> model = bf.FDFM(3, loadings=bf.Unsmoothed(), noise=bf.Noise(varying=True))
    """

    def check(self, setting: Setting) -> None:
        check_one_axis(setting.table.domain, "unsmoothed loadings")
        if (empty := ~setting.observed.any(axis=0)).any():
            raise InputError(
                f"column {listing(setting.grid[empty])} has no values, and unsmoothed loadings "
                f"cannot borrow from its neighbours; leave it out with {Option('columns', ...)}"
            )

    def basis(self, grid: np.ndarray, least_knots: int = 0) -> Basis:
        return bases.identity(len(grid), penalty=1.0)

    def mean_basis(self, grid: np.ndarray) -> Basis:
        return bases.identity(len(grid), penalty=0.0)


def basis_on(
    domain: Domain, along_a_line: Callable[[np.ndarray], Basis], most: int = _LOADING_SHAPES
) -> Basis:
    """A basis for a whole row, from a component's for one curve. A surface's is cut to `most`."""
    first, *others = (
        product([along_a_line(axis.labels) for axis in own.sides or [own.axis]], own.places, most)
        for _, own in domain.by_series.values()
    )
    return bases.side_by_side([first, *others]) if others else first


def mean_basis_on(domain: Domain, loadings: Shapes) -> Basis:
    """The basis for a whole row of the mean that goes with these loadings."""
    return basis_on(domain, loadings.mean_basis, _MEAN_SHAPES)


def carried(
    domain: Domain, curves: np.ndarray, wanted: Domain, along_a_line: Carrier
) -> np.ndarray:
    """(..., cell) curves at other cells, each series' from that series alone."""
    moved = np.empty((*curves.shape[:-1], len(wanted)))
    for name, (at, positions) in wanted.by_series.items():
        cells, own = domain.by_series[name]
        if len(own.sides) > 1:
            moved[..., at] = _across_a_surface(own, curves[..., cells], positions, along_a_line)
        else:
            moved[..., at] = along_a_line(curves[..., cells], own.grid, positions.grid)
    return moved


def _across_a_surface(
    domain: Domain, surfaces: np.ndarray, wanted: Domain, along_a_line: Carrier
) -> np.ndarray:
    """Absent cells are filled first. Carrying is linear, so it can go along each axis in turn."""
    splines = [bases.cubic_spline(side.labels, len(side.labels)) for side in domain.sides]
    whole = completed(surfaces, splines, domain.places)
    weights = []
    for side, positions in zip(domain.sides, wanted.columns, strict=True):
        units = np.eye(len(side.labels))[(None,) * (surfaces.ndim - 2)]
        weights.append(along_a_line(units, side.labels, positions).reshape(-1, len(wanted)))
    products = weights[0][:, None] * weights[1]
    return np.tensordot(whole, products, 2)


def penalised_variance(
    scope: Scope, name: str, prior: Prior, null_sd: float, basis: Basis, start: np.ndarray
) -> tuple[Array, Array]:
    """A roughness τ for each row of the coefficients `start`, and their prior variances.

    On a surface, τ² is multiplied by the ``{name}_anisotropy`` along the first axis, and divided by
    it along the second.
    """
    bent = basis.roughness > 0
    guess = np.sqrt((start**2 @ basis.roughness) / max(bent.sum() / 2, 1) + 1e-6)
    dims = ["factor"] if start.ndim == 2 else []
    tau = scope.variable(f"{name}_roughness", prior, dims, guess)
    if basis.by_axis is None:
        flexibility = scope.data(f"{name}_flexibility", bent / np.where(bent, basis.roughness, 1))
    else:
        ratio = scope.variable(f"{name}_anisotropy", _ANISOTROPY, dims, np.ones_like(guess))
        ratio = scope.keep(f"{name}_anisotropy", ratio, dims)[..., None]
        first, second = (scope.data(f"{name}_axis_{i}", x) for i, x in enumerate(basis.by_axis))
        flexibility = 1.0 * bent / (first / ratio + second * ratio + 1.0 * ~bent)
    return tau, tau[..., None] ** 2 * flexibility + scope.data(f"{name}_null", ~bent * null_sd**2)


def log_prior_of_straight_part(coefficients: Array, null_sd: float, basis: Basis) -> Array:
    """The log density, up to a constant, of the coefficients that the roughness leaves alone."""
    return -0.5 * (coefficients**2 * ((basis.roughness <= 0) / null_sd**2)).sum()
