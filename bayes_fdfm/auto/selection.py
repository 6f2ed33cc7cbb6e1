"""How `Auto`'s variants compare on curves that they were not fitted to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.auto.portfolio import Variant
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import counted, suppress_warnings
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.table.table import Table
from bayes_fdfm.words import sentences

_QUICK = Sampling(draws=50, sampler="quick", progressbar=False)
_PATHS = 400


def held_out_crps(table: Table, n_tested: int, horizon: int, seed: int, variant: Variant) -> float:
    """A variant's CRPS on the latest curves, in units of the naive forecast's usual error."""
    first, rng = len(table) - n_tested, np.random.default_rng(seed)
    scales = np.array([naive(table, first, step + 1).scale for step in range(horizon)])
    later, futures = table[first:], [slice(t, t + horizon) for t in range(n_tested - horizon + 1)]
    with suppress_warnings():
        fit = variant.model.refit(table[:first].latest(variant.window), _QUICK, rng, None)
        forecasts = zip(futures, fit.rolling(later, futures, _PATHS, rng), strict=True)
        losses = np.array([crps(paths, later.values[rows]) for rows, paths in forecasts])
    is_scored = np.isfinite([later.values[rows] + scales for rows in futures])
    if not (is_scored.any() and np.isfinite(losses[is_scored]).all()):
        raise FloatingPointError("its forecasts cannot be scored")
    return float((losses / scales)[is_scored].mean())


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """`Auto`'s variants for some curves, and how they compare.

    Attributes
    ----------
    model : FDFM
        The factor model that forecast best.
    ensemble : Ensemble
        The pool of all the variants that could be fitted.
    table : DataFrame
        Each variant: the ``change`` that sets it apart from the first; its ``crps`` on the held-out
        curves, in units of the naive forecast's usual error; its ``gain`` over the first; whether
        it was ``kept`` for the ensemble; any ``error``; and the ``model`` itself.
    kind : str
        The name of the ready model whose variants they are.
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
    ensemble: Ensemble = field(kw_only=True)
    kind: str = field(kw_only=True)
    n_reserved: int = field(kw_only=True)
    regressors: tuple[str, ...] = field(kw_only=True)
    description: tuple[str, ...] = field(kw_only=True)

    @classmethod
    def of(
        cls,
        kind: str,
        scores: Mapping[Variant, float | str],
        curves: Table,
        n_tested: int,
        horizon: int,
        is_complete: bool,
        n_reserved: int,
        asked: int,
    ) -> Self:
        """The selection from each variant's CRPS or failure, for the horizon that was `asked`."""
        kept = {variant: x for variant, x in scores.items() if not isinstance(x, str)}
        first = next(iter(kept))
        table = pd.DataFrame(
            {
                "change": variant.in_words(first),
                "crps": kept.get(variant, np.nan),
                "gain": 1 - kept.get(variant, np.nan) / kept[first],
                "kept": variant in kept,
                "error": "" if variant in kept else score,
                "model": variant.model,
            }
            for variant, score in scores.items()
        )
        best = next(
            x.model for x in sorted(kept, key=kept.__getitem__) if isinstance(x.model, FDFM)
        )
        models, windows = zip(*kept, strict=True)
        return cls(
            best,
            table,
            n_tested,
            horizon,
            is_complete,
            ensemble=Ensemble(
                models, windows=windows, weights="stacked", paired=True, horizon=asked
            ),
            kind=kind,
            n_reserved=n_reserved,
            regressors=tuple(best.uses(curves)),
            description=tuple(sentences(best, Setting(curves, best.n_factors, len(curves)))),
        )

    def explain(self) -> str:
        """The best factor model and how the variants compare, in sentences, one on each line."""
        return "\n".join([*self.description, *self.reasons()])

    def reasons(self) -> Iterator[str]:
        """The sentences of `explain` that say how the variants compare."""
        ahead = "one step" if self.horizon == 1 else f"1 to {self.horizon} steps"
        tested = f"the latest {self.n_tested} curves"
        if self.n_reserved:
            tested = f"the {self.n_tested} curves before the latest {self.n_reserved}"
        yield (
            f"It is the best factor model among {counted(len(self.table), 'variant')} of the ready "
            f"model {self.kind!r}. Each was fitted to earlier curves, and then forecast {tested}, "
            f"{ahead} ahead."
        )
        for row in self.table.itertuples():
            if row.kept:
                yield f"With {row.change}, the forecast error (CRPS) was {row.crps:.3f}."
            else:
                yield f"The variant with {row.change} was skipped: {row.error}."
        if not self.is_complete:
            yield "The time ran out before every variant was tried."

    def __repr__(self) -> str:
        return self.explain()
