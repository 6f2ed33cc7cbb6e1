"""Files as exchanges, regulators and statistical offices serve them."""

import io
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the reader's notes
VALUES = tables.demand(14, 3).to_numpy().round(1)
DAYS = pd.bdate_range("2024-11-04", periods=14, name="date")
WIDE = pd.DataFrame(VALUES, DAYS, [6, 12, 60])


def test_names_that_differ_only_in_their_spaces_are_one(saved):
    names = ["Rowan plc"] * 11 + ["Rowan\xa0plc", "Rowan  plc", " Rowan plc"]
    table = pd.concat([WIDE.assign(firm=names), WIDE.assign(firm="Yew plc")]).reset_index()
    for source in (table, saved(table)):
        assert_allclose(bf.read_curves(source, by="firm"), [VALUES, VALUES])
        assert_allclose(bf.read_curves(source, where={"firm": "Rowan plc"}), VALUES)


EXPIRIES = pd.to_datetime(["2024-12-01", "2025-01-01", "2029-06-01"])


@pytest.mark.parametrize(
    "pattern", ["%Y%m%d", "%Y-%m-%d", "%Y%m", "%b-%y", "%b%y", "%d %B %Y", "%d.%m.%Y"]
)
@pytest.mark.parametrize("is_long", [False, True])
def test_contracts_lie_at_their_days_to_expiry(pattern, is_long, saved):
    table = WIDE.set_axis(EXPIRIES.strftime(pattern), axis=1).reset_index()
    table = table.melt("date", var_name="contract") if is_long else table
    if "." in pattern:
        table["date"] = table["date"].dt.strftime(pattern)
    is_last = table["date"] == table["date"].iloc[-1]
    fit = bf.FDFM(1).fit_em(saved(table[~is_last]))
    curves = fit.update(saved(table[is_last])).curves
    for day, values in zip(DAYS, VALUES, strict=True):
        quoted = curves.sel(time=day).dropna("grid")
        assert list(quoted["grid"]) == list((EXPIRIES - day).days)
        assert_allclose(quoted, values)


def test_an_expiry_can_be_an_axis_of_a_surface():
    long = WIDE.set_axis(EXPIRIES, axis=1).reset_index().melt("date", var_name="expiry")
    table = pd.concat([long.assign(strike=strike) for strike in (90, 110)])
    surfaces = bf.read_curves(table, position=["expiry", "strike"], value="value")
    assert_allclose(surfaces[0].sel(expiry=[27, 58], strike=90), VALUES[0, :2])


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("day", "count", "expected"),
    [
        ("2023-10-29", 25, [1, 2, 3.5, *range(5, 26)]),
        ("2023-03-26", 23, [1, 2, np.nan, *range(3, 24)]),
    ],
)
def test_the_counted_hours_of_a_clock_changes_day(day, count, expected, is_long, saved):
    days = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=12), periods=15, name="date")
    rows = [*map(pd.Series, tables.demand(15, 24).to_numpy())]
    rows[12] = pd.Series(np.arange(count) + 201.0)
    table = pd.DataFrame(rows, days).rename(columns=lambda j: j + 1).reset_index()
    table = table.melt("date", var_name="hour").dropna() if is_long else table
    assert_allclose(bf.read_curves(saved(table))[12] - 200, expected)
    fit = bf.FDFM(1).fit_em(saved(table[table["date"] < day].dropna(axis=1, how="all")))
    assert_allclose(fit.update(saved(table[table["date"] == day])).curves[12] - 200, expected)


def test_a_later_week_is_not_taken_for_a_month(saved):
    mondays = pd.date_range("2022-10-10", periods=14, freq="W-MON")
    table = WIDE.set_axis(mondays.strftime("%G%V").rename("period")).reset_index()
    fit = bf.FDFM(1).fit_em(saved(table[:-1])).update(saved(table[-1:]))
    assert list(fit.curves.indexes["time"]) == list(mondays)


def test_epidemiologists_weeks_begin_on_sunday(saved):
    curves = bf.read_curves(saved("epiweek,1,2\n201452,1,2\n201453,3,4\n201501,5,6\n"))
    assert list(curves.indexes["time"]) == list(pd.date_range("2014-12-21", periods=3, freq="W"))


def test_numbered_names_within_days_draw_a_note_that_works(saved):
    hours = pd.date_range("2025-01-06", periods=48, freq="h")
    table = pd.concat(
        [
            pd.DataFrame({"start": hours, "zone": f"NO{k}", "MW": k + np.arange(48) / 7})
            for k in (1, 2)
        ]
    )
    assert "by='zone'" in bf.read_curves(saved(table)).attrs["notes"]
    assert bf.read_curves(saved(table), by="zone").shape == (2, 2, 24)


@pytest.mark.parametrize(
    "pattern",
    [
        "rfr_%Y%m%d_v2.csv",
        "%Y_%m_%d.csv",
        "curve %d.%m.%Y.csv",
        "%d%m%Y.csv",
        "%d %b %Y.csv",
        "%Y%m%d_saved_20250301.csv",
    ],
)
def test_files_that_are_dated_only_by_their_names(pattern, saved):
    curves = (pd.DataFrame({"Term": WIDE.columns, "EUR": x, "CHF": x - 1}) for x in VALUES)
    files = [saved(x, day.strftime(pattern)) for x, day in zip(curves, DAYS, strict=True)]
    for value, expected in (("EUR", VALUES), (["EUR", "CHF"], [VALUES, VALUES - 1])):
        first = bf.read_curves(files[:-1], value=value)
        fit = bf.FDFM(1).fit_em(first).update(files[-1])
        assert list(fit.curves.indexes["time"]) == list(DAYS)
        assert_allclose(fit.curves, expected)


@pytest.mark.parametrize("times", [range(14), pd.period_range("2020-01", periods=14, freq="M")])
def test_the_key_may_come_first(times, saved):
    long = WIDE.set_axis(pd.Index(times, name="ds")).reset_index().melt("ds", var_name="age")
    table = pd.concat([long.assign(land=land) for land in "AB"])[["land", *long]]
    assert_allclose(bf.read_curves(table, by="land"), [VALUES, VALUES])
    across = WIDE.set_axis(range(2001, 2015)).T.rename_axis("age").reset_index()
    table = pd.concat([across.assign(land=land) for land in "AB"])[["land", *across]]
    assert_allclose(bf.read_curves(saved(table), by="land"), [VALUES, VALUES])
    assert_allclose(bf.read_curves(saved(table), where={"land": "B"}), VALUES)


def test_times_that_are_headed_by_their_interval(saved):
    times = pd.date_range("2024-05-01", periods=576, freq="5min")
    table = pd.DataFrame({"5 Minutes": times, "Flow": np.arange(576), "Observed": 100})
    assert_allclose(bf.read_curves(saved(table), value="Flow"), np.arange(576).reshape(2, -1))


def test_a_row_that_only_heads_its_day_is_skipped(saved):
    rows = (
        f"{day:%F},,\n" + "".join(f"{day:%F},{h},{h}\n" for h in range(1, 25)) for day in DAYS[:2]
    )
    path = saved("Day,HE,MW\n" + "".join(rows))
    for options in ({}, {"period": "day"}):
        assert_allclose(bf.read_curves(path, **options), [range(1, 25)] * 2)


def test_the_one_table_in_an_archive(saved):
    with ZipFile(content := io.BytesIO(), "w") as archive:
        archive.mkdir("export")
        for name in ("README.txt", "__MACOSX/._rates.csv", "export/notes.pdf"):
            archive.writestr(name, "1,2\n3,4\n")
        archive.writestr("export/rates.csv", WIDE.to_csv())
    assert_allclose(bf.read_curves(saved(content.getvalue(), "download.zip")), VALUES)


@pytest.mark.parametrize(
    ("headers", "grid"),
    [
        ("1 Monat;1 Jahr;30 Jahre", [1, 12, 360]),
        ("3 mois;1 an et 6 mois;10 ans", [3, 18, 120]),
        ("6 meses;1 año;5 años", [6, 12, 60]),
        ("unter 5 Jahre;5 bis unter 10 Jahre;10 Jahre und mehr", [0, 5, 10]),
        ("De 0 a 4 años;De 5 a 9 años;10 y más años", [0, 5, 10]),
        ("Moins de 20 ans;20 à 59 ans;60 ans ou plus", [0, 20, 60]),
    ],
)
def test_maturities_and_ages_in_other_languages(headers, grid, saved):
    text = WIDE.set_axis(headers.split(";"), axis=1).to_csv(sep=";")
    assert list(bf.read_curves(saved(text))["grid"]) == grid


def test_a_column_that_sums_the_others_is_not_added_to_them(saved, tmp_path):
    parts = {k: tables.demand(20, 4, seed).to_numpy().ravel() for seed, k in enumerate("ab")}
    table = pd.DataFrame({"time": pd.date_range("2024", periods=80, freq="6h"), **parts})
    path = saved(table.assign(System=table["a"] + table["b"]))
    flags = [
        "--value",
        "a",
        "b",
        "System",
        "--factors",
        "1",
        "--quick",
        "--draws",
        "40",
        "--horizon",
        "1",
    ]
    assert main(["forecast", str(path), *flags, "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out/total.csv")["mean"][0] == pytest.approx(400, rel=0.1)


@pytest.mark.parametrize("ids", [[7, 12], ["7", "12"]])
def test_a_forecast_merges_with_the_frame_that_it_came_from(ids):
    times = pd.date_range("2024", periods=80, freq="6h")
    series = (tables.demand(20, 4, seed).to_numpy().ravel() for seed in (0, 1))
    frame = pd.concat(
        pd.DataFrame({"unique_id": k, "ds": times, "y": y})
        for k, y in zip(ids, series, strict=True)
    )
    fit = bf.Group(bf.FDFM(1)).fit(
        bf.read_curves(frame[frame["ds"] < times[-8]], by="unique_id"), **QUICK
    )
    made = fit.update(frame[frame["ds"] < times[-4]]).forecast(1).to_long()
    assert len(frame.merge(made)) == 8


SOURCES = {
    "a path": lambda save: save(WIDE.reset_index()),
    "a list of paths": lambda save: [save(WIDE[i : i + 7].to_csv(), f"{i}.csv") for i in (0, 7)],
    "a long frame": lambda _: (
        WIDE.reset_index(drop=True)
        .rename_axis(index="step", columns="x")
        .stack()
        .rename("y")
        .reset_index()
    ),
    "a long frame with dates": lambda _: WIDE.reset_index().melt("date"),
    "a column of years": lambda _: WIDE.set_axis(
        pd.RangeIndex(2001, 2015, name="year")
    ).reset_index(),
    "dates as text": lambda _: WIDE.set_axis(DAYS.strftime("%F")).reset_index(),
    "dates across": lambda _: WIDE.T,
    "one series": lambda _: pd.Series(VALUES.ravel(), pd.date_range("2024", periods=42, freq="8h")),
}


@pytest.mark.parametrize("make", SOURCES.values(), ids=SOURCES)
def test_a_fit_takes_whatever_is_read_with_no_options(make, saved):
    source = make(saved)
    curves = bf.FDFM(1).fit_em(source).curves
    assert curves.equals(bf.read_curves(source))
    assert_allclose(curves, VALUES)
