"""The report on several series: their total, how each did, and each one's forecast."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayes_fdfm import actuarial, plots
from bayes_fdfm.auto.words import phrases
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.wording import are_death_rates
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.evaluation.joint_origins import TOTAL
from bayes_fdfm.evaluation.record import Record
from bayes_fdfm.group.record import track_records
from bayes_fdfm.plots import style
from bayes_fdfm.report.forecast import in_brief, needs_log_axis
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.common import SeriesFit
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.joint import JointForecast
from bayes_fdfm.results.pooled import members_of

_PENSION_AGE = 65


def group_report(
    fit: GroupFit,
    forecast: JointForecast,
    total: Forecast | None,
    *,
    source: str,
    level: float,
    seed: int,
    n_reserved: int,
    out: Path,
) -> Report:
    """It also writes ``curve.png`` and ``series.png``, of the total if there is one."""
    try:
        records = track_records(fit, level, seed, n_reserved)
        evidence = list(_evidence(fit, records, level))
    except InputError as error:
        records = {}
        evidence = [f"A test on the latest curves failed: {error}"]
    shown = forecast if total is None else total
    grid = shown.mean["grid"].to_numpy()
    middle = grid[len(grid) // 2]
    if total is not None:
        name = f"the total at {domain_of(total.mean).position_name(middle)}"
        evidence.insert(0, in_brief(name, total.apply(lambda x: x.sel(grid=middle)), level))
    doubts = list(_doubts(fit, records))
    headline = "The forecasts can be trusted, if the future is like the past."
    if doubts:
        headline = f"Take care: {'; '.join(doubts)}."
    report = Report(f"Forecast of {len(fit)} series in {source}", evidence, headline, not doubts)

    log = _needs_log_axis(fit, fit.series[0])
    report.figure(_drawn, shown, 1, None, log=log, lead=True)
    if total is None:
        report.section("All the series", "Each line is a forecast's mean, within its 90% band.")
    else:
        report.section(
            "The total", "Its bands allow for how far the series' errors have gone together."
        )
    report.figure(_drawn, shown, -1, None, log=log, copy=out / "curve.png")
    report.figure(_drawn, shown, -1, middle, copy=out / "series.png")
    _life_expectancies(report, forecast, level)

    report.section(
        "How each series did",
        "Each forecast was made a step ahead, by a quick fit that had not seen the tested curves. "
        "An error below 1 is smaller than that of the best naive forecast.",
        [f"{name} could not be fitted: {why}" for name, why in fit.failures.items()],
    )
    if records:
        report.table(_table(records, level))
    report.table(_models(fit), folded="Each series' model")
    report.section("Each series", "The last step of its forecast, beside its latest curve.")
    for name in fit:
        report.figure(_titled, forecast.sel(series=name), name, log=_needs_log_axis(fit, name))
    return report


def total_of(forecast: JointForecast) -> Forecast | None:
    """None for rates, and where a series is already the total of the others."""
    if TOTAL in forecast.series or are_death_rates(forecast.sel(series=forecast.series[0]).history):
        return None
    with suppress(InputError):
        return forecast.total()
    return None


def _drawn(forecast: Forecast, step: int, position: Any, ax: Any) -> Any:
    return forecast.plot(step, position, ax)


def _titled(forecast: Forecast, name: str, ax: Any) -> Any:
    plots.curve_fan(forecast, -1, ax)
    ax.set_title(style.plain(f"{name}: {label(times_of(forecast.mean)[-1])}"), loc="left")
    return style.legend(ax)


def _fits(fit: GroupFit, name: str) -> list[Any]:
    """Those behind one series' forecast, with the one that explains it first."""
    own = fit[name]
    parts = [own.common, own.departure] if isinstance(own, SeriesFit) else [own]
    return [member for part in parts for member in members_of(part)]


def _needs_log_axis(fit: GroupFit, name: str) -> bool:
    return needs_log_axis(_fits(fit, name)[0].model.transform, fit[name].curves)


def _evidence(fit: GroupFit, records: Mapping[str, Record], level: float) -> Iterator[str]:
    own = pd.DataFrame([record for name, record in records.items() if name in fit.series])
    if len(own):
        yield (
            f"On the latest {own['n_tested'].max()} curves, a step ahead, the errors of "
            f"{(own['ratio'] < 1).sum()} of {len(own)} series were smaller than those of the best "
            f"naive forecast. Their {100 * level:g}% bands held {own['coverage'].mean():.0%} of "
            "the values."
        )
    if TOTAL in records and TOTAL not in fit.series:
        yield f"The total's bands held {records[TOTAL].coverage:.0%}."


def _doubts(fit: GroupFit, records: Mapping[str, Record]) -> Iterator[str]:
    def imprecise(name: str) -> bool:
        return any(isinstance(x, Fit) and not x.convergence.ok for x in _fits(fit, name))

    concerns = {
        "no fit could be made for": list(fit.failures),
        "the forecast is untested for": [name for name in fit if name not in records],
        "the naive forecast was better for": [k for k, x in records.items() if not x.ratio < 1],
        "the bands missed their level for": [k for k, x in records.items() if not x.is_calibrated],
        "the fit is imprecise for": list(filter(imprecise, fit)),
        "a refit is due for": [k for k in fit if any(x.refit_due for x in _fits(fit, k))],
    }
    return (f"{concern} {listing(names, 3)}" for concern, names in concerns.items() if names)


def _table(records: Mapping[str, Record], level: float) -> pd.DataFrame:
    rows = {
        name: {
            "error over the naive forecast's": f"{record.ratio:.2f}",
            "naive forecast": record.rival,
            f"{100 * level:g}% bands held": f"{record.coverage:.0%}",
        }
        for name, record in records.items()
    }
    return pd.DataFrame(rows).T


def _models(fit: GroupFit) -> pd.DataFrame:
    return pd.DataFrame({name: phrases(_fits(fit, name)[0].model) for name in fit}).T


def _life_expectancies(report: Report, forecast: JointForecast, level: float) -> None:
    first = forecast.sel(series=forecast.series[0]).history
    if not are_death_rates(first) or _PENSION_AGE not in forecast.mean.indexes["grid"]:
        return
    with suppress(InputError):  # as when the series end at different ages
        years = cast(Derived, actuarial.life_expectancy(forecast, _PENSION_AGE))
        summary = years.band(level).assign(forecast=years.mean)[["forecast", "lower", "upper"]]
        report.section(
            "Life expectancy",
            f"In years at age {_PENSION_AGE}, at the rates of {label(times_of(summary)[-1])}, with "
            f"a {100 * level:g}% band. The last age is open.",
        )
        report.table(summary.isel(time=-1, drop=True).to_dataframe([SERIES]))
