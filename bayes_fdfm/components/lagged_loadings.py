"""Loadings on the factors' earlier values (Simoni, equation 2): ``lagged_loadings``."""

from functools import partial

import numpy as np

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import Array, namespace

_SHAPES = 16


def stacked_loadings(parameters: Parameters) -> Array:
    """(..., factor, grid) loadings, followed by those of each delay in turn.

    Any observed series that join the factors follow them, with loadings of zero.
    """
    now = parameters["loadings"]
    if "observed_slopes" in parameters:
        return namespace(now).concatenate([now, (0 * parameters["observed_slopes"]) @ now], axis=-2)
    if "lagged_loadings" not in parameters:
        return now
    earlier = parameters["lagged_loadings"]
    stacked = earlier.reshape((*now.shape[:-2], -1, now.shape[-1]))
    return namespace(now).concatenate([now, stacked], axis=-2)


def priors(scope: Scope, count: int, basis: Basis, size_prior: Prior) -> None:
    """Each curve has a learned size, beside the unit length of its factor's own loading."""
    is_smooth = np.ptp(basis.roughness) > 0
    kept = slice(_SHAPES if is_smooth else None)
    scaling = scope.scaling
    shapes = basis.values[kept] * scaling.columns
    decay = (1 + basis.roughness[kept]) ** -0.5
    dims = ["delay", "factor", "delay_shape"]
    decay = decay / np.linalg.norm(decay)
    scope.coordinate("delay", range(1, count + 1))
    scope.coordinate("delay_shape", range(len(shapes)))
    precision = scope.from_pilot("delay_precision", partial(_precision, basis.values[kept]))
    size = scope.keep(
        "delay_size", scope.variable("delay_size", size_prior, dims[:2], 0.2), dims[:2]
    )
    free = scope.normal("delay_shapes", size[..., None] * decay, precision, dims)
    scope.keep("lagged_loadings", free @ scope.data("delay_basis", shapes), [*dims[:2], "grid"])


def _precision(shapes: np.ndarray, scope: Scope) -> np.ndarray:
    """(factor, shape): roughly the data's, about the coefficient of each of these shapes."""
    pilot = scope.pilot
    errors = pilot.errors(shapes, scope.scaling.columns)
    return len(pilot.factors) * np.outer(pilot.innovation_sd**2, 1 / errors)
