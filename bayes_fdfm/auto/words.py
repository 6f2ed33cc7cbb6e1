"""A model in plain words."""

from collections.abc import Iterator, Sequence

from bayes_fdfm.components.fixed_spline import FixedSpline
from bayes_fdfm.errors import counted, enumerated
from bayes_fdfm.specification import Specification, parts

_SCALES = {
    None: "the values as they are",
    "log": "the logarithm of the values",
    "sqrt": "the square root of the values",
    "asinh": "a scale that shrinks spikes (asinh)",
    "logit": "the log odds of the values",
}
_RANKS = "each value's rank among those of its position and season, if many sit on a bound"


def phrases(model: Specification) -> dict[str, str]:
    """A phrase for each topic that the search can change, made of what the parts say."""

    def words(topic: str) -> list[str]:
        found = (part.words() for part in parts(model) if part.topic == topic)
        return list(dict.fromkeys(filter(None, found)))

    def about(topic: str) -> str:
        return enumerated(words(topic) or [""])

    seasons = enumerated(", ".join(words("seasons")).split(", "))  # one part may name several
    effects = f"effects of {seasons} {about('shape')}".strip()
    dynamics = ", ".join(words("dynamics"))
    if len(words("dynamics")) == 2:
        dynamics = dynamics.replace(", and", " and")
    is_ranked = model.bounds is not None and model.transform is None
    at_knots = (
        ", each for one stretch of the curve" if isinstance(model.loadings, FixedSpline) else ""
    )
    return {
        "transform": _RANKS if is_ranked else _SCALES[model.transform],
        "factors": f"{counted(model.n_factors, 'factor')}{at_knots}",
        "dynamics": f"factors that {dynamics}",
        "noise": f"noise that {about('noise') or 'is independent from one value to the next'}",
        "seasons": effects if seasons else "no seasons",
        "regressors": about("regressors") or "no regressors",
        "volatility": about("volatility") or "steady volatility",
    }


def sentences(model: Specification, regressors: Sequence[str] = ()) -> Iterator[str]:
    """The whole model, given the names of the regressors that it uses."""
    about = phrases(model)
    yield f"The model has {about['factors']}, and works on {about['transform']}."
    yield f"The {about['dynamics'].replace('factors that', 'factors', 1)}."
    yield f"What the factors miss is {about['noise']}."
    topics = {part.topic for part in parts(model)}
    if "seasons" in topics:
        yield f"The model allows for {about['seasons']}."
    if regressors:
        names = enumerated(map(repr, regressors))
        yield f"It uses {about['regressors'].replace('the regressors', names)}."
    if "volatility" in topics:
        yield f"It has {about['volatility']}."
    yield from _conventions(model)


def _conventions(model: Specification) -> Iterator[str]:
    """A sentence for each thing that is read from the curves and not searched."""
    if model.bounds is not None:
        named = zip(("below", "above"), model.bounds, strict=True)
        sides = " or ".join(f"{side} {x:g}" for side, x in named if x is not None)
        yield f"The values are taken as bounded, so no forecast goes {sides}."
    if model.closed_above is not None:
        yield (
            f"Any death rates above age {model.closed_above:g} are extended from younger ages, by "
            "Kannisto's logistic curve."
        )
    if model.passing_shocks:
        yield "Years that lie far off the trend, as in a pandemic, are left out."
