"""PyMC random variables that are sampled in the coordinates of a chart."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile.ops import FromFunctionOp
from pytensor.compile.sharedvalue import SharedVariable

from bayes_fdfm.components.scope import Evidence, Pilot, Scope
from bayes_fdfm.inference.charts import loading_chart, mean_chart, regression_chart
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import Array, Kernel, contiguous


class Chart(Transform):
    """A transform by a kernel of the coordinates and of all the variable's parameters but the last.

    A transform may only read its variable's parameters, so the frame is among them, although the
    variable's law ignores it. The last parameter is the starting point.
    """

    name = "chart"

    def __init__(self, kernel: Kernel, inverse: Callable[..., Any]) -> None:
        self.kernel = kernel
        self.inverse = inverse

    def forward(self, value: Array, *inputs: Array) -> Array:
        def inverse(*arrays: np.ndarray) -> np.ndarray:
            return self.inverse(*map(contiguous, arrays))

        arguments = [pt.as_tensor(value), *inputs[2:-1]]  # the first inputs are the rng and size
        return FromFunctionOp(inverse, [a.type for a in arguments], [pt.dvector], None)(*arguments)

    def backward(self, value: Array, *inputs: Array) -> Array:
        return self.kernel(value, *inputs[2:-1])[0]

    def log_jac_det(self, value: Array, *inputs: Array) -> Array:
        return self.kernel(value, *inputs[2:-1])[1]


class ChartedScope(Scope):
    """The scope in which a model is built for sampling."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """An empty scope for this problem."""
        assembly, scaling, pilot = problem
        return cls(assembly.model, assembly.setting, scaling, pilot)

    def orthogonal_rows(self, name: str, variance: Array, basis: Basis, start: np.ndarray) -> Array:
        frame = self.from_pilot(f"{name}_frame", partial(loading_frame, basis=basis))
        return _charted(
            name,
            [variance, *frame, self.data(f"{name}_start", start)],
            signature=signature("(k,j),(r,j),(r),(k,j),(),(k,j)", start.shape),
            logp=lambda W, D, *_: loading_chart.DENSITY(W, D)[0],
            random=lambda D, *_, rng, size: loading_chart.draw_orthogonal_normal(D, rng),
            default_transform=Chart(loading_chart.CHART, loading_chart.coordinates),
        )

    def mean_coefficients(
        self, name: str, variance: Array, basis: Basis, start: np.ndarray
    ) -> Array:
        frame = self.from_pilot(f"{name}_frame", partial(mean_frame, basis=basis))
        project = self.scaling.onto(basis)
        loadings = self.parameters["loadings"] @ self.data("mean_projection", project)
        information = self.model.dynamics.level_information(self)
        return _charted(
            name,
            [variance, loadings, information, *frame, self.data(f"{name}_start", start)],
            signature=signature("(j),(k,j),(k),(j),(j),(k),(j)", start.shape),
            logp=_normal_logp,
            random=_normal_draw,
            default_transform=Chart(mean_chart.CHART, mean_chart.coordinates),
        )

    def regression_rows(
        self, name: str, shape: tuple[int, int], variance: Array, evidence: Evidence
    ) -> Array:
        inputs = [variance, *map(pt.as_tensor, evidence)]
        origin = np.zeros(shape).ravel()
        return _charted(
            name,
            [*inputs, regression_chart.CHART(origin, *inputs)[0]],
            signature=signature("(i,j),(j,j),(i,j),(b,r,r),(i,j)", shape),
            logp=_normal_logp,
            random=_normal_draw,
            default_transform=Chart(regression_chart.CHART, regression_chart.coordinates),
        )


@dataclass
class MovableScope(ChartedScope):
    """One whose coordinates can follow another pilot, since its `frames` are shared variables.

    A model for users must have constants instead. PyMC's predictive sampling would draw again every
    variable that depends on a shared one.
    """

    frames: list[SharedVariable] = field(default_factory=list)
    _finders: list[Callable[[Scope], Any]] = field(default_factory=list)

    def from_pilot(self, name: str, find: Callable[[Scope], Any]) -> Any:
        found = find(self)
        shared = [pytensor.shared(x, name, shape=x.shape) for x in _arrays(found)]
        self.frames += shared
        self._finders.append(find)
        return type(found)(*shared) if isinstance(found, tuple) else shared[0]

    def follow(self, pilot: Pilot) -> bool:
        """Take the frames of this pilot, unless they have other shapes. Says whether it did."""
        moved = replace(self, pilot=pilot)
        values = [x for find in self._finders for x in _arrays(find(moved))]
        if [x.shape for x in values] != [frame.type.shape for frame in self.frames]:
            return False
        self.pilot = pilot
        for frame, value in zip(self.frames, values, strict=True):
            frame.set_value(value)
        return True


def _arrays(found: Any) -> list[np.ndarray]:
    return [np.array(x, float) for x in (found if isinstance(found, tuple) else [found])]


def _charted(name: str, inputs: list[Array], **law: Any) -> Array:
    """The first input holds the variances, and the last the start. The rest shape the chart."""
    return pm.CustomDist(name, *inputs, support_point=lambda *given: given[-1], **law)


def signature(inputs: str, shape: tuple[int, ...]) -> str:
    """The signature of a variable with this shape, which PyTensor would copy the graph to infer."""
    return f"{inputs}->({','.join(map(str, shape))})"


def _normal_logp(value: Array, variance: Array, *_: Array) -> Array:
    return -0.5 * (value**2 / variance + pt.log(2 * np.pi * variance)).sum()


def _normal_draw(
    variance: np.ndarray, *_: object, rng: np.random.Generator, size: Any
) -> np.ndarray:
    return rng.normal(0, np.sqrt(variance))


def mean_frame(scope: Scope, basis: Basis) -> mean_chart.MeanFrame:
    """What the pilot says about the mean curve's coefficients."""
    scaling = scope.scaling
    shapes = basis.values * scaling.columns * scaling.norm
    precision, slopes = scope.pilot.regress(np.ones(len(scope.pilot.factors)), shapes)
    average, level = scope.average_and_level()
    coefficients = (average - scaling.center) @ scaling.onto(basis) + slopes
    return mean_chart.MeanFrame(coefficients, precision, level)


def loading_frame(scope: Scope, basis: Basis) -> loading_chart.LoadingFrame:
    """What the pilot says about the loadings' coefficients."""
    pilot = scope.pilot
    scaling = scope.scaling
    factors = pilot.factors - pilot.factors.mean(axis=0)
    n = len(factors)
    J = len(basis.values)
    fits = [pilot.regress(series, basis.values * scaling.columns) for series in factors.T]
    precision, slopes = np.array(fits).transpose(1, 0, 2)
    unit = (pilot.loadings / scaling.columns) @ basis.values.T
    radius = pilot.innovation_sd / scaling.norm

    # A factor fitted to pure noise scores about 4 J here.
    signal = np.sum(precision * unit**2, axis=1) / n
    r = int(np.cumprod(n * signal**2 / (1 + signal) > 8 * J + 20).sum())
    axes, triangle = np.linalg.qr((unit + slopes)[:r].T)
    # A weaker factor is only bounded, to about the size that n curves could not tell from zero.
    energy = np.maximum(np.sum(factors**2, axis=0), np.finfo(float).tiny)
    precision[r:] *= (np.sqrt(2 * n) * scaling.norm**2 / energy[r:])[:, None]
    signs = np.sign(np.diag(triangle))
    return loading_chart.LoadingFrame((axes * signs).T, radius[:r], precision, n**-0.5)
