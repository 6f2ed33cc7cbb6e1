"""Loadings that a formula gives: the base class, Nelson-Siegel, and fixed splines."""

from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real

import numpy as np

from bayes_fdfm.components.loadings import Loadings, Spline
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Pilot, Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import InputError, check_positive
from bayes_fdfm.splines.basis import Basis, spline_through
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.stacked import inverse
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_one_line, check_ordered

_PEAK = 1.7933  # decay × maturity where the curvature loading is greatest


@dataclass(frozen=True, repr=False, kw_only=True)
class ParametricLoadings(Loadings):
    """A subclass supplies `shapes`, and for any parameters of theirs, `shape_priors` and `guess`.

    Such loadings cannot rotate to make the factors' innovations independent, so these get a full
    covariance: ``innovation_sd``, and the Cholesky factor of their correlation, ``innovation_mix``.

    Parameters
    ----------
    innovation_prior : Prior, optional
        For the sd of the part of each factor's innovation that those before it do not explain,
        relative to the spread of the data. By default it is a share of the curves' usual change.
    """

    innovation_prior: Prior | None = None
    free_order = False

    def check(self, setting: Setting) -> None:
        super().check(setting)
        check_one_line(setting.table.domain, f"{type(self).__name__} loadings")

    def shapes(self, parameters: Parameters, grid: Array, n_factors: int) -> Array:
        """(factor, grid) loadings of order one, for arrays or for tensors."""
        raise NotImplementedError

    def shapes_in(self, scope: Scope) -> Array:
        """`shapes` as a tensor of the model being built."""
        grid = scope.data("grid", scope.setting.grid)
        return self.shapes(scope.parameters, grid, scope.setting.n_factors)

    def shape_priors(self, scope: Scope) -> None:
        """Keep the parameters that `shapes` reads."""

    def guess(self, grid: np.ndarray) -> Parameters:
        """Plausible values of those parameters."""
        return {}

    def slope_sd(self, n_factors: int) -> np.ndarray:
        """(factor, earlier factor): the prior sd of the effect of one innovation on another."""
        return np.ones((n_factors, n_factors))

    def em_form(self) -> Spline:
        return Spline(min(Spline.n_knots, self.mean_knots), mean_knots=self.mean_knots)

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        n_draws, K, _ = parameters["loadings"].shape
        draws = ({name: value[s] for name, value in parameters.items()} for s in range(n_draws))
        return np.array([self.shapes(draw, positions, K) for draw in draws])

    def express(self, pilot: Pilot, grid: np.ndarray) -> Pilot:
        shapes = self.shapes(self.guess(grid), grid, len(pilot.loadings))
        change = pilot.loadings @ np.linalg.pinv(shapes)
        innovation_sd = np.sqrt(pilot.innovation_sd**2 @ change**2)
        factors = pilot.factors @ change
        return pilot._replace(loadings=shapes, factors=factors, innovation_sd=innovation_sd)

    def priors(self, scope: Scope) -> None:
        self.shape_priors(scope)
        K = scope.setting.n_factors
        scale = scope.scaling.scale
        shapes = self.shapes_in(scope)
        start = scope.pilot.innovation_sd / scale
        prior = self.innovation_prior or scope.scaling.prior_about(1 / K)
        size = scope.variable("innovation_size", prior, ["factor"], start)
        # Each innovation is regressed on those before it. Unlike a Cholesky factor's entries, the
        # slopes have a nearly Gaussian posterior.
        pairs = ["factor", "source"]
        slopes = scope.variable("innovation_slopes", Prior("Normal", sigma=1.0), pairs, 0.0)
        slopes = slopes * scope.data("slope_sd", np.tril(self.slope_sd(K), -1))
        root = inverse((scope.data("eye", np.eye(K)) - slopes)[None])[0] * size
        sd = (root**2).sum(axis=1) ** 0.5
        scope.keep("loadings", namespace(size).as_tensor(shapes), ["factor", "grid"])
        scope.keep("innovation_sd", sd * scope.data("scale", scale), ["factor"])
        scope.keep("innovation_mix", root / sd[:, None], pairs)


@dataclass(frozen=True, repr=False)
class NelsonSiegel(ParametricLoadings):
    """The first one, two or three Nelson-Siegel loadings.

    Parameters
    ----------
    decay : float, optional
        A fixed decay per unit of the grid: Diebold & Li use 0.0609 a month. By default it is
        learned.
    peak_prior : Prior
        For the maturity at which curvature peaks, as a share of the longest maturity.

    Examples
    --------
    >>> model = bf.FDFM(3, loadings=bf.NelsonSiegel())
    """

    decay: float | None = None
    peak_prior: Prior = Prior("LogNormal", mu=-1.8, sigma=1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay is not None:
            check_positive("decay", self.decay)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.n_factors > 3:
            raise InputError(f"Nelson-Siegel has at most 3 factors, not {setting.n_factors}")
        if setting.grid[0] < 0:
            raise InputError(f"Nelson-Siegel needs maturities, and {setting.grid[0]:g} is negative")

    def shapes(self, parameters: Parameters, grid: Array, n_factors: int) -> Array:
        xp = namespace(grid, parameters["decay"])
        x = xp.maximum(parameters["decay"] * grid, 1e-12)
        slope = -xp.expm1(-x) / x
        return xp.stack([xp.ones_like(x), slope, slope - xp.exp(-x)][:n_factors])

    def by_name(self, domain: Domain, n_factors: int) -> dict[str, np.ndarray]:
        """Its first shapes on a grid. With no decay, curvature peaks a fifth of the way along."""
        check_one_axis(domain, "Nelson-Siegel shapes")
        check_ordered(
            domain, "Nelson-Siegel shapes need maturities, and a panel's columns have none"
        )
        shapes = self.shapes(self.guess(domain.grid), domain.grid, n_factors)
        return dict(zip(["level", "slope", "curvature"], shapes, strict=False))

    def guess(self, grid: np.ndarray) -> Parameters:
        return {"decay": self.decay or _PEAK / (0.2 * grid[-1])}

    def shape_priors(self, scope: Scope) -> None:
        if self.decay is None:
            peak = scope.variable("curvature_peak", self.peak_prior, start=0.2)
            scope.keep("decay", scope.data("decay", _PEAK / scope.setting.grid[-1]) / peak)
        else:
            scope.keep("decay", scope.data("decay", float(self.decay)))


@dataclass(frozen=True, repr=False)
class FixedSpline(ParametricLoadings):
    """Each factor is the curve's move at one knot, and a natural cubic spline joins the knots.

    This suits curves that move in more ways than a short history can teach, such as mortality: ten
    or more factors can follow any smooth change, including one that has not been seen before.

    Parameters
    ----------
    power : float
        Knots are evenly spaced in this power of the distance from the first position. From 1
        down to 0.1, they crowd more and more toward the start.
    crowd_mean : bool
        Judge the mean curve's smoothness on that scale too, so that it can fall sharply at first.

    Examples
    --------
    Seven knots, each with its own factor:

    >>> model = bf.FDFM(7, loadings=bf.FixedSpline())
    """

    power: float = 1.0
    crowd_mean: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.power, Real) and 0.1 <= self.power <= 1):
            raise InputError(f"power must lie between 0.1 and 1, not {self.power!r}")

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.n_factors < 2:
            raise InputError("FixedSpline has a factor at each end of the grid, so it needs 2")

    def mean_basis(self, grid: np.ndarray) -> Basis:
        if not self.crowd_mean:
            return super().mean_basis(grid)
        basis = super().mean_basis(self._crowded(grid, grid))
        return replace(
            basis,
            at=lambda positions: basis.at(self._crowded(grid, positions)),
            through=partial(self._through, grid),
        )

    def shapes(self, parameters: Parameters, grid: np.ndarray, n_factors: int) -> np.ndarray:
        own = self._crowded(grid, grid)
        even = np.interp(np.linspace(0, own[-1], n_factors), own, np.arange(len(own)))
        # Knots are distinct grid points, so that the data determine every factor.
        spare = np.maximum.accumulate(even.round().astype(int) - np.arange(n_factors))
        knots = own[spare.clip(max=len(own) - n_factors) + np.arange(n_factors)]
        return spline_through(knots, np.eye(n_factors), own)

    def shapes_in(self, scope: Scope) -> Array:
        return scope.data("shapes", self.shapes({}, scope.setting.grid, scope.setting.n_factors))

    def slope_sd(self, n_factors: int) -> np.ndarray:
        # Knots move with their neighbours, and little more is learned from distant ones.
        knots = np.arange(n_factors)
        return 0.6 / np.maximum(knots[:, None] - knots, 1)

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        loadings = parameters["loadings"]  # the same in every draw
        shapes = self._through(grid, loadings[0], positions)
        return np.broadcast_to(shapes, (len(loadings), *shapes.shape))

    def _crowded(self, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return np.sign(positions - grid[0]) * np.abs(positions - grid[0]) ** self.power

    def _through(self, grid: np.ndarray, curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return spline_through(self._crowded(grid, grid), curves, self._crowded(grid, positions))
