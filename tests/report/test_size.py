"""A report is small enough to send by e-mail."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from bayes_fdfm.read.door import as_table
from bayes_fdfm.report import sections
from bayes_fdfm.report.chart_data import Subject
from bayes_fdfm.report.page import Report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:while reading")]
LIMIT = 5_000_000


def hours(n_days, step="h"):
    times = pd.date_range("2021-01-01", periods=n_days, tz="Europe/Berlin")
    times = pd.date_range(times[0], times[-1], freq=step, inclusive="left", name="time")
    noise = np.random.default_rng(0).normal(0, 30, len(times))
    return pd.Series(1000 + 200 * np.sin(times.hour / 4) + noise, times, name="load")


def test_of_three_years_of_hours(tmp_path):
    hours(3 * 365).to_csv(tmp_path / "load.csv")
    flags = ["--factors", "3", "--quick", "--draws", "50", "--quiet", "--out", str(tmp_path)]
    assert main(["forecast", str(tmp_path / "load.csv"), *flags]) == 0
    assert (tmp_path / "report.html").stat().st_size < LIMIT


@pytest.mark.parametrize(("step", "room"), [("h", []), ("30min", ["6 of the 12 steps"])])
def test_of_three_hundred_series(step, room, tmp_path):
    """Each has noise of its own, which cannot be compressed, in place of a fit of its own."""
    rng = np.random.default_rng(0)
    curves = bf.read_curves(hours(60, step))
    made = bf.FDFM(1).fit_em(curves).forecast(12, n_paths=10, random_seed=0)
    table = made.to_frame(detailed=True)
    tested = curves[-14:]
    limits = ["median", "lower", "upper"]

    def shaken(values):
        return values * rng.lognormal(0, 0.1, values.shape)

    def subject(name):
        own = table.assign(series=name, **{key: shaken(table[key]) for key in ["mean", *limits]})
        record = {key: as_table(shaken(tested)) for key in limits}
        return Subject(
            name, as_table(made.mean), as_table(shaken(curves)), own, "forecast.csv", None, record
        )

    report = Report("Meters", [])
    sections.forecasts(report, [subject(f"meter {i}") for i in range(300)], 0.9)
    report.write(tmp_path)
    for_other_sections = 300_000
    assert (tmp_path / "report.html").stat().st_size < LIMIT - for_other_sections
    assert re.findall(r"room for (.*?);", (tmp_path / "report.html").read_text()) == room
