"""One series, cut into curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf

# The reader says what it did to awkward files; tests of its words ask for them.
pytestmark = pytest.mark.filterwarnings("ignore:while reading")
HOUR = pd.Timedelta(hours=1)


def hours(day, zone="Europe/Paris", step="h"):
    """Three local days around this one."""
    day = pd.Timestamp(day)
    return pd.date_range(day - 24 * HOUR, day + 48 * HOUR, freq=step, tz=zone, inclusive="left")


def ending(times):
    local = times.tz_localize(None)
    return local.strftime("%Y-%m-%d ") + (local.hour + 1).map("{:02}:00".format)


def counted(times):
    return pd.Series(1, times).groupby(times.date).cumsum().values


WRITERS = {
    "local": lambda t: {"time": t.strftime("%Y-%m-%d %H:%M")},
    "offsets": lambda t: {"time": [each.isoformat() for each in t]},
    "day first": lambda t: {"Zeit": t.strftime("%d.%m.%Y %H:%M")},
    "twelve hours": lambda t: {"time": t.strftime("%m/%d/%Y %I:%M:%S %p")},
    "zone names": lambda t: {"time": t.strftime("%Y-%m-%d %H:%M %Z")},
    "ends": lambda t: {"time": t.tz_localize(None) + HOUR},
    "day numbers": lambda t: {
        "time": (t.tz_localize(None) - pd.Timestamp("1899-12-30")) / (24 * HOUR)
    },
    "24:00": lambda t: {"time": ending(t)},
    "intervals": lambda t: {
        "MTU": t.strftime("%d.%m.%Y %H:%M - ") + (t + HOUR).strftime("%d.%m.%Y %H:%M")
    },
    "short intervals": lambda t: {
        "MTU": t.strftime("%Y-%m-%d %H:%M-") + (t + HOUR).strftime("%H:%M")
    },
    "hour from 0": lambda t: {"date": t.date, "hour": t.hour},
    "hour ending": lambda t: {"date": t.date, "HourEnding": ending(t).str[-5:]},
    "clock column": lambda t: {"Time": t.strftime("%H:%M"), "Date": t.date},
    "counted periods": lambda t: {"date": t.date, "period": counted(t)},
}


def expected(times, values):
    local = times.tz_localize(None)
    return pd.Series(values).groupby([local.date, 60 * local.hour + local.minute]).mean().unstack()


def assert_cut(curves, table):
    assert list(curves.indexes["time"].date) == list(table.index)
    assert list(curves["grid"]) == list(table.columns)
    assert_allclose(curves, table)


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29", "2023-06-02"])
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_every_way_of_writing_the_hours(write, day, tmp_path):
    times = hours(day)
    values = np.random.default_rng(0).uniform(50, 99, len(times)).round(2)
    table = pd.DataFrame(write(times)).assign(zone="FR", load=values).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "load.csv", index=False)
    assert_cut(bf.read_curves(tmp_path / "load.csv", period="day"), expected(times, values))


def test_british_settlement_periods_change_at_one():
    times = hours("2023-10-29", "Europe/London", "30min")
    table = pd.DataFrame({"SettlementDate": times.date, "SettlementPeriod": counted(times)})
    values = np.arange(len(times)) ** 1.5
    assert_cut(bf.read_curves(table.assign(MW=values), period="day"), expected(times, values))


@pytest.mark.parametrize("days", [3, 900])  # the second is long enough to be read in bulk
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_a_series_within_days_is_cut_unasked_and_says_so(days, style, tmp_path):
    times = pd.date_range("2020-10-24", periods=24 * days + 1, freq="h", tz="Europe/Paris")
    series = pd.Series(np.random.default_rng(0).normal(size=len(times)), times, name="price")
    series.rename_axis("when").to_csv(tmp_path / "price.csv", **style)
    for source in (tmp_path / "price.csv", series):
        curves = bf.read_curves(source)
        assert_cut(curves, expected(times, series.values))
        assert curves.name == "price" and "averaged the repeated hour" in curves.attrs["notes"]


def test_weeks_and_years():
    hourly = pd.Series(np.arange(400.0), pd.date_range("2024-01-03", periods=400, freq="h"))
    assert bf.read_curves(hourly, period="week").sel(time="2024-01-08", grid=1500) == 145
    daily = pd.Series(np.arange(800.0), pd.date_range("2023-01-01", periods=800))
    assert bf.read_curves(daily, period="week").sel(time="2023-01-02", grid=7) == 7
    years = bf.read_curves(daily, period="year")
    assert list(years.sel(time="2024-01-01", grid=[59, 60, 365])) == [423.5, 425, 730]
    monthly = pd.Series(np.arange(30.0), pd.date_range("2020-03-01", periods=30, freq="MS"))
    assert bf.read_curves(monthly, period="year").sel(time="2021-01-01", grid=1) == 10


def test_what_cannot_be_cut_is_named():
    times = hours("2023-06-02").tz_localize(None)
    table = pd.DataFrame({"time": times, "load": np.arange(72.0), "price": 1.5})
    regions = pd.concat([table.assign(area="N"), table.assign(area="S", load=7.0)])
    for source, options, message in (
        (table, {}, "value= from load, price"),
        (table, {"value": "lod"}, "did you mean 'load'"),
        (regions, {"value": "load"}, "no clock change explains"),
        (table[::24], {"value": "load"}, "another period="),
    ):
        with pytest.raises(bf.InputError, match=message):
            bf.read_curves(source, period="day", **options)
    assert (bf.read_curves(regions, value="load", where={"area": "S"}) == 7).all()
