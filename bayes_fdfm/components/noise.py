"""What the factors leave unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayes_fdfm.components import tails
from bayes_fdfm.components.along_curve import ends_of
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.gap_states import Slots
from bayes_fdfm.components.noise_process import NoiseProcess
from bayes_fdfm.components.parts import Part, parts_of
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.separable_noise import SeparableNoise
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.components.sparse_noise import MovingNoise, SparseNoise
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.table import limits
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_ordered, has_one_unit
from bayes_fdfm.table.moving import is_sparse

_POINTS_FOR_A_KNOT, _MOST_KNOTS = 3, 20  # of a parameter that varies along an axis
FLOOR = 1e-4  # the least noise, relative to the data's spread: exact curves must not break a fit


@dataclass(frozen=True, repr=False, kw_only=True)
class Noise(Component):
    """Noise with marginal scale ``noise_sd``, white and Gaussian unless an option says otherwise.

    Parameters
    ----------
    varying : bool
        Let the scale, and any persistence, change along the grid or across a panel's columns.
        Noise that is correlated keeps one persistence for the whole curve.
    correlated : bool
        A share ``noise_share`` of the variance is correlated along the curve, falling off
        exponentially over the distance ``noise_range``.
    runs_on : bool
        That correlation goes on from the end of one curve into the next, as through midnight, so a
        forecast starts from the last readings. It implies `correlated`. With `varying`, the size
        follows the hour.
    persistent : bool
        Each position's noise is AR(1) over time, with the coefficient ``noise_ar``. If the noise is
        also correlated, its correlation is the product of the two.
    interpolated : bool
        For persistent noise on curves whose positions move: what lasts at a position is the last
        curve's noise, interpolated there. A fit to such curves turns this on by itself.
    heavy_tails : bool
        Allow for spikes. Errors are Student t, with scales that follow the recent ones, as under
        the same option of the dynamics; and a curve far beyond ``outlier_limit`` gets little
        weight.
    sd_prior : Prior, optional
        For the sd of what is new in the noise each step, relative to the spread of the data. By
        default it is about a fifth of the curves' usual change.
    variation_prior : Prior
        For the change in the log scale, and in the Fisher z of the AR coefficient, from knot to
        knot, in each column of a panel, or in each of several series. Every third grid point is a
        knot, up to 20.
    range_prior : Prior
        For ``noise_range``, as a fraction of the grid's span.
    share_prior : Prior
        For ``noise_share``.
    ar_prior : Prior
        For ``noise_ar``.
    df_prior, memory_prior : Prior
        As in the dynamics.
    limit_prior : Prior
        For the limit less 10, in mean squared errors.

    Examples
    --------
    >>> model = bf.FDFM(3, noise=bf.Noise(persistent=True, heavy_tails=True))
    """

    varying: bool = False
    correlated: bool = False
    runs_on: bool = False
    persistent: bool = False
    interpolated: bool = False
    heavy_tails: bool = False
    sd_prior: Prior | None = None
    variation_prior: Prior = Prior("Normal", sigma=0.5)
    range_prior: Prior = Prior("LogNormal", mu=-2.5, sigma=1.0)
    share_prior: Prior = Prior("Beta", alpha=2.0, beta=2.0)
    ar_prior: Prior = Prior("Uniform", lower=-1.0, upper=1.0)
    df_prior: Prior = tails.DF_PRIOR
    memory_prior: Prior = tails.MEMORY_PRIOR
    limit_prior: Prior = Prior("LogNormal", mu=3.0, sigma=0.7)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "correlated", self.correlated or self.runs_on)

    def check(self, setting: Setting) -> None:
        if self.interpolated and not has_one_unit(setting.table.domain):
            raise InputError("interpolated noise needs the positions of one curve or surface")
        if self.interpolated and self.correlated:
            raise InputError(
                "noise at positions that move can be correlated or persistent, but not both"
            )
        if not self.correlated:
            return
        check_one_axis(setting.table.domain, "the correlations of the noise")
        check_ordered(
            setting.table.domain,
            "correlated noise needs positions, and a panel's columns have none",
        )
        if self.runs_on and (setting.table.domain.series or setting.table.domain.moves):
            raise InputError(
                "noise that runs on needs one series at fixed positions; use "
                f"{Option('correlated', True, 'noise')} in its place, or a Group of several series"
            )
        if setting.variances is not None:
            raise InputError(
                "correlated noise cannot take exposures, or other known variances; add a factor in "
                "its place"
            )
        if self.persistent and (size := Slots.of(setting.observed, 2).size) > limits.GAP_STATES:
            raise InputError(
                f"two curves in a row have {size} gaps between them, and noise that is both "
                f"correlated and persistent can take {limits.GAP_STATES}; leave out the columns "
                f"that start late or end early with {Option('columns', ...)}, or use one option"
            )

    def em_form(self) -> "Noise":
        return Noise() if parts_of(self) else self

    def priors(self, scope: Scope) -> None:
        scaling = scope.scaling
        guess = np.mean(scope.pilot.noise_sd / (scaling.scale * scaling.columns))
        if self.persistent:
            guess *= np.sqrt(1 - _pilot_persistence(scope) ** 2)
        prior = self.sd_prior or scaling.prior_about(0.2)
        sd = FLOOR + scope.variable("noise_size", prior, start=guess)
        if (contrasts := _series_contrasts(scope.setting.table.domain)).size:
            scope.coordinate("noise_line", range(contrasts.shape[1]))
            steps = scope.variable("noise_by_line", self.variation_prior, ["noise_line"], 0.0)
            sd = sd * namespace(sd).exp(scope.data("noise_lines", contrasts) @ steps)
        for part in parts_of(self):
            sd = part.noise_sd(scope, sd)
        is_by_position = sd.ndim > 0 or not has_one_unit(scope.setting.table.domain)
        unit = scaling.scale * scaling.columns if is_by_position else scaling.scale
        sd = sd * scope.data("noise_unit", unit)
        scope.keep("noise_sd", sd, ["grid"] if is_by_position else [])
        for part in parts_of(self):
            part.priors(scope)


@dataclass(frozen=True)
class _Varying(Part):
    prior: Prior
    runs_on: bool
    topic = "noise"

    def words(self) -> str:
        return "differs in size along the curve"

    def noise_sd(self, scope: Scope, sd: Array) -> Array:
        return sd * namespace(sd).exp(
            _variation(scope, "noise_variation", self.prior, self.runs_on)
        )


@dataclass(frozen=True)
class _Persistent(Part):
    prior: Prior
    variation_prior: Prior | None  # if the coefficient varies along the grid
    topic = "noise"

    def words(self) -> str:
        return "lasts from one curve to the next"

    def noise_sd(self, scope: Scope, sd: Array) -> Array:
        xp = namespace(sd)
        rho = scope.variable("noise_persistence", self.prior, start=_pilot_persistence(scope))
        if self.variation_prior is not None:
            variation = _variation(scope, "noise_ar_variation", self.variation_prior)
            rho = xp.tanh(xp.arctanh(rho) + variation)
        rho = scope.keep("noise_ar", rho, ["grid"] if rho.ndim else [])
        return sd / xp.sqrt(1 - rho**2)


@dataclass(frozen=True)
class _Correlated(Part):
    range_prior: Prior
    share_prior: Prior
    runs_on: bool
    topic = "noise"

    def words(self) -> str:
        if self.runs_on:
            return "runs on from each reading to the next"
        return "is shared by neighbouring positions"

    def priors(self, scope: Scope) -> None:
        # From a short range, the ascent can stop where the factors jump at each curve's start.
        first_reach, first_share = (0.5, 0.9) if self.runs_on else (0.1, 0.5)
        reach = scope.variable("noise_reach", self.range_prior, start=first_reach)
        span = max(np.ptp(own.grid) for _, own in scope.setting.table.domain.by_series.values())
        scope.keep("noise_range", reach * scope.data("span", span))
        scope.keep(
            "noise_share", scope.variable("noise_share", self.share_prior, start=first_share)
        )


@parts_of.register
def _(noise: Noise) -> list[Part]:
    parts: list[Part] = []
    if noise.varying:
        parts.append(_Varying(noise.variation_prior, noise.runs_on))
    if noise.persistent:
        is_varying = noise.varying and not noise.correlated
        parts.append(_Persistent(noise.ar_prior, noise.variation_prior if is_varying else None))
    if noise.correlated:
        parts.append(_Correlated(noise.range_prior, noise.share_prior, noise.runs_on))
    if noise.heavy_tails:
        parts.append(tails.HeavyNoise(noise.df_prior, noise.memory_prior, noise.limit_prior))
    return parts


def process_in(noise: Noise, setting: Setting) -> NoiseProcess:
    """The arithmetic of this noise on these curves."""
    if noise.interpolated and noise.persistent and setting.variances is None:
        return MovingNoise(False, True, None, setting.table.domain)
    is_white = not (noise.correlated or noise.persistent)
    if is_white and setting.variances is None and is_sparse(setting.observed):
        return SparseNoise(False, False, None)
    kind = SeparableNoise if noise.correlated and noise.persistent else NoiseProcess
    ends = ends_of(setting.table.domain) if noise.runs_on else None
    return kind(noise.correlated, noise.persistent, setting.variances, ends=ends)


def can_be_correlated(setting: Setting, persistent: bool) -> bool:
    """Whether these curves can have noise that is correlated along them, and perhaps persistent."""
    try:
        Noise(correlated=True, persistent=persistent).check(setting)
    except InputError:
        return False
    return True


def _variation(scope: Scope, name: str, prior: Prior, runs_on: bool = False) -> Array:
    design = _shapes_of_variation(scope.setting.table.domain)
    if runs_on:  # so its size must end where the next curve's begins
        design = design - np.outer(np.linspace(-0.5, 0.5, len(design)), design[-1] - design[0])
    scope.coordinate("noise_knot", range(design.shape[1]))
    steps = scope.variable(name, prior, ["noise_knot"], 0.0)
    return scope.data(f"{name}_design", design) @ steps


def _shapes_of_variation(domain: Domain) -> np.ndarray:
    """(cell, knot): the centred shapes in which a parameter may vary within each series."""
    blocks = []
    for _, own in domain.by_series.values():
        ramps = [
            _ramps(len(side.labels))[at] for side, at in zip(own.sides, own.places, strict=True)
        ]
        shapes = np.hstack(ramps or [np.eye(len(own))])
        blocks.append(shapes - shapes.mean(axis=0))
    return block_diag(*blocks)


def _ramps(n_points: int) -> np.ndarray:
    """(point, knot). With a knot at each point, a factor could soak up any one column."""
    n_steps = int(np.clip(n_points // _POINTS_FOR_A_KNOT, min(n_points - 1, 2), _MOST_KNOTS - 1))
    return np.clip(np.linspace(0, n_steps, n_points)[:, None] - np.arange(n_steps), 0, 1)


def _series_contrasts(domain: Domain) -> np.ndarray:
    """(cell, contrast): the centred shapes in which a parameter may differ between series."""
    names = np.array(domain.series, object)
    return (domain.columns[0][:, None] == names) - 1 / max(len(names), 1)


def _pilot_persistence(scope: Scope) -> float:
    """The lag-1 autocorrelation of the pilot's residuals, with the noisier counting for less."""
    standard = scope.pilot.residuals / (scope.scaling.scale * scope.scaling.columns)
    if scope.setting.variances is not None:
        standard /= 1 + scope.setting.variances / scope.pilot.noise_sd**2
    return np.sum(standard[1:] * standard[:-1]) / (np.sum(standard**2) + 1e-300)
