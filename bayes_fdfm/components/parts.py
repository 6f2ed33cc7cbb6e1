"""The small parts that a component's keywords stand for: a trend, a cycle, a volatility."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, ClassVar, NamedTuple

from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.statespace.transition import Companion, Transitions


class Law(NamedTuple):
    """The factors' law. Each leading axis has one entry, or one for each time or phase."""

    ar: Array  # (., factor, lag, source)
    ma: Array  # (factor, lag), or None
    sd: Array  # (., factor)


class Part:
    """An optional feature of a component, such as a drift or heavy tails.

    It describes itself, and overrides whichever of the other methods it has a use for.

    Attributes
    ----------
    topic : {"dynamics", "noise", "seasons", "shape", "regressors", "volatility", ""}
        What its `words` are about. With none, a model's description leaves it out.
    """

    topic: ClassVar[str] = ""

    def words(self) -> str:
        """The part's share of the phrase that describes its topic."""
        return ""

    def design(self, setting: Setting) -> Design:
        """The arrays that it adds to its component's design."""
        return {}

    def priors(self, scope: Scope) -> None:
        """Add its random variables, and keep its parameters."""

    def continued(self, draws: Parameters, design: Design) -> Parameters:
        """A batch of parameters, with any path of its own carried to the end of the design."""
        return draws

    def law(self, law: Law, parameters: Parameters, design: Design) -> Law:
        """The factors' law, as a part of the dynamics changes it."""
        return law

    def matrices(
        self, matrices: Transitions, state: Companion, parameters: Parameters, design: Design
    ) -> Transitions:
        """T, Q and P1, as a part of the dynamics changes them."""
        return matrices

    def shocks(self, state: Companion, parameters: Parameters, design: Design) -> list[Array]:
        """The (state, factor) impact of any standard shocks that a part of the dynamics adds."""
        return []

    def level_variance(self, parameters: Parameters, n_curves: Array) -> Array:
        """The variance, roughly, that a part of the dynamics adds to each factor's average."""
        return 0.0

    def noise_sd(self, scope: Scope, sd: Array) -> Array:
        """The noise's sd as a part of the noise changes it, before that sd is kept."""
        return sd


def innovation_mix(parameters: Parameters, design: Design) -> Array:
    """A square root of the correlation of the factors' shocks, given the dynamics' design."""
    return parameters.get("innovation_mix", design["eye"])


@singledispatch
def parts_of(component: Any) -> Sequence[Part]:
    """The parts that a component's keywords ask for, in the order of their priors."""
    return []
