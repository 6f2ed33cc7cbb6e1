"""The peaks of a forecast of days: their files, and their section of the report."""

from collections.abc import Sequence

import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.totals import TOTAL

PEAK_FILES = PEAKS, PEAK_TIMES = "peaks.csv", "peak_times.csv"
_MOST_SHOWN = 14  # days


def peak_tables(
    forecast: Forecast, total: Forecast | None, level: float, above: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """By file, each day's peak and the chances of its time; or none, if no day is whole."""
    try:
        each = [x.peaks() for x in (forecast, total) if x is not None]
    except InputError:
        if above:
            raise
        return {}
    times = [x.chances.to_dataframe().dropna().reset_index() for x in each]
    for table in times:
        labels = table[GRID].map(forecast.domain.axes[-1].position_name)
        table.insert(table.shape[1] - 1, "label", labels)
    by_file = {PEAKS: [x.to_frame(level, above=above) for x in each], PEAK_TIMES: times}
    joined = {name: pd.concat(own, ignore_index=True) for name, own in by_file.items()}
    return {name: x.fillna({SERIES: TOTAL}) for name, x in joined.items()}


def peak_section(report: Report, peaks: pd.DataFrame, level: float) -> None:
    """Add the first days' peaks: of the total, if there is one."""
    if SERIES in peaks and (peaks[SERIES] == TOTAL).any():
        peaks = peaks[peaks[SERIES] == TOTAL]
    peaks = peaks[peaks["time"].rank(method="dense") <= _MOST_SHOWN]
    report.section(
        "Peaks",
        "A day's highest value is likely to be above its highest forecast, since any of "
        "several hours "
        f"may turn out high. The band holds it with a chance of {100 * level:g}%. {PEAKS} "
        "has every "
        f"day, and {PEAK_TIMES} the chance of each time.",
    )
    table = peaks.set_index([name for name in (SERIES, "time") if name in peaks]).drop(
        columns="mean"
    )
    chances = [name for name in table if str(name).startswith(("chance", "above"))]
    table[chances] = table[chances].map("{:.0%}".format)
    names = {"median": "peak", "likeliest": "likeliest time", "chance": "its chance"}
    names |= {str(name): f"chance of being {name}" for name in chances[1:]}
    report.table(table[["median", "lower", "upper", "likeliest", *chances]].rename(columns=names))
