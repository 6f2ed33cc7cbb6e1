"""Dates on every calendar that is read, made by pandas or by counting, from a year on."""

import numpy as np
import pandas as pd
from pandas.tseries import offsets

N = 130


def _by(frequency):
    return lambda year: pd.date_range(f"{year}-03-01", periods=N, freq=frequency)


def _days_of_months(*days, roll=False):
    def make(year):
        months = pd.date_range(f"{year}-03-01", periods=N, freq="MS")
        dates = [x.replace(day=min(day, x.days_in_month)) for x in months for day in days]
        return pd.DatetimeIndex([offsets.BDay().rollback(x) if roll else x for x in dates[:N]])

    return make


def _days_of_years(step, first=1):
    def make(year):
        days = [f"{y}-{day}" for y in range(year, year + 9) for day in range(first, 366, step)]
        return pd.to_datetime(days[7 : 7 + N], format="%Y-%j")

    return make


def _fiscal(weeks, variation, shift=0):
    """Period ends of years of 52 or 53 weeks. A 53rd joins the last period."""

    def make(year):
        rule = offsets.FY5253(weekday=5, startingMonth=1, variation=variation)
        ends = pd.date_range(f"{year}", periods=N // len(weeks) + 2, freq=rule)
        dates = [end + pd.Timedelta(weeks=n) for end in ends for n in np.cumsum([0, *weeks[:-1]])]
        return pd.DatetimeIndex(dates[2 : 2 + N]) + pd.Timedelta(days=shift)

    return make


def _never_realigned(year):
    weeks = np.cumsum(np.resize([4, 5, 4], N))
    return pd.Timestamp(f"{year}-01-03") + pd.to_timedelta(7 * weeks, "D")


_PLAIN = "MS ME BME BMS QE QS BQE YS YE B D W-FRI W-MON 2W 4W 13W-SAT 10D SMS SME"
CALENDARS = {name: _by(name) for name in [*_PLAIN.split(), "WOM-3FRI", "3WOM-3WED"]}
CALENDARS |= {
    "last Fridays": _by(offsets.LastWeekOfMonth(weekday=4)),
    "the 1st and the 16th": _days_of_months(1, 16),
    "pay days": _days_of_months(15, 31, roll=True),
    "ten days, by their first": _days_of_months(1, 11, 21),
    "ten days, by their last": _days_of_months(10, 20, 31),
    "ten days, by their middle": _days_of_months(5, 15, 25),
    "the 5th and the 20th": _days_of_months(5, 20, roll=True),
    "first and third Wednesdays": lambda year: _by("WOM-1WED")(year).union(_by("WOM-3WED")(year))[
        :N
    ],
    "eight days": _days_of_years(8),
    "sixteen days": _days_of_years(16, 9),
    "4-4-5": _fiscal(4 * [4, 4, 5], "last"),
    "4-5-4": _fiscal(4 * [4, 5, 4], "nearest"),
    "5-4-4, by their first days": _fiscal(4 * [5, 4, 4], "last", 1),
    "fiscal quarters": _fiscal(4 * [13], "nearest"),
    "thirteen periods": _fiscal(13 * [4], "last"),
    "4-5-4 with no long year": _never_realigned,
}
