"""The smooth factor model that Hays (2011) compares with: regularised SVD, then autoregressions."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.classical.base import complete, principal_axes
from bayes_fdfm.classical.svd import SVD
from bayes_fdfm.components.loadings import Spline, basis_on
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.errors import check_count
from bayes_fdfm.splines import gcv

_ROUNDS = 100


@dataclass(frozen=True)
class SmoothFactors(SVD):
    """Like `SVD`, but each loading in turn is a smoothing spline with its penalty chosen by GCV."""

    def _decompose(self, curves: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        Spline().check(Setting(curves, check_count("n_factors", self.n_factors), len(curves)))
        basis = basis_on(domain_of(curves), Spline().basis)
        x = complete(curves)
        rest = x
        loadings = []
        for _ in range(self.n_factors):
            loading = principal_axes(rest, 1)[0]
            for _ in range(_ROUNDS):
                scores = rest @ loading
                previous = loading
                weights = np.full(len(loading), scores @ scores)
                fitted, _ = gcv.smooth(basis, weights, scores @ rest, np.sum(rest**2), rest.size)
                loading = fitted @ basis.values / np.linalg.norm(fitted)
                if np.abs(loading - previous).max() < 1e-8:
                    break
            loadings.append(loading)
            rest = rest - np.outer(rest @ loading, loading)
        return np.array(loadings), x @ np.linalg.pinv(loadings)
