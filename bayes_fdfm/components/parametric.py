"""Loading curves given by a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.base import Parameters, Prior
from bayes_fdfm.components.loadings import Loadings, Spline
from bayes_fdfm.components.scope import Pilot, Scope
from bayes_fdfm.statespace.kernel import namespace


@dataclass(frozen=True, repr=False, kw_only=True)
class ParametricLoadings(Loadings):
    """A subclass supplies `shapes`, and for any parameters of theirs, `shape_priors` and `guess`.

    Such loadings cannot rotate to make the factors' innovations independent, so these get a full
    covariance: ``innovation_sd``, and the Cholesky factor of their correlation, ``innovation_mix``.

    Parameters
    ----------
    innovation_prior : Prior
        For each factor's innovation sd, relative to the spread of the data.
    """

    innovation_prior: Prior = Prior("LogNormal", mu=-1.5, sigma=1.5)
    free_order = False

    def shapes(self, parameters: Parameters, grid: Any, n_factors: int) -> Any:
        """(factor, grid) loadings of order one, for arrays or for tensors."""
        raise NotImplementedError

    def shape_priors(self, scope: Scope) -> None:
        """Keep the parameters that `shapes` reads."""

    def guess(self, grid: np.ndarray) -> Parameters:
        """Plausible values of those parameters."""
        return {}

    def em_form(self) -> Spline:
        return Spline()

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
        K, scale = scope.setting.n_factors, scope.scaling.scale
        shapes = self.shapes(scope.parameters, scope.data("grid", scope.setting.grid), K)
        start = scope.pilot.innovation_sd / scale
        size = scope.variable("innovation_size", self.innovation_prior, ["factor"], start)
        pairs = ["factor", "source"]
        slopes = scope.variable("innovation_slopes", Prior("Normal", sigma=1.0), pairs, 0.0)
        xp = namespace(size)
        rows = slopes * scope.data("below_diagonal", np.tri(K, k=-1)) + xp.eye(size.shape[0])
        scope.keep("loadings", xp.as_tensor(shapes), ["factor", "grid"])
        scope.keep("innovation_sd", size * scope.data("scale", scale), ["factor"])
        scope.keep("innovation_mix", rows / xp.sqrt((rows**2).sum(axis=1))[:, None], pairs)
