import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.calendar import following
from bayes_fdfm.table.labelled import as_array
from tests.calendars import CALENDARS

FREQUENCIES = [
    "MS",
    "ME",
    "BME",
    "BMS",
    "QE",
    "QS",
    "YS",
    "YE",
    "B",
    "D",
    "W-FRI",
    "2W",
    "h",
    "30min",
]


def curves_at(times):
    return as_array(as_table(pd.DataFrame(np.ones((len(times), 3)), list(times))))


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_an_absent_period_becomes_an_empty_curve_and_the_calendar_continues(frequency):
    times = pd.date_range("1990-03-01", periods=52, freq=frequency)
    with pytest.warns(bf.FitWarning, match="2 absent"):
        curves = curves_at(times[:40].delete([7, 8])[::-1])
    assert list(curves.indexes["time"]) == list(times[:40])
    assert list(np.flatnonzero(curves.isnull().all("grid"))) == [7, 8]
    assert list(following(curves["time"].values, 12)) == list(times[40:])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([1950, 1955, 1960], 1965),
        ([2000.0, 2000.083, 2000.167, 2000.25], pytest.approx(2000.333, abs=1e-3)),
        (["2024-03-15", "2024-03-22", "2024-03-28", "2024-04-05"], np.datetime64("2024-04-12")),
        (["2023-12-15", "2024-01-15", "2024-02-15"], np.datetime64("2024-03-15")),
        (["2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30"], np.datetime64("2024-05-31")),
        (pd.period_range("2020Q1", periods=5, freq="Q"), np.datetime64("2021-04-01")),
    ],
)
def test_holidays_and_rounding_do_not_upset_the_calendar(times, expected):
    assert following(curves_at(times)["time"].values, 1)[0] == expected


def test_a_mistyped_year_is_refused():
    with pytest.raises(bf.InputError, match="nothing between 2020-01-10 and 2202-01-11"):
        curves_at([*pd.date_range("2020-01-01", periods=10), pd.Timestamp("2202-01-11")])


def test_fold_pads_partial_periods():
    months = pd.Series(np.arange(26.0), pd.date_range("2000-11-01", periods=26, freq="MS"))
    for period in (12, "year"):
        curves = bf.fold(months.drop("2001-06-01"), period)
        assert list(curves.indexes["time"].year) == [2000, 2001, 2002]
        assert (curves[0, 10], curves[1, 0], curves[2, 11], curves.count()) == (0, 2, 25, 25)
    hours = pd.Series(np.arange(50.0), pd.date_range("2024-01-01 05:00", periods=50, freq="h"))
    assert bf.fold(hours, "day").sel(time="2024-01-02")[0] == 19
    np.testing.assert_array_equal(bf.fold(np.arange(5), 3), [[0, 1, 2], [3, 4, np.nan]])


def fitted(times):
    values = bf.simulate(len(times), 4, 1, random_seed=0)["curves"].values
    return bf.FDFM(1).fit_em(xr.DataArray(values, {"time": times, "grid": [1.0, 2, 3, 4]}))


DAYS = pd.date_range("2023-01-02", periods=130)
IN_FORCE = {
    "Saturdays that ended": DAYS[
        (DAYS.day_of_week < 5) | ((DAYS.day_of_week == 5) & (DAYS.month == 1))
    ],
    "week-ends that ended": DAYS[(DAYS.day_of_week < 5) | (DAYS.month < 3)],
    "business hours": pd.date_range("2023-03-06 11:00", periods=90, freq="bh"),
    "business hours in a zone": pd.date_range(
        "2023-03-06 11:00", periods=90, freq="bh"
    ).tz_localize("US/Eastern"),
    "days in a zone": pd.date_range("2023-02-01", periods=62, tz="Europe/Rome"),
    "hours as the clocks go back": pd.date_range(
        "2023-10-27 12:00", periods=48, freq="h", tz="Europe/Rome"
    ),
    "the year 1500": pd.Index(np.arange("1500", "1540", dtype="M8[Y]").astype("M8[s]")),
    "the year 2500": pd.Index(np.arange("2500-01", "2503-01", dtype="M8[M]").astype("M8[s]")),
}


# They are unlike the fitted ones.
made_up_values = pytest.mark.filterwarnings("ignore:a refit is due")


@made_up_values
@pytest.mark.parametrize("times", IN_FORCE.values(), ids=IN_FORCE)
def test_forecasts_follow_the_calendar_in_force_after_saving_and_updating(times, tmp_path):
    fitted(times[:-14]).save(tmp_path / "fit.nc")
    forecast = bf.load(tmp_path / "fit.nc").update(np.full((2, 4), 3.0)).forecast(12)
    assert list(forecast.to_frame()["time"][::4]) == list(times[-12:])
    assert str(forecast.mean.indexes["time"].tz) == str(times.tz)


@made_up_values
@pytest.mark.parametrize("written", [lambda t: t, lambda t: [each.isoformat() for each in t]])
def test_an_update_in_another_zone_is_the_same_update(written):
    times = pd.date_range("2023-06-01", periods=30, freq="h", tz="America/Denver")
    new = pd.DataFrame(3.0, written(times[27:].tz_convert("Asia/Kolkata")), [1, 2, 3, 4])
    assert list(fitted(times[:27]).update(new).curves.indexes["time"]) == list(times)


@pytest.mark.parametrize(
    ("calendar", "step", "next_date"),
    [("noleap", "MS", "0204-05-01"), ("360_day", "ME", "0204-05-31"), ("360_day", "D", None)],
)
@pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the notes on changed dates
def test_climate_calendars_save_and_load(calendar, step, next_date, tmp_path):
    n = 40 if next_date else 100
    fit = fitted(
        xr.date_range("0201-01-01", periods=n, freq=step, calendar=calendar, use_cftime=True)
    )
    fit.save(tmp_path / "fit.nc")
    before, after = (f.forecast(1, random_seed=0).mean for f in (fit, bf.load(tmp_path / "fit.nc")))
    assert after.equals(before) and int(fit.curves.count()) == 4 * n
    assert next_date is None or str(after["time"].values[0])[:7] == next_date[:7]


@made_up_values
@pytest.mark.parametrize("name", ["13W-SAT", "WOM-3FRI", "pay days", "eight days", "4-5-4"])
def test_a_business_calendar_is_saved_and_goes_on_after_an_update(name, tmp_path):
    times = CALENDARS[name](2003)
    fitted(times[:-14]).save(tmp_path / "fit.nc")
    new = pd.DataFrame(3.0, times[-14:-12], [1, 2, 3, 4])
    forecast = bf.load(tmp_path / "fit.nc").update(new).forecast(12)
    assert list(forecast.mean.indexes["time"]) == list(times[-12:])


def test_good_friday_does_not_move_the_third_fridays():
    fridays = CALENDARS["WOM-3FRI"](2018)[:40]
    written = fridays.where(fridays != "2019-04-19", pd.Timestamp("2019-04-18"))
    assert list(following(written[:30].to_numpy(), 10)) == list(fridays[30:])


@made_up_values
@pytest.mark.parametrize("n_fitted", [50, 60, 61, 70])
def test_one_saturday_keeps_its_curve_and_leaves_the_calendar_as_it_was(n_fitted, tmp_path):
    """It is curve 61, so it comes in an update, or is the last fitted one, or an earlier one."""
    times = pd.bdate_range("2023-01-02", periods=90).union(pd.DatetimeIndex(["2023-03-25"]))
    fit = fitted(times[:n_fitted])
    for time in times[n_fitted:72]:
        fit = fit.update(pd.DataFrame(3.0, [time], [1, 2, 3, 4]))
    fit.save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    assert fit.curves.notnull().all()
    assert [*fit.curves.indexes["time"], *fit.forecast(19).mean.indexes["time"]] == list(times)


def test_saturdays_that_have_begun_go_on():
    times = DAYS[(DAYS.day_of_week < 5) | ((DAYS.day_of_week == 5) & (DAYS > "2023-03-20"))]
    assert list(following(times[:-12].to_numpy(), 12)) == list(times[-12:])


def test_one_series_saturday_is_a_gap_in_the_others():
    days = pd.bdate_range("2023-01-02", periods=60)
    odd = days[9:].union(pd.DatetimeIndex(["2023-03-04"]))
    curves = bf.read_curves(
        {k: pd.DataFrame(1.0, x, [1, 2]) for k, x in {"a": days, "b": odd}.items()}
    )
    assert list(curves.indexes["time"]) == list(days.union(odd))
