"""The report on several series: their total, how each did, and each one's forecast."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import pandas as pd

from bayes_fdfm import actuarial
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.screening import in_words
from bayes_fdfm.data.totals import TOTAL
from bayes_fdfm.data.wording import are_death_rates
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, counted, enumerated, listing
from bayes_fdfm.evaluation.record import Record
from bayes_fdfm.group.record import track_records
from bayes_fdfm.report import sections
from bayes_fdfm.report.chart_data import Subject
from bayes_fdfm.report.forecast import save_pictures
from bayes_fdfm.report.page import Report
from bayes_fdfm.report.verdict import warning
from bayes_fdfm.results.common import SeriesFit
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.joint import JointForecast
from bayes_fdfm.results.pooled import members_of
from bayes_fdfm.words import phrases

_PENSION_AGE = 65
_MOST_NAMED = 3  # series in one sentence of the headline


def group_report(
    fit: GroupFit,
    forecasts: Mapping[str, Forecast],
    tables: Mapping[str, pd.DataFrame],
    *,
    source: str,
    level: float,
    seed: int,
    n_reserved: int,
    out: Path,
) -> Report:
    """`forecasts` and their `tables` are by the names of their files.

    It also writes ``curve.png`` and ``series.png``, of the total if there is one.
    """
    try:
        records = track_records(fit, level, seed, n_reserved)
        evidence = list(_evidence(fit, records, level))
    except InputError as error:
        records = {}
        evidence = [f"A test on the latest curves failed: {error}"]
    doubts = list(_doubts(fit, records, level))
    headline = "The forecasts can be trusted, if the future is like the past."
    if doubts:
        headline = warning(doubts)
    forecast = cast(JointForecast, forecasts["forecast.csv"])
    total = forecasts.get("total.csv")
    if total and (caveat := forecast.total_caveat()):
        evidence.append(f"Note that {caveat}.")
    for name in fit:
        if len(aside := _fits(fit, name)[0].set_aside):
            evidence.append(f"For {name}, the model set aside {in_words(aside)}.")
    report = Report(f"Forecast of {len(fit)} series in {source}", evidence, headline, not doubts)

    save_pictures(total or forecast, _transform(fit, fit.series[0]), out)
    about = "The total's band allows for how far the series' errors have gone together."
    subjects = list(_subjects(fit, forecasts, tables, records))
    sections.forecasts(report, subjects, level, about if total else "")
    _life_expectancies(report, forecast, level)

    report.section(
        "How each series did",
        "These figures are from the same test. Where the ratio is below 1, the model's errors were "
        "smaller than those of the best naive forecast.",
        [f"{name} could not be fitted: {why}" for name, why in fit.failures.items()],
    )
    if records:
        report.table(_table(records, level))
    report.table(_models(fit), folded="Each series' model")
    return report


def total_of(forecast: JointForecast) -> Forecast | None:
    """None for rates, and where a series is already the total of the others."""
    if TOTAL in forecast.series or are_death_rates(forecast.sel(series=forecast.series[0]).history):
        return None
    with suppress(InputError):
        return forecast.total()
    return None


def _subjects(
    fit: GroupFit,
    forecasts: Mapping[str, Forecast],
    tables: Mapping[str, pd.DataFrame],
    records: Mapping[str, Record],
) -> Iterator[Subject]:
    """Any total, and then each series."""
    tested = {name: record.forecasts for name, record in records.items()}
    joint = cast(JointForecast, forecasts["forecast.csv"])
    scenario = cast(JointForecast | None, forecasts.get("scenario.csv"))
    if total := forecasts.get("total.csv"):
        supposed = scenario.total() if scenario else None
        table = tables["total.csv"]
        yield Subject(TOTAL, total, table, "total.csv", None, tested.get(TOTAL), supposed)
    for name, table in tables["forecast.csv"].groupby(SERIES, sort=False):
        supposed = scenario.sel(series=name) if scenario else None
        own = joint.sel(series=name)
        transform = _transform(fit, name)
        yield Subject(name, own, table, "forecast.csv", transform, tested.get(name), supposed)


def _fits(fit: GroupFit, name: str) -> list[Any]:
    """Those behind one series' forecast, with the one that explains it first."""
    own = fit[name]
    parts = [own.common, own.departure] if isinstance(own, SeriesFit) else [own]
    return [member for part in parts for member in members_of(part)]


def _transform(fit: GroupFit, name: str) -> str | None:
    return _fits(fit, name)[0].model.transform


def _evidence(fit: GroupFit, records: Mapping[str, Record], level: float) -> Iterator[str]:
    if own := [record for name, record in records.items() if name in fit.series]:
        n_better = sum(record.ratio < 1 for record in own)
        which = "every series" if n_better == len(own) else f"{n_better} of the {len(own)} series"
        yield (
            f"In a test on the latest {counted(own[0].n_tested, 'curve')}, one step ahead, the "
            f"errors were smaller than those of the best naive forecast for {which}."
        )
        coverage = fmean(record.coverage for record in own)
        yield f"The {100 * level:g}% bands held {coverage:.0%} of the values."
    if TOTAL in records and TOTAL not in fit.series:
        yield f"The total's bands held {records[TOTAL].coverage:.0%}."


def _doubts(fit: GroupFit, records: Mapping[str, Record], level: float) -> Iterator[str]:
    def imprecise(name: str) -> bool:
        return any(isinstance(x, Fit) and not x.convergence.ok for x in _fits(fit, name))

    amiss = {name: x.coverage for name, x in records.items() if not x.is_calibrated}
    concerns = {
        "no fit could be made for": list(fit.failures),
        "the forecast is untested for": [name for name in fit if name not in records],
        "the naive forecast was better for": [k for k, x in records.items() if not x.ratio < 1],
        "the bands have been too narrow for": [k for k, held in amiss.items() if held < level],
        "the bands have been too wide for": [k for k, held in amiss.items() if held > level],
        "the fit is imprecise for": list(filter(imprecise, fit)),
        "a refit is due for": [k for k in fit if any(x.refit_due for x in _fits(fit, k))],
    }
    for concern, names in concerns.items():
        if len(names) > _MOST_NAMED:
            yield f"{concern} {listing(names, _MOST_NAMED)}"
        elif names:
            yield f"{concern} {enumerated(names)}"


def _table(records: Mapping[str, Record], level: float) -> pd.DataFrame:
    rows = {
        name: {
            "ratio of errors": f"{record.ratio:.2f}",
            "naive forecast": record.rival,
            f"{100 * level:g}% bands held": f"{record.coverage:.0%}",
        }
        for name, record in records.items()
    }
    return pd.DataFrame(rows).T


def _models(fit: GroupFit) -> pd.DataFrame:
    batches = {name: _fits(fit, name)[0].batch for name in fit}
    return pd.DataFrame({k: phrases(x.model, x.assembly.setting) for k, x in batches.items()}).T


def _life_expectancies(report: Report, forecast: JointForecast, level: float) -> None:
    first = forecast.sel(series=forecast.series[0]).history
    if not are_death_rates(first) or _PENSION_AGE not in forecast.mean.indexes["grid"]:
        return
    with suppress(InputError):  # as when the series end at different ages
        years = cast(Derived, actuarial.life_expectancy(forecast, _PENSION_AGE))
        summary = years.band(level).assign(forecast=years.median)[["forecast", "lower", "upper"]]
        report.section(
            "Life expectancy",
            f"In years at age {_PENSION_AGE}, at the rates of {label(times_of(summary)[-1])}, with "
            f"a {100 * level:g}% band. The last age includes all above it.",
        )
        report.table(summary.isel(time=-1, drop=True).to_dataframe([SERIES]))
