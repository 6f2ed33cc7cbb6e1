"""A model in plain words."""

from collections.abc import Iterator

from bayes_fdfm.components.fixed_spline import FixedSpline
from bayes_fdfm.specification import Specification, parts

_SCALES = {
    None: "the values as they are",
    "log": "the logarithm of the values",
    "sqrt": "the square root of the values",
    "asinh": "a scale that draws in spikes (asinh)",
    "logit": "the log odds of the values",
}
_RANKS = "each value's rank among those of its position and season, if many sit on a bound"


def phrases(model: Specification) -> dict[str, str]:
    """A phrase for each topic that the search can change, made of what the parts say."""

    def about(topic: str, joint: str = " and ") -> str:
        words = (part.words() for part in parts(model) if part.topic == topic)
        return joint.join(dict.fromkeys(filter(None, words)))

    seasons = about("seasons")
    effects = f"effects of {seasons} {about('shape')}".strip()
    is_ranked = model.bounds is not None and model.transform is None
    at_knots = (
        ", each for one stretch of the curve" if isinstance(model.loadings, FixedSpline) else ""
    )
    return {
        "transform": _RANKS if is_ranked else _SCALES[model.transform],
        "factors": f"{model.n_factors} factor(s){at_knots}",
        "dynamics": f"factors that {about('dynamics', ' ')}",
        "noise": f"noise that {about('noise') or 'is fresh in every value'}",
        "seasons": effects if seasons else "no seasons",
        "regressors": about("regressors") or "no regressors",
        "volatility": about("volatility") or "steady volatility",
    }


def conventions(model: Specification) -> Iterator[str]:
    """A sentence for each thing that is read from the curves and not searched."""
    if model.bounds is not None:
        named = zip(("below", "above"), model.bounds, strict=True)
        sides = " or ".join(f"{side} {x:g}" for side, x in named if x is not None)
        yield f"The values are taken as bounded, so no forecast goes {sides}."
    if model.closed_above is not None:
        yield f"Any death rates above age {model.closed_above:g} follow Kannisto's curve."
    if model.passing_shocks:
        yield "Years that lie far off the trend, as in a pandemic, are left out."
