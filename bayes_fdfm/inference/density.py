"""A built model as a function of one flat vector of unconstrained values."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.charts.charted import Chart
from bayes_fdfm.inference.compilation import compile_density, pack

_INTERPRETED = Mode("py", None)  # for graphs that are evaluated once


class Density:
    """The log density of a PyMC model, with its gradient and the parameters its `Scope` kept.

    Parameters
    ----------
    model : pm.Model
    scope : Scope
    starts : dict, optional
        Constrained values by name, to use in place of the scope's own starting values.
    """

    def __init__(self, model: pm.Model, scope: Scope, starts: dict[str, Any] | None = None) -> None:
        self.model, self.dims = model, scope.dims
        point = _unconstrained(
            model, {rv.name: v for rv, v in scope.starts.items()} | (starts or {})
        )
        self._shapes = [value.shape for value in point]
        outputs = [model.logp(), *model.replace_rvs_by_values(list(scope.parameters.values()))]
        data = [v for v in graph_inputs(outputs) if isinstance(v, SharedVariable)]
        self._function = compile_density(model.value_vars, data, outputs)
        self.start, *self._data = pack(point, [v.get_value(borrow=True) for v in data])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient at a contiguous float64 vector."""
        return self._function(x, *self._data, False)[:2]

    def safely(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The same for a sampler, whose leaps can reach points where the algebra breaks down."""
        try:
            return self(x)
        except (ArithmeticError, AssertionError, ValueError):
            return -np.inf, np.zeros_like(x)

    def parameters(self, x: np.ndarray) -> Parameters:
        """The kept parameters at x."""
        values = self._function(np.array(x, dtype=float), *self._data, True)[2]
        return dict(zip(self.dims, values, strict=True))

    def point(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """x as PyMC's dictionary of unconstrained values."""
        pieces = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes])[:-1])
        named = zip(self.model.value_vars, pieces, self._shapes, strict=True)
        return {value.name: piece.reshape(shape) for value, piece, shape in named}

    def constrained(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables at x."""
        model = self.model
        outputs = model.replace_rvs_by_values(model.free_RVs)
        values = pytensor.function(model.value_vars, outputs, mode=_INTERPRETED)(**self.point(x))
        return {rv.name: value for rv, value in zip(model.free_RVs, values, strict=True)}


def _unconstrained(model: pm.Model, starts: dict[str, Any]) -> list[np.ndarray]:
    """The unconstrained value of each free variable at its start."""
    constrained: dict[Any, Any] = {}
    values = []
    for rv in model.free_RVs:
        start = usual = support_point(rv)
        if rv.name in starts:
            start = pt.as_tensor(np.asarray(starts[rv.name], dtype=float))
            start = start if start.ndim == rv.ndim else pt.full(usual.shape, start)
        value, transform, inputs = start, model.rvs_to_transforms[rv], rv.owner.inputs
        if transform is not None:
            value = transform.forward(start, *inputs)
        if transform is not None and not isinstance(transform, Chart):
            # The user's prior may rule the start out.
            value = pt.where(abs(value) < 30, value, transform.forward(usual, *inputs))
            start = transform.backward(value, *inputs)
        value, constrained[rv] = clone_replace([value, start], constrained, rebuild_strict=False)
        values.append(value)
    with np.errstate(all="ignore"):
        return pytensor.function([], values, mode=_INTERPRETED)()
