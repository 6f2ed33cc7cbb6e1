"""A fit reads a later file as its first file was read."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests.read.test_series import WRITERS, expected

# The reader's notes, and the call for a refit, have tests of their own.
pytestmark = pytest.mark.filterwarnings("ignore:while reading", "ignore:a refit is due")
WITH_WIND = bf.FDFM(1, mean=bf.MeanCurve(regressors=True))


def market(first, last, zone="Europe/Paris"):
    """Whole local days of prices, and the wind that moves them."""
    end = pd.Timestamp(last) + pd.Timedelta(days=1)
    times = pd.date_range(first, end, freq="h", tz=zone, inclusive="left")
    rng = np.random.default_rng(0)
    wind = rng.uniform(0, 9, len(times)).round(2)
    price = (80 - 5 * wind + rng.normal(0, 0.3, len(times))).round(2)
    return pd.DataFrame({"price": price, "wind": wind}, times)


def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return bf.load(tmp_path / "fit.nc")


@pytest.mark.parametrize(("first", "change"), [("03-12", "03-26"), ("10-15", "10-29")])
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_file_for_each_day_across_a_clock_change(write, first, change, tmp_path):
    change = pd.Timestamp(f"2023-{change}")
    whole = market(f"2023-{first}", change + pd.Timedelta(days=4))
    table = pd.DataFrame(write(whole.index)).assign(**whole.reset_index(drop=True))
    days, path = whole.index.tz_localize(None).normalize(), tmp_path / "market.csv"
    table[days < change].to_csv(path, index=False)
    prices, wind = (bf.read_curves(path, value=name, period="day") for name in whole)
    fit = saved(WITH_WIND.fit_em(prices, regressors={"wind": wind}), tmp_path)
    for day in days[days >= change].unique():
        table[days == day].to_csv(path, index=False)
        fit = fit.update(path)
    assert_allclose(fit.curves, expected(whole.index, whole["price"].values))
    assert_allclose(fit.curves["wind"], expected(whole.index, whole["wind"].values))


@pytest.mark.parametrize("n_hours", [1, 9])
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_morning_is_cut_as_the_days_were(write, n_hours, tmp_path):
    prices = market("2023-04-20", "2023-05-02")["price"]
    table, path = pd.DataFrame(write(prices.index)).assign(price=prices.values), tmp_path / "p.csv"
    table[:-24].to_csv(path, index=False, sep=";", decimal=",")
    fit = bf.FDFM(1).fit_em(bf.read_curves(path, period="day"))
    table[-24:][:n_hours].to_csv(path, index=False, sep=";", decimal=",")
    given = saved(fit, tmp_path).forecast(1, given=path).scenario.given
    assert_allclose(given[0], prices[-24:].where(np.arange(24) < n_hours))


@pytest.mark.parametrize("write", ["hour from 0", "counted periods", "hour ending", "clock column"])
def test_dates_and_hours_read_as_a_long_table_take_an_extra_hour(write, tmp_path):
    prices = market("2023-10-10", "2023-10-30")["price"]
    table = pd.DataFrame(WRITERS[write](prices.index)).assign(price=prices.values)
    fit = bf.FDFM(1).fit_em(bf.read_curves(table[:-49]))
    fit = fit.update(table[-49:-24]).update(table[-24:])
    assert_allclose(fit.curves, expected(prices.index, prices.values))


def test_a_series_and_a_frame_need_no_cutting_and_a_flat_day_stays_a_curve():
    whole = market("2023-06-01", "2023-06-20")
    whole.iloc[-24:] = [80.0, 0.0]
    prices = bf.read_curves(whole["price"][:-24])
    plain = bf.FDFM(1).fit_em(prices)
    assert_allclose(plain.update(whole["price"][-24:]).curves[-1], whole["price"][-24:])
    fit = WITH_WIND.fit_em(prices, regressors={"wind": whole["wind"]})
    for updated in (
        fit.update(whole[-24:]),
        fit.update(whole["price"][-24:], regressors=whole[["wind"]][-24:]),
    ):
        assert_allclose(updated.curves["wind"][-1], 0)
    morning = fit.update(whole["price"][-24:-15], regressors=whole[["wind"]][-24:])
    assert_allclose(morning.nowcast().mean[0, 9:], 80, atol=1.5)
    with pytest.raises(bf.InputError, match="'wind', which has no value at 2023-06-20, 09:00"):
        fit.update(whole[-24:-15]).nowcast()


@pytest.mark.parametrize(
    ("zone", "day", "skipped"),
    [("Europe/Lisbon", "2023-03-26", 60), ("America/Chicago", "2024-03-10", 120)],
)
def test_the_hour_that_the_clocks_skip_has_no_forecast(zone, day, skipped):
    whole = market(pd.Timestamp(day) - pd.Timedelta(days=20), day, zone)
    fit = WITH_WIND.fit_em(bf.read_curves(whole["price"][:-23]), regressors=whole[["wind"]])
    for wind in (whole["wind"], whole["wind"][-23:], bf.read_curves(whole["wind"][-23:])):
        with pytest.warns(bf.FitWarning, match=f"clocks go forward at {day}"):
            table = fit.forecast(1, regressors={"wind": wind}).to_frame(simultaneous=True)
        assert list(table["grid"]) == [minute for minute in range(0, 1440, 60) if minute != skipped]
        assert_allclose(table["mean"], whole["price"][-23:], atol=1.5)
        assert (table["lower"] < table["mean"]).all()
    with pytest.raises(bf.InputError, match=f"no value at {day}"):
        fit.forecast(1, regressors={"wind": whole["wind"].drop(whole.index[-5])})


def test_any_other_hour_needs_its_regressor():
    whole = market("2023-05-01", "2023-05-21")
    fit = WITH_WIND.fit_em(bf.read_curves(whole["price"][:-24]), regressors=whole[["wind"]])
    with pytest.raises(bf.InputError, match="no value at 2023-05-21, 02:00"):
        fit.forecast(1, regressors={"wind": whole["wind"].drop(whole.index[-22])})


VALUES = np.random.default_rng(0).integers(1001, 9999, (20, 3)) / 1000
VALUES[0, 0] = 0.5
WIDE = pd.DataFrame(VALUES, pd.date_range("2024-01-14", periods=20, name="day"), ["a", "b", "c"])
LONG = WIDE.set_axis(["0 years", "1 year", "2 years"], axis=1).melt(
    ignore_index=False, var_name="band"
)
LAYOUTS = {
    "day first": (WIDE.set_axis([1, 2, 3], axis=1), {"date_format": "%d/%m/%Y"}, {}),
    "decimal commas": (WIDE.set_axis([1, 2, 3], axis=1), {"sep": "\t", "decimal": ","}, {}),
    "columns and grid": (WIDE.assign(d=1.0), {}, {"columns": [*"abc"], "grid": [1, 2, 3]}),
    "no header": (WIDE, {"header": False}, {"grid": [1, 2, 3]}),
    "past midnight": (
        WIDE.set_axis(["22:00", "23:00", "00:00"], axis=1).assign(**{"01:00": WIDE["a"]}),
        {},
        {},
    ),
    "long, by sex": (
        pd.concat([LONG.assign(sex="F", other=1.0), LONG.assign(sex="M", value=0.1, other=1.0)]),
        {},
        {"value": "value", "where": {"sex": "F"}},
    ),
    "numbered rows": (WIDE.set_axis([1, 2, 3], axis=1), {}, {"calendar": "rows"}),
    "a later start": (WIDE.set_axis([1, 2, 3], axis=1), {}, {"start": "2024-01-17"}),
}


@pytest.mark.parametrize("grows", [False, True])
@pytest.mark.parametrize(("table", "style", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_options_and_guesses_hold_for_later_rows(table, style, options, grows, tmp_path):
    path = tmp_path / "table.csv"
    table[table.index < "2024-02-01"].to_csv(path, **style)
    fit = bf.FDFM(1).fit_em(bf.read_curves(path, **options))
    for day in WIDE.index[-2:]:
        table[table.index <= day if grows else table.index == day].to_csv(path, **style)
        fit = saved(fit, tmp_path).update(path)
    table.to_csv(path, **style)
    assert fit.curves.equals(bf.read_curves(path, **options))


def test_a_later_file_may_have_another_layout_but_not_another_series(tmp_path):
    table, _, options = LAYOUTS["long, by sex"]
    fit = bf.FDFM(1).fit_em(bf.read_curves(table[table.index < "2024-02-02"], **options))
    path = tmp_path / "table.csv"
    WIDE[-1:].set_axis([0, 1, 2], axis=1).to_csv(path)
    assert_allclose(fit.update(path).curves, VALUES)
    table[table["sex"] == "M"].to_csv(path)
    with pytest.raises(bf.InputError, match="unknown sex 'F'"):
        fit.update(path)
