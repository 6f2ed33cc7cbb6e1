"""A model in plain words."""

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
    return {
        "transform": _RANKS if is_ranked else _SCALES[model.transform],
        "factors": f"{model.n_factors} factor(s)",
        "dynamics": f"factors that {about('dynamics', ' ')}",
        "noise": f"noise that {about('noise') or 'is fresh in every value'}",
        "seasons": effects if seasons else "no seasons",
        "regressors": about("regressors") or "no regressors",
        "volatility": about("volatility") or "steady volatility",
    }


def bounds_in_words(model: Specification) -> list[str]:
    """A sentence, if the model has bounds."""
    if model.bounds is None:
        return []
    lower, upper = model.bounds
    sides = [f"{side} {x:g}" for side, x in (("below", lower), ("above", upper)) if x is not None]
    return [f"The values are taken as bounded, so no forecast goes {' or '.join(sides)}."]
