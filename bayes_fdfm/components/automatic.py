"""The parts that a model has if the user names none. A fit reads their options from the curves."""

from dataclasses import dataclass, fields
from typing import Any

from bayes_fdfm.components.base import Component
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise


@dataclass(frozen=True, repr=False)
class AutoAR(AR):
    """`AR`, with factors that wander, trend, move slowly or jump if the curves clearly do."""


@dataclass(frozen=True, repr=False, kw_only=True)
class AutoNoise(Noise):
    """`Noise`, which is persistent or varies along the curve if the curves clearly show that."""


@dataclass(frozen=True, repr=False, kw_only=True)
class AutoMean(MeanCurve):
    """`MeanCurve`, with an effect of the weekday or the month if the curves clearly have one."""


PLAIN: dict[type[Component], type[Component]] = {AutoAR: AR, AutoNoise: Noise, AutoMean: MeanCurve}


def settled(part: Component, **options: Any) -> Any:
    """An automatic part as an ordinary one with these options. Any other part is left as it is."""
    if type(part) not in PLAIN:
        return part
    changed = {f.name: x for f in fields(part) if (x := getattr(part, f.name)) != f.default}
    return PLAIN[type(part)](**options | changed)
