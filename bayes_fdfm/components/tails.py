"""Heavy tails with scales that react, for shocks and for noise. See `statespace.robust`."""

from typing import Any

import numpy as np

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.robust import LEAST_SCORE

DF_PRIOR = Prior("Gamma", alpha=2.0, beta=0.1)
_PARTS = ("shock", "noise")
_NAMES = ("df", "reaction", "memory")
# A calm history does not show that scales cannot move, so some reaction always remains.
_REACTION = Prior("Uniform", lower=0.04, upper=0.6)
_MEMORY = Prior("Uniform", lower=0.8, upper=0.995)
# Without a limit on a simulated scale, exp and sinh would have no mean.
_MOST_VOLATILITY = 5.0
_MOST_MIXING = 6.0


def priors(scope: Scope, part: str, df_prior: Prior) -> None:
    """Keep ``{part}_df``, ``{part}_reaction`` and ``{part}_memory``."""
    scope.keep(f"{part}_df", 2 + scope.variable(f"{part}_excess_df", df_prior, start=6.0))
    scope.keep(f"{part}_reaction", scope.variable(f"{part}_reaction", _REACTION, start=0.1))
    scope.keep(f"{part}_memory", scope.variable(f"{part}_memory", _MEMORY, start=0.92))


def are_heavy(parameters: Parameters) -> bool:
    """Whether these are the parameters of a model with heavy tails."""
    return "shock_df" in parameters


def without(parameters: Parameters) -> Parameters:
    """The parameters of the Gaussian system alone."""
    return {name: value for name, value in parameters.items() if name != "shock_df"}


def table(parameters: Parameters) -> tuple[Any, Any]:
    """The filter's ``tails`` and ``inverse_limit``."""
    xp = namespace(parameters["shock_df"])
    parts = [p for p in _PARTS if f"{p}_df" in parameters]
    rows = [xp.stack([parameters[f"{part}_{name}"] for name in _NAMES]) for part in parts]
    return xp.stack(rows), 1 / parameters["outlier_limit"] if "noise" in parts else 0.0


def dimensions(setting: Setting) -> np.ndarray:
    """(time, 2): how many dimensions each part of each error has."""
    own = np.minimum(setting.counts, setting.n_factors)
    return 1.0 * np.column_stack([own, setting.counts - own])


def future_scales(
    parameters: Parameters, h: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """(path, step, 2) multiples of the shocks and of the noise, from the log squared scales `h`."""
    (K, m) = parameters["loadings"].shape
    scales = np.ones((*shape, 2))
    for i, (nu, reaction, memory) in enumerate(table(parameters)[0]):
        k = (K, m - K)[i]
        level = np.full(shape[0], h[i])
        mixing = nu / rng.chisquare(nu, shape)
        x = mixing * rng.chisquare(k, shape)
        scores = np.maximum((x - k) * (nu + k + 2) / (k * (nu + x)), LEAST_SCORE)
        for step in range(shape[1]):
            scales[:, step, i] = np.exp(level / 2) * np.sqrt(mixing[:, step]).clip(max=_MOST_MIXING)
            level = memory * level + reaction * scores[:, step]
            level = level.clip(max=max(h[i], 2 * np.log(_MOST_VOLATILITY)))
    return scales
