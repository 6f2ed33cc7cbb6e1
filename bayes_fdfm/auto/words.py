"""A model in plain words."""

import numpy as np

from bayes_fdfm.components.dynamics import VAR
from bayes_fdfm.errors import listing
from bayes_fdfm.model import FDFM

_SCALES = {
    None: "the values as they are",
    "log": "the logarithm of the values",
    "sqrt": "the square root of the values",
    "asinh": "a scale that draws in spikes (asinh)",
    "logit": "the log odds of the values",
}


def phrases(model: FDFM) -> dict[str, str]:
    """A phrase for each part that the search can change."""
    dynamics = model.dynamics
    noise = model.noise
    mean = model.mean
    lags = dynamics.lags or range(1, 1 + int(np.max(dynamics.order)))
    whose = "each other's" if isinstance(dynamics, VAR) else "their own"
    past = (
        f"{whose} {'changes' if dynamics.integrated else 'values'} {listing(lags)} step(s) before"
    )
    moves = (
        "wander" if dynamics.integrated else "return to their average" if lags else "have no memory"
    )
    trend = " with a trend" * dynamics.drift + " whose pace changes" * dynamics.varying_drift
    kinds = {
        "lasts from one curve to the next": noise.persistent,
        "is shared by neighbouring positions": noise.correlated,
        "differs in size along the curve": noise.varying,
    }
    cycles = mean.season if isinstance(mean.season, tuple) else [mean.season] * bool(mean.season)
    effects = [
        *(f"the {c}" if isinstance(c, str) else f"a cycle of {c}" for c in cycles),
        *["the year of birth"] * bool(mean.cohort),
    ]
    is_reacting = dynamics.heavy_tails or noise.heavy_tails
    return {
        "transform": _SCALES[model.transform],
        "factors": f"{model.n_factors} factor(s)",
        "dynamics": f"factors that {moves}{trend}" + f" and follow {past}" * bool(lags),
        "noise": "noise that "
        + (" and ".join(k for k, on in kinds.items() if on) or "is fresh in every value"),
        "seasons": f"effects of {' and '.join(effects)}" + " on the whole curve" * mean.whole_curve
        if effects
        else "no seasons",
        "regressors": f"{'curved' if mean.nonlinear else 'straight'} effects of any regressors"
        if mean.regressors
        else "no regressors",
        "volatility": "room for spikes, with bands that widen after them"
        if is_reacting
        else "calm and turbulent spells"
        if dynamics.varying_scale
        else "steady volatility",
    }
