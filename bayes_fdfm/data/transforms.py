"""Maps from the user's values to the scale on which the model is Gaussian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.data.curves import refuse_cells

ArrayMap = Callable[[np.ndarray], np.ndarray]


class Transform(NamedTuple):
    """A monotone map, its inverse, the log of its slope, and the values it accepts."""

    forward: ArrayMap
    inverse: ArrayMap
    log_slope: ArrayMap
    refuses: ArrayMap
    needs: str


TRANSFORMS = {
    None: Transform(np.asarray, np.asarray, np.zeros_like, np.isinf, "finite values"),
    "log": Transform(
        np.log,
        np.exp,
        lambda x: -np.log(x),
        lambda x: x <= 0,
        "positive values; use 'sqrt' for counts, or mark such cells as missing",
    ),
    "sqrt": Transform(
        lambda x: np.sqrt(x + 0.25),
        lambda y: np.maximum(y, 0.5) ** 2 - 0.25,
        lambda x: -0.5 * np.log(4 * x + 1),
        lambda x: x < 0,
        "counts, which are never negative",
    ),
}


def transformed(curves: xr.DataArray, name: str | None) -> xr.DataArray:
    """The curves on the model's scale."""
    transform, values = TRANSFORMS[name], curves.to_numpy()
    problem = f"is out of range: transform={name!r} needs {transform.needs}"
    refuse_cells(curves, transform.refuses(values), problem)
    refuse_cells(curves, np.abs(values) > 1e100, "is too large to square; rescale the data")
    return curves.copy(data=transform.forward(values))
