"""PyMC random variables that are sampled in the coordinates of a chart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile.ops import FromFunctionOp

from bayes_fdfm.components import loading_chart, mean_chart
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.statespace.kernel import Kernel, contiguous


class Chart(Transform):
    """A transform by a kernel of the coordinates and of all the variable's parameters but the last.

    A transform may only read its variable's parameters, so the frame is among them, although the
    variable's law ignores it. The last parameter is the starting point.
    """

    name = "chart"

    def __init__(self, kernel: Kernel, inverse: Callable[..., Any]) -> None:
        self.kernel, self.inverse = kernel, inverse

    def forward(self, value: Any, *inputs: Any) -> Any:
        def inverse(*arrays: np.ndarray) -> np.ndarray:
            return self.inverse(*map(contiguous, arrays))

        arguments = [pt.as_tensor(value), *inputs[2:-1]]  # the first inputs are the rng and size
        return FromFunctionOp(inverse, [a.type for a in arguments], [pt.dvector], None)(*arguments)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.kernel(value, *inputs[2:-1])[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.kernel(value, *inputs[2:-1])[1]


def orthogonal_rows(
    scope: Scope, name: str, variance: Any, frame: loading_chart.LoadingFrame, start: np.ndarray
) -> Any:
    """Gaussian rows, each orthogonal to those before it."""
    return _charted(
        scope,
        name,
        [variance],
        frame,
        start,
        signature="(k,j),(r,j),(r),(k,j),(),(k,j)->(k,j)",
        logp=lambda W, D, *_: loading_chart.DENSITY(W, D)[0],
        random=lambda D, *_, rng, size: loading_chart.draw_orthogonal_normal(D, rng),
        default_transform=Chart(loading_chart.CHART, loading_chart.coordinates),
    )


def following_normal(
    scope: Scope, name: str, inputs: Sequence[Any], frame: mean_chart.MeanFrame, start: np.ndarray
) -> Any:
    """A Gaussian vector with variances ``inputs[0]``. The other inputs only shape the chart."""
    return _charted(
        scope,
        name,
        inputs,
        frame,
        start,
        signature="(j),(k,j),(k),(j),(j),(k),(j)->(j)",
        logp=lambda theta, D, *_: -0.5 * (theta**2 / D + pt.log(2 * np.pi * D)).sum(),
        random=lambda D, *_, rng, size: rng.normal(0, np.sqrt(D)),
        default_transform=Chart(mean_chart.CHART, mean_chart.coordinates),
    )


def _charted(
    scope: Scope, name: str, inputs: Sequence[Any], frame: Any, start: np.ndarray, **law: Any
) -> Any:
    fixed = frame._asdict() | {"start": start}
    shared = [scope.data(f"{name}_{key}", value) for key, value in fixed.items()]
    variable = pm.CustomDist(name, *inputs, *shared, support_point=lambda *given: given[-1], **law)
    scope.starts[variable] = start
    return variable
