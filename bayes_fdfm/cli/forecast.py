"""``bayes-fdfm forecast``."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from bayes_fdfm import plots
from bayes_fdfm.cli import inputs
from bayes_fdfm.cli.report import Report, number
from bayes_fdfm.data import limits
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.readers.reader import read_cells
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, check_count, check_level
from bayes_fdfm.output import writable_folder, write_csv
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.results.future import steps_covered
from bayes_fdfm.storage import load

_FILES = ("fit.nc", "forecast.csv", "curve.png", "series.png")
_HORIZON = 12
_WIDE_RATIO = 20  # of the largest value to the smallest, beyond which a plain axis hides most


def run(options: Namespace) -> None:
    if options.horizon is not None:
        check_count("--horizon", options.horizon, 1, limits.HORIZON)
    check_level(options.level)
    given = options.given and read_cells(options.given, options.dayfirst, options.decimal)
    fit: Estimate
    if options.fit is None:
        curves, model = inputs.curves(options), inputs.model(options, options.factors)
        regressors = inputs.regressors(options, inputs.wanted(model), curves)
        out = writable_folder(options.out, (*_FILES, "report.html"))
        fit = model.fit(curves, regressors=regressors, **inputs.sampling(options))
    else:
        if options.model or options.factors or options.transform:
            raise InputError("a saved fit has its model; drop --model, --factors and --transform")
        fit, out = load(options.fit), writable_folder(options.out, (*_FILES, "report.html"))
        new = inputs.curves(options) if options.file or options.example else None
        regressors = inputs.regressors(options, inputs.wanted(fit.model, fit.fitted_curves), new)
        fit = fit if new is None else fit.update(new, regressors=regressors)
    fit.save(out / "fit.nc")
    horizon = options.horizon or max(steps_covered(fit.batch, _HORIZON, regressors), 1)
    ahead = partial(fit.forecast, horizon, regressors=regressors, random_seed=options.seed)
    made = {"forecast.csv": ahead()} | (
        {} if given is None else {"scenario.csv": ahead(given=given)}
    )
    for name, forecast in made.items():
        write_csv(forecast.to_frame(options.level, options.simultaneous), out / name)
    report = _report(fit, made["forecast.csv"], made.get("scenario.csv"), options, out)
    report.finish(out, *dict.fromkeys([*_FILES, *made]))


def _report(
    fit: Estimate, forecast: Forecast, scenario: Forecast | None, options: Namespace, out: Path
) -> Report:
    table = forecast.to_frame(options.level, options.simultaneous)
    grid = forecast.mean["grid"].to_numpy()
    shown = grid[np.unique([0, len(grid) // 2, len(grid) - 1])]
    middle = table[table["grid"] == grid[len(grid) // 2]].iloc[-1]
    when = label(times_of(forecast.mean)[-1])
    mean, lower, upper = map(number, middle[["mean", "lower", "upper"]])
    findings = [
        inputs.describe(fit.curves),
        f"At position {label(middle['grid'])}, the forecast for {when} is {mean}, with a "
        f"{100 * options.level:g}% band from {lower} to {upper}.",
    ]
    findings += [] if scenario is None else [str(scenario.scenario)]
    if isinstance(fit, Fit):
        shares = fit.variance_shares(random_seed=options.seed)
        parts = ", ".join(f"{name} {share:.1%}" for name, share in shares["share"].items())
        findings += [f"Shares of the variation over time: {parts}.", *fit.diagnose().lines()]
    findings += [f"While reading: {notes}." for notes in [fit.curves.attrs.get("notes")] if notes]

    report = Report(f"Forecast of {inputs.source_name(options)}", findings)
    report.section(
        "The forecast",
        "The bands allow for noise, for future shocks, and for doubt about the parameters.",
    )
    log = fit.model.transform == "log" and bool(fit.curves.max() > _WIDE_RATIO * fit.curves.min())
    report.figure(plots.curve_fan, forecast, 1, log=log)
    report.figure(plots.curve_fan, forecast, -1, log=log, copy=out / "curve.png")
    for position in shown:
        report.figure(
            plots.series_fan,
            forecast,
            position,
            copy=out / "series.png" if position == middle["grid"] else None,
        )
    if scenario is not None:
        report.section(
            "The scenario", "The forecast given the values in --given, beside the plain one."
        )
        for position in shown:
            report.figure(plots.scenario, scenario, forecast, position)
    report.section("The data", "Each curve is one row of the table.")
    report.figure(plots.rainbow, fit.curves, log=log)
    report.figure(
        plots.heat_map,
        fit.curves.copy(data=np.log10(fit.curves)).rename("log₁₀") if log else fit.curves,
    )
    report.section(
        "What moves the curves",
        "Each curve is the mean plus every loading times its factor. Shading is a 90% band.",
    )
    report.figure(plots.loadings, fit)
    report.figure(plots.factors, fit)
    if fit.model.dynamics.varying_scale:
        report.figure(plots.volatility, fit)
    for name in fit.effects():
        report.figure(plots.effect, fit, name)
    if isinstance(fit, Fit):
        report.table(shares)
        _checks(report, fit, options.seed)
    report.code(fit.model.to_toml())
    return report


def _checks(report: Report, fit: Fit, seed: int) -> None:
    report.section(
        "Can it be trusted?",
        "A sound model has a flat calibration plot and patternless residuals, and tables simulated "
        "from it have statistics like the data's: between lower and upper.",
    )
    for draw in (plots.pit, plots.residual_autocorrelation, plots.residuals):
        report.figure(draw, fit)
    report.table(fit.predictive_check(draws=50, random_seed=seed))
    report.section(
        "Estimates", "The posterior, and then the penalised-likelihood (EM) fit beside it."
    )
    report.table(fit.summary())
    if fit.model.loadings.free_order:
        report.figure(plots.versus_em, fit)
        report.table(fit.compare_em())
