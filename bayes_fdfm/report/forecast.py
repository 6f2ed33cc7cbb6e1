"""The report of a forecast: first what a manager needs, and last what a statistician does."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_fdfm import actuarial, plots
from bayes_fdfm.auto.selection import Selection
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.wording import are_death_rates, describe
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError
from bayes_fdfm.report import surfaces
from bayes_fdfm.report.page import Report, number
from bayes_fdfm.report.verdict import verdict
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.pooled import EnsembleFit, members_of
from bayes_fdfm.results.surface import SurfaceForecast

_WIDE_RATIO = 20  # of the largest value to the smallest, beyond which a plain axis hides most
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
    source: str,
    level: float,
    seed: int,
    out: Path,
    is_provisional: bool = False,
) -> Report:
    """It also writes ``curve.png`` and ``series.png``. An ensemble's heaviest fit explains it."""
    lead, *others = members_of(fit)
    surface = forecast if isinstance(forecast, SurfaceForecast) else None
    forecast = forecast if surface is None else surface.by_cell
    scenario = scenario.by_cell if isinstance(scenario, SurfaceForecast) else scenario
    grid = forecast.mean["grid"].to_numpy()
    curves = fit.curves
    middle = grid[len(grid) // 2]
    positive = curves.where(curves > 0)
    log = needs_log_axis(lead.model.transform, curves)
    is_sound, (headline, *evidence) = verdict(fit, level, seed, selection)
    lives = _life_expectancies(forecast)
    findings = [
        in_brief(
            domain_of(curves).position_name(middle),
            forecast.apply(lambda x: x.sel(grid=middle)),
            level,
        ),
        *(in_brief(str(life.draws.name), life, level) for life in lives[-1:]),
        *evidence,
        *([] if scenario is None else [str(scenario.scenario)]),
        *([_PROVISIONAL] if is_provisional else []),
    ]
    report = Report(f"Forecast of {source}", findings, headline, is_sound)
    report.section(
        "The forecast",
        "The bands allow for noise, for future shocks, and for doubt about the parameters.",
    )
    if surface is None:
        report.figure(plots.curve_fan, forecast, 1, log=log, lead=True)
        report.figure(plots.curve_fan, forecast, -1, log=log, copy=out / "curve.png")
    else:
        surfaces.forecast_figures(report, surface, level, out)
    shown = grid[np.unique([0, len(grid) // 2, len(grid) - 1])]
    for position in shown:
        report.figure(
            plots.series_fan,
            forecast,
            position,
            copy=out / "series.png" if position == middle else None,
        )
    if lives:
        report.section(
            "Life expectancy", "In years, at each year's own rates. The last age is open."
        )
    for life in lives:
        report.figure(plots.derived, life)
    if scenario is not None:
        report.section(
            "The scenario", "The forecast given the values in --given, beside the plain one."
        )
        for position in shown:
            report.figure(plots.scenario, scenario, forecast, position)

    notes = [f"While reading: {notes}." for notes in [curves.attrs.get("notes")] if notes]
    report.section("The data", "Each curve is one row of the table.", [describe(curves), *notes])
    if surface is None:
        report.figure(plots.rainbow, positive if log else curves, log=log)
    else:
        report.figure(plots.mean_map, curves)
    report.figure(
        plots.heat_map, curves.copy(data=np.log10(positive)).rename("log₁₀") if log else curves
    )
    if others:
        report.section(
            "The ensemble",
            f"The forecast pools {1 + len(others)} fits. The rest of this page is about the one "
            "with the most weight.",
        )
    _drivers(report, lead, seed)
    if selection is not None:
        report.section(
            "How the model was chosen",
            "To skip the search next time, pass its model.toml to --model.",
            selection.explain().splitlines(),
        )
        report.table(selection.table.drop(columns="model").set_index("step"))
    if isinstance(lead, Fit):
        _checks(report, lead, seed)
    report.code(lead.model.to_toml())
    return report


def needs_log_axis(transform: str | None, curves: xr.DataArray) -> bool:
    return transform == "log" and bool(curves.max() > _WIDE_RATIO * curves.where(curves > 0).min())


def in_brief(name: str, quantity: Derived, level: float) -> str:
    """A quantity's forecast for the first step, in a sentence."""
    lower, upper = (number(float(limit[0])) for limit in quantity.band(level).values())
    return (
        f"For {label(times_of(quantity.mean)[0])}, {name} is forecast at "
        f"{number(float(quantity.mean[0]))}, with a {100 * level:g}% band from {lower} to {upper}."
    )


def _life_expectancies(forecast: Forecast) -> list[Derived]:
    """At the first age and at 65, if these are death rates."""
    ages = forecast.mean.indexes["grid"]
    found = []
    for age in ages[ages.isin([ages[0], 65])] if are_death_rates(forecast.history) else ():
        with suppress(InputError):  # as when a model without a transform gives negative rates
            found.append(actuarial.life_expectancy(forecast, age))
    return [life for life in found if isinstance(life, Derived)]


def _drivers(report: Report, fit: Estimate, seed: int) -> None:
    shares = fit.variance_shares(random_seed=seed)["share"].items() if isinstance(fit, Fit) else []
    parts = ", ".join(f"{share:.1%} from {name}" for name, share in shares)
    report.section(
        "What moves the curves",
        "Each curve is the mean plus every loading times its factor. Shading is a 90% band.",
        [f"Shares of the variation over time: {parts}."] if parts else [],
    )
    surfaces.loading_figures(report, fit)
    report.figure(plots.factors, fit)
    if fit.model.dynamics.varying_scale:
        report.figure(plots.volatility, fit)
    for name in fit.effects():
        report.figure(plots.effect, fit, name)


def _checks(report: Report, fit: Fit, seed: int) -> None:
    report.section(
        "Checks of the model",
        "A sound model has a flat calibration plot and patternless residuals, and tables simulated "
        "from it have statistics like the data's: between lower and upper. For a --model file to "
        "alter, take model.toml or the specification below.",
        fit.diagnose().lines(),
    )
    for draw in (plots.pit, plots.residual_autocorrelation, plots.residuals):
        report.figure(draw, fit)
    report.table(fit.predictive_check(draws=50, random_seed=seed))
    report.section(
        "Estimates", "The posterior, and then the penalised-likelihood (EM) fit beside it."
    )
    report.table(fit.summary(), folded="Every parameter")
    if fit.model.loadings.free_order:
        report.figure(plots.versus_em, fit)
        report.table(fit.compare_em(), folded="EM and the posterior")
