"""What the command adds for death rates: the basis as tables, and the evidence for it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_fdfm import actuarial, plots
from bayes_fdfm.actuarial import basis
from bayes_fdfm.errors import InputError, number
from bayes_fdfm.plots import style
from bayes_fdfm.prediction.improvement import Improvement, check_yearly_rates
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import table_of
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import are_death_rates
from bayes_fdfm.table.zones import times_of
from bayes_fdfm.version import __version__

WORKBOOK = "basis.xlsx"
SHEETS = {
    "best estimate": "best_estimate.csv",
    "improvements": "improvements.csv",
    "quantiles": "quantiles.csv",
}
BASIS_FILES = (WORKBOOK, *SHEETS.values())
_PENSION_AGE = 65
_MOST_SHOWN = 4  # series, each with its own pictures


def has_a_basis(table: Table) -> bool:
    """Whether these are yearly death rates."""
    with suppress(InputError):
        check_yearly_rates(table.domain, table.times, table.values)
        return any(map(are_death_rates, apart(table).values()))
    return False


@dataclass(frozen=True)
class Basis:
    """The tables of a projection, by their sheets' names, and the assumptions behind them."""

    tables: dict[str, pd.DataFrame]
    assumptions: dict[str, str]

    @classmethod
    def of(
        cls,
        fit: Fitted,
        forecast: Forecast,
        quantiles: Sequence[float],
        improvement: Improvement | None,
        regressors: Regressors,
        source: str,
    ) -> Self:
        times = times_of(forecast.mean)
        horizon = int(np.sum(times > fit.table.times[-1]))
        central = basis.tables_of(basis.central_rates(fit, horizon, improvement, regressors))
        each = {round(q, 10): actuarial.quantile_table(forecast, q) for q in sorted(quantiles)}
        tables = central["qx"], central["improvements"], pd.concat(each, names=["quantile"])
        assumptions = {
            "data": f"{source}, from {label(fit.table.times[0])} to {label(fit.table.times[-1])}",
            "best estimate": "q_x at the exact mean of each log death rate.",
            "improvements": "The share by which q_x has fallen since the year before.",
            "quantiles": f"Of each q_x by itself, from {len(forecast.paths):,} simulated paths.",
            "long-term rate": str(improvement or "None is assumed, so the fitted trends go on."),
            "made by": f"bayes-fdfm {__version__}; fit.nc has the model and its data",
        }
        return cls(dict(zip(SHEETS, tables, strict=True)), assumptions)

    def sheets(self) -> dict[str, pd.DataFrame]:
        """The assumptions, and then each table with its labels as columns."""
        about = pd.DataFrame(self.assumptions.items(), columns=["subject", "assumption"])
        return {"assumptions": about} | {k: x.reset_index() for k, x in self.tables.items()}

    def add_to(self, report: Report, fit: Fitted) -> None:
        """Add the map of improvements."""
        report.section(
            "Improvements",
            "The line parts the fitted years from the projection. A diagonal streak is a year of "
            f"birth. {WORKBOOK} has the best estimate of q_x, its improvements and its quantiles.",
            [self.assumptions["long-term rate"]],
        )
        whole = basis.after_the_past(self.tables["improvements"], fit)
        for name in _shown(fit):
            own = whole.loc[name].dropna(axis=1, how="all") if name else whole
            report.figure(_titled(plots.improvements, name), own, fit.table.times[-1])


def add_evidence(report: Report, fit: Fitted, seed: int) -> None:
    """Add how the deaths compare with the fit, and a backtest of two values."""
    if fit.table.exposures is not None:
        deaths = actuarial.experience(fit)
        report.section(
            "Actual and expected deaths",
            "The expected deaths are those of the factors and any cohort effects. Chance alone "
            "keeps "
            "nine ratios in ten within the grey band, and most residuals within two of zero. A "
            "large population varies more, which the forecast's bands allow for.",
        )
        for name in _shown(fit):
            own = deaths.sel({SERIES: name}, drop=True) if name else deaths
            for by in ("age", "year"):
                table = actuarial.actual_over_expected(own, by)
                report.figure(_titled(plots.actual_over_expected, name), table)
            report.figure(_titled(plots.deviance_residuals, name), own)
    heading = "Backtest of life expectancy and annuities"
    try:
        table = actuarial.backtest(fit, random_seed=seed)
    except InputError as error:
        return report.section(heading, f"None could be made: {error}.")
    held = table["held"].groupby("measure", sort=False).agg(["sum", "count"])
    report.section(
        heading,
        f"The model was fitted again without the latest years. Both are period values at age "
        f"{table.attrs['age']:g}, and the annuity's interest is 2%. The years err together, so "
        "they count as little more than one test.",
        [
            f"The 90% bands held {x['sum']} of {x['count']} values of the {k}."
            for k, x in held.iterrows()
        ],
    )
    for name in _shown(fit):
        for measure in held.index:
            own = table.xs(name, level=SERIES) if name else table
            report.figure(_titled(plots.past_values, name), own, measure)


def _shown(fit: Fitted) -> list[str]:
    return list(fit.table.domain.by_series)[:_MOST_SHOWN]


def _titled(draw: Callable[..., Axes], name: str) -> Callable[..., Axes]:
    """The picture, with any series' name before its title."""

    def named(*arguments: object, ax: Axes) -> Axes:
        title = draw(*arguments, ax=ax).get_title("left")
        ax.set_title(
            f"{style.plain(name)}: {title}", loc="left", pad=25 if ax.get_legend() else None
        )
        return ax

    return named if name else draw


def add_life_expectancies(report: Report, forecast: Forecast, level: float) -> None:
    """Add life expectancies at the first age and at 65 to the report, if these are death rates."""
    first, *_ = apart(table_of(forecast.history)).values()
    ages = forecast.domain.axis.labels
    lives = []
    for age in ages[np.isin(ages, [ages[0], _PENSION_AGE])] if are_death_rates(first) else ():
        with suppress(InputError):  # as when a model without a transform gives negative rates
            lives.append(cast(Derived, actuarial.life_expectancy(forecast, age)))
    if not lives:
        return
    text = "It is in years, at each year's own death rates. The last age includes all above it."
    if not forecast.series:
        report.section("Life expectancy", text, [_in_brief(life, level) for life in lives])
        for life in lives:
            report.figure(plots.derived, life)
        return
    life = lives[-1]
    summary = (
        life.band(level)
        .reset_coords(drop=True)
        .assign(forecast=life.median)[["forecast", "lower", "upper"]]
    )
    report.section(
        "Life expectancy",
        f"This is the {life.draws.name} in {label(times_of(summary)[-1])}, with a {100 * level:g}% "
        f"band. {text}",
    )
    report.table(summary.isel(time=-1, drop=True).to_dataframe([SERIES]))


def _in_brief(quantity: Derived, level: float) -> str:
    """A sentence that gives the quantity's forecast for the last step."""
    lower, upper = (number(float(limit[-1])) for limit in quantity.band(level).values())
    return (
        f"For {label(times_of(quantity.mean)[-1])}, {quantity.draws.name} is forecast at "
        f"{number(float(quantity.median[-1]))}, with a {100 * level:g}% band from {lower} to "
        f"{upper}."
    )
