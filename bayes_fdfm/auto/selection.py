"""What a search chose, and why."""

from dataclasses import dataclass, field

import pandas as pd

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.pooling import Pool
from bayes_fdfm.auto.trials import LEAST_GAIN
from bayes_fdfm.auto.words import conventions, phrases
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
    """

    model: FDFM
    table: pd.DataFrame
    n_tested: int
    horizon: int
    is_complete: bool
    n_reserved: int = field(default=0, kw_only=True)
    pool: Pool | None = field(default=None, kw_only=True)

    @property
    def ensemble(self) -> Ensemble:
        """The model, with any other candidates and shorter window that help it or hedge it."""
        if self.pool is None:
            return Ensemble([self.model])
        return Ensemble(self.pool.models, windows=self.pool.windows, paired=True)

    def explain(self) -> str:
        """In plain sentences, one on each line."""
        table = self.table
        ahead = "one step" if self.horizon == 1 else f"1 to {self.horizon} steps"
        tested = f"the latest {self.n_tested} curves"
        if self.n_reserved:
            tested = f"the {self.n_tested} curves before the latest {self.n_reserved}"
        kept = table[table["kept"]]
        lines = [
            f"The model has {'; '.join(list(phrases(self.model).values())[1:])}. It works on "
            f"{phrases(self.model)['transform']}.",
            *conventions(self.model),
            f"It was chosen from {len(table)} candidates, by forecasting {tested} {ahead} ahead "
            "from fits that had not seen them.",
        ]
        for row in kept[1:].itertuples():
            if row.gain >= LEAST_GAIN:
                lines.append(
                    f"Moving to {row.change} cut the forecasts' error (CRPS) by {row.gain:.1%}."
                )
            else:
                lines.append(
                    f"Moving to {row.change} forecast about as well, and is simpler or fits whole "
                    "curves better."
                )
        if len(kept) == 1:
            lines.append("No change to the first candidate was clearly better.")
        if self.pool is not None and self.pool.gain:
            lines.append(_about_pool(self.pool))
        lines += [
            f"Skipped {row.change}: {row.error}."
            for row in table[table["error"] != ""].itertuples()
        ]
        lines += [] if self.is_complete else ["The time ran out before every change was tried."]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.explain()


def _about_pool(pool: Pool) -> str:
    n_partners = len(pool.models) - 1
    pooling = "Pooling it with " + (
        "another fit" if n_partners == 1 else f"{n_partners} other fits"
    )
    if shortest := min(filter(None, pool.windows), default=None):
        pooling += f", to as few as the latest {shortest} curves,"
    if pool.gain > 0:
        return f"{pooling} cut the error by a further {pool.gain:.1%}."
    return (
        f"{pooling} raised that error by {-pool.gain:.1%}, but guards against a change in the "
        "curves that would favour another kind of model."
    )
