"""Cointegrated factors (Bowsher & Meeks 2008), in Phillips's (1991) triangular form.

    β_t - β_{t-1} = -P β_{t-1} + w_t

P, kept as ``error_correction``, projects on the combinations that revert, and has their number as
its rank. w_t, those combinations plus the change in the rest, is the stationary VAR ``ar``. The
space of P is uniform a priori (Villani 2005), and the VAR's prior is the same in every basis of
that space and of the rest, so the order of the factors plays no part.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayes_fdfm.components.parts import Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.components.stationarity import ar_from_partial, held_stationary
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.stacked import inverse, widened_root
from bayes_fdfm.statespace.transition import Companion, Transitions


class ErrorCorrection(Part):
    """The error-correction term of a VAR. Its `priors`, below, take the place of the VAR's own."""

    def matrices(
        self, matrices: Transitions, state: Companion, parameters: Parameters, design: Design
    ) -> Transitions:
        T, Q, P1 = matrices
        return T - state.head @ parameters["error_correction"] @ state.head.T, Q, P1


def priors(scope: Scope, rank: int, order: int, ar_prior: Prior, coupling: Array) -> None:
    """Keep ``ar`` and ``error_correction``."""
    K = scope.setting.n_factors
    sd = scope.parameters["innovation_sd"]
    dims = ["factor", "lag", "source"]
    eye = np.eye(K)
    if 0 < rank < K:
        P = _projection(scope, rank)
    else:
        P = scope.data("projection", eye if rank else np.zeros((K, K)))
    scope.coordinate("part", ["reverting", "wandering"])
    start = np.outer([0.8, 0.1], np.arange(order) == 0)
    own = ar_from_partial(scope.variable("ar_raw", ar_prior, ["part", "lag"], start), order)
    cross = scope.normal("ar_cross_raw", coupling, len(scope.setting.times), dims)
    ar = own[0, :, None] * P[:, None] + own[1, :, None] * (eye - P)[:, None] + cross
    scope.keep("ar", held_stationary(ar, K, order) * sd[:, None, None] / sd, dims)
    scope.keep("error_correction", P * sd[:, None] / sd, ["factor", "source"])


def _projection(scope: Scope, rank: int) -> Array:
    """The random projection onto the cointegration space, for factors in innovation sds.

    The pilot's space only centres the coordinates.
    """
    import pymc as pm

    K = scope.setting.n_factors
    axes = scope.from_pilot("cointegration_axes", _axes)

    def logp(X: Array, _: Array) -> Array:
        root = widened_root(X[None])[0]
        return -K * namespace(X).log((root * np.eye(K - rank)).sum(axis=1)).sum()

    def random(_: object, rng: np.random.Generator, size: Any) -> np.ndarray:
        basis = rng.standard_normal((K, rank))
        return basis[rank:] @ np.linalg.inv(basis[:rank])

    tilt = pm.CustomDist(
        "cointegration_tilt",
        np.zeros((K - rank, rank)),
        logp=logp,
        random=random,
        support_point=lambda *given: given[-1],
        signature="(a,b)->(a,b)",
    )
    scope.afresh.add(tilt)
    basis = axes[:, :rank] + axes[:, rank:] @ tilt
    return basis @ inverse((basis.T @ basis)[None])[0] @ basis.T


def _axes(scope: Scope) -> np.ndarray:
    """Orthonormal columns that combine the pilot's factors, those that revert most first."""
    x = (scope.pilot.factors - scope.pilot.factors.mean(axis=0)) / scope.pilot.innovation_sd
    K = x.shape[1]
    changes = np.diff(x, axis=0)
    axes = np.linalg.qr(eigh(x.T @ x, changes.T @ changes + 1e-9 * np.eye(K))[1])[0]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(K)])
