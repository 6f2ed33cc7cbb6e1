"""An hourly series whose weather is not known: its files, its peaks, and the morning's job."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
N = 24 * 60
MODEL = bf.FDFM(1, mean=bf.MeanCurve(regressors=True), transform=None)


@cache
def readings():
    degrees = tables.hours(75, 1) - 35
    table = pd.DataFrame({"load": tables.hours(75) / 2 + 3 * degrees, "temperature": degrees})
    return table.rename_axis("time")


@cache
def fitted():
    table = readings()[:N]
    return MODEL.fit(
        table["load"], regressors=table[["temperature"]], past_only="temperature", **QUICK
    )


def members():
    future = readings()["temperature"][N : N + 48]
    return pd.DataFrame({f"temperature_{k + 1}": future + 2 * (k - 1) for k in range(3)})


def run(*words):
    assert main([*map(str, words), "--quiet"]) == 0


@pytest.mark.parametrize("form", ["long", "wide", "long file", "wide file", "by name", "array"])
def test_an_ensemble_is_the_same_in_every_form(form, tmp_path):
    wide = members()
    long = (
        wide.set_axis(range(3), axis=1).rename_axis(columns="member").stack().rename("temperature")
    )
    wide.to_csv(tmp_path / "wide file.csv")
    long.to_csv(tmp_path / "long file.csv")
    forms = {"long": long.reset_index(), "wide": wide, "by name": {"temperature": wide}}
    forms["array"] = {"temperature": long.to_xarray()}
    made = fitted().forecast(2, regressors=forms.get(form, tmp_path / f"{form}.csv"), n_paths=6)
    assert_allclose(made.regressors["temperature"].draws.values[::2].reshape(3, -1), wide.T)


def test_peaks_are_those_of_the_paths_and_of_today_so_far():
    morning = readings()[N : N + 20]
    made = (
        fitted()
        .update(morning["load"], regressors=morning[["temperature"]])
        .forecast("40h", random_seed=0)
    )
    peaks, paths = made.peaks(), made.draws.values
    today = np.maximum(morning["load"].max(), np.nanmax(paths[:, 0], axis=1))
    assert_allclose(peaks.value.draws.T, [today, paths[:, 1].max(axis=1)])  # the third is cut short
    hours = np.bincount(paths[:, 1].argmax(axis=1), minlength=24) / len(paths)
    assert_allclose(peaks.chances[1], hours)
    level = np.quantile(paths[:, 1].max(axis=1), 0.8)
    row = peaks.to_frame(above=level).iloc[1]
    assert row.iloc[-1] == pytest.approx(0.2, abs=0.002)
    assert row["likeliest"] == f"{hours.argmax():02}:00"


def test_a_backtest_from_nine_scores_peaks_and_does_not_see_the_afternoon_s_weather():
    table = readings()
    warmer = table["temperature"] + 2 * (table.index >= table.index[-39])
    options = {"past_only": "temperature", "at": "09:00", "n_origins": 3, **QUICK}
    first, second = (
        bf.backtest(table["load"], {"ours": bf.FunctionalAR()}, regressors=x, **options)
        for x in (table["temperature"], warmer)
    )
    gaps = abs(first.forecasts["upper"] - second.forecasts["upper"]).max(
        ["model", "horizon", "grid"]
    )
    assert gaps[1] < 1e-8 < gaps[2]
    assert (first.table()["peak_crps"] > 0).all()


def test_the_morning_s_job_builds_an_archive_and_outlives_a_missed_feed(tmp_path, capsys):
    rng, out, file = np.random.default_rng(0), tmp_path / "out", tmp_path / "today.csv"

    def morning(day, n_ahead, *words):
        table = readings()[: N + 24 * day + n_ahead].copy()
        table.iloc[N + 24 * day :] += [np.nan, 2 * rng.standard_normal()]
        table.to_csv(file)
        run("forecast", file, "--out", out, *words)
        made = pd.read_csv(out / "forecast.csv")
        assert len(made) == 24
        return (made["upper"] - made["lower"]).mean(), "".join(capsys.readouterr())

    first = [
        "--value",
        "load",
        "--past-only",
        "temperature",
        "--factors",
        1,
        "--quick",
        "--draws",
        40,
    ]
    exact, said = morning(0, 24, *first, "--above", 100)
    assert "as exact" in said
    assert "did not know 'temperature'" in said
    assert list(pd.read_csv(out / "peaks.csv"))[-3:] == ["likeliest", "chance", "above 100"]
    assert pd.read_csv(out / "peak_times.csv")["chance"].sum() == pytest.approx(1)
    assert "likeliest time" in (out / "report.html").read_text()
    for day in range(1, 7):
        archived, said = morning(day, 24, "--fit", out / "fit.nc")
    assert archived > 2 * exact
    assert "since the archive began" in said
    missed, said = morning(7, 0, "--fit", out / "fit.nc")
    assert missed > 2 * exact
    assert "drawn from its own past" in said
    assert morning(8, 24, *first)[0] > 2 * exact  # a new fit keeps the archive


def test_yesterday_s_forecast_does_not_pass_as_its_measurement(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    for day in range(2):
        table = readings()[N + 24 * day : N + 24 * day + 48].copy()
        table.iloc[24:, 0] = table.iloc[:24, 1] = np.nan
        table.to_csv(tmp_path / "today.csv")
        run("forecast", tmp_path / "today.csv", "--fit", tmp_path / "fit.nc", "--out", tmp_path)
    assert bf.load(tmp_path / "fit.nc").curves["temperature"][-2:].isnull().all()


def test_the_command_takes_an_ensemble_and_says_when_its_test_knew_the_weather(tmp_path, capsys):
    fitted().save(tmp_path / "fit.nc")
    members().to_csv(tmp_path / "members.csv")
    run(
        "forecast",
        "--fit",
        tmp_path / "fit.nc",
        "--regressors",
        tmp_path / "members.csv",
        "--out",
        tmp_path,
    )
    expected = fitted().forecast(2, regressors=members(), random_seed=0).to_frame()
    assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["upper"], expected["upper"])

    table = readings()[: N + 24].assign(load=readings()["load"][:N])
    made = bf.forecast(table, 1, model=MODEL, value="load", sampler="quick", progressbar=False)
    assert "The test knew 'temperature' in advance" in repr(made.verdict)


def test_an_archive_s_file_may_be_in_another_zone(tmp_path):
    table = readings()[:N].tz_localize("Etc/GMT-3")
    issues = [
        pd.DataFrame(
            {
                "issue time": time - pd.Timedelta(hours=1),
                "temperature": own["temperature"] + 1.0 * (-1) ** day,
            }
        )
        for day, (time, own) in enumerate(
            readings()[: N + 24].tz_localize("Etc/GMT-3").resample("D")
        )
    ]
    archive = pd.concat(issues).assign(
        **{"issue time": lambda x: x["issue time"].dt.tz_convert("UTC")}
    )
    archive.tz_convert("UTC").to_csv(tmp_path / "archive.csv")
    table.to_csv(tmp_path / "load.csv")
    options = {"value": "load", "archive": tmp_path / "archive.csv", "progressbar": False}
    made = bf.forecast(tmp_path / "load.csv", 1, model=MODEL, sampler="quick", **options)
    assert_allclose(made.regressors["temperature"].mean[0], archive["temperature"][-24:])
    assert_allclose(made.regressors["temperature"].draws.std("sample"), 1, rtol=0.15)
    assert "took 'temperature' as forecast at the time." in repr(made.verdict)
