"""Whether to trust a forecast, in words. Each of several series is judged as one alone is."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean

import pandas as pd

from bayes_fdfm.errors import InputError, compared, counted, enumerated, listing
from bayes_fdfm.evaluation.record import Score, TrackRecord
from bayes_fdfm.outlook.ahead import what_a_test_knew
from bayes_fdfm.read.horizon import Reach
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.totals import TOTAL

_MOST_NAMED = 3  # series in one sentence of the headline


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a forecast can be trusted, by a test on the latest curves. Print it to read it.

    Attributes
    ----------
    ok : bool
        False if there is any reason to take care.
    headline : str
    evidence : tuple of str
    steps_tested : int
        How far ahead the test reached; less than the horizon if the history is too short.
    """

    ok: bool
    headline: str
    evidence: tuple[str, ...]
    steps_tested: int = 0
    scores: dict[str, list[Score]] = field(default_factory=dict)
    record: TrackRecord | None = None

    @classmethod
    def of(cls, fit: Fitted, level: float, reach: Reach, seed: Seed) -> "Verdict":
        """The verdict from a new test."""
        try:
            return cls.on(fit, TrackRecord.of(fit, level, reach, seed))
        except InputError as error:
            evidence = f"A test on the latest curves failed: {error}"
            return cls(False, "Take care: the forecast is untested.", (evidence,))

    @classmethod
    def on(cls, fit: Fitted, record: TrackRecord) -> "Verdict":
        """The verdict that this record supports."""
        scores, names = record.scores(fit.table), list(fit.table.domain.by_series)
        doubts: dict[str, list[str]] = {}
        for name in dict.fromkeys([*fit.unfitted, *names, *scores]):
            leaves = fit.leaves_for(name) if name in names else []
            own = _doubts(scores.get(name, []), leaves, record.level)
            for doubt in ["no fit could be made{}"] if name in fit.unfitted else own:
                doubts.setdefault(doubt, []).append(name)
        if (reach := max(record.forecasts)) < record.horizon:
            doubt = f"the history is too short to test more than {reach} of the {record.horizon}"
            doubts[doubt + " steps{}"] = [""]
        headline = "The forecast can be trusted, if the future is like the past."
        if doubts:
            first, *others = (doubt.format(_for(series)) for doubt, series in doubts.items())
            headline = " ".join(
                [f"Take care: {first}.", *(f"{x[0].upper()}{x[1:]}." for x in others)]
            )
        first_origin = len(fit.table.to_last_value()) - len(
            record.forecasts[min(record.forecasts)]["median"]
        )
        known = what_a_test_knew(fit.table, fit.uses.in_mean, first_origin)
        evidence = *_evidence(scores, names, record), *known
        return cls(not doubts, headline, evidence, reach, scores, record)

    def to_frame(self) -> pd.DataFrame:
        """For each series and step tested: the ``ratio`` of the errors to those of the best naive
        forecast, which is the ``rival``; the bands' ``coverage``; and ``n_tested``."""
        columns = ["step", "n_tested", "rival", "ratio", "coverage"]
        rows = [
            [name, *(getattr(x, k) for k in columns)]
            for name, own in self.scores.items()
            for x in own
        ]
        return pd.DataFrame(rows, columns=["series", *columns])

    def __repr__(self) -> str:
        return "\n".join([self.headline, *self.evidence])


def _evidence(
    scores: dict[str, list[Score]], names: list[str], record: TrackRecord
) -> Iterator[str]:
    for step in record.forecasts:
        if not (own := [x for name in names for x in scores.get(name, []) if x.step == step]):
            continue
        when = f"In a test on the latest {counted(own[0].n_tested, 'curve')}, "
        when += "one step ahead" if step else "as far ahead"
        when += " from the same point in each" if record.unseen else ""
        when = when if step <= 1 else f"At {step} steps ahead"
        held = f"{100 * record.level:g}% bands held {fmean(x.coverage for x in own):.0%}"
        yield f"{when}, {_against_the_naive(own)}, and its {held} of the values."
    if TOTAL in scores and TOTAL not in names:
        yield f"The total's bands held {scores[TOTAL][0].coverage:.0%}."


def _against_the_naive(scores: list[Score]) -> str:
    first, *others = scores
    if not others:
        rival = f"the best naive forecast ({first.rival})"
        return f"its errors were {compared(first.ratio)} those of {rival}"
    n_better = sum(score.ratio < 1 for score in scores)
    which = "every series" if n_better == len(scores) else f"{n_better} of the {len(scores)} series"
    return f"its errors were smaller than those of the best naive forecast for {which}"


def _doubts(scores: list[Score], leaves: list[Estimate], level: float) -> Iterator[str]:
    """Each doubt about one series, with a place for the names of those that it concerns."""
    if not scores:
        yield "the forecast is untested{}"
    elif not ((first := scores[0]).ratio < 1 and first.is_clear):
        how = " by more than chance" if first.ratio < 1 else ""
        yield f"the model did not beat the naive forecast{how}{{}}, so it adds little but its bands"
    elif scores[-1].ratio >= 1:  # overlapping forecasts are too few to rule out chance
        yield f"the model did not beat the naive forecast at {scores[-1].step} steps ahead{{}}"
    if missed := next((score for score in scores if not score.is_calibrated), None):
        when = "" if missed.step <= 1 else f" at {missed.step} steps ahead"
        yield f"the bands have been too {'wide' if missed.coverage > level else 'narrow'}{when}{{}}"
    if not all(leaf.is_sound for leaf in leaves):
        yield "the fit is imprecise{}, as its diagnosis explains"
    if any(leaf.refit_due for leaf in leaves):
        yield "a refit is due{}"


def _for(series: list[str]) -> str:
    if series == [""]:
        return ""
    return (
        f" for {listing(series, _MOST_NAMED) if len(series) > _MOST_NAMED else enumerated(series)}"
    )
