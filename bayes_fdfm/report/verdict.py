"""Whether to trust a forecast, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.errors import InputError, compared, counted
from bayes_fdfm.evaluation.record import Record, track_record
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.pooled import EnsembleFit, members_of


class Verdict(NamedTuple):
    """`tested` has the forecasts that it rests on, if any could be made."""

    is_sound: bool
    headline: str
    evidence: list[str]
    tested: xr.Dataset | None = None


def verdict(
    fit: Estimate | EnsembleFit, level: float, seed: int, selection: Selection | None
) -> Verdict:
    """From a test on the latest curves."""
    try:
        record = track_record(fit, level, seed, None if selection is None else selection.n_reserved)
    except InputError as error:
        evidence = [f"A test on the latest curves failed: {error}"]
        return Verdict(False, "Take care: the forecast is untested.", evidence)
    doubts = list(_doubts(fit, record, level))
    headline = "The forecast can be trusted, if the future is like the past."
    if doubts:
        headline = warning(doubts)
    evidence = [
        f"In a test on the latest {counted(record.n_tested, 'curve')}, one step ahead, its errors "
        f"were {compared(record.ratio)} those of the best naive forecast ({record.rival}).",
        f"Its {100 * level:g}% bands held {record.coverage:.0%} of those values.",
    ]
    if selection is not None and selection.n_reserved:
        evidence[-1] += " These curves played no part in choosing the model."
    elif selection is not None:
        evidence[-1] += " The same curves helped to choose the model, so expect a little less."
    return Verdict(not doubts, headline, evidence, record.forecasts)


def warning(doubts: list[str]) -> str:
    """A headline, with a sentence for each doubt."""
    first, *others = doubts
    return " ".join([f"Take care: {first}.", *(f"{x[0].upper()}{x[1:]}." for x in others)])


def _doubts(fit: Estimate | EnsembleFit, record: Record, level: float) -> Iterator[str]:
    if not (record.ratio < 1 and record.is_clear):
        how = " by more than chance" if record.ratio < 1 else ""
        yield f"the model did not beat the naive forecast{how}, so it adds little but its bands"
    if not record.is_calibrated:
        yield f"the bands have been too {'wide' if record.coverage > level else 'narrow'}"
    members = members_of(fit)
    if any(isinstance(member, Fit) and not member.convergence.ok for member in members):
        yield "the fit is imprecise, as the report's checks explain"
    if any(member.refit_due for member in members):
        yield "a refit is due"
