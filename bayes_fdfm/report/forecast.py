"""The report of a forecast: first what a manager needs, and last what a statistician does."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayes_fdfm import plots
from bayes_fdfm.auto.portfolio import Variant
from bayes_fdfm.errors import InputError
from bayes_fdfm.evaluation.record import Score
from bayes_fdfm.evaluation.verdict import Verdict
from bayes_fdfm.examine.screening import in_words
from bayes_fdfm.report import sections
from bayes_fdfm.report.chart_data import Subject, needs_log_axis
from bayes_fdfm.report.mortality import Basis, add_evidence, add_life_expectancies, has_a_basis
from bayes_fdfm.report.page import Report, save_picture
from bayes_fdfm.report.peaks import PEAKS, peak_section
from bayes_fdfm.results.diagnosis import lines_by_part
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import table_of
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.totals import TOTAL
from bayes_fdfm.table.wording import are_death_rates
from bayes_fdfm.words import phrases, sentences

FORECAST, SCENARIO, TOTAL_FILE = "forecast.csv", "scenario.csv", "total.csv"
_PROVISIONAL = (
    "These results are from a quick, approximate fit. The command replaces them if its full fit, "
    "by NUTS, runs to the end."
)


def forecast_report(
    fit: Fitted,
    forecasts: Mapping[str, Forecast],
    tables: Mapping[str, pd.DataFrame],
    verdict: Verdict,
    *,
    source: str,
    level: float,
    seed: int,
    out: Path,
    basis: Basis | None = None,
    is_provisional: bool = False,
) -> Report:
    """The report on `forecasts` and their `tables`, which are by the names of their files.

    It also writes ``curve.png`` and ``series.png``, of the total if there is one.
    """
    forecast, total, scenario = (
        forecasts[FORECAST],
        forecasts.get(TOTAL_FILE),
        forecasts.get(SCENARIO),
    )
    lead = fit.leaves[0]
    save_pictures(total or forecast, lead.model.transform, out)
    findings = [
        *verdict.evidence,
        *forecast.notes,
        *([f"Note that {caveat}."] if total and (caveat := forecast.total_caveat()) else []),
        *([f"The model set aside {in_words(aside)}."] if len(aside := fit.set_aside) else []),
        *([] if scenario is None else [str(scenario.scenario)]),
        *([_PROVISIONAL] if is_provisional else []),
    ]
    subject = f"{len(forecast.series)} series in {source}" if forecast.series else source
    report = Report(f"Forecast of {subject}", findings, verdict.headline, verdict.ok)
    about = "The total's band allows for how far the series' errors have gone together."
    records = {name: scores[0] for name, scores in verdict.scores.items()}
    subjects = list(_subjects(fit, forecasts, tables, records, source))
    sections.forecasts(report, subjects, level, about if total else "")
    if PEAKS in tables:
        peak_section(report, tables[PEAKS], level)
    add_life_expectancies(report, forecast, level)
    if basis is not None:
        basis.add_to(report, fit)
    if forecast.series:
        _each_series(report, fit, records, level)
    else:
        sections.data(report, fit.table, lead.model.transform)
        sections.factors(report, lead, seed)
        _model(report, fit)
    return report


def total_of(forecast: Forecast) -> Forecast | None:
    """The total of several series; but not of rates, nor where a series is already called that."""
    first, *_ = apart(table_of(forecast.history)).values()
    if TOTAL not in forecast.series and not are_death_rates(first):
        with suppress(InputError):
            return forecast.total()
    return None


def _subjects(
    fit: Fitted,
    forecasts: Mapping[str, Forecast],
    tables: Mapping[str, pd.DataFrame],
    records: Mapping[str, Score],
    source: str,
) -> Iterator[Subject]:
    """The subjects of the report: any total, and then each series."""
    tested = {name: record.forecasts for name, record in records.items()}
    forecast, scenario = forecasts[FORECAST], forecasts.get(SCENARIO)
    if total := forecasts.get(TOTAL_FILE):
        own = table_of(total.mean), table_of(total.history), tables[TOTAL_FILE]
        yield Subject(
            TOTAL, *own, TOTAL_FILE, None, tested.get(TOTAL), scenario and scenario.total()
        )
    history = apart(table_of(forecast.history))
    rows = tables[FORECAST]
    by_series = dict(iter(rows.groupby(SERIES))) if forecast.series else {"": rows}
    for name, future in apart(table_of(forecast.mean), from_first_value=False).items():
        supposed = scenario.sel(series=name) if scenario and name else scenario
        transform = fit.leaves_for(name)[0].model.transform
        own = future, history[name], by_series[name]
        yield Subject(name or source, *own, FORECAST, transform, tested.get(name), supposed)


def save_pictures(forecast: Forecast, transform: str | None, out: Path) -> None:
    """``curve.png`` has the last step, and ``series.png`` a position near the middle over time."""
    cells = forecast.domain.within_series
    middle = {axis.name: x[len(x) // 2] for axis, x in zip(cells.axes, cells.columns, strict=True)}
    log = GRID in middle and needs_log_axis(transform, table_of(forecast.history))
    save_picture(out / "curve.png", forecast.plot, -1, None, log=log)
    save_picture(out / "series.png", forecast.plot, -1, middle.get(GRID, middle))


def _each_series(report: Report, fit: Fitted, records: Mapping[str, Score], level: float) -> None:
    report.section(
        "How each series did",
        "These figures are from the same test, one step ahead. Where the ratio is below 1, the "
        "model's errors were smaller than those of the best naive forecast.",
        [f"{name} could not be fitted: {why}" for name, why in fit.unfitted.items()],
    )
    rows = {
        name: {
            "ratio of errors": f"{record.ratio:.2f}",
            "naive forecast": record.rival,
            f"{100 * level:g}% bands held": f"{record.coverage:.0%}",
        }
        for name, record in records.items()
    }
    if rows:
        report.table(pd.DataFrame(rows).T)
    batches = {name: fit.leaves_for(name)[0].batch for name in fit.table.domain.series}
    models = pd.DataFrame(
        {name: phrases(x.model, x.assembly.setting) for name, x in batches.items()}
    )
    report.table(models.T, folded="Each series' model")


def _model(report: Report, fit: Fitted) -> None:
    lead = fit.leaves[0]
    text = "To use this model again, save its file, which is below, and pass that to --model."
    if len(fit.parts) > 1:
        text = (
            f"The forecast pools {len(fit.parts)} fits. The factors above, this description and "
            f"the checks below are of the factor model with the most weight. {text}"
        )
    report.section("The model", text, list(sentences(lead.model, lead.batch.assembly.setting)))
    if isinstance(fit, EnsembleFit) and not any(member.parts for member in fit.members):
        variants = list(map(Variant, (x.model for x in cast(Any, fit.members)), fit.windows))
        weights = [f"{weight:.0%}" for weight in fit.weights]
        report.table(pd.DataFrame({"weight": weights}, [x.in_words(variants[0]) for x in variants]))
    report.code(lead.model.to_toml())


def checks_of(fit: Fitted, seed: int) -> list[dict[str, Any]]:
    """The report's last sections, for a statistician. They hold until the next fit."""
    report = Report("", [])
    if has_a_basis(fit.table):
        add_evidence(report, fit, seed)
    if fit.has_posterior:
        _checks(report, fit, seed)
    return report.sections


def _checks(report: Report, whole: Fitted, seed: int) -> None:
    """The checks of the leading fit if it is of the whole table, or else of the imprecise ones."""
    fit = whole.leaves[0]
    if fit.table.domain.series != whole.table.domain.series:
        faulty = {name: part for name, part in whole.parts.items() if not part.is_sound}
        if lines := lines_by_part({name: part.diagnose() for name, part in faulty.items()}):
            report.section("Checks of the models", "This section is for a statistician.", lines)
        return
    report.section(
        "Checks of the model",
        "This section is for a statistician. If the model is sound, the calibration plot is flat "
        "and the residuals have no pattern. The table sets statistics of the data beside the range "
        "that they have in data simulated from the model. These checks are made once for each fit, "
        f"and have the curves up to {label(fit.table.times[-1])}.",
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
