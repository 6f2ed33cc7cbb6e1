"""An analyst's mornings, by the command alone."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from tests import tables
from tests.read.test_later import market

# The reader says what it did to awkward files; tests of its words ask for them.
pytestmark = pytest.mark.filterwarnings("ignore:while reading")
QUICK = ["--quick", "--draws", "50", "--quiet"]
DAY = pd.Timedelta(days=1)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def without_rendering(monkeypatch):
    """The figures are still drawn. Making pixels of them is slow, and `test_commands` does it."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


def local(first, last):
    """As a market publishes it: on the local clock, with a space in a column's name."""
    table = market(first, last).tz_localize(None).rename_axis("time")
    return table.rename(columns={"wind": "wind forecast"})


def write(table, path, since, tomorrow):
    """The days from `since`, and the regressors of `tomorrow`."""
    days = table.index.normalize()
    table = table.assign(price=table["price"].where(days < tomorrow))
    table[(days >= since) & (days <= tomorrow)].to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    )


def assert_forecast(table, day, path="out/forecast.csv"):
    made = pd.read_csv(path)
    truth = table.loc[str(day.date()), "price"].groupby(level=0).mean()
    assert set(made["time"]) == {str(day.date())}
    assert list(made["grid"]) == list(60 * truth.index.hour)
    assert_allclose(made["mean"], truth, atol=1.5)


@pytest.mark.parametrize(("first", "n_files"), [("2023-03-23", 10), ("2023-10-28", 3)])
@pytest.mark.slow
def test_fit_once_and_then_a_file_each_day_across_a_clock_change(first, n_files):
    first = pd.Timestamp(first)
    table = local(first - 45 * DAY, first + n_files * DAY)
    write(table, "market.csv", table.index[0], first)
    options = ["--value", "price", "--regressors", "wind forecast", "--factors", "1", *QUICK]
    assert main(["forecast", "market.csv", *options]) == 0
    assert_forecast(table, first)
    for day in pd.date_range(first, periods=n_files):
        write(table, "today.csv", day, day + DAY)
        assert main(["forecast", "today.csv", "--fit", "out/fit.nc"]) == 0
        assert_forecast(table, day + DAY)
    assert len(bf.load("out/fit.nc").curves) == 45 + n_files


@pytest.mark.slow
def test_the_saved_fit_keeps_tomorrows_regressors(capsys):
    first = pd.Timestamp("2023-06-01")
    table = local(first - 30 * DAY, first + DAY)
    write(table, "market.csv", table.index[0], first)
    options = ["--value", "price", "--regressors", "wind forecast", "--factors", "1"]
    assert main(["forecast", "market.csv", *options, *QUICK]) == 0
    table["price"][-48:-39].to_csv("morning.csv")
    assert main(["forecast", "--fit", "out/fit.nc", "--given", "morning.csv"]) == 0
    assert_forecast(table, first, "out/scenario.csv")
    assert_allclose(pd.read_csv("out/scenario.csv")["upper"][:9], table["price"][-48:-39])

    table["price"][-48:-24].to_csv("prices.csv")
    table["wind forecast"][-24:].to_csv("wind.csv")
    assert main(["forecast", "prices.csv", "--fit", "out/fit.nc", "--regressors", "wind.csv"]) == 0
    assert_forecast(table, first + DAY)

    (table["price"][-48:-24] + 0.1).to_csv("prices.csv")
    assert main(["forecast", "prices.csv", "--fit", "out/fit.nc"]) == 2
    assert "pass --revise" in capsys.readouterr().err
    assert main(["forecast", "prices.csv", "--fit", "out/fit.nc", "--revise"]) == 0
    assert_allclose(bf.load("out/fit.nc").curves[-1], table["price"][-48:-24] + 0.1)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_a_fit_or_an_ensemble_saved_from_python(is_pooled):
    prices = local("2023-06-01", "2023-07-02")["price"]
    model = bf.Ensemble([bf.FDFM(1)], windows=[20, None]) if is_pooled else bf.FDFM(1)
    model.fit(bf.read_curves(prices[:-48]), sampler="quick", draws=50, random_seed=0).save("fit.nc")
    prices[-48:-24].to_csv("yesterday.csv")
    prices[-24:-15].to_csv("morning.csv")
    words = ["yesterday.csv", "--fit", "fit.nc", "--given", "morning.csv", "--horizon", "1"]
    assert main(["forecast", *words]) == 0
    scenario = pd.read_csv("out/scenario.csv")
    assert set(scenario["time"]) == {"2023-07-02"}
    assert_allclose(scenario["mean"][:9], prices[-24:-15])
    assert_allclose(bf.load("out/fit.nc").curves[-1], prices[-48:-24])


@pytest.mark.parametrize(
    ("command", "output"),
    [(["compare", "--factors", "1"], "fit.nc"), (["backtest", "--factors", "1"], "scores.csv")],
)
def test_every_command_uses_the_regressors_that_it_names(command, output):
    table = market("2023-06-01", "2023-06-30")
    long = {"date": table.index.date, "hour": table.index.hour, **table.reset_index(drop=True)}
    pd.DataFrame(long).to_csv("market.csv", index=False)
    words = ["market.csv", "--value", "price", "--regressors", "wind", *QUICK]
    assert main([command[0], *words, *command[1:]]) == 0
    if output == "fit.nc":
        assert_allclose(bf.load("out/fit.nc").effects()["wind"]["mean"], -5, atol=0.1)
    else:
        assert pd.read_csv("out/scores.csv").query("model == 'fdfm'")["rmse"].mean() < 1


@pytest.mark.slow
def test_daily_regressors_in_a_file_and_a_value_out_of_range(capsys):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=42, name="day")
    heat = pd.Series(rng.standard_normal(42), days, name="heat")
    load = np.exp(pd.DataFrame(0.05 * rng.standard_normal((42, 4)), days).add(heat, axis=0))
    load.iloc[40, 1] = 0.0
    heat.to_csv("heat.csv")
    load[:40].to_csv("load.csv")
    load[40:41].to_csv("new.csv")
    words = ["load.csv", "--regressors", "heat.csv", "--factors", "1", "--transform", "log"]
    assert main(["forecast", *words, *QUICK]) == 0
    assert main(["forecast", "new.csv", "--fit", "out/fit.nc"]) == 0
    assert "fit again with --transform asinh" in capsys.readouterr().err
    assert_allclose(pd.read_csv("out/forecast.csv")["mean"], load.iloc[-1], rtol=0.3)


@pytest.mark.slow
def test_the_search_keeps_a_named_regressor_that_does_not_help():
    rng, years = np.random.default_rng(0), pd.RangeIndex(1980, 2021, name="year")
    pd.DataFrame(rng.standard_normal((40, 3)), years[:-1]).to_csv("table.csv")
    pd.Series(rng.standard_normal(41), years, name="sunspots").to_csv("known.csv")
    words = ["table.csv", "--regressors", "known.csv", "--max-seconds", "0.01", *QUICK]
    assert main(["forecast", *words]) == 0
    assert list(bf.load("out/fit.nc").effects()) == ["sunspots"]
    assert set(pd.read_csv("out/forecast.csv")["time"]) == {2020}


def test_a_morning_fits_nothing_until_a_refit_is_due(monkeypatch, capsys):
    table = tables.demand(60, 5).to_pandas()
    table[:40].to_csv("first.csv")
    assert main(["forecast", "first.csv", "--factors", "1", "--horizon", "1", *QUICK]) == 0
    morning = ["forecast", "later.csv", "--fit", "out/fit.nc", "--horizon", "1", *QUICK]
    table[40:42].to_csv("later.csv")
    with monkeypatch.context() as patch:
        patch.setattr("bayes_fdfm.inference.posterior.runs", None)
        assert main(morning) == 0
    assert "In a test on the latest 10 curves" in capsys.readouterr().out.split("Wrote")[1]
    table[42:].to_csv("later.csv")
    assert main(morning) == 0
    printed = capsys.readouterr()
    assert "has been fitted again" in printed.err and "refit is due" not in printed.out
    assert len(bf.load("out/fit.nc").fitted_curves) == 60
