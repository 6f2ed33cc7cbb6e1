"""A portfolio: the variants that a ready model's file lists, made to suit some curves."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.components.automatic import AutoAR, settled
from bayes_fdfm.defaults import for_curves
from bayes_fdfm.errors import InputError, enumerated
from bayes_fdfm.functional_ar import FunctionalAR
from bayes_fdfm.model import FDFM
from bayes_fdfm.specification import AUTO, preset_variants
from bayes_fdfm.words import phrases

_SPARE = 4  # curves, beyond one for each factor
_OF_FACTORS = {"n_factors", "loadings", "dynamics", "noise"}
# What a variant's key `when` may say.
_CONDITIONS: dict[str, Callable[[Profile], bool]] = {
    "curves run on": lambda profile: profile.runs_on,
    "curves start afresh": lambda profile: not profile.runs_on,
    "curves revert and start afresh": lambda profile: not (profile.n_wandering or profile.runs_on),
}


class Variant(NamedTuple):
    """A model, and how many of the latest curves it is fitted to; None for all."""

    model: FDFM | FunctionalAR
    window: int | None

    def in_words(self, first: "Variant | None" = None) -> str:
        """What the variant is; or what sets it apart from the `first`."""
        model = self.model
        if isinstance(model, FunctionalAR):
            kind = "momentum at each position," if model.momentum else "an autoregression"
            words = f"{kind} on {phrases(model.specification)['transform']}"
        elif first is None or first == self or not isinstance(first.model, FDFM):
            words = "{factors}, on {transform}".format(**phrases(model))
        else:
            known = phrases(first.model)
            own = [text for topic, text in phrases(model).items() if text != known[topic]]
            words = enumerated(own or ["the same model"])
        return words + (f", fitted to the latest {self.window} curves" if self.window else "")


def variants_of(
    ready: str, profile: Profile, fixed: Mapping[str, Any], effects: Mapping[str, Any]
) -> list[Variant]:
    """A ready model's distinct variants for the profile's curves, with the factor models first.

    Each has the parts that the user has `fixed`, and its mean has these `effects`.
    """
    curves = profile.curves
    may_lack_factors = FunctionalAR.takes(curves) and not _OF_FACTORS & set(fixed)
    # An autoregression turns any wandering back, which matters little over a few days.
    may_revert = not (profile.has_steady_trend if profile.are_days else profile.n_wandering)
    found = []
    for settings in preset_variants(ready):
        if "when" in settings and not _CONDITIONS[settings.pop("when")](profile):
            continue
        has_factors = settings.pop("kind", "FDFM") == "FDFM"
        momentum = settings.pop("momentum", False)
        window = settings.pop("window", None)
        window = window if window and window < len(profile.whole) else None
        if "most_factors" in settings:
            settings["n_factors"] = min(settings.pop("most_factors"), profile.n_factors)
        model = replace(_suited(FDFM.of_settings(settings), profile), **fixed)
        model = replace(model, mean=replace(model.mean, **effects))
        model = _within_bounds(model, profile, has_factors)
        if has_factors:
            model = _for_long_pauses(model, profile) if "noise" not in fixed else model
            found.append(Variant(_settled(model, profile, window), window))
        elif may_lack_factors and (momentum or may_revert):
            found.append(Variant(FunctionalAR.like(model, momentum), window))
    if all(window for _, window in found):  # a pool holds every curve
        found[0] = found[0]._replace(window=None)
    return list(dict.fromkeys(found))


def _suited(model: FDFM, profile: Profile) -> FDFM:
    """The model with a scale, loadings and a number of factors that the curves allow."""
    is_needed = profile.own_scale or (profile.transform == "logit" and model.transform)
    if model.transform == AUTO or is_needed or not profile.is_safe(model.transform):
        model = replace(model, transform=profile.transform)
    if model.transform == "asinh" and model.dynamics.integrated:  # they leave its centre behind
        model = replace(model, transform=None)
    if profile.has_steady_trend and not model.dynamics.drift:
        model = replace(model, dynamics=AutoAR())  # which reads the trend
    if profile.is_panel:
        model = replace(model, loadings=profile.loadings)
    most = profile.most_factors
    if len(profile.curves.domain) >= 2 * model.n_factors + 2:  # so the median component is noise
        most = min(most, max(profile.n_standing_out, 1))
    if not model.loadings.free_order:  # they are set in advance, and need no curves to learn from
        most = min(len(profile.curves.domain) - 1, int(profile.curves.has_values.sum()) - _SPARE)
    return replace(model, n_factors=max(min(model.n_factors, most), profile.least_factors))


def _within_bounds(model: FDFM, profile: Profile, has_factors: bool) -> FDFM:
    """The model with the curves' bounds. An autoregression wanders, so it also gets any floor."""
    if profile.bounds or not profile.reads_bounds:
        return replace(model, bounds=profile.bounds)
    if has_factors or model.transform not in (None, "asinh") or not profile.is_safe("sqrt"):
        return model
    return replace(model, bounds=(0.0, 1.0 if profile.transform == "logit" else None))


def _for_long_pauses(model: FDFM, profile: Profile) -> FDFM:
    """Normal scores have a gap in each pause, and lasting noise would carry the factors across."""
    if model.transform is None and profile.has_long_pauses:
        return replace(model, noise=replace(settled(model.noise), persistent=False))
    return model


def _settled(model: FDFM, profile: Profile, window: int | None) -> FDFM:
    """The model with nothing left out; or as it is, if its fit is going to say why it cannot be."""
    try:
        return for_curves(model, profile.whole.latest(window))
    except InputError:
        return model
