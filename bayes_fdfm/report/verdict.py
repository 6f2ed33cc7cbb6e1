"""Whether to trust a forecast, in words."""

from collections.abc import Iterator

from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.errors import InputError
from bayes_fdfm.evaluation.record import Record, track_record
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.pooled import EnsembleFit, members_of


def verdict(
    fit: Estimate | EnsembleFit, level: float, seed: int, selection: Selection | None
) -> tuple[bool, list[str]]:
    """Whether all is well; and a headline, followed by the evidence."""
    try:
        record = track_record(fit, level, seed, None if selection is None else selection.n_reserved)
    except InputError as error:
        return False, [
            "Take care: the forecast is untested.",
            f"A test on the latest curves failed: {error}",
        ]
    doubts = list(_doubts(fit, record, level))
    headline = (
        f"Take care: {'; '.join(doubts)}."
        if doubts
        else "The forecast can be trusted, if the future is like the past."
    )
    change = f"{abs(1 - record.ratio):.0%} {'smaller' if record.ratio < 1 else 'larger'}"
    evidence = [
        f"On the latest {record.n_tested} curves, a step ahead, its errors were {change} than "
        f"those of the best naive forecast, {record.rival}.",
        f"Its {100 * level:g}% bands held {record.coverage:.0%} of those values.",
    ]
    if selection is not None and selection.n_reserved:
        evidence[-1] += " These curves played no part in choosing the model."
    elif selection is not None:
        evidence[-1] += " The same curves helped to choose the model, so expect a little less."
    return not doubts, [headline, *evidence]


def _doubts(fit: Estimate | EnsembleFit, record: Record, level: float) -> Iterator[str]:
    if not (record.ratio < 1 and record.is_clear):
        how = " by more than chance" if record.ratio < 1 else ""
        yield f"the model did not beat the naive forecast{how}, so its use is in its bands"
    if not record.is_calibrated:
        yield f"the bands have been too {'wide' if record.coverage > level else 'narrow'}"
    members = members_of(fit)
    if any(isinstance(member, Fit) and not member.convergence.ok for member in members):
        yield "the fit is imprecise, as the checks below explain"
    if any(member.refit_due for member in members):
        yield "a refit is due"
