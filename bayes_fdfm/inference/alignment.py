"""Give every draw's factors the same signs and order. The likelihood is blind to both."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayes_fdfm.specification import Specification
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import unit_sizes

_PASSES = 3


def align(
    model: Specification, draws: xr.Dataset, reference: np.ndarray, domain: Domain
) -> xr.Dataset:
    """Match each (chain, draw) to (factor, grid) reference loadings, and then to their own mean."""
    if not model.loadings.free_order:
        return draws
    loadings = draws["loadings"].to_numpy().reshape(-1, *reference.shape)
    # A panel's columns have their own units, and the largest must not decide the match.
    weights = 1 / unit_sizes(domain, np.mean(loadings**2, axis=(0, 1)) + 1e-300)
    roles = model.dynamics.roles(len(reference))
    forbidden = np.where(roles[:, None] == roles, 0.0, -np.inf)
    each = np.arange(len(loadings))[:, None]
    for _ in range(_PASSES):
        similarity = (reference * weights) @ loadings.swapaxes(1, 2)
        order = np.array([linear_sum_assignment(s**2 + forbidden, True)[1] for s in similarity])
        signs = np.where(similarity[each, np.arange(len(roles)), order] < 0, -1.0, 1.0)
        reference = np.mean(loadings[each, order] * signs[..., None], axis=0)

    signed = {name for component in model.components for name in component.signed}
    aligned = draws.copy()
    for name, variable in draws.items():
        values = variable.to_numpy().reshape(-1, *variable.shape[2:])
        for axis, dim in enumerate(variable.dims[2:], 1):
            if dim in ("factor", "source"):
                shape = [
                    len(values) if i == 0 else -1 if i == axis else 1 for i in range(values.ndim)
                ]
                values = np.take_along_axis(values, order.reshape(shape), axis)
                values = values * signs.reshape(shape) if name in signed else values
        aligned[name] = variable.copy(data=values.reshape(variable.shape))
    return aligned
