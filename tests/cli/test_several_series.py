from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.cli import main
from bayes_fdfm.cli.arguments import parser

QUICK = ["--quick", "--draws", "50", "--quiet"]
HOSTILE = "<b>east</b> $x$"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def zones():
    """Forty days of two zones, which follow a temperature that is known for a day more."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=42 * 4, freq="6h", name="time")
    heat = np.repeat(rng.standard_normal(42), 4)
    loads = 20 + np.outer(heat, [2, 4]) + 0.2 * rng.standard_normal((len(times), 2))
    table = pd.DataFrame(loads, times, ["coast", HOSTILE]).assign(heat=heat)
    for file, n_days in {"zones.csv": 40, "later.csv": 41}.items():
        known = table[: 4 * (n_days + 1)].copy()
        known.iloc[-4:, :2] = np.nan
        known[0 if n_days == 40 else -8 :].to_csv(file)
    return table


@pytest.fixture
def deaths():
    rng = np.random.default_rng(1)
    keys = [["f", "m"], range(1990, 2020), range(0, 100, 5)]
    frame = pd.MultiIndex.from_product(keys, names=["sex", "year", "age"]).to_frame(index=False)
    logs = -9 + 0.085 * frame["age"] - 0.02 * (frame["year"] - 1990) + 0.4 * (frame["sex"] == "m")
    frame.assign(deaths=rng.poisson(1e6 * np.exp(logs)), lives=1e6).to_csv(
        "deaths.csv", index=False
    )
    return ["deaths.csv", "--by", "sex", "--value", "deaths", "--exposures", "lives"]


def test_a_file_may_still_follow_the_value(zones):
    options = parser().parse_args(["forecast", "--value", "coast", "zones.csv", "later.csv"])
    assert (options.value, options.file) == ("coast", ["zones.csv", "later.csv"])
    options = parser().parse_args(["forecast", "zones.csv", "--value", "coast", "heat"])
    assert (options.value, options.file) == (["coast", "heat"], ["zones.csv"])


@pytest.mark.slow
def test_zones_with_a_regressor_and_then_the_next_day(zones, capsys):
    chosen = ["--value", "coast", HOSTILE, "--regressors", "heat", "--factors", "1"]
    assert main(["forecast", "zones.csv", *chosen, *QUICK]) == 0
    assert "naive forecast for every series" in capsys.readouterr().out
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;east" in page and "<b>east" not in page and "The total" in page
    assert not Path("out/unfinished").exists()
    for day, arguments in {40: [], 41: ["later.csv", "--fit", "out/fit.nc", "--quiet"]}.items():
        assert not arguments or main(["forecast", *arguments]) == 0
        table, total = (pd.read_csv(f"out/{name}.csv") for name in ("forecast", "total"))
        expected = 20 + np.repeat([2, 4], 4) * zones["heat"].iloc[4 * day]
        assert_allclose(table["mean"], expected, atol=0.3)
        assert_allclose(total["mean"], table.groupby("grid")["mean"].sum())


@pytest.mark.slow
def test_the_verdict_says_whose_bands_were_too_wide_and_whose_too_narrow(capsys):
    times = pd.date_range("2021-01-01", periods=4 * 60, freq="6h", name="time")
    noise = np.random.default_rng(0).normal(size=len(times))
    size = np.where(times < "2021-02-10", 1, 10)
    pd.DataFrame({"calmer": noise / size, "wilder": noise * size}, times).to_csv("zones.csv")
    chosen = ["--value", "calmer", "wilder", "--factors", "1"]
    assert main(["forecast", "zones.csv", *chosen, *QUICK]) == 0
    printed = capsys.readouterr().out
    assert "too narrow for wilder and total." in printed
    assert "too wide for calmer." in printed


@pytest.mark.slow
def test_deaths_with_a_common_curve(deaths):
    assert main(["forecast", *deaths, "--common", "--model", "mortality", *QUICK]) == 0
    assert "Life expectancy" in Path("out/report.html").read_text()
    assert not Path("out/total.csv").exists()
    rates = pd.read_csv("out/forecast.csv").groupby(["series", "time"])["mean"].sum()
    assert_allclose(rates["m"] / rates["f"], np.exp(0.4), rtol=0.02)
    assert bf.load("out/fit.nc")["m"].common.model == defaults.plain(bf.FDFM.preset("mortality"))


@pytest.mark.slow
def test_a_backtest_against_li_lee(deaths):
    options = ["--factors", "1", "--origins", "2", "--against", "li-lee", "rw-drift"]
    assert main(["backtest", *deaths, *options, *QUICK]) == 0
    scores = pd.read_csv("out/scores.csv").groupby(["series", "model"])["n"].sum()
    assert scores.to_list() == [2 * 20] * 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "deaths.csv"], "read them all with --by sex"),
        (["explore", "deaths.csv", "--by", "sex", "--value", "deaths"], "takes one series"),
        (["forecast", "--example", "el_nino", "--common"], "--common needs several series"),
        (["backtest", "--example", "el_nino", "--against", "li-lee"], "needs several series"),
    ],
)
def test_bad_options(arguments, message, deaths, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
