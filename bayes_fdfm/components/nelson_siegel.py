"""The level, slope and curvature of Nelson & Siegel, as in Diebold & Li (2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.parametric import ParametricLoadings
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.errors import InputError, check_positive
from bayes_fdfm.statespace.kernel import namespace

_PEAK = 1.7933  # decay × maturity where the curvature loading is greatest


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

    def shapes(self, parameters: Parameters, grid: Any, n_factors: int) -> Any:
        xp = namespace(grid, parameters["decay"])
        x = xp.maximum(parameters["decay"] * grid, 1e-12)
        slope = -xp.expm1(-x) / x
        return xp.stack([xp.ones_like(x), slope, slope - xp.exp(-x)][:n_factors])

    def guess(self, grid: np.ndarray) -> Parameters:
        return {"decay": self.decay or _PEAK / (0.2 * grid[-1])}

    def shape_priors(self, scope: Scope) -> None:
        if self.decay is None:
            peak = scope.variable("curvature_peak", self.peak_prior, start=0.2)
            scope.keep("decay", scope.data("decay", _PEAK / scope.setting.grid[-1]) / peak)
        else:
            scope.keep("decay", scope.data("decay", float(self.decay)))
