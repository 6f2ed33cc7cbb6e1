"""A model in plain words."""

from bayes_fdfm.specification import Specification, parts

_SCALES = {
    None: "the values as they are",
    "log": "the logarithm of the values",
    "sqrt": "the square root of the values",
    "asinh": "a scale that draws in spikes (asinh)",
    "logit": "the log odds of the values",
}


def phrases(model: Specification) -> dict[str, str]:
    """A phrase for each topic that the search can change, made of what the parts say."""

    def about(topic: str, joint: str = " and ") -> str:
        words = (part.words() for part in parts(model) if part.topic == topic)
        return joint.join(dict.fromkeys(filter(None, words)))

    seasons = about("seasons")
    effects = f"effects of {seasons} {about('shape')}".strip()
    return {
        "transform": _SCALES[model.transform],
        "factors": f"{model.n_factors} factor(s)",
        "dynamics": f"factors that {about('dynamics', ' ')}",
        "noise": f"noise that {about('noise') or 'is fresh in every value'}",
        "seasons": effects if seasons else "no seasons",
        "regressors": about("regressors") or "no regressors",
        "volatility": about("volatility") or "steady volatility",
    }
