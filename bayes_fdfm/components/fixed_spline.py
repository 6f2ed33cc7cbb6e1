"""Loadings that are set in advance, one for each stretch of the grid."""

from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayes_fdfm.components.parametric import ParametricLoadings
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.splines.basis import Basis, spline_through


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

    def shapes_in(self, scope: Scope) -> Any:
        return scope.data("shapes", self.shapes({}, scope.setting.grid, scope.setting.n_factors))

    def slope_sd(self, n_factors: int) -> np.ndarray:
        # Knots move with their neighbours, and little more is learned from distant ones.
        knots = np.arange(n_factors)
        return 1 / np.maximum(knots[:, None] - knots, 1)

    def at(self, parameters: Parameters, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        loadings = parameters["loadings"]  # the same in every draw
        shapes = self._through(grid, loadings[0], positions)
        return np.broadcast_to(shapes, (len(loadings), *shapes.shape))

    def _crowded(self, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return np.sign(positions - grid[0]) * np.abs(positions - grid[0]) ** self.power

    def _through(self, grid: np.ndarray, curves: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return spline_through(self._crowded(grid, grid), curves, self._crowded(grid, positions))
