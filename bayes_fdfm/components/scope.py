"""The workbench on which components build their part of a PyMC model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.splines.basis import Basis
from bayes_fdfm.statespace.kernel import Array


class Scaling(NamedTuple):
    """Priors describe (x - center) / (scale * columns). `columns` is 1 except in a panel.

    In those units, `movement` is the size of a curve's usual change from the one before.
    """

    center: np.ndarray
    scale: float
    columns: np.ndarray
    movement: float = 1.0

    def prior_about(self, share: float) -> Prior:
        """The prior of a size that is about this share of the `movement`, give or take tenfold."""
        return Prior("LogNormal", mu=float(np.log(share * self.movement)), sigma=1.2)

    @property
    def norm(self) -> float:
        """The length of a curve whose root mean square is one unit of scaled data."""
        return self.scale * float(np.sqrt(len(self.columns)))

    def onto(self, basis: Basis) -> np.ndarray:
        """(m, J): the map from a centred curve to its coefficients in units of `norm`."""
        return (basis.values / self.columns / self.norm).T

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return (values - self.center) / (self.scale * self.columns)


class Pilot(NamedTuple):
    """A rough fit. It places the sampler's coordinates and its start, and never enters a prior."""

    mean: np.ndarray  # (m,)
    loadings: np.ndarray  # (K, m)
    innovation_sd: np.ndarray  # (K,)
    factors: np.ndarray  # (n, K), with their means and effects
    residuals: np.ndarray  # (n, m), zero in gaps
    noise_sd: np.ndarray  # (m,)
    whiten: Callable[[np.ndarray], np.ndarray]  # the linear map that makes (n, m) noise standard
    parameters: Parameters  # all of the fit behind it

    def regress(self, series: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regress the residuals on ``series ⊗ shape`` for each shape: precisions and slopes."""
        residuals = self.whiten(self.residuals)
        whitened = (self.whiten(np.outer(series, shape)) for shape in shapes)
        precision, score = np.array([(np.vdot(x, x), np.vdot(x, residuals)) for x in whitened]).T
        return precision, score / np.where(precision > 0, precision, 1)

    def errors(self, shapes: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The variance of a one-step error along each of some orthonormal, standardised shapes."""
        uncorrelated = (-1.0) ** (np.arange(len(self.factors)) // 2)
        noise = len(self.factors) / (self.regress(uncorrelated, shapes * columns)[0] + 1e-100)
        return self.innovation_sd**2 @ ((self.loadings / columns) @ shapes.T) ** 2 + noise


class Evidence(NamedTuple):
    """Roughly what the data say of rows of coefficients. Like a pilot, it never enters a prior.

    The rows fall into blocks. The precision of a block is the Kronecker product of its `weights`
    and `precision`. The `scores` are the log-likelihood's gradient where the rows are zero.
    """

    precision: Array  # (J, J)
    scores: Array  # (row, J)
    weights: Array  # (block, row, row)


class Shapes(Protocol):
    """What the mean asks of the loadings."""

    def mean_basis(self, grid: np.ndarray) -> Basis: ...


class Levels(Protocol):
    """What the mean asks of the dynamics."""

    def is_integrated(self, n_factors: int) -> np.ndarray: ...
    def level_information(self, scope: "Scope") -> Array: ...


class Parts(Protocol):
    """A model, as its own components see it."""

    @property
    def loadings(self) -> Shapes: ...
    @property
    def dynamics(self) -> Levels: ...


@dataclass
class Scope:
    """What a component needs to add its priors, and what it leaves for the next.

    Components run in the order loadings, dynamics, noise, mean. The sampler supplies the variables
    with coordinates of their own: `orthogonal_rows`, `mean_coefficients` and `regression_rows`.

    Attributes
    ----------
    setting, scaling, pilot
    model : FDFM
    design : dict
        The designs of "dynamics", "noise" and "mean", as inputs of the graph.
    parameters : dict
        The parameters kept so far, by name; `dims` has their dimensions, and `labels` those
        dimensions' labels.
    starts, units : dict
        Starting values of the free variables; and the units of those made by `normal`.
    afresh : set
        Free variables whose meaning depends on the pilot, so that no earlier fit can start them.
    top_level : dict
        By name, the free variables whose priors have nothing learned in them.
    log_priors : dict
        By name, the log densities of other such priors, which are of parts of a variable.
    """

    model: Parts
    setting: Setting
    scaling: Scaling
    pilot: Pilot
    design: dict[str, Design] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict)
    starts: dict[Array, np.ndarray] = field(default_factory=dict)
    units: dict[Array, Array] = field(default_factory=dict)
    afresh: set[Array] = field(default_factory=set)
    labels: dict[str, list[Hashable]] = field(default_factory=dict)
    top_level: dict[str, Array] = field(default_factory=dict)
    log_priors: dict[str, Array] = field(default_factory=dict)

    @property
    def pymc(self) -> Any:
        """The PyMC model being built."""
        import pymc as pm

        return pm.modelcontext(None)

    def coordinate(self, dim: str, labels: Iterable[Hashable]) -> None:
        """Declare a dimension."""
        self.labels[dim] = list(labels)
        self.pymc.add_coord(*self.qualified([dim]), self.labels[dim])

    def qualified(self, dims: Sequence[str]) -> tuple[str, ...]:
        """Dimension names within a named model, so that two sets of curves can share a model."""
        return tuple(f"{self.pymc.prefix}_{dim}" if self.pymc.prefix else dim for dim in dims)

    def data(self, name: str, value: ArrayLike) -> Array:
        """An array as a constant of the graph."""
        import pytensor.tensor as pt

        dtype = np.float64 if np.asarray(value).dtype.kind == "f" else np.int64
        return pt.constant(np.array(value, dtype, order="C"), name=self.pymc.name_for(f"_{name}"))

    def from_pilot(self, name: str, find: Callable[["Scope"], Any]) -> Any:
        """What `find` makes of this scope's pilot, as part of the graph: an array or a named tuple.

        The sampler may call `find` again with a better pilot, and so move its coordinates without
        building the model again.
        """
        found = find(self)
        if isinstance(found, tuple):
            return type(found)(*(self.data(f"{name}_{i}", x) for i, x in enumerate(found)))
        return self.data(name, found)

    def variable(
        self, name: str, prior: Prior, dims: Sequence[str] = (), start: Array = None
    ) -> Array:
        """A free random variable, with a prior that is set in advance."""
        self.top_level[name] = self.inner_variable(name, prior, dims, start)
        return self.top_level[name]

    def inner_variable(self, name: str, prior: Prior, dims: Sequence[str], start: Array) -> Array:
        """A free random variable whose prior follows from other variables."""
        import pymc as pm

        check_choice("PyMC distribution", prior.distribution, pm.distributions.__all__)
        arguments = {k: np.array(v) if isinstance(v, tuple) else v for k, v in prior.parameters}
        try:
            variable = getattr(pm, prior.distribution)(name, **arguments, dims=self.qualified(dims))
        except (TypeError, ValueError) as error:
            raise InputError(f"{prior!r} cannot be the prior of {name}: {error}") from None
        if start is not None:
            self.starts[variable] = start
        return variable

    def normal(
        self,
        name: str,
        sd: Array,
        precision: Array,
        dims: Sequence[str],
        start: tuple[Array, Array] = (0, 1),
    ) -> Array:
        """A N(0, sd²) variable with a learned sd, about which the data have roughly this precision.

        It is sampled in units of its posterior sd: centred where the data dominate, and
        non-centred where the prior does, so that neither makes a funnel. `start` has a starting
        value and the sd that goes with it.
        """
        spread = (sd**-2 + precision) ** -0.5
        first = (precision + np.square(start[1]) ** -1.0) ** 0.5 * start[0]
        variable = self.inner_variable(name, Prior("Normal", sigma=sd / spread), dims, first)
        self.units[variable] = spread
        return spread * variable

    def orthogonal_rows(self, name: str, variance: Array, basis: Basis, start: np.ndarray) -> Array:
        """Scaled loadings' coefficients: Gaussian rows, each orthogonal to those before it."""
        raise NotImplementedError

    def mean_coefficients(
        self, name: str, variance: Array, basis: Basis, start: np.ndarray
    ) -> Array:
        """A mean curve's coefficients: a Gaussian vector with these variances."""
        raise NotImplementedError

    def regression_rows(
        self, name: str, shape: tuple[int, int], variance: Array, evidence: Evidence
    ) -> Array:
        """Rows of independent Gaussian coefficients with these variances."""
        raise NotImplementedError

    def average_and_level(self) -> tuple[np.ndarray, np.ndarray]:
        """The pilot's average curve, and how far from it along each loading the mean should lie.

        An integrated factor starts from zero, so its level is that of the first curve.
        """
        pilot = self.pilot
        average = self.pilot.factors.mean(axis=0)
        integrated = self.model.dynamics.is_integrated(len(average))
        return pilot.mean + average @ pilot.loadings, integrated * pilot.factors[0] - average

    def keep(self, name: str, value: Array, dims: Sequence[str] = ()) -> Array:
        """Make a value a parameter of the fit: kept in the posterior, and passed to the system."""
        import pymc as pm

        if self.pymc.name_for(name) not in self.pymc.named_vars:
            value = pm.Deterministic(name, value, dims=self.qualified(dims))
        self.parameters[name] = value
        self.dims[name] = tuple(dims)
        return value
