"""Which factors earn their place, and why.

Real curves always have more detail, so LOO sets a ceiling. Lasting noise can forecast that detail,
so forecasts set a floor. Between them, a factor is in if it is large enough and comes back.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import counted

# A score is clearly worse than the top one if it trails by more than so many standard errors; and
# an elpd, by more than the least difference too.
STANDARD_ERRORS, LEAST_DIFFERENCE = 2.0, 4.0
LEAST_SHARE, LEAST_STABILITY = 0.01, 0.9
_WIDENING = 2  # further numbers of factors, at a time


class Counts(NamedTuple):
    """How many factors LOO supports, forecasts need, and are large and stable, taken in order."""

    supported: int
    needed: int
    stable: int
    tried: list[int]

    @classmethod
    def of(cls, scores: pd.DataFrame, components: pd.DataFrame, tolerance: float) -> "Counts":
        """The counts from a row of scores for each K, and a row for each principal component."""
        margin = np.maximum(STANDARD_ERRORS * scores["diff_se"], LEAST_DIFFERENCE)
        supported = (scores["elpd_diff"] <= margin).idxmax()
        margin = np.maximum(STANDARD_ERRORS * scores["crps_se"], tolerance)
        needed = (scores["crps_diff"] <= margin).idxmax()
        passes = (components["share"] >= LEAST_SHARE) & (components["stability"] >= LEAST_STABILITY)
        # The first two may change places between the halves, so the first is not judged alone.
        stable = 1 + passes.iloc[1:].cumprod().sum()
        return cls(int(supported), int(needed), int(stable), scores.index.tolist())

    @property
    def earned(self) -> int:
        return min(self.supported, max(self.needed, self.stable))

    @property
    def recommended(self) -> int:
        """The number that are `earned`; or the nearest that was tried, if it could not be."""
        return min(self.tried, key=lambda K: abs(K - self.earned))

    @property
    def below_and_above(self) -> list[range]:
        """The numbers that the answer rests on: all up to it, and then the next ones."""
        K = self.earned
        beyond = min(K, _WIDENING) if max(self.tried) == K else 1
        return [range(1, K + 1), range(K + 1, K + 1 + beyond)]

    def reason(self, k: int, own: pd.Series) -> str:
        """Why factor k is in or out, given its row of the components."""
        share = "{share:.1%} of the movement ({share_lower:.1%} to {share_upper:.1%})".format(**own)
        cosine = f"stability {own['stability']:.2f}, "
        cosine += f"from {own['stability_lower']:.2f} to {own['stability_upper']:.2f}"
        if k == 1:
            return f"it is the largest, with {share}"
        if k <= min(self.tried):
            return "the model cannot be fitted with fewer"
        if k > self.supported:
            return f"left-out curves are explained as well by {counted(self.supported, 'factor')}"
        gains = ["forecasts are clearly worse without it"] if k <= self.needed else []
        if k <= self.stable:
            gains.append(
                f"it carries {share} and comes back in both halves of the history ({cosine})"
            )
        if gains:
            return "; ".join(["left-out curves support it", *gains])
        if own["share"] < LEAST_SHARE:
            fault = f"it carries only {share}"
        elif own["stability"] < LEAST_STABILITY:
            fault = f"its shape differs between the two halves of the history ({cosine})"
        else:
            fault = f"it is smaller than factor {self.stable + 1}, which is too small or unstable"
        return f"it does not clearly improve forecasts, and {fault}"
