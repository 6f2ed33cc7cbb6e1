"""What a search chose, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import pandas as pd

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.pooling import Pool
from bayes_fdfm.auto.trials import LEAST_GAIN, complexity
from bayes_fdfm.errors import counted
from bayes_fdfm.model import FDFM


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `Auto` chose, and why.

    Attributes
    ----------
    model : FDFM
    table : DataFrame
        Each candidate in turn: the ``step`` that proposed it; its ``change``; its ``crps`` on the
        held-out curves, in units of the naive forecast's usual error; its ``gain`` over the model
        that it challenged; whether it was ``kept``; any ``error``; and the ``model`` itself.
    n_tested, horizon : int
        How many of the latest curves were held out, and how far ahead they were forecast.
    is_complete : bool
        False if the time ran out.
    n_reserved : int
        How many curves after the held-out ones played no part in the choice.
    regressors : tuple of str
        The names of those that the model uses.
    description : tuple of str
        The model, in sentences.
    """

    model: FDFM
    table: pd.DataFrame
    n_tested: int
    horizon: int
    is_complete: bool
    n_reserved: int = field(default=0, kw_only=True)
    pool: Pool | None = field(default=None, kw_only=True)
    regressors: tuple[str, ...] = field(default=(), kw_only=True)
    description: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def ensemble(self) -> Ensemble:
        """The model, with any other candidates and shorter window that help it or hedge it."""
        if self.pool is None:
            return Ensemble([self.model])
        return Ensemble(self.pool.models, windows=self.pool.windows, paired=True)

    def explain(self) -> str:
        """The chosen model and the reasons for it, in plain sentences, one on each line."""
        return "\n".join([*self.description, *self.reasons()])

    def reasons(self) -> Iterator[str]:
        """The sentences of `explain` that say how the model was chosen."""
        table = self.table
        ahead = "one step" if self.horizon == 1 else f"1 to {self.horizon} steps"
        tested = f"the latest {self.n_tested} curves"
        if self.n_reserved:
            tested = f"the {self.n_tested} curves before the latest {self.n_reserved}"
        yield (
            f"It was chosen from {counted(len(table), 'candidate')}. Each was fitted to earlier "
            f"curves, and then forecast {tested}, {ahead} ahead."
        )
        kept = table[table["kept"]]
        for old, new in pairwise(kept.itertuples()):
            if new.gain >= LEAST_GAIN:
                yield f"With {new.change}, the forecast error (CRPS) fell by {new.gain:.1%}."
                continue
            is_simpler = complexity(new.model) < complexity(old.model)
            reason = "is simpler" if is_simpler else "describes whole curves better"
            yield f"With {new.change}, the error hardly changed, but the model {reason}."
        if len(kept) == 1:
            yield "No other candidate was clearly better than the first."
        if self.pool is not None and self.pool.gain:
            yield _about_pool(self.pool)
        for row in table[table["error"] != ""].itertuples():
            yield f"A candidate with {row.change} was skipped: {row.error}."
        if not self.is_complete:
            yield "The time ran out before every change was tried."

    def __repr__(self) -> str:
        return self.explain()


def _about_pool(pool: Pool) -> str:
    n_partners = len(pool.models) - 1
    partners = "another fit" if n_partners == 1 else f"{n_partners} other fits"
    pooling = f"The ensemble pools it with {partners}"
    if shortest := min(filter(None, pool.windows), default=None):
        which = "which uses" if n_partners == 1 else "one of which uses"
        pooling += f", {which} only the latest {shortest} curves"
    if pool.gain > 0:
        return f"{pooling}. That cut the error by a further {pool.gain:.1%}."
    return (
        f"{pooling}. That raised the error by {-pool.gain:.1%}, but it guards against a change in "
        "the curves that would favour another kind of model."
    )
