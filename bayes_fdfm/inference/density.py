"""A built model as a function of one flat vector of unconstrained values."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayes_fdfm.components.scope import Pilot, Scope
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import InputError, listing, warn
from bayes_fdfm.inference.charts.charted import Chart, MovableScope
from bayes_fdfm.inference.evaluators import Interpreted, Taped, building, flat, log_term, shaped
from bayes_fdfm.inference.graph import add_variables
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.inference.tape.recording import ShapeChanged, Tape
from bayes_fdfm.inference.tape.tracing import Tracer

_SCRATCH_BYTES = 32_000_000
_BREAKDOWNS = (ArithmeticError, AssertionError, ValueError)


class Density:
    """The log density of a PyMC model, with its gradient and the parameters its `Scope` kept.

    It runs on a tape. Wherever the tape cannot run the graph, PyTensor does.

    Parameters
    ----------
    model : pm.Model
    scope : MovableScope
    starts : dict, optional
        From `Density.starts`, to use in place of the scope's own where their shapes agree.
    """

    def __init__(
        self, model: pm.Model, scope: MovableScope, starts: Parameters | None = None
    ) -> None:
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise InputError(
                f"the prior of {listing(discrete)} is discrete, and the samplers follow gradients; "
                "give it a continuous prior"
            )
        self.model = model
        self.dims = scope.dims
        self._scope = scope
        self._start = _unconstrained(model, scope, starts or {})
        terms = {rv: log_term(model, rv) for rv in model.basic_RVs}
        self._terms = [*terms.values(), *(potential.sum() for potential in model.potentials)]
        priors = {name: terms[rv] for name, rv in scope.top_level.items()} | scope.log_priors
        lasting = (rv for rv in model.free_RVs if rv not in scope.afresh)
        self._quantities = {
            **{("kept", name): pt.as_tensor(value) for name, value in scope.parameters.items()},
            **{("prior", name): term for name, term in priors.items()},
            **{("free", rv.name): rv for rv in model.free_RVs},
            **{("lasting", rv.name): rv * scope.units.get(rv, 1.0) for rv in lasting},
        }
        self._evaluator = self._chosen_evaluator()

    @classmethod
    def of(cls, problem: Problem, starts: Parameters | None = None) -> "Density":
        """The posterior density, in the coordinates that the problem's pilot lays out."""
        # Once glibc has freed a block this large, it keeps a gradient's scratch memory for reuse.
        np.empty(_SCRATCH_BYTES, np.uint8)
        scope = MovableScope.of(problem)
        with building(), pm.Model(model=None) as model:
            add_variables(problem.assembly, scope)
            return cls(model, scope, starts)

    def follow(self, pilot: Pilot, starts: Parameters) -> bool:
        """Take this pilot's coordinates, unless they have other shapes. Says whether it did."""
        if not self._scope.follow(pilot):
            return False
        self._evaluator.read_frames()
        with building():
            self._start = _unconstrained(self.model, self._scope, starts)
        return True

    @property
    def start(self) -> np.ndarray:
        """The point that the pilot, or the given `starts`, suggest."""
        return flat(self._start)

    def _chosen_evaluator(self) -> Taped | Interpreted:
        """The tape, if it gives a finite value and gradient at the start; or else PyTensor."""
        try:
            quantities = list(self._quantities.values())
            taped = Taped(self.model, self._start, self._terms, quantities, self._scope.frames)
            value, gradient = taped.value_and_gradient(self.start)
        except Exception as error:  # a user's graph may hold any Op
            reason = f"it cannot be recorded ({type(error).__name__}: {error})"
        else:
            if np.isfinite(value) and np.isfinite(gradient).all():
                return taped
            reason = "it is not finite at the start as it is written"
        self._check_start()
        _warn_slow(reason)
        return self._interpreted

    def _check_start(self) -> None:
        try:
            value, gradient = self._interpreted.value_and_gradient(self.start)
        except _BREAKDOWNS:
            value = -np.inf
        if not np.isfinite(value):
            raise InputError("the priors rule out the starting values; check their support")
        slopes = zip(self.model.free_RVs, self.point(gradient).values(), strict=True)
        if names := [rv.name for rv, slope in slopes if not np.isfinite(slope).all()]:
            raise InputError(
                f"the gradient in {listing(names)} is not finite at the start; look for a root or "
                "a logarithm of zero in the model's formulas, or start elsewhere"
            )

    @cached_property
    def _interpreted(self) -> Interpreted:
        return Interpreted(self.model, self._start, list(self._quantities.values()))

    @cached_property
    def _for_other_shapes(self) -> Interpreted:
        _warn_slow("the size of one of its arrays depends on the parameters")
        return self._interpreted

    def _evaluated(self, method: str, x: np.ndarray) -> Any:
        try:
            return getattr(self._evaluator, method)(x)
        except ShapeChanged:
            return getattr(self._for_other_shapes, method)(x)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        return self._evaluated("value_and_gradient", x)

    def safely(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient, or -inf and zeros where the algebra breaks down.

        A sampler's leaps can reach such points.
        """
        try:
            value, gradient = self(x)
        except _BREAKDOWNS:
            return -np.inf, np.zeros_like(x)
        if math.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -np.inf, np.zeros_like(x)

    def value(self, x: np.ndarray) -> float:
        """The log density alone."""
        return self._evaluated("value", x)

    def parameters(self, x: np.ndarray) -> Parameters:
        """The kept parameters at x, or at each of its rows. The likelihood is not evaluated."""
        return self._group("kept", x)

    def parameters_and_priors(self, x: np.ndarray) -> list[Parameters]:
        """The `parameters`, and the log density of each top-level prior in these coordinates."""
        return self._groups(x, "kept", "prior")

    def point(self, x: np.ndarray) -> Parameters:
        """x as PyMC's dictionary of unconstrained values."""
        values = shaped(x, [value.shape for value in self._start])
        return {v.name: own for v, own in zip(self.model.value_vars, values, strict=True)}

    def constrained(self, x: np.ndarray) -> Parameters:
        """The free variables at x."""
        return self._group("free", x)

    def starts(self, x: np.ndarray, charted: bool = True) -> Parameters:
        """x as the `starts` of another pilot's density, with or without what has a `Chart`."""
        transforms = self.model.rvs_to_transforms
        return {
            name: value
            for name, value in self._group("lasting", x).items()
            if charted or not isinstance(transforms[self.model[name]], Chart)
        }

    def _group(self, group: str, x: np.ndarray) -> Parameters:
        return self._groups(x, group)[0]

    def _groups(self, x: np.ndarray, *groups: str) -> list[Parameters]:
        rows = np.array([self._evaluated("quantities", row) for row in x.reshape(-1, x.shape[-1])])
        values = shaped(rows.reshape(*x.shape[:-1], -1), self._evaluator.shapes)
        named = list(zip(self._quantities, values, strict=True))
        return [{k: x.copy() for (own, k), x in named if own == group} for group in groups]


def _warn_slow(reason: str) -> None:
    warn(f"PyTensor runs this model's density, which is far slower than usual, since {reason}")


def _unconstrained(model: pm.Model, scope: Scope, given: Parameters) -> list[np.ndarray]:
    """The unconstrained value of each free variable at its start."""
    evaluate = Tracer(Tape(np.empty(0)))
    values = []
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        inputs = rv.owner.inputs
        start = usual = np.asarray(evaluate(support_point(rv)), float)
        if rv.name in given and given[rv.name].shape == usual.shape:
            start = given[rv.name] / (evaluate(scope.units[rv]) if rv in scope.units else 1.0)
        elif rv in scope.starts:
            start = np.full(usual.shape, evaluate(pt.as_tensor(scope.starts[rv])), float)
        value = evaluate(transform.forward(pt.as_tensor(start), *inputs)) if transform else start
        if transform and not isinstance(transform, Chart) and not np.all(np.abs(value) < 30):
            # The user's prior rules the start out.
            fallback = evaluate(transform.forward(pt.as_tensor(usual), *inputs))
            value = np.where(np.abs(value) < 30, value, fallback)
            start = evaluate(transform.backward(pt.as_tensor(value), *inputs))
        evaluate.known[rv] = start
        values.append(np.asarray(value, float))
    return values
