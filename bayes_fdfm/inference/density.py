"""A built model as a function of one flat vector of unconstrained values."""

import threading

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.charts.charted import Chart
from bayes_fdfm.inference.graph import add_variables
from bayes_fdfm.inference.problem import Problem
from bayes_fdfm.inference.tape.recording import Tape
from bayes_fdfm.inference.tape.tracing import Tracer

_SCRATCH_BYTES = 32_000_000
_BUILDING = threading.Lock()  # PyTensor's global state is not safe across threads


class Density:
    """The log density of a PyMC model, with its gradient and the parameters its `Scope` kept.

    Parameters
    ----------
    model : pm.Model
    scope : Scope
    starts : dict, optional
        From `Density.starts`, to use in place of the scope's own where their shapes agree.
    """

    def __init__(self, model: pm.Model, scope: Scope, starts: Parameters | None = None) -> None:
        self.model, self.dims = model, scope.dims
        point = _unconstrained(model, scope, starts or {})
        self.start = np.concatenate([value.ravel() for value in point])
        tape, ends = Tape(self.start), np.cumsum([value.size for value in point])
        self._values = {
            variable: cells.reshape(value.shape)
            for variable, cells, value in zip(
                model.value_vars, np.split(tape.input, ends[:-1]), point, strict=True
            )
        }
        trace = Tracer(tape, dict(self._values))
        for rv in model.free_RVs:
            value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            trace.known[rv] = trace(
                transform.backward(value, *rv.owner.inputs) if transform else value
            )
        self._free = {rv: trace(rv) for rv in model.free_RVs}
        lasting = (rv for rv in model.free_RVs if rv not in scope.afresh)
        self._lasting = {rv: trace(rv * scope.units.get(rv, 1.0)) for rv in lasting}
        self._kept = {
            name: tape.cells(trace(pt.as_tensor(value))) for name, value in scope.parameters.items()
        }
        self._for_parameters = tape.program()
        logp = tape.cells(trace(model.logp()))
        self._logp, self._for_value = int(logp), tape.program()
        self._gradient, self._for_gradient = np.asarray(tape.gradient(logp)), tape.program()

    @classmethod
    def of(cls, problem: Problem, starts: Parameters | None = None) -> "Density":
        """The posterior density, in the coordinates that the problem's pilot lays out."""
        # Once glibc has freed a block this large, it keeps a gradient's scratch memory for reuse.
        np.empty(_SCRATCH_BYTES, np.uint8)
        flags = pytensor.config.change_flags(cxx="", floatX="float64")  # nothing needs C
        with _BUILDING, flags, pm.Model(model=None) as model:
            density = cls(model, add_variables(*problem), starts)
        if not np.isfinite(density.safely(density.start)[0]):
            raise InputError("the priors rule out the starting values; check their support")
        return density

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        cells = self._for_gradient(x)
        return cells.item(self._logp), cells.take(self._gradient)

    def safely(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The same for a sampler, whose leaps can reach points where the algebra breaks down."""
        try:
            return self(x)
        except (ArithmeticError, AssertionError, ValueError):
            return -np.inf, np.zeros_like(x)

    def value(self, x: np.ndarray) -> float:
        """The log density alone."""
        return self._for_value(x).item(self._logp)

    def parameters(self, x: np.ndarray) -> Parameters:
        """The kept parameters at x, or at each of its rows. The likelihood is not evaluated."""
        wanted = np.concatenate([cells.ravel() for cells in self._kept.values()])
        rows = [self._for_parameters(row).take(wanted) for row in x.reshape(-1, x.shape[-1])]
        ends = np.cumsum([cells.size for cells in self._kept.values()])
        pieces = zip(self._kept.items(), np.split(np.array(rows), ends[:-1], axis=1), strict=True)
        return {name: p.reshape(x.shape[:-1] + cells.shape).copy() for (name, cells), p in pieces}

    def point(self, x: np.ndarray) -> Parameters:
        """x as PyMC's dictionary of unconstrained values."""
        return {value.name: np.asarray(x[cells]) for value, cells in self._values.items()}

    def constrained(self, x: np.ndarray) -> Parameters:
        """The free variables at x."""
        cells = self._for_parameters(x)
        return {rv.name: np.asarray(cells[own]) for rv, own in self._free.items()}

    def starts(self, x: np.ndarray, charted: bool = True) -> Parameters:
        """x as the `starts` of another pilot's density, with or without what has a `Chart`."""
        cells, transforms = self._for_parameters(x), self.model.rvs_to_transforms
        return {
            rv.name: np.asarray(cells[own])
            for rv, own in self._lasting.items()
            if charted or not isinstance(transforms[rv], Chart)
        }


def _unconstrained(model: pm.Model, scope: Scope, given: Parameters) -> list[np.ndarray]:
    """The unconstrained value of each free variable at its start."""
    evaluate, values = Tracer(Tape(np.empty(0))), []
    for rv in model.free_RVs:
        transform, inputs = model.rvs_to_transforms[rv], rv.owner.inputs
        start = usual = np.asarray(evaluate(support_point(rv)), float)
        if rv.name in given and given[rv.name].shape == usual.shape:
            start = given[rv.name] / (evaluate(scope.units[rv]) if rv in scope.units else 1.0)
        elif rv in scope.starts:
            start = np.full(usual.shape, scope.starts[rv])
        value = evaluate(transform.forward(pt.as_tensor(start), *inputs)) if transform else start
        if transform and not isinstance(transform, Chart) and not np.all(np.abs(value) < 30):
            # The user's prior rules the start out.
            fallback = evaluate(transform.forward(pt.as_tensor(usual), *inputs))
            value = np.where(np.abs(value) < 30, value, fallback)
            start = evaluate(transform.backward(pt.as_tensor(value), *inputs))
        evaluate.known[rv] = start
        values.append(np.asarray(value, float))
    return values
