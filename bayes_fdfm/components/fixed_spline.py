"""Loadings that are set in advance, one for each stretch of the grid."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_fdfm.components.parametric import ParametricLoadings
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.splines.basis import Basis, cubic_spline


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
        return replace(basis, at=lambda positions: basis.at(self._crowded(grid, positions)))

    def shapes(self, parameters: Parameters, grid: np.ndarray, n_factors: int) -> np.ndarray:
        return self._cardinal(grid, n_factors, grid)

    def shapes_in(self, scope: Scope) -> Any:
        return scope.data("shapes", self.shapes({}, scope.setting.grid, scope.setting.n_factors))

    def slope_sd(self, n_factors: int) -> np.ndarray:
        # Knots move with their neighbours, and little more is learned from distant ones.
        knots = np.arange(n_factors)
        return 1 / np.maximum(knots[:, None] - knots, 1)

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        n_draws, K, _ = parameters["loadings"].shape
        return np.broadcast_to(self._cardinal(grid, K, positions), (n_draws, K, len(positions)))

    def _crowded(self, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return np.sign(positions - grid[0]) * np.abs(positions - grid[0]) ** self.power

    def _cardinal(self, grid: np.ndarray, K: int, positions: np.ndarray) -> np.ndarray:
        """(K, position): the splines that are 1 at one knot and 0 at the others."""
        own, wanted = self._crowded(grid, grid), self._crowded(grid, positions)
        even = np.interp(np.linspace(0, own[-1], K), own, np.arange(len(own)))
        # Knots are distinct grid points, so that the data determine every factor.
        spare = np.maximum.accumulate(even.round().astype(int) - np.arange(K))
        knots = own[spare.clip(max=len(own) - K) + np.arange(K)]
        return cubic_spline(knots, K).interpolate(np.eye(K), wanted)
