"""The penalised-likelihood fit of Hays (2011), chapters 2 to 4: EM, with GCV for each curve."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from bayes_fdfm.components import curve_effects
from bayes_fdfm.components.loadings import SmoothLoadings, basis_on, mean_basis_on
from bayes_fdfm.components.noise import FLOOR
from bayes_fdfm.components.scope import Scaling
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.inference import em_dynamics as dynamics
from bayes_fdfm.inference.acceleration import fixed_point
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.splines import gcv
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import Companion, Memory, distinct_rows
from bayes_fdfm.table.geometry import filled_along, has_one_unit
from bayes_fdfm.table.wording import plain_labels

# GCV can hop between two minima for ever, so its choice is final after this many steps.
_GCV_STEPS = 150


class Point(NamedTuple):
    """Parameters for standardised data."""

    loadings: np.ndarray  # (K, m)
    mean: np.ndarray  # (m,)
    effects: np.ndarray  # (r, K)
    ar: np.ndarray  # (K, p)
    log_sd: np.ndarray  # (K,)
    log_noise: np.ndarray  # ()

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])

    def like(self, flat: np.ndarray) -> "Point":
        parts = np.split(flat, np.cumsum([np.size(part) for part in self])[:-1])
        return Point(*(new.reshape(np.shape(old)) for new, old in zip(parts, self, strict=True)))


@dataclass(frozen=True)
class Outcome:
    """EM's estimates in the data's units, with their labels, and how the iteration ended."""

    parameters: Parameters
    dims: dict[str, tuple[str, ...]]
    labels: dict[str, Any]
    converged: bool
    n_iterations: int
    n_parameters: float


def as_draws(outcomes: list[Outcome]) -> xr.Dataset:
    """One chain, with a draw for each outcome."""
    variables = {
        name: (("chain", "draw", *dims), np.array([[o.parameters[name] for o in outcomes]]))
        for name, dims in outcomes[0].dims.items()
    }
    return xr.Dataset(variables, {"chain": [0], "draw": range(len(outcomes)), **outcomes[0].labels})


class _Problem:
    """The EM map for one table of standardised values, with the penalties it last chose."""

    def __init__(
        self, model: Specification, setting: Setting, values: np.ndarray, has_curve: bool
    ) -> None:
        self.seen = 1.0 * setting.observed
        self.x = np.nan_to_num(values)
        self.masks, self.pattern = distinct_rows(self.seen)
        self.domain = setting.table.domain
        self.has_curve = has_curve
        loadings = cast(SmoothLoadings, model.loadings)  # as those of EM forms are
        self.basis = basis_on(self.domain, loadings.basis)
        self.mean_basis = mean_basis_on(self.domain, loadings)
        K = setting.n_factors
        p = model.dynamics.n_lags
        self.orders = model.dynamics.orders(K)
        table, contrasts = model.mean.effects(setting)
        design = table.to_numpy() @ contrasts
        if has_curve:
            self.design_mean = design.mean(axis=0)
            self.design = design - self.design_mean
        else:  # each factor has a mean of its own
            self.design_mean = np.zeros(design.shape[1])
            self.design = np.column_stack([design, np.ones(len(design))])
        # One lag more than the dynamics need puts all their cross moments in one covariance.
        no_memory = Memory.holding(np.zeros(len(values), int))
        self.state = Companion.of([p + 1] * K, 0, [False] * K, no_memory)
        self.penalties = np.zeros(K + 1)
        self.steps = 0
        self.n_cells = int(self.seen.sum())

    def start(self) -> Point:
        """The starting values, from the SVD of the table with its gaps roughly filled."""
        K = len(self.orders)
        counts = self.seen.sum(axis=0)
        average = np.where(counts > 0, self.x.sum(axis=0) / counts.clip(1), np.nan)
        average = np.nan_to_num(filled_along(self.domain, average[None])[0])
        departures = filled_along(self.domain, np.where(self.seen, self.x - average, np.nan))
        filled = np.where(self.seen, self.x, average + np.nan_to_num(departures))
        mean = average if self.has_curve else np.zeros_like(average)
        coefficients = (filled - mean) @ self.basis.values.T
        loadings = np.linalg.eigh(coefficients.T @ coefficients)[1].T[::-1][:K] @ self.basis.values
        factors = (filled - mean) @ loadings.T
        noise = np.sum(self.seen * (filled - mean - factors @ loadings) ** 2) / self.seen.sum()
        lags = self.state.read.shape[0] // K
        spread = np.eye(lags * K).reshape(lags, K, lags, K) * (noise + FLOOR**2)
        effects = np.linalg.lstsq(self.design, factors)[0]
        return self.with_dynamics(loadings, mean, factors, spread, effects, noise)

    def expect(self, point: Point) -> tuple[np.ndarray, np.ndarray, float]:
        """The smoothed factors, the smoothed covariances of the state, and the log-likelihood."""
        K = len(point.ar)
        noise = np.exp(point.log_noise)
        offsets = self.design @ point.effects
        y = self.seen * (self.x - point.mean - offsets @ point.loadings) / noise
        ar = np.pad(dynamics.stationary(point.ar), ((0, 0), (0, 1)))
        coefficients = (ar[:, :, None] * np.eye(K)[:, None]).reshape(1, K, -1)
        T, Q, P1 = self.state.matrices(coefficients, np.diag(np.exp(point.log_sd))[None])
        Z = self.masks[:, None] * point.loadings / noise
        system = System(y, Z, T, Q, P1, self.pattern, self.state.regime)
        mean, V, record = system.smooth()
        score = system.log_likelihood() - self.seen.sum() * point.log_noise
        return mean[:, :K] + offsets, V[record], score

    def step(self, point: Point, least_score: float) -> tuple[Point, float]:
        """One E-step and, if the point's score is above the least, one M-step."""
        factors, V, score = self.expect(point)
        if not least_score < score < np.inf:
            return point, -np.inf
        K, p = point.ar.shape
        self.steps += 1
        mean = point.mean
        if self.has_curve:
            factors = factors - factors.mean(axis=0)
            rest = self.seen * (self.x - factors @ point.loadings)
            mean = self._curve(K, self.seen.sum(axis=0), rest.sum(axis=0), np.sum(rest**2))
        second = V[:, :K, :K] + factors[:, :, None] * factors[:, None, :]
        loadings, noise = self._loadings(point.loadings.copy(), mean, factors, second)
        loadings, change = _orthonormal(loadings)
        spread = _changed(V[p:].sum(axis=0).reshape(p + 1, K, p + 1, K), change)
        effects = point.effects @ change
        return self.with_dynamics(loadings, mean, factors @ change, spread, effects, noise), score

    def _loadings(
        self, loadings: np.ndarray, mean: np.ndarray, factors: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Each curve in turn given the others, and the mean square that they leave."""
        n, K = factors.shape
        x = self.seen * (self.x - mean)
        gram = (self.seen.T @ second.reshape(n, -1)).reshape(-1, K, K)
        cross = factors.T @ x
        total = np.sum(x**2)

        def squares() -> float:
            fitted = np.einsum("kj,jkh,hj", loadings, gram, loadings)
            return total - 2 * np.vdot(loadings, cross) + fitted

        for k in range(K):
            loadings[k] = 0
            own = cross[k] - np.sum(gram[:, k].T * loadings, axis=0)
            loadings[k] = self._curve(k, gram[:, k, k], own, squares())
        return loadings, squares() / self.n_cells

    def _curve(
        self, index: int, weights: np.ndarray, cross: np.ndarray, total: float
    ) -> np.ndarray:
        basis = self.basis if index < len(self.orders) else self.mean_basis
        fixed = self.penalties[index] if self.steps > _GCV_STEPS else None
        coefficients, self.penalties[index] = gcv.smooth(
            basis, weights, cross, total, self.n_cells, fixed
        )
        return coefficients @ basis.values

    def with_dynamics(
        self,
        loadings: np.ndarray,
        mean: np.ndarray,
        factors: np.ndarray,
        spread: np.ndarray,
        effects: np.ndarray,
        noise: float,
        rotate: bool = True,
    ) -> Point:
        products = dynamics.moments(factors - self.design @ effects, spread, not self.has_curve)
        ar, squares = dynamics.autoregress(products, self.orders)
        if rotate:
            # Factors with means keep the thesis's axes. On any others the means would make them
            # nearly collinear, and GCV would see too little of each curve to judge it.
            best = dynamics.best_rotation
            principal = dynamics.principal_rotation
            rotation = best(squares) if self.has_curve else principal(factors)
            loadings = rotation.T @ loadings
            factors = factors @ rotation
            ar, squares = dynamics.autoregress(_changed(products, rotation), self.orders)
        variance = np.einsum("kkk->k", squares) / (len(factors) - ar.shape[1])
        noise = max(noise, FLOOR**2)
        log_sd = 0.5 * np.log(np.maximum(variance, 1e-4 * noise))
        effects = dynamics.regress(factors, self.design, ar)
        return Point(loadings, mean, effects, ar, log_sd, 0.5 * np.log(noise))

    def solve(self, tolerance: float, max_iterations: int) -> tuple[Point, int, bool]:
        start = self.start()

        def step(flat: np.ndarray, least_score: float) -> tuple[np.ndarray, float]:
            point = start.like(flat)
            if np.abs(flat[-len(self.orders) - 1 :]).max() > 50:  # a leap too far to evaluate
                return flat, -np.inf
            point, score = self.step(point, least_score)
            return point.flat(), score

        flat, used, converged = fixed_point(step, start.flat(), tolerance, max_iterations)
        return start.like(flat), used, converged


def estimate(
    model: Specification,
    setting: Setting,
    scaling: Scaling,
    sequential: bool = False,
    tolerance: float = 1e-5,
    max_iterations: int = 500,
) -> Outcome:
    """Fit a model whose components all have an EM form."""
    if not model.mean.has_curve:
        scaling = scaling._replace(center=np.zeros_like(scaling.center))
    values = observation_model(model, setting.table).denoised(setting)
    on_curves = model.mean.terms(setting, on_curves=True)
    if on_curves:  # they are estimated first, and then held
        basis = mean_basis_on(setting.table.domain, model.loadings)
        held = {"effect_curves": curve_effects.least_squares(on_curves, setting, basis)}
        values = values - curve_effects.total(held, curve_effects.design(on_curves))
    values = scaling.standardise(values)
    problem = _Problem(model, setting, values, model.mean.has_curve)
    if sequential:
        point, used, converged = _one_by_one(model, setting, problem, tolerance, max_iterations)
    else:
        point, used, converged = problem.solve(tolerance, max_iterations)
    factors = problem.expect(point)[0]
    K, p = point.ar.shape
    labels: dict[str, Any] = {
        "grid": plain_labels(setting.table.domain),
        "factor": 1 + np.arange(K),
        "lag": 1 + np.arange(p),
    }
    effects = list(model.mean.effects(setting)[0])
    parameters, dims = _in_data_units(model, setting, scaling, problem, point, factors)
    if on_curves:
        parameters = parameters | held
        dims = dims | {"effect_curves": ("curve_effect", "grid")}
        labels["curve_effect"] = [name for term in on_curves for name in term.labels]
    return Outcome(
        parameters,
        dims,
        labels | ({"effect": effects} if effects else {}),
        converged,
        used,
        _count_parameters(problem, factors),
    )


def _one_by_one(
    model: Specification, setting: Setting, whole: _Problem, tolerance: float, max_iterations: int
) -> tuple[Point, int, bool]:
    """Fit each factor to what the earlier ones leave (section 2.5.1), then orthonormalise."""
    rest = whole.x
    points = []
    used = 0
    converged = True
    for k, order in enumerate(whole.orders):
        single = replace(model, n_factors=1, dynamics=replace(model.dynamics, order=int(order)))
        problem = _Problem(single, replace(setting, n_factors=1), rest, whole.has_curve)
        point, steps, done = problem.solve(tolerance, max_iterations)
        rest = whole.seen * (rest - point.mean - problem.expect(point)[0] @ point.loadings)
        whole.penalties[k] = problem.penalties[0]
        whole.penalties[-1] = problem.penalties[1] if k == 0 else whole.penalties[-1]
        lags = ((0, 0), (0, model.dynamics.n_lags - point.ar.shape[1]))
        points.append(point._replace(ar=np.pad(point.ar, lags)))
        used = used + steps
        converged = converged and done
    loadings, means, effects, ar, log_sd, log_noise = zip(*points, strict=True)
    joined = Point(
        np.vstack(loadings),
        np.sum(means, axis=0),
        np.hstack(effects),
        np.vstack(ar),
        np.hstack(log_sd),
        log_noise[-1],
    )
    factors, V, _ = whole.expect(joined)
    K, p = joined.ar.shape
    unit, change = _orthonormal(joined.loadings)
    spread = _changed(V[p:].sum(axis=0).reshape(p + 1, K, p + 1, K), change)
    noise = float(np.exp(2 * joined.log_noise))
    point = whole.with_dynamics(
        unit, joined.mean, factors @ change, spread, joined.effects @ change, noise, rotate=False
    )
    return point, used, converged


def _orthonormal(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt on the rows, and the matrix that takes the factors along."""
    unit, triangle = np.linalg.qr(loadings.T)
    signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
    return (unit * signs).T, triangle.T * signs


def _changed(products: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Cross products (lag, K, lag, K) of the factors after ``factors @ change``."""
    return ((products @ change).swapaxes(1, 3) @ change).swapaxes(1, 3)


def _in_data_units(
    model: Specification,
    setting: Setting,
    scaling: Scaling,
    problem: _Problem,
    point: Point,
    factors: np.ndarray,
) -> tuple[Parameters, dict[str, tuple[str, ...]]]:
    """Named parameters, the factors largest first and each loading mostly positive or rising."""
    K, m = point.loadings.shape
    order = np.arange(K)
    for role in np.unique(problem.orders):
        alike = np.flatnonzero(problem.orders == role)
        order[alike] = alike[np.argsort(-factors.var(axis=0)[alike], kind="stable")]
    level = point.loadings.sum(axis=1)
    slope = point.loadings @ np.linspace(-1, 1, m)
    signs = np.where(np.where(np.abs(level) > 0.3 * np.sqrt(m), level, slope) < 0, -1.0, 1.0)
    loadings = (point.loadings * signs[:, None] * scaling.columns)[order]
    effects = (point.effects * signs * scaling.scale)[:, order]
    n_free = len(problem.design_mean)
    noise = scaling.scale * np.exp(point.log_noise)
    level = -problem.design_mean @ effects if problem.has_curve else effects[-1]
    mean = scaling.center + point.mean * scaling.scale * scaling.columns + level @ loadings
    unit_dims = () if has_one_unit(problem.domain) else ("grid",)
    named = {
        "loadings": (loadings, ("factor", "grid")),
        "innovation_sd": (scaling.scale * np.exp(point.log_sd)[order], ("factor",)),
        "smoothing": (problem.penalties[order] / np.exp(2 * point.log_noise), ("factor",)),
        "ar": (dynamics.stationary(point.ar)[order], ("factor", "lag")),
        "noise_sd": (noise * scaling.columns if unit_dims else noise, unit_dims),
        "mean_curve": (mean, ("grid",)),
    }
    if not problem.has_curve:
        named["factor_mean"] = (level, ("factor",))
    if n_free:
        named["effects"] = (model.mean.effects(setting)[1] @ effects[:n_free], ("effect", "factor"))
    return {k: v for k, (v, _) in named.items()}, {k: dims for k, (_, dims) in named.items()}


def _count_parameters(problem: _Problem, factors: np.ndarray) -> float:
    """Each curve counts as the trace of its smoother, less the constraints of orthonormality."""
    n, K = factors.shape
    filled = problem.seen.mean()
    energy = filled * np.append(np.sum(factors**2, axis=0), n) + 1e-300
    bases = [problem.basis] * K
    if problem.has_curve:
        bases.append(problem.mean_basis)
    curves = sum(
        np.sum(1 / (1 + penalty / size * basis.roughness))
        for basis, penalty, size in zip(bases, problem.penalties, energy, strict=False)
    )
    dynamics_count = problem.orders.sum() + K * (1 + problem.design.shape[1])
    return float(max(curves - K * (K + 1) / 2, 0) + dynamics_count + 1)
