import numpy as np
import pandas as pd
import pytest

import bayes_fdfm as bf
from bayes_fdfm.data.calendar import following
from bayes_fdfm.data.curves import as_curves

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
    return as_curves(pd.DataFrame(np.ones((len(times), 3)), list(times)))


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
