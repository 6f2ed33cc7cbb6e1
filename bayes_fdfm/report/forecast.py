"""The report of a forecast: first what a manager needs, and last what a statistician does."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayes_fdfm import actuarial, plots
from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.screening import in_words
from bayes_fdfm.data.wording import are_death_rates
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError
from bayes_fdfm.report import sections
from bayes_fdfm.report.chart_data import Subject, needs_log_axis
from bayes_fdfm.report.page import Report, number, save_picture
from bayes_fdfm.report.verdict import verdict
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import EnsembleFit, members_of
from bayes_fdfm.results.surface import SurfaceForecast
from bayes_fdfm.words import sentences

_PROVISIONAL = (
    "These results are from a quick, approximate fit. The command replaces them if its full fit, "
    "by NUTS, runs to the end."
)


def forecast_report(
    fit: Estimate | EnsembleFit,
    forecast: Forecast,
    scenario: Forecast | None,
    selection: Selection | None,
    *,
    table: pd.DataFrame,
    source: str,
    level: float,
    seed: int,
    out: Path,
    is_provisional: bool = False,
) -> Report:
    """It also writes ``curve.png`` and ``series.png``. An ensemble's heaviest fit explains it."""
    lead, *others = members_of(fit)
    transform = lead.model.transform
    save_pictures(forecast, transform, out)
    forecast = _by_cell(forecast)
    is_sound, headline, evidence, tested = verdict(fit, level, seed, selection)
    findings = [
        *evidence,
        *([f"The model set aside {in_words(aside)}."] if len(aside := lead.set_aside) else []),
        *([] if scenario is None else [str(scenario.scenario)]),
        *([_PROVISIONAL] if is_provisional else []),
    ]
    report = Report(f"Forecast of {source}", findings, headline, is_sound)
    supposed = None if scenario is None else _by_cell(scenario)
    subject = Subject(source, forecast, table, "forecast.csv", transform, tested, supposed)
    sections.forecasts(report, [subject], level)
    _life_expectancies(report, forecast, level)
    sections.data(report, fit.curves, transform)
    sections.factors(report, lead, seed)
    _model(report, lead, len(others), selection)
    if isinstance(lead, Fit):
        _checks(report, lead, seed)
    return report


def save_pictures(forecast: Forecast, transform: str | None, out: Path) -> None:
    """``curve.png`` has the last step, and ``series.png`` a position near the middle over time."""
    flat = _by_cell(forecast)
    grid = flat.mean["grid"].to_numpy()
    log = flat is forecast and needs_log_axis(transform, forecast.history)
    save_picture(out / "curve.png", forecast.plot, -1, None, log=log)
    save_picture(out / "series.png", flat.plot, -1, grid[len(grid) // 2])


def _by_cell(forecast: Forecast) -> Forecast:
    return forecast.by_cell if isinstance(forecast, SurfaceForecast) else forecast


def _life_expectancies(report: Report, forecast: Forecast, level: float) -> None:
    """At the first age and at 65, if these are death rates."""
    ages = forecast.mean.indexes["grid"]
    found = []
    for age in ages[ages.isin([ages[0], 65])] if are_death_rates(forecast.history) else ():
        with suppress(InputError):  # as when a model without a transform gives negative rates
            found.append(actuarial.life_expectancy(forecast, age))
    if lives := [life for life in found if isinstance(life, Derived)]:
        report.section(
            "Life expectancy",
            "It is in years, at each year's own death rates. The last age includes all above it.",
            [_in_brief(life, level) for life in lives],
        )
    for life in lives:
        report.figure(plots.derived, life)


def _in_brief(quantity: Derived, level: float) -> str:
    """Its forecast for the last step, in a sentence."""
    lower, upper = (number(float(limit[-1])) for limit in quantity.band(level).values())
    return (
        f"For {label(times_of(quantity.mean)[-1])}, {quantity.draws.name} is forecast at "
        f"{number(float(quantity.median[-1]))}, with a {100 * level:g}% band from {lower} to "
        f"{upper}."
    )


def _model(report: Report, lead: Estimate, n_others: int, selection: Selection | None) -> None:
    text = "To use this model again, save its file, which is below, and pass that to --model."
    if n_others:
        text = (
            f"The forecast pools {1 + n_others} fits. The factors above, this description and the "
            f"checks below are of the one with the most weight. {text}"
        )
    reasons = () if selection is None else selection.reasons()
    report.section(
        "The model", text, [*sentences(lead.model, lead.batch.assembly.setting), *reasons]
    )
    if selection is not None:
        tried = selection.table.drop(columns="model").set_index("step")
        report.table(tried, folded="Every candidate that was tried")
    report.code(lead.model.to_toml())


def _checks(report: Report, fit: Fit, seed: int) -> None:
    report.section(
        "Checks of the model",
        "This section is for a statistician. If the model is sound, the calibration plot is flat "
        "and the residuals have no pattern. The table sets statistics of the data beside the range "
        "that they have in data simulated from the model.",
        fit.diagnose().lines(),
    )
    for draw in (plots.pit, plots.residual_autocorrelation, plots.residuals):
        report.figure(draw, fit)
    if fit.model.loadings.free_order:
        report.figure(plots.versus_em, fit)
    report.table(fit.predictive_check(draws=50, random_seed=seed))
    report.table(fit.summary(), folded="The estimate of every parameter")
    if fit.model.loadings.free_order:
        report.table(fit.compare_em(), folded="The same beside the maximum-likelihood (EM) fit")
