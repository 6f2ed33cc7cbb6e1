"""What the factors leave unexplained."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.errors import InputError
from bayes_fdfm.statespace.kernel import contiguous, namespace
from bayes_fdfm.statespace.noise_paths import bridge
from bayes_fdfm.statespace.transition import Memory, distinct_rows
from bayes_fdfm.statespace.whitening import DECORRELATE, TABLES, WHITEN

FLOOR = 1e-4  # the least noise, relative to the data's spread: exact curves must not break a fit
_MOST_KNOTS = 20
_LEAST_LIMIT = 10.0  # below it, doubt would reach ordinary curves and stand in for the dynamics


@dataclass(frozen=True, repr=False, kw_only=True)
class Noise(Component):
    """Noise with marginal scale ``noise_sd``, white and Gaussian unless an option says otherwise.

    Parameters
    ----------
    varying : bool
        Let the scale, and any persistence, change along the grid or across a panel's columns.
    correlated : bool
        A share ``noise_share`` of the variance is correlated along the curve, falling off
        exponentially over the distance ``noise_range``. Curves stay independent of each other.
    persistent : bool
        Each position's noise is AR(1) over time, with the coefficient ``noise_ar``.
    heavy_tails : bool
        Allow for spikes. Errors are Student t, with scales that follow the recent ones, as under
        the same option of the dynamics; and a curve far beyond ``outlier_limit`` is hardly
        believed.
    sd_prior : Prior
        For the sd of what is new in the noise each step, relative to the spread of the data.
    variation_prior : Prior
        For the change in the log scale, and in the Fisher z of the AR coefficient, from knot to
        knot or in each column of a panel. Every third grid point is a knot, up to 20.
    range_prior, share_prior, ar_prior : Prior
        For the range as a fraction of the grid's span, the share, and the AR coefficient.
    df_prior, limit_prior : Prior
        For the degrees of freedom less 2; and for the limit less 10, in mean squared errors.
    """

    varying: bool = False
    correlated: bool = False
    persistent: bool = False
    heavy_tails: bool = False
    sd_prior: Prior = Prior("LogNormal", mu=-2.0, sigma=1.5)
    variation_prior: Prior = Prior("Normal", sigma=0.5)
    range_prior: Prior = Prior("LogNormal", mu=-2.5, sigma=1.0)
    share_prior: Prior = Prior("Beta", alpha=2.0, beta=2.0)
    ar_prior: Prior = Prior("Uniform", lower=-1.0, upper=1.0)
    df_prior: Prior = tails.DF_PRIOR
    limit_prior: Prior = Prior("LogNormal", mu=3.0, sigma=0.7)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correlated and self.persistent:
            raise InputError(
                "noise cannot be both correlated and persistent: with gaps, the collapsed filter "
                "would not be exact; choose one, and add a factor for the other"
            )

    def check(self, setting: Setting) -> None:
        if self.correlated and is_panel(setting.curves):
            raise InputError("correlated noise needs positions, and a panel's columns have none")
        if self.correlated and setting.variances is not None:
            raise InputError("correlated noise cannot take exposures; add a factor in its place")

    def em_form(self) -> "Noise":
        return (
            Noise()
            if self.varying or self.correlated or self.persistent or self.heavy_tails
            else self
        )

    def priors(self, scope: Scope) -> None:
        setting = scope.setting
        scaling = scope.scaling
        residuals = scope.pilot.residuals
        standard = residuals / (scaling.scale * scaling.columns)
        standard /= (
            1.0 if setting.variances is None else 1 + setting.variances / scope.pilot.noise_sd**2
        )
        guess = np.mean(scope.pilot.noise_sd / (scaling.scale * scaling.columns))
        start = np.sum(standard[1:] * standard[:-1]) / (np.sum(standard**2) + 1e-300)
        guess *= np.sqrt(1 - start**2) if self.persistent else 1
        sd = FLOOR + scope.variable("noise_size", self.sd_prior, start=guess)
        xp = namespace(sd)
        if self.varying:
            sd = sd * xp.exp(self._variation(scope, "noise_variation"))
        if self.persistent:
            rho = scope.variable("noise_persistence", self.ar_prior, start=start)
            if self.varying:
                rho = xp.tanh(xp.arctanh(rho) + self._variation(scope, "noise_ar_variation"))
            sd = sd / xp.sqrt(1 - scope.keep("noise_ar", rho, ["grid"][: rho.ndim]) ** 2)
        if self.varying or is_panel(setting.curves):
            sd = sd * scope.data("noise_unit", scaling.scale * scaling.columns)
        else:
            sd = sd * scope.data("noise_unit", scaling.scale)
        scope.keep("noise_sd", sd, ["grid"][: sd.ndim])
        if self.correlated:
            reach = scope.variable("noise_reach", self.range_prior, start=0.1)
            scope.keep("noise_range", reach * scope.data("span", np.ptp(setting.grid)))
            scope.keep("noise_share", scope.variable("noise_share", self.share_prior, start=0.5))
        if self.heavy_tails:
            if not tails.are_heavy(scope.parameters):  # a spike also moves the factors' estimates
                tails.priors(scope, "shock", self.df_prior)
            tails.priors(scope, "noise", self.df_prior)
            margin = scope.variable("outlier_margin", self.limit_prior, start=20)
            scope.keep("outlier_limit", _LEAST_LIMIT + margin)

    def _variation(self, scope: Scope, name: str) -> Any:
        design = _ramps(scope.setting)
        scope.coordinate("noise_knot", range(design.shape[1]))
        steps = scope.variable(name, self.variation_prior, ["noise_knot"], 0.0)
        return scope.data(f"{name}_design", design) @ steps

    def memory(self, observed: np.ndarray) -> Memory:
        """The earlier factors that the likelihood needs: each until its cells are seen again."""
        return Memory.holding(self.neighbours(observed)[1].max(axis=1))

    def neighbours(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times before and after each seen cell that its noise depends on; its own if none."""
        before = np.repeat(np.arange(len(observed))[:, None], observed.shape[1], axis=1)
        after = before.copy()
        for j in range(observed.shape[1] if self.persistent else 0):
            seen = np.flatnonzero(observed[:, j])
            before[seen[1:], j] = seen[:-1]
            after[seen[:-1], j] = seen[1:]
        return before, after

    def links(self, setting: Setting, memory: Memory) -> Design:
        """The patterns of gaps, as `whitening` describes them."""
        observed = setting.observed
        before, _ = self.neighbours(observed)
        lag = np.where(observed, np.arange(len(observed))[:, None] - before, -1)
        block = np.where(lag > 0, 1 + memory.slot[before], 0)
        kinds = np.hstack([lag, block])
        pattern = np.arange(len(lag))
        if setting.variances is None:
            kinds, pattern = distinct_rows(kinds)
        design = dict(zip(["lag", "block"], map(np.copy, np.hsplit(kinds, 2)), strict=True))
        if self.correlated:
            design["distance"] = _distances(setting.grid)
        if setting.variances is not None:
            now = np.nan_to_num(setting.variances)
            design |= {"variance": now, "earlier_variance": np.take_along_axis(now, before, 0)}
            design |= {"seen": 1.0 * observed, "linked": 1.0 * (lag > 0), "gap": 1.0 * lag.clip(1)}
        count = 1.0 * np.bincount(pattern)
        return design | {"pattern": pattern, "count": count, "ones": np.ones(observed.shape[1])}

    def tables(self, parameters: Parameters, links: Design) -> Any:
        """phi, gain and the log Jacobian, by pattern; see `whitening`."""
        sd, rho = (parameters.get(name, 0.0) * links["ones"] for name in ("noise_sd", "noise_ar"))
        if "variance" not in links:
            return TABLES(sd, rho, links["lag"])
        # Noise plus sampling error is taken as the Markov chain with the same first covariances.
        xp = namespace(sd, links["gap"])
        shared = links["linked"] * sd**2
        shared = shared * rho ** links["gap"] if self.persistent else shared
        phi = shared / (sd**2 + links["earlier_variance"])
        gain = (sd**2 + links["variance"] - phi * shared) ** -0.5
        return phi, links["seen"] * gain, (links["seen"] * xp.log(gain)).sum(axis=1)

    def whiten(
        self, parameters: Parameters, links: Design, x: Any, mean: Any, loadings: Any
    ) -> Any:
        """y and Z of the system with unit noise, and the log Jacobian from x to y."""
        (phi, gain, jacobian) = self.tables(parameters, links)
        pattern = links["pattern"]
        lag = links["lag"]
        y, Z = WHITEN(x, mean, loadings, phi, gain, pattern, lag, links["block"])
        if not self.correlated:
            return y, Z, jacobian
        phi = namespace(y).exp(-links["distance"] / parameters["noise_range"])
        y, Z, more = DECORRELATE(y, Z, phi, parameters["noise_share"], pattern, lag)
        return y, Z, jacobian + more

    def coloured(self, parameters: Parameters, links: Design, scaled: np.ndarray) -> np.ndarray:
        """A table, whitened and then divided by the gains, with any correlation put back."""
        if not self.correlated:
            return scaled
        m = scaled.shape[1]
        gain = self.tables(parameters, links)[1]
        out = np.empty_like(scaled)
        maps = self.whiten(parameters, links, scaled, np.zeros(m), np.eye(m))[1]
        for p, W in enumerate(maps):
            rows = links["pattern"] == p
            out[rows] = np.linalg.solve((W + np.diag(gain[p] == 0)).T, (scaled[rows] * gain[p]).T).T
        return out

    def fill(
        self,
        parameters: Parameters,
        residuals: np.ndarray,
        grid: np.ndarray,
        normals: Any,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """Complete (sample, time, grid) standardised residuals, whose NaNs are unseen cells.

        `normals` maps a shape with a leading sample axis to standard normal draws, and
        `scales` (sample, time) multiplies what is new at each time.
        """
        scales = np.ones(residuals.shape[:2]) if scales is None else scales
        if not (self.correlated or self.persistent):
            return np.where(
                np.isnan(residuals), normals(residuals.shape) * scales[..., None], residuals
            )
        if self.correlated:
            phi = np.exp(-_distances(grid) / parameters["noise_range"][:, None, None])
            share = parameters["noise_share"]
            chains = residuals
        else:
            phi = parameters["noise_ar"].reshape(len(residuals), -1, 1)
            share = np.ones(len(phi))
            chains = residuals.swapaxes(1, 2)
        fresh = normals((*chains.shape, 2))
        if self.correlated:
            fresh *= scales[:, :, None, None]
        else:  # the chain is sampled backward, so each cell takes its time's scale only roughly
            fresh *= scales[:, None, :, None]
        arguments = chains, np.broadcast_to(phi, chains.shape), share, fresh
        noise = bridge(*map(contiguous, arguments))
        return noise if self.correlated else noise.swapaxes(1, 2)


def _distances(grid: np.ndarray) -> np.ndarray:
    return np.diff(grid, append=grid[-1])


def _ramps(setting: Setting) -> np.ndarray:
    """(grid, knot): each step's effect along the grid, centred."""
    m = len(setting.grid)
    if is_panel(setting.curves):
        return np.eye(m) - 1 / m
    # With a free scale at each point, a factor can soak up any one column: a mode for each.
    n_steps = int(np.clip(m // 3, min(m - 1, 2), _MOST_KNOTS - 1))
    ramps = np.clip(np.linspace(0, n_steps, m)[:, None] - np.arange(n_steps), 0, 1)
    return ramps - ramps.mean(axis=0)
