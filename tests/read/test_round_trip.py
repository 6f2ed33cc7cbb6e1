"""Random tables, written in every layout and calendar, come back with their next dates."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.calendar import following
from tests.calendars import CALENDARS, N

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the reader's notes
N_AHEAD = 30


def long(table):
    return table.rename_axis(columns="tenor").stack().dropna().rename("rate").reset_index()


def with_date_columns(table):
    parts = {part: getattr(table.index, part) for part in ("year", "month", "day")}
    return pd.concat([pd.DataFrame(parts, table.index), table], axis=1)


def in_german(table):
    return table.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")


def by_series(table):
    both = [long(table).assign(bank="a"), long(table + 1).assign(bank="b")]
    return pd.concat(both)[["bank", "date", "tenor", "rate"]]


def of_a_surface(table):
    return pd.concat([long(table + k).assign(strike=k) for k in (0, 1)])


def in_files(table, save):
    parts = table[:40], table[35:]
    return [save(part.to_csv(), f"part{i}.csv") for i, part in enumerate(parts)]


def as_binary(method, name):
    def write(table, save):
        getattr(table.rename(columns=str), method)(path := save("", name))
        return path

    return write


# How to write a table, the options that it needs, and where in the result it is.
LAYOUTS = {
    "wide": (lambda x, save: save(x.to_csv()), {}, {}),
    "wide, in German": (lambda x, save: save(in_german(x)), {"dayfirst": True}, {}),
    "transposed": (lambda x, save: save(x.T.to_csv()), {}, {}),
    "long, shuffled": (lambda x, save: save(long(x).sample(frac=1, random_state=0)), {}, {}),
    "dates in three columns": (lambda x, save: save(with_date_columns(x)), {}, {}),
    "compressed": (lambda x, save: save(gzip.compress(x.to_csv().encode()), "a.csv.gz"), {}, {}),
    "in two files": (in_files, {}, {}),
    "Parquet": (as_binary("to_parquet", "a.parquet"), {}, {}),
    "Excel": (as_binary("to_excel", "a.xlsx"), {}, {}),
    "netCDF": (lambda x, save: save(xr.DataArray(x.T, name="rate")), {}, {}),
    "a long frame": (lambda x, save: long(x), {}, {}),
    "several": (lambda x, save: save(by_series(x)), {"by": "bank"}, {"series": "a"}),
    "surface": (
        lambda x, save: save(of_a_surface(x)),
        {"position": ["strike", "tenor"], "value": "rate"},
        {"strike": 0},
    ),
}


def random_table(rng, dates):
    """It has scattered gaps, and lacks two of its dates."""
    values = rng.normal(3, 1, (len(dates), 4)).round(3)
    values[1:-1, 1:][rng.random((len(dates) - 2, 3)) < 0.05] = np.nan
    grid = np.sort(rng.choice(120, 4, replace=False)) + 1
    table = pd.DataFrame(values, dates.rename("date"), grid)
    return table, table.drop(dates[1 + rng.choice(len(dates) - 2, 2, replace=False)])


def next_dates(curves):
    table = as_table(curves)
    return list(following(table.times, N_AHEAD, table.calendar))


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_layout_on_every_calendar(calendar, saved):
    for seed, (layout, (write, options, part)) in enumerate(LAYOUTS.items()):
        rng = np.random.default_rng([seed, *calendar.encode()])
        dates = CALENDARS[calendar](int(rng.integers(1950, 2015)))
        table, written = random_table(rng, dates[: N - N_AHEAD])
        curves = bf.read_curves(write(written, saved), **options)
        assert list(curves.indexes["time"]) == list(table.index), layout
        assert_allclose(curves.sel(part), written.reindex(table.index), err_msg=layout)
        assert list(curves[curves.dims[-1]]) == list(table.columns), layout
        assert next_dates(curves) == list(dates[-N_AHEAD:]), layout


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "pattern",
    ["%G%V", "%G-W%V", "%G W%V", "%GW%V", "W%V %G", "%G-%V", "%G_%V", "%G.%V", "%V/%G", "%G,%V"],
)
def test_iso_weeks(pattern, seed, saved):
    rng = np.random.default_rng(seed)
    dates = CALENDARS["W-MON"](int(rng.integers(2013, 2021)))
    table, written = random_table(rng, dates[: N - N_AHEAD])
    text = written.set_axis(written.index.strftime(pattern)).to_csv(index_label="when", sep=";")
    if "," in pattern:
        text = text.replace("when", "year;week").replace(",", ";")
    curves = bf.read_curves(saved(text))
    assert_allclose(curves, written.reindex(table.index))
    assert [*curves.indexes["time"], *next_dates(curves)] == list(dates)


STAMPS = {
    "ISO": lambda t: {"time": t.strftime("%Y-%m-%d %H:%M")},
    "day first": lambda t: {"time": t.strftime("%d.%m.%Y %H:%M")},
    "offsets": lambda t: {"time": t.strftime("%Y-%m-%dT%H:%M+01:00")},
    "ends": lambda t: {"interval ending": (t + t.freq).strftime("%Y-%m-%d %H:%M")},
    "date and clock": lambda t: {"date": t.strftime("%F"), "time": t.strftime("%H:%M")},
    "date and period": lambda t: {
        "date": t.strftime("%F"),
        "period": 1 + (t - t.normalize()) // t.freq,
    },
}


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(("minutes", "n_days"), [(60, 20), (30, 20), (15, 230)])
def test_one_series_within_days(stamps, minutes, n_days, saved):
    rng = np.random.default_rng(minutes)
    days = pd.date_range("2015-01-01", periods=4000)[rng.integers(3000) :][: n_days + N_AHEAD]
    values = rng.normal(50, 9, (n_days, 1440 // minutes)).round(2)
    times = pd.date_range(days[0], periods=values.size, freq=f"{minutes}min")
    path = saved(pd.DataFrame({**STAMPS[stamps](times), "load": values.ravel()}))
    curves = bf.read_curves(path, period="day")
    assert_allclose(curves, values)
    assert list(curves["grid"]) == list(range(0, 1440, minutes))
    assert [*curves.indexes["time"], *next_dates(curves)] == list(days)
