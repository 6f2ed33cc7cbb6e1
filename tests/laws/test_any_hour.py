"""Forecasts and backtests from the middle of a day."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.classical import EM, Mean, RandomWalk
from bayes_fdfm.cli import main
from tests import tables
from tests.pictures import drawn_words
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
HOUR = pd.Timedelta(hours=1)
RUNNING = bf.FDFM(1, dynamics=bf.AR(), noise=bf.Noise(runs_on=True), transform=None)
ONE = {"noise that runs on": RUNNING, "autoregression": bf.FunctionalAR(), "auto": bf.Auto()}
SEVERAL = {
    "several in one": bf.FDFM(2),
    "group": bf.Group(RUNNING),
    "common curve": bf.Group(RUNNING, common=True),
}


def until_nine(seed=0):
    """Readings whose last is that of 08:00."""
    return tables.hours(70, seed)[:-15]


@cache
def fitted(name):
    if name in ONE:
        return ONE[name].fit(until_nine(), **QUICK)
    return SEVERAL[name].fit({"a": until_nine(), "b": until_nine(1)}, **QUICK)


def stamps(made):
    return pd.DatetimeIndex(made.to_frame(detailed=True)["timestamp"].unique())


@pytest.mark.parametrize("name", [*ONE, *SEVERAL])
@pytest.mark.parametrize("n_hours", [1, 15, 36])
def test_a_length_of_time_starts_after_the_last_reading(name, n_hours):
    made = fitted(name).forecast(f"{n_hours}h", random_seed=0)
    assert list(stamps(made)) == [until_nine().index[-1] + k * HOUR for k in range(1, n_hours + 1)]
    assert made.scenario is None
    assert int(made.band(0.9, "path")["lower"].count()) == int(made.mean.count())
    assert "forecast for 2021-05-09" in drawn_words(made.plot, 1).replace("forecasts", "forecast")


@pytest.mark.parametrize("name", ONE)
def test_today_and_tomorrow_are_one_path_with_the_laws_of_a_nowcast_and_a_forecast(name):
    fit, options = fitted(name), {"n_paths": 4000, "random_seed": 0}
    draws = fit.forecast(1, from_last_reading=True, **options).draws
    apart = fit.nowcast(**options).draws[:, 0, 9:], fit.forecast(1, **options).draws[:, 0]
    for ours, theirs in zip((draws[:, 0, 9:], draws[:, 1]), apart, strict=True):
        assert (abs(ours.mean("sample") - theirs.mean("sample")) < 0.1 * theirs.std("sample")).all()
        assert_allclose(ours.std("sample"), theirs.std("sample"), rtol=0.12)
    assert np.corrcoef(draws[:, 0, -1], draws[:, 1, 0])[0, 1] > 0.65


def test_noise_that_runs_on_is_recovered_and_carried_through_midnight():
    series = tables.hours(150)
    fit = RUNNING.fit(series, **QUICK)
    assert float(fit.parameters["noise_range"].mean()) == pytest.approx(-60 / np.log(0.9), rel=0.3)
    high = tables.hours(151)[-24:] * 0 + tables.DAILY_SHAPE + np.linspace(0, 6, 24)
    first = fit.update(high).forecast("1h", random_seed=0).draws[:, 0, 0]
    assert float(first.mean()) - tables.DAILY_SHAPE[0] == pytest.approx(0.9 * 6, abs=0.7)
    assert float(first.std()) == pytest.approx(1, abs=0.2)
    between = fit.forecast(1, [30.0, 1425.0], random_seed=0).draws.std("sample")
    assert 0.9 < between[0, 0] < 1.5 < between[0, 1] < 2.8


def test_noise_runs_on_in_one_series_only():
    with pytest.raises(bf.InputError, match="one series at fixed positions"):
        RUNNING.fit(tables.zones(), **QUICK)


def test_a_total_begins_where_its_first_series_stops():
    fit = SEVERAL["group"].fit({"a": until_nine(), "b": until_nine(1)[:-3]}, **QUICK)
    made = fit.forecast("6h", random_seed=0)
    assert stamps(made.total())[0] == until_nine().index[-3]
    assert_allclose(made.sel(series="a").draws[0, 0, 6:9], until_nine()[-3:])


@pytest.mark.parametrize(("day", "last"), [("2021-03-27", "11:00"), ("2021-10-30", "09:00")])
def test_a_length_of_time_is_not_misled_by_a_change_of_the_clocks(day, last):
    times = pd.date_range(end=f"{day} 10:00", periods=600, freq="h", tz="Europe/Berlin")
    fit = bf.FunctionalAR().fit(pd.Series(tables.hours(25).to_numpy(), times))
    made = stamps(fit.forecast("24h"))
    assert (len(made), f"{made[-1]:%H:%M}") == (24, last)


@pytest.mark.parametrize("model", [bf.FDFM, bf.FunctionalAR])
def test_regressors_are_needed_and_used_for_just_the_hours_that_are_asked_for(model):
    heat = tables.hours(70, 1)
    series = (tables.hours(70) + 3 * heat)[:-39]
    fit = model(mean=bf.MeanCurve(regressors=True, whole_curve=True), transform=None)
    fit = fit.fit(series, regressors={"heat": heat[:-39]}, **QUICK)
    with pytest.raises(bf.InputError, match="'heat'"):
        fit.forecast("20h")
    usual, hot = (
        fit.forecast("20h", regressors={"heat": heat[-39:-19] + more}, random_seed=0).mean
        for more in (0, 2)
    )
    assert int(usual.count()) == 20
    assert float((hot - usual).mean()) == pytest.approx(6, abs=2)


def test_a_scenario_follows_the_rest_of_today():
    fit = fitted("noise that runs on")
    made = fit.forecast("30h", given={0: [70.0]}, random_seed=0)
    assert_allclose(made.draws[:, 1, 0], 70)
    assert int(made.scenario.given.count()) == 1
    assert made.mean[0, -1] > fit.forecast("30h", random_seed=0).mean[0, -1] + 5


def test_curves_of_one_moment_are_counted_by_their_dates():
    fit = bf.FDFM(1).fit_em(tables.yields())
    assert len(fit.forecast("95d").mean) == len(fit.forecast(3, from_last_reading=True).mean) == 3
    with pytest.raises(bf.InputError, match="nothing is due"):
        fit.forecast("36h")
    with pytest.raises(bf.InputError, match="last curve is complete"):
        fit.forecast(0, from_last_reading=True)
    with pytest.raises(bf.InputError, match="no dates"):
        bf.FDFM(1).fit_em(tables.climate()).forecast("400d")


@pytest.mark.parametrize("horizon", ["36", "6M", "-3h", "0h", "soon", pd.Timedelta(-1, "h")])
def test_a_length_that_is_not_one_is_refused(horizon):
    with pytest.raises(bf.InputError, match="such as '90min'"):
        fitted("autoregression").forecast(horizon)


@pytest.mark.parametrize(("horizon", "n_hours"), [("1", 39), ("36h", 36)])
def test_the_command_writes_the_rest_of_today(horizon, n_hours, tmp_path):
    until_nine().rename("load").to_csv(tmp_path / "load.csv")
    words = [tmp_path / "load.csv", "--horizon", horizon, "--out", tmp_path, "--quick", "--quiet"]
    assert main(["forecast", *map(str, words)]) == 0
    written = pd.read_csv(tmp_path / "forecast.csv", parse_dates=["timestamp"])["timestamp"]
    assert (written[0], len(written)) == (until_nine().index[-1] + HOUR, n_hours)


def test_a_backtest_at_nine_knows_the_morning_and_nothing_later():
    series = tables.hours(70)
    methods = {"ours": RUNNING, "ar": bf.FunctionalAR(), "last": RandomWalk(), "mean": Mean()}
    methods["em"] = EM(bf.FDFM(2))

    def forecasts(series):
        result = bf.backtest(series, methods, 60, [1], at="09:00", **QUICK)
        assert result.failures.empty
        return result

    result, days = forecasts(series), series.to_numpy().reshape(-1, 24)
    made = result.forecasts
    assert list(made["horizon"]) == [0, 1]
    assert made["median"].sel(horizon=0)[..., :9].isnull().all()
    assert_allclose(made["median"].sel(model="last", horizon=0)[:, 9:], days[58:-1, 9:])
    assert_allclose(made["median"].sel(model="last", horizon=1)[:-1, :9], days[59:-1, :9])
    assert_allclose(made["outcome"].sel(horizon=1)[:-1], days[60:])
    assert (result.table()["n"].unstack() == [11 * 15, 10 * 24]).all(axis=None)
    next_hour = result.scores["rmse"].sel(horizon=0, grid=540)
    assert next_hour.sel(model=["ours", "ar"]).max() < 0.7 * next_hour.sel(model="last")

    later = series.index >= series.index[62 * 24 + 9]
    changed = forecasts(series + later * np.cos(np.arange(len(series)))).forecasts["median"]
    assert_allclose(changed[:2, :4], made["median"][:2, :4], atol=0.3)
    assert_allclose(changed[2:, :4], made["median"][2:, :4])


def test_a_group_is_backtested_at_a_time_with_its_total():
    series = {"a": tables.hours(40), "b": tables.hours(40, 1)}
    methods = {"ours": bf.Group(RUNNING), "last": RandomWalk()}
    counts = bf.backtest(series, methods, 37, [0], at="15:00", **QUICK).table()["n"]
    assert list(counts) == [4 * 9] * 6


def test_the_command_backtests_at_a_time(tmp_path, capsys):
    tables.hours(40).rename("load").to_csv(tmp_path / "load.csv")
    words = [tmp_path / "load.csv", "--at", "9:00", "--origins", 4, "--factors", 1]
    assert main(["backtest", *map(str, words), "--out", str(tmp_path), "--quick", "--quiet"]) == 0
    assert "For the rest of the day, the model's errors" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "scores.csv").query("horizon == 0")["grid"].min() == 540


@pytest.mark.parametrize(
    ("make", "at", "reason"),
    [
        (tables.yields, "09:00", "a dated curve for each day"),
        (until_nine, "nine", "a time of day such as"),
        (until_nine, "00:00", "no day's readings are under way"),
    ],
)
def test_a_time_that_cannot_be_tested_is_refused(make, at, reason):
    with pytest.raises(bf.InputError, match=reason):
        bf.backtest(make(), {"last": RandomWalk()}, at=at)


def with_heat(tmp_path, n_known):
    """A file whose load stops at 09:00, and whose heat goes on for so many hours."""
    heat = tables.hours(70, 1)
    load = (tables.hours(70) + 3 * heat)[:-39]
    pd.DataFrame({"load": load, "heat": heat[: len(load) + n_known]}).to_csv(tmp_path / "in.csv")
    return tmp_path / "in.csv"


@pytest.mark.parametrize(("horizon", "is_taken"), [("3h", True), ("4h", False)])
def test_a_column_is_taken_if_it_covers_the_hours_that_are_asked_for(horizon, is_taken, tmp_path):
    file, options = with_heat(tmp_path, 3), {"random_seed": 0, "progressbar": False}
    made = bf.forecast(file, horizon, value="load", model=bf.FunctionalAR(), **options)
    assert made.fit.regressor_names == ["heat"] * is_taken
    words = [file, "--value", "load", "--horizon", horizon, "--out", tmp_path, "--model", "general"]
    assert main(["forecast", *map(str, words), "--quick", "--quiet"]) == 0
    assert bf.load(tmp_path / "fit.nc").regressor_names == ["heat"] * is_taken


def test_the_command_goes_as_far_as_a_regressor_that_stops_within_a_day(tmp_path):
    words = [with_heat(tmp_path, 36), "--value", "load", "--out", tmp_path, "--model", "general"]
    assert main(["forecast", *map(str, words), "--quick", "--quiet"]) == 0
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 36


def test_the_verdict_on_the_next_hours_is_of_those_hours():
    made = bf.forecast(tables.hours(120)[:-15], "2h", model=RUNNING, random_seed=0)
    tested = made.verdict.record.forecasts[0]["median"]
    assert list(tested.domain.grid[tested.observed.any(axis=0)]) == [540, 600]
    assert made.verdict.to_frame()["ratio"].item() < 0.7 and made.verdict.ok


def test_an_origin_within_a_day_is_refused_since_it_would_know_the_rest():
    with pytest.raises(bf.InputError, match="lies within a curve"):
        fitted("autoregression").forecast("3h", origin="2021-05-01 08:00")
    made = fitted("autoregression").forecast(np.timedelta64(3, "h"), origin="2021-05-01 23:00")
    assert stamps(made)[0] == pd.Timestamp("2021-05-02")


def test_an_unfinished_curve_with_bare_positions_has_a_rest_but_no_clock():
    curves = tables.demand()
    curves[-1, 4:] = np.nan
    fit = bf.FunctionalAR().fit(curves)
    assert list(fit.forecast(0, from_last_reading=True).to_frame()["grid"]) == list(range(4, 10))
    with pytest.raises(bf.InputError, match="do not say when they are"):
        fit.forecast("3d")


@pytest.mark.parametrize("n_repeated", [1, 2, 3, 4])
def test_a_series_may_stop_within_the_repeated_hour_and_go_on_from_there(n_repeated):
    times = pd.date_range("2023-10-05", "2023-10-29 09:00", freq="30min", tz="Europe/Berlin")
    series = pd.Series(tables.hours(50).to_numpy()[: len(times)], times)
    stop = np.flatnonzero(times.hour == 2)[-4] + n_repeated
    fit = bf.FunctionalAR().fit(series[:stop])
    assert set(times[stop : stop + 3]) <= set(stamps(fit.forecast("4h")))
    later = fit.update(series[-60:])
    assert_allclose(later.curves, bf.read_curves(series))


def test_a_horizon_that_ends_in_the_repeated_hour_has_all_its_readings():
    times = pd.date_range("2023-10-05", "2023-10-29 00:00", freq="30min", tz="Europe/Berlin")
    fit = bf.FunctionalAR().fit(pd.Series(tables.hours(50).to_numpy()[: len(times)], times))
    assert {times[-1] + k * HOUR / 2 for k in range(1, 7)} <= set(stamps(fit.forecast("3h")))


def test_the_chance_of_passing_a_level_is_unknown_outside_the_horizon():
    made = fitted("autoregression").forecast("20h", random_seed=0)
    chance = made.apply(lambda x: x > made.median).mean
    assert_allclose(chance, 0.5 + 0 * made.mean)


def test_yields_that_lack_their_longest_maturity_have_no_rest():
    curves = tables.yields()
    frame = pd.DataFrame(curves.to_numpy(), curves["time"], curves["grid"].to_numpy())
    frame.iloc[-1, -1] = np.nan
    made = bf.FDFM(1).fit_em(frame).forecast(1, from_last_reading=True)
    assert made.mean["time"].to_index().min() > frame.index[-1]
