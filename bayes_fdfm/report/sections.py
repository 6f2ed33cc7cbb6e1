"""The sections that several kinds of report share."""

import numpy as np

from bayes_fdfm import plots
from bayes_fdfm.diagnostics.checks import variance_shares
from bayes_fdfm.errors import enumerated
from bayes_fdfm.report import chart_data
from bayes_fdfm.report.chart_data import Subject, needs_log_axis
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import describe


def forecasts(report: Report, subjects: list[Subject], level: float, text: str = "") -> None:
    """Add the forecasts to the report: their charts, how the recent ones fared, and their table."""
    first = subjects[0].future
    report.numbers |= chart_data.of_forecasts(subjects, level)
    report.numbers["position"] = usual_position(subjects[0].history, first.domain)
    n_steps = len(report.numbers["series"][0]["times"])
    if n_steps < len(first):
        text += f" This page has room for {n_steps} of the {len(first)} steps; the files have all."
    report.section(
        "The forecast",
        f"Each value should lie in its band with a chance of {100 * level:g}%. Point at a chart to "
        f"read its values. {text}",
        controls=["series", "step", "position"],
    )
    if len(first.domain.sides) == 2:
        report.charts("map", "bandMap", "curve", "crossing", "overTime")
    else:
        report.charts("timeline", "curve", "overTime")
    report.forecast_table()

    if any(subject.tested is not None for subject in subjects):
        is_one_series = "readings" in report.numbers["series"][0]["past"]
        report.section(
            "How recent forecasts fared",
            "The model was fitted again without the latest curves, and then forecast each in turn.",
            controls=["series", "tested" if is_one_series else "position"],
        )
        report.charts("tested")


def usual_position(curves: Table, cells: Domain) -> int:
    """Which position to show first: the middle one of those that lately had the most values."""
    counts = curves[-chart_data.LEAST_PAST :].on(cells).observed.sum(axis=0)
    fullest = np.flatnonzero(counts >= 0.8 * counts.max())
    return int(fullest[len(fullest) // 2])


def data(report: Report, curves: Table, transform: str | None) -> None:
    """The curves themselves, and how they were read."""
    notes = [f"While reading: {curves.notes}."] if curves.notes else []
    report.section("The data", f"There are {describe(curves)}", notes)
    if len(curves.domain.sides) == 2:
        report.figure(plots.mean_map, curves)
        report.figure(plots.heat_map, curves)
        return
    log = needs_log_axis(transform, curves)
    report.figure(plots.rainbow, curves.with_gaps(log & (curves.values <= 0)), log=log)
    report.numbers["curves"] = chart_data.of_curves(curves, transform)
    report.charts("heatMap")


def factors(report: Report, fit: Estimate, seed: int) -> None:
    """What each factor does to the curve, and how it has moved."""
    few, rng = fit.batch.thinned(chart_data.DRAWS), np.random.default_rng(seed)
    shares = (
        variance_shares(few, fit.factor_names, 0.9, rng)["share"].items()
        if isinstance(fit, Fit)
        else []
    )
    parts = [f"{share:.1%} from {name}" for name, share in shares]
    report.section(
        "What moves the curves",
        "Each curve is an average shape, plus a few factors that change over time. Each factor "
        "moves the curve in a fixed shape, which is called its loading. Shading is a 90% band.",
        [f"The curves' variation over time comes {enumerated(parts)}."] if parts else [],
        controls=["factor", "move"],
    )
    report.numbers["model"] = chart_data.of_factors(fit, seed)
    report.charts("loading", "moved", "factorPath")
    if fit.model.dynamics.varying_scale:
        report.figure(plots.volatility, fit)
    for name in fit.effects():
        report.figure(plots.effect, fit, name)
