"""Whether to trust a forecast, in words. Each of several series is judged as one alone is."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from bayes_fdfm.errors import InputError, compared, counted, enumerated, listing
from bayes_fdfm.evaluation.record import Record, track_records
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.table.totals import TOTAL

_MOST_NAMED = 3  # series in one sentence of the headline


class Verdict(NamedTuple):
    """The judgement, and by series the `records` that it rests on."""

    is_sound: bool
    headline: str
    evidence: list[str]
    records: dict[str, Record]


def verdict(fit: Fitted, level: float, seed: int, n_reserved: int | None) -> Verdict:
    """The verdict on a fit, from a test on the latest curves.

    `n_reserved` of them were kept from the search, if there was one.
    """
    try:
        records = track_records(fit, level, seed, n_reserved or 0)
    except InputError as error:
        evidence = [f"A test on the latest curves failed: {error}"]
        return Verdict(False, "Take care: the forecast is untested.", evidence, {})
    names = list(fit.table.domain.by_series)
    evidence = list(_evidence([records[name] for name in names if name in records], level))
    if evidence and n_reserved:
        evidence[-1] += " These curves played no part in choosing the model."
    elif evidence and n_reserved is not None:
        evidence[-1] += " The same curves helped to choose the model, so expect a little less."
    if TOTAL in records and TOTAL not in names:
        evidence.append(f"The total's bands held {records[TOTAL].coverage:.0%}.")
    doubts: dict[str, list[str]] = {}
    for name in dict.fromkeys([*fit.unfitted, *names, *records]):
        leaves = fit.leaves_for(name) if name in names else []
        own = _doubts(records.get(name), leaves, level)
        for doubt in ["no fit could be made{}"] if name in fit.unfitted else own:
            doubts.setdefault(doubt, []).append(name)
    headline = "The forecast can be trusted, if the future is like the past."
    if doubts:
        first, *others = (doubt.format(_for(series)) for doubt, series in doubts.items())
        headline = " ".join([f"Take care: {first}.", *(f"{x[0].upper()}{x[1:]}." for x in others)])
    return Verdict(not doubts, headline, evidence, records)


def _evidence(records: list[Record], level: float) -> Iterator[str]:
    if not records:
        return
    first, *others = records
    finding = (
        f"its errors were {compared(first.ratio)} those of the best naive forecast ({first.rival})"
    )
    if others:
        n_better = sum(record.ratio < 1 for record in records)
        which = (
            "every series"
            if n_better == len(records)
            else f"{n_better} of the {len(records)} series"
        )
        finding = f"its errors were smaller than those of the best naive forecast for {which}"
    yield f"In a test on the latest {counted(first.n_tested, 'curve')}, one step ahead, {finding}."
    coverage = fmean(x.coverage for x in records)
    yield f"Its {100 * level:g}% bands held {coverage:.0%} of those values."


def _doubts(record: Record | None, leaves: list[Estimate], level: float) -> Iterator[str]:
    """Each doubt about one series, with a place for the names of those that it concerns."""
    if record is None:
        yield "the forecast is untested{}"
    elif not (record.ratio < 1 and record.is_clear):
        how = " by more than chance" if record.ratio < 1 else ""
        yield f"the model did not beat the naive forecast{how}{{}}, so it adds little but its bands"
    if record is not None and not record.is_calibrated:
        yield f"the bands have been too {'wide' if record.coverage > level else 'narrow'}{{}}"
    if not all(leaf.is_sound for leaf in leaves):
        yield "the fit is imprecise{}, as the report's checks explain"
    if any(leaf.refit_due for leaf in leaves):
        yield "a refit is due{}"


def _for(series: list[str]) -> str:
    if series == [""]:
        return ""
    return (
        f" for {listing(series, _MOST_NAMED) if len(series) > _MOST_NAMED else enumerated(series)}"
    )
