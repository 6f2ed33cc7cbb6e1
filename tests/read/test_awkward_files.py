"""Files with repeats, strays, totals, split dates, rows of units and other calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf

# The reader says what it did to awkward files; tests of its words ask for them.
pytestmark = pytest.mark.filterwarnings("ignore:while reading")
DAYS = pd.date_range("2021-10-30", periods=3)
HOURLY = np.random.default_rng(0).uniform(20, 90, (3, 24)).round(1)
YEARS, AGES = [2001, 2002, 2003, 2004], [30, 35, 40]
BY_AGE = np.random.default_rng(1).integers(100, 900, (4, 3))


@pytest.fixture
def read(tmp_path):
    def reader(content, encoding="utf-8", **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "table.csv").write_text(text, encoding)
        return bf.read_curves(tmp_path / "table.csv", encoding=encoding, **options)

    return reader


def hourly(values=HOURLY):
    times = pd.date_range(DAYS[0], periods=values.size, freq="h")
    return pd.DataFrame({"time": times, "output": values.ravel()})


def by_age(labels=("30-34", "35-39", "40-44")):
    cells = {"Year": np.repeat(YEARS, 3), "Age": [*labels] * 4, "Deaths": BY_AGE.ravel()}
    return pd.DataFrame(cells)


def assert_read(curves, times, grid, values):
    assert list(curves.indexes["time"]) == list(times)
    assert list(curves["grid"]) == list(grid)
    assert_allclose(curves, values)


def assert_hourly(curves, values=HOURLY):
    assert_read(curves, DAYS, range(0, 1440, 60), values)


@pytest.mark.parametrize("rows", [[26], [14], [26, 26, 3], range(24, 48)], ids=str)
def test_readings_that_repeat_exactly(read, rows):
    """The first is a dark hour as the clocks go back."""
    values = HOURLY * (abs(np.arange(24) - 12) < 6)
    table = hourly(values)
    assert_hourly(read(pd.concat([table, table.iloc[list(rows)]]).sort_index()), values)


def test_a_repeat_does_not_count_twice_in_the_hour_that_the_clocks_repeat(read):
    table, expected = hourly(), HOURLY.copy()
    expected[1, 2] += 5
    again = table.iloc[[26, 26]].assign(output=HOURLY[1, 2] + 10)
    assert_hourly(read(pd.concat([table, again])), expected)


def test_a_long_table_may_repeat_a_row(read):
    assert_read(read(pd.concat([by_age(), by_age()[4:6]])), YEARS, AGES, BY_AGE)


def test_a_file_for_each_day(tmp_path):
    paths = [tmp_path / f"{day.date()}.csv" for day in DAYS]
    for i, path in enumerate(paths):
        hourly()[24 * i : 24 * (i + 1)].to_csv(path, index=False)
    assert_hourly(bf.read_curves(paths))
    assert_allclose(bf.read_curves(paths[1]), HOURLY[1:2])


def test_one_day_of_twenty_five_counted_hours(read):
    table = pd.DataFrame({"date": DAYS[1], "hour": range(1, 26), "MW": np.arange(25.0)})
    assert_allclose(read(table, period="day")[0], [0, 1, 2.5, *range(4, 25)])


@pytest.mark.parametrize("shift", ["19s", "-19s", "2min", "27min", "30min"])
def test_readings_off_the_schedule_are_dropped(read, shift):
    table = hourly()
    strays = table.iloc[[9, 40]].assign(time=lambda x: x["time"] + pd.Timedelta(shift), output=0)
    curves = read(pd.concat([table, strays]))
    assert_hourly(curves)
    assert "dropped 2 readings off the schedule" in curves.attrs["notes"]


def test_late_and_early_readings_take_the_nearest_hour(read):
    table = hourly()
    table["time"] += pd.to_timedelta(np.random.default_rng(0).integers(-200, 200, 72), "s")
    assert_hourly(read(table))


def test_times_that_recur_or_a_finer_day_are_kept(read):
    table = hourly()
    half_past = table.assign(time=table["time"] + pd.Timedelta("30min"))
    assert read(pd.concat([table, half_past[12::24]])).sizes["grid"] == 25
    finer = read(pd.concat([table, half_past[-20:].assign(output=57.0)]))
    assert_allclose(finer[:, ::2], HOURLY)
    assert (finer[-1, -39::2] == 57).all()


@pytest.mark.parametrize("n_words", [2, 7])
@pytest.mark.parametrize("order", [["Year", "Age"], ["Age", "Year"]])
@pytest.mark.parametrize("named", [{}, {"time": "Year", "position": "Age", "value": "Deaths"}])
def test_columns_of_words_before_the_year(read, n_words, order, named):
    words = {f"Label {letter}": "Some place" for letter in "ABCDEFG"[:n_words]}
    table = by_age().assign(**words)[[*words, *order, "Deaths"]]
    assert_read(read(table, **named), YEARS, AGES, BY_AGE)


@pytest.mark.parametrize("order", [["Year", "Age"], ["Age", "Year"]])
@pytest.mark.parametrize("place", [0, 5, 12])
@pytest.mark.parametrize(
    "total",
    [
        {"Notes": "Total", "Year": 2002, "Age": ""},
        {"Notes": "Total", "Year": "", "Age": "30-34"},
        {"Notes": "Grand total", "Year": "", "Age": ""},
        {"Notes": "", "Year": "Total", "Age": "30-34"},
        {"Notes": "", "Year": 2002, "Age": "Subtotal"},
    ],
    ids=str,
)
def test_totals_in_a_long_table_are_left_out(read, total, place, order):
    table = by_age().assign(Notes="")
    parts = table[:place], pd.DataFrame([total | {"Deaths": 9999}]), table[place:]
    table = pd.concat(parts, ignore_index=True)[["Notes", *order, "Deaths"]]
    named = {"time": "Year", "position": "Age", "value": "Deaths"}
    assert_read(read(table, **named), YEARS, AGES, BY_AGE)
    assert_read(bf.read_curves(table.replace("", None), **named), YEARS, AGES, BY_AGE)


def test_a_total_among_a_wide_tables_rows_but_no_other_row_without_a_label(read):
    text = "year,1,2\n2001,1,2\n2002,3,4\n2002 Total,4,6\n2003,5,6\n"
    assert_read(read(text), YEARS[:3], [1, 2], [[1, 2], [3, 4], [5, 6]])
    with pytest.raises(bf.InputError, match="a row for 2001 has no 'Age'"):
        read(by_age(["30", "", "40"]), position="Age", value="Deaths")


@pytest.mark.parametrize(
    "parts",
    [
        {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
        {"Day": DAYS.day, "Month": DAYS.month_name(), "Year": DAYS.year},
        {"site": "A", "YYYY": DAYS.year, "MM": DAYS.month, "DD": DAYS.day},
    ],
    ids=["ISO", "worded", "letters"],
)
def test_a_date_in_three_columns(read, parts):
    dates = pd.DataFrame(parts)
    wide = dates.join(pd.DataFrame(HOURLY, columns=range(1, 25)))
    assert_read(read(wide), DAYS, range(1, 25), HOURLY)
    long = dates.loc[np.repeat(range(3), 24)].assign(hour=[*range(24)] * 3, MW=HOURLY.ravel())
    assert_read(read(long), DAYS, range(24), HOURLY)
    assert_hourly(read(long, period="day"))
    assert_hourly(read(long.assign(minute=0)))


def test_years_and_months_are_dates_only_if_something_else_is_the_position(read):
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    table = pd.DataFrame({"year": months.year, "month": months.month, "2Y": HOURLY[0]})
    assert read(table.rename(columns={"2Y": "rain"})).shape == (2, 12)
    sites = pd.concat([table.assign(site=site) for site in "AB"]).rename(columns={"2Y": "rain"})
    assert read(sites, where={"site": "B"}).shape == (2, 12)
    wide = table.assign(**{"5Y": HOURLY[1]})
    for each in (wide, wide.melt(["year", "month"], var_name="maturity")):
        assert_read(read(each), months, [24, 60], HOURLY[:2].T)
    with pytest.raises(bf.InputError, match="2020, 2, 30 is no date"):
        read(wide.assign(day=30))


@pytest.mark.parametrize(
    "units", [",EUR,MW", ",cars,people", "UTC,[°C],[m/s]", "yyyy-mm-dd,%,kWh", "time,$,GW", ",,MW"]
)
def test_a_row_of_units_under_the_names(read, units):
    names, rows = hourly().assign(demand=1.5).to_csv(index=False).split("\n", 1)
    assert_hourly(read(f"{names}\n{units}\n{rows}", value="output"))


@pytest.mark.parametrize("first", ["30-", "-30", "<=30", "≤ 30", "30 and under", "30 or less"])
@pytest.mark.parametrize("last", ["40+", "40-", ">=40", "40 plus"])
def test_open_ages_at_both_ends(read, first, last):
    assert_read(read(by_age([first, "35", last])), YEARS, AGES, BY_AGE)


@pytest.mark.parametrize(
    "dates",
    [
        ["H31.4.29", "H31.4.30", "R1.5.1"],
        ["H31/04/29", "H31/04/30", "R01/05/01"],
        ["平成31年4月29日", "平成31年4月30日", "令和元年5月1日"],
        ["2019年4月29日", "２０１９年４月３０日", "2019年5月1日"],
        ["108/04/29", "108/04/30", "108/05/01"],
    ],
)
def test_dates_in_eras(read, dates):
    values = [[0.1, 0.2], [np.nan, 0.3], [0.4, 0.5]]
    table = pd.DataFrame(values, pd.Index(dates, name="基準日"), ["6ヶ月", "１年"])
    curves = read(table.to_csv(na_rep="-"), "cp932")
    assert_read(curves, pd.date_range("2019-04-29", periods=3), [6, 12], values)


def test_dates_of_an_unknown_kind_get_the_blame(read):
    rows = "".join(f"X7.4.{day},{'-' if day == 4 else 0.5},0.7\n" for day in range(1, 7))
    with pytest.raises(bf.InputError, match=r"cannot read 'X7\.4\.1' as a time"):
        read(f"day,1Y,2Y\n{rows}")
