"""Loading curves given by a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.loadings import Loadings, Spline
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Pilot, Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.stacked import inverse


@dataclass(frozen=True, repr=False, kw_only=True)
class ParametricLoadings(Loadings):
    """A subclass supplies `shapes`, and for any parameters of theirs, `shape_priors` and `guess`.

    Such loadings cannot rotate to make the factors' innovations independent, so these get a full
    covariance: ``innovation_sd``, and the Cholesky factor of their correlation, ``innovation_mix``.

    Parameters
    ----------
    innovation_prior : Prior
        For the sd of the part of each factor's innovation that those before it do not explain,
        relative to the spread of the data.
    """

    innovation_prior: Prior = Prior("LogNormal", mu=-1.5, sigma=1.5)
    free_order = False

    def check(self, setting: Setting) -> None:
        super().check(setting)
        setting.table.domain.check_one_line(f"{type(self).__name__} loadings")

    def shapes(self, parameters: Parameters, grid: Any, n_factors: int) -> Any:
        """(factor, grid) loadings of order one, for arrays or for tensors."""
        raise NotImplementedError

    def shapes_in(self, scope: Scope) -> Any:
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
        size = scope.variable("innovation_size", self.innovation_prior, ["factor"], start)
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
