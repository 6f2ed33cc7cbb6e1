"""A model in plain words."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_fdfm.components.automatic import settled
from bayes_fdfm.components.parametric import FixedSpline
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import counted, enumerated
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.ranges import piles_at
from bayes_fdfm.specification import AUTO, Specification, parts

_SCALES = {
    None: "the values as they are",
    "log": "the logarithm of the values",
    "sqrt": "the square root of the values",
    "asinh": "a scale that shrinks spikes (asinh)",
    "logit": "the log odds of the values",
}
_RANKS = "each value's rank among those of its position and season"


def phrases(model: Specification, setting: Setting | None = None) -> dict[str, str]:
    """A phrase for each topic, made of what the parts say; given curves, only those that apply."""
    model = model if setting is None else _as_fitted(model, setting)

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
    bounds = model.bounds if isinstance(model.bounds, tuple) and not model.transform else ()
    scale = _SCALES.get(model.transform, "a scale that suits the values")
    if setting is None:
        scale = "the values, within their bounds" if bounds else scale
    elif any(x is not None and piles_at(setting.table.values, x) for x in bounds):
        scale = _RANKS
    at_knots = (
        ", each for one stretch of the curve" if isinstance(model.loadings, FixedSpline) else ""
    )
    return {
        "transform": scale,
        "factors": f"{counted(model.n_factors, 'factor')}{at_knots}",
        "dynamics": f"factors that {dynamics}",
        "noise": f"noise that {about('noise') or 'is independent from one value to the next'}",
        "seasons": effects if seasons else "no seasons",
        "regressors": about("regressors") or "no regressors",
        "volatility": about("volatility") or "steady volatility",
    }


def sentences(model: Specification, setting: Setting) -> Iterator[str]:
    """The whole model, as it is fitted to these curves."""
    about = phrases(model, setting)
    model = _as_fitted(model, setting)
    regressors = model.mean.names(setting.fitted)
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


def about_choices(asked: Specification, fitted: Specification) -> str:
    """What a fit read from the curves, of the parts that were left out; if it found anything."""
    chosen = {}
    for name in ("dynamics", "noise", "mean"):
        part = getattr(asked, name)
        if settled(part) not in (part, getattr(fitted, name)):
            chosen[name] = getattr(fitted, name)
    for name in ("transform", "bounds"):
        if getattr(asked, name) == AUTO and getattr(fitted, name):
            chosen[name] = getattr(fitted, name)
    listed = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
    return f"Read from the curves: {listed}" if chosen else ""


def _as_fitted(model: Specification, setting: Setting) -> Specification:
    """The model without the effects and conventions that these curves leave no room for."""
    mean = model.mean
    terms = [*mean.terms(setting, on_curves=False), *mean.terms(setting, on_curves=True)]
    names = {term.name for term in terms if not term.regressor}
    mean = replace(
        mean,
        season=(*mean.cycles, *names & {"year"}) or None,
        holidays=mean.holidays if any("holiday" in name for name in names) else None,
        cohort="cohort" in mean.design(setting),
        regressors=tuple(mean.chosen(setting.fitted)),
    )
    is_closed = closed_positions(model.closed_above, setting.table).any()
    return replace(model, mean=mean, closed_above=model.closed_above if is_closed else None)


def _conventions(model: Specification) -> Iterator[str]:
    """A sentence for each thing that is read from the curves and applies to every variant."""
    if isinstance(model.bounds, tuple):
        named = zip(("below", "above"), model.bounds, strict=True)
        sides = " or ".join(f"{side} {x:g}" for side, x in named if x is not None)
        yield f"The values are taken as bounded, so no forecast goes {sides}."
    if model.closed_above is not None:
        yield (
            f"Death rates above age {model.closed_above:g} are extended from younger ages, by "
            "Kannisto's logistic curve."
        )
    if model.passing_shocks:
        yield "Years that lie far off the trend, as in a pandemic, are left out."
