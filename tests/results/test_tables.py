"""A forecast's numbers, as people and other libraries take them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from utilsforecast import losses
from utilsforecast.evaluation import evaluate
from utilsforecast.plotting import plot_series

import bayes_fdfm as bf

pytestmark = pytest.mark.filterwarnings("ignore:while reading")


def readings(times):
    """Higher by day and in summer."""
    rng = np.random.default_rng(0)
    cycles = np.sin(times.hour / 4) + np.sin(times.day_of_year / 58) + times.day_of_week / 7
    return pd.Series(10 + cycles + rng.normal(0, 0.1, len(times)), times, name="load")


def forecast_of(curves, horizon):
    return bf.FDFM(1).fit_em(curves).forecast(horizon, random_seed=0)


def assert_continues(forecast, times):
    assert list(forecast.to_long()["ds"]) == list(times)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Lord_Howe", "UTC"])
@pytest.mark.parametrize("first", ["2021-03-10", "2021-10-01"])
def test_an_hourly_series_comes_back_in_its_zone_across_clock_changes(zone, first):
    start, end = (pd.Timestamp(first) + pd.Timedelta(days=days) for days in (-20, 40))
    times = pd.date_range(start, end, freq="30min", tz=zone, inclusive="left", unit="us")
    is_past = times < pd.Timestamp(first, tz=zone)
    made = forecast_of(bf.read_curves(readings(times[is_past])), 40)
    assert_continues(made, times[~is_past])
    assert str(made.to_long()["ds"].dt.tz) == zone


def test_both_readings_of_a_repeated_hour_have_its_forecast():
    times = pd.date_range("2021-10-01", "2021-10-30 23:00", freq="h", tz="Europe/Berlin")
    made = forecast_of(bf.read_curves(readings(times)), 1)
    repeated = made.to_frame(detailed=True).query("label == '02:00'")
    assert [stamp.isoformat()[11:] for stamp in repeated["timestamp"]] == [
        "02:00:00+02:00",
        "02:00:00+01:00",
    ]
    assert list(repeated["median"]) == [made.median.sel(grid=120).item()] * 2


def test_a_files_offsets_give_the_zone_and_a_saved_fit_keeps_it(tmp_path):
    times = pd.date_range("2020-10-01", "2021-03-29 23:00", freq="h", tz="Europe/Oslo", unit="us")
    readings(times[:-71]).to_csv(tmp_path / "load.csv")
    bf.FDFM(1).fit_em(bf.read_curves(tmp_path / "load.csv")).save(tmp_path / "fit.nc")
    made = bf.load(tmp_path / "fit.nc").forecast(3).to_long()
    assert list(map(str, made["ds"])) == list(map(str, times[-71:]))


@pytest.mark.filterwarnings("ignore:a refit is due")
@pytest.mark.parametrize("is_joined", [False, True])
def test_a_later_file_shows_that_the_clocks_change(is_joined, tmp_path):
    times = pd.date_range(
        "2021-03-01", "2021-11-01", freq="h", tz="Europe/Berlin", inclusive="left"
    )
    files = [tmp_path / "winter.csv", tmp_path / "summer.csv"]
    readings(times[times < "2021-03-28"]).to_csv(files[0])
    readings(times[(times >= "2021-03-29") & (times < "2021-10-31")]).to_csv(files[1])
    fit = bf.FDFM(1).fit_em(bf.read_curves(files if is_joined else files[0]))
    fit = fit if is_joined else fit.update(files[1])
    assert list(map(str, fit.forecast(1).to_long()["ds"])) == list(map(str, times[-25:]))


def test_stamps_that_end_their_hours_go_on_doing_so():
    times = pd.date_range("2021-01-01 01:00", periods=24 * 21, freq="h", unit="us")
    assert_continues(forecast_of(bf.read_curves(readings(times[:-24])), 1), times[-24:])


@pytest.mark.parametrize(
    ("frequency", "period", "n_future"),
    [
        ("h", "week", 168),
        ("D", "week", 7),
        ("B", "week", 5),
        ("D", "year", 366),
        ("W-FRI", "year", 52),
        ("MS", "year", 12),
        ("ME", "year", 12),
        ("QE", "year", 4),
    ],
)
def test_weeks_and_years_come_back_on_the_series_own_calendar(frequency, period, n_future):
    start = "2024-09-02" if period == "week" else "2010-01-01"
    end = "2024-12-29 23:00" if period == "week" else "2024-12-31"
    times = pd.date_range(start, end, freq=frequency, unit="us")
    curves = bf.read_curves(readings(times[:-n_future]), period=period)
    assert_continues(forecast_of(curves, 1), times[-n_future:])


@pytest.mark.parametrize(("frequency", "period"), [("h", 24), ("ME", 12), ("B", 5), ("D", 10)])
def test_so_does_a_series_that_was_folded(frequency, period):
    times = pd.date_range("2001-01-01", periods=21 * period, freq=frequency, unit="us")
    assert_continues(forecast_of(bf.fold(readings(times[:-period]), period), 1), times[-period:])


def test_and_one_whose_times_are_numbers():
    values = np.random.default_rng(0).normal(size=100)
    assert list(forecast_of(bf.fold(values, 5), 1).to_long()["ds"]) == list(range(100, 105))


def test_a_table_under_the_names_of_months_is_a_monthly_series():
    table = bf.load_example("el_nino").to_pandas()
    table.columns = pd.date_range("2000-01", periods=12, freq="MS").strftime("%b")
    made = forecast_of(table, 1)
    assert_continues(made, pd.date_range("2011-01", periods=12, freq="MS", unit="us"))
    assert list(made.to_frame(detailed=True)["label"]) == list(table.columns)


@pytest.fixture(scope="module")
def yields():
    curves = bf.simulate(40, 4, 1, random_seed=0)["curves"]
    months = pd.date_range("2020-01-31", periods=40, freq="ME", unit="us")
    return pd.DataFrame(curves.values, months, ["3 Mo", "6 Mo", "2 Yr", "10 Yr"])


def test_the_plain_table_keeps_its_columns_and_others_follow_them(yields):
    made = forecast_of(yields, 2)
    plain = made.to_frame()
    assert list(plain) == ["time", "grid", "mean", "lower", "upper"]
    table = made.to_frame(quantiles=[0.05, 0.995], detailed=True)
    assert list(table) == [*plain, "median", "q0.05", "q0.995", "label"]
    assert list(table["label"]) == 2 * list(yields)
    assert_allclose(table["q0.05"], plain["lower"])
    assert_allclose(table["median"], np.median(made.draws, axis=0).ravel())


def test_labels_outlast_a_given_grid_and_a_new_position_is_its_number(yields):
    curves = bf.read_curves(yields.set_axis(list("abcd"), axis=1), grid=[1, 2, 3, 4])
    made = bf.FDFM(1).fit_em(curves).forecast(1, grid=[1, 2.5])
    assert list(made.to_frame(detailed=True)["label"]) == ["a", "2.5"]


def test_twenty_four_maturities_are_not_taken_for_hours():
    curves = bf.simulate(30, 24, 1, random_seed=0)["curves"].values
    table = pd.DataFrame(curves, pd.date_range("2020", periods=30, freq="MS"), range(1, 25))
    assert "timestamp" not in forecast_of(table, 2).to_frame(detailed=True)


@pytest.mark.parametrize("bad", [{"quantiles": [10]}, {"quantiles": "high"}])
def test_quantiles_that_are_none_are_refused(yields, bad):
    with pytest.raises(bf.InputError, match="quantiles"):
        forecast_of(yields, 1).to_frame(**bad)


def test_utilsforecast_scores_each_position_as_a_backtest_does(yields):
    method = bf.classical.EM(bf.FDFM(1))
    ours = bf.backtest(yields, {"": method}, 39, random_seed=0, progressbar=False).table()
    actual = yields.rename_axis("ds").melt(ignore_index=False, var_name="unique_id", value_name="y")
    long = method.fit(yields[:39]).forecast(1).to_long()
    scores = evaluate(actual.reset_index().merge(long), [losses.mae], agg_fn="mean")
    assert_allclose(scores["FDFM"], ours["mae"], rtol=1e-6)


def test_utilsforecast_scores_and_plots_several_hourly_series():
    times = pd.date_range("2021-03-01", "2021-03-30 23:00", freq="h", tz="Europe/Berlin")
    load = readings(times).rename_axis("ds").rename("y").reset_index()
    actual = pd.concat([load.assign(unique_id="a"), load.eval("y = 2 * y").assign(unique_id="b")])
    past = actual[actual["ds"] < "2021-03-28"]
    curves, whole = (bf.read_curves(x, by="unique_id") for x in (past, actual))
    fit = bf.Group(bf.FDFM(2)).fit(curves, sampler="quick", draws=50, random_seed=0)
    made = fit.forecast(3, random_seed=0)
    long = made.to_long([0.8, 0.9], point="median")
    assert list(long)[:3] == ["unique_id", "ds", "FDFM"]
    assert len(long) == 2 * 71
    scores = evaluate(actual.merge(long), [losses.mae, losses.coverage], level=[90])
    band = made.band(0.9)
    held = ((band["lower"] <= whole) & (whole <= band["upper"])).where(whole.notnull())
    expected = [x.mean(["time", "grid"]) for x in (abs(made.median - whole), held)]
    assert_allclose(scores["FDFM"], np.ravel(expected))
    assert len(plot_series(past, long, level=[80, 90]).axes) == 2
    assert made.total().to_long()["ds"].dt.tz == long["ds"].dt.tz
