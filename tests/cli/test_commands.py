import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.cli import inputs, main
from bayes_fdfm.cli.arguments import parser
from tests.oracle import monthly

SHORT = ["--draws", "60", "--chains", "1", "--tune", "80", "--quiet"]


@pytest.fixture
def file(truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = monthly(truth["curves"]).to_pandas()
    table[:-2].to_csv("old.csv")
    table[-2:].to_csv("new.csv")
    return "old.csv"


def test_forecast_then_continue_from_the_saved_fit(file, tmp_path, capsys):
    assert main(["forecast", file, "--factors", "2", "--horizon", "3", *SHORT]) == 0
    *verdict, written = capsys.readouterr().out.splitlines()
    assert len(verdict) == 3 and written.startswith("Wrote report.html, forecast.csv")
    table = pd.read_csv("out/forecast.csv")
    assert list(table) == ["time", "grid", "mean", "lower", "upper", "median", "label"]
    assert list(table["time"].unique()) == ["2007-07-31", "2007-08-31", "2007-09-30"]
    assert table["mean"].between(table["lower"], table["upper"]).all()
    page = (tmp_path / "out/report.html").read_text()
    assert "78 curves, monthly" in page and "quick, approximate" not in page
    pictures = re.findall(r'src="data:image/png([^"]*)"', page)
    assert len(set(pictures)) == len(pictures) > 3
    assert bf.load("out/fit.nc").sampling.sampler == "nutpie"
    assert main(["forecast", "new.csv", "--fit", "out/fit.nc", "--horizon", "1"]) == 0
    assert set(pd.read_csv("out/forecast.csv")["time"]) == {"2007-09-30"}
    assert len(bf.load("out/fit.nc").curves) == 80


@pytest.mark.slow
def test_the_command_pools_models_and_says_which(tmp_path, capsys):
    rng, days = np.random.default_rng(3), pd.date_range("2023-01-01", periods=480)
    values = rng.standard_normal((480, 1)) + 0.3 * rng.standard_normal((480, 4))
    values *= np.where(np.arange(480) < 170, 6, 1)[:, None]
    pd.DataFrame(values.clip(0), days).to_csv(tmp_path / "rain.csv")
    arguments = [str(tmp_path / "rain.csv"), "--holidays", "DE", "--out", str(tmp_path)]
    assert main(["forecast", *arguments, "--quick", "--quiet"]) == 0
    assert len(bf.load(tmp_path / "fit.nc").members) > 1
    assert pd.read_csv(tmp_path / "forecast.csv")["lower"].min() == 0
    page = (tmp_path / "report.html").read_text()
    for words in ("an autoregression on", "goes below 0", "holidays", "The forecast pools"):
        assert words in page


def test_compare_on_the_bundled_example(tmp_path, capsys):
    arguments = ["--example", "el_nino", "--factors", "1-2", "--tolerance", "0.5"]
    assert main(["compare", *arguments, "--out", str(tmp_path), *SHORT]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert list(table["K"]) == [1, 2] and table["crps"].gt(0).all()
    assert capsys.readouterr().out.startswith("Use 1 factor:")
    assert bf.load(tmp_path / "fit.nc").model.n_factors == 1


def test_backtest_in_two_processes(file, capsys):
    assert main(["backtest", file, "--factors", "2", "--origins", "4", "--jobs", "2", *SHORT]) == 0
    assert "bands held" in capsys.readouterr().out
    assert set(pd.read_csv("out/scores.csv")["model"]) == {"fdfm", "rw", "em"}


@pytest.mark.parametrize(("are_rates", "words"), [(False, "60 years"), (True, "age 60")])
def test_years_are_maturities_unless_the_values_are_death_rates(are_rates, words, tmp_path):
    years = np.arange(60, 101, 10)
    pd.DataFrame(
        [np.exp((years - 110) / 10) * (1 if are_rates else 100)] * 2, columns=years
    ).to_csv(tmp_path / "table.csv")
    options = parser().parse_args(["explore", str(tmp_path / "table.csv"), "--units", "years"])
    assert inputs.curves(options).domain.axis.position_name(60.0) == words


def test_explore_suggests_a_model_and_escapes_the_users_text(truth, tmp_path):
    names = ["<script>alert(1)</script>", r"$\bad$", *"abcdefgh"]
    table = truth["curves"].to_pandas().set_axis(names, axis=1)
    table.iloc[:30, 0] = None  # so that the report names this column
    table.to_csv(tmp_path / "<b>.csv")
    assert main(["explore", str(tmp_path / "<b>.csv"), "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;.csv" in page and "&lt;script&gt;" in page and "<script>alert" not in page
    assert bf.FDFM.from_toml(tmp_path / "model.toml").loadings == bf.Unsmoothed()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "No such file"),
        ([], "either a FILE"),
        (["old.csv", "--factors", "10"], "below the number of grid points"),
        (["old.csv", "--horizon", "0"], "--horizon"),
        (["old.csv", "--bounds", "0"], "--bounds takes two limits"),
        (["old.csv", "--bounds", "0", "1", "--factors", "2"], "outside the bounds 0 to 1"),
        (["old.csv", "--holidays", "Atlantis"], "Atlantis"),
        (["old.csv", "--model", "yieldcurve"], "did you mean 'yield_curve'"),
        (["old.csv", "--out", "new.csv"], "cannot write"),
        (["old.csv", "--start", "2050"], "--start 2050; they run"),
        (["--fit", "old.csv"], "not a saved"),
    ],
)
def test_bad_input_is_one_line_and_status_2(file, capsys, arguments, message):
    assert main(["forecast", *arguments]) == 2
    (line,) = [text for text in capsys.readouterr().err.splitlines() if not text.startswith("note")]
    assert message in line


def test_a_run_that_breaks_while_drawing_writes_nothing(file, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/forecast.csv").write_text("earlier")
    monkeypatch.setattr(bf.plots, "forecast", None)
    with pytest.raises(TypeError):
        main(["forecast", file, "--factors", "1", *SHORT])
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"forecast.csv"}
    assert (tmp_path / "out/forecast.csv").read_text() == "earlier"


@pytest.mark.slow
def test_a_quick_fit_that_breaks_down_does_not_stop_nuts(file, monkeypatch, capsys):
    monkeypatch.setattr("bayes_fdfm.inference.quick.fit", lambda *_: 1 / 0)
    assert main(["forecast", file, "--factors", "1", *SHORT[:-1]]) == 0
    notes = capsys.readouterr().err
    assert "quick fit failed (division by zero)" in notes and "NUTS should take" in notes
    assert bf.load("out/fit.nc").sampling.sampler == "nutpie"


def test_ctrl_c_while_sampling_stops_and_keeps_the_quick_fits_output(file, tmp_path):
    announce = (
        "import nutpie, signal, sys; from bayes_fdfm.cli import main; sample = nutpie.sample\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "nutpie.sample = lambda *a, **k: (sample(*a, **k), print('sampling', flush=True))[0]\n"
        "sys.exit(main())"
    )
    command = [
        sys.executable,
        "-c",
        announce,
        "forecast",
        file,
        "--factors",
        "3",
        "--exact",
        "--draws",
        "1000000",
        "--quiet",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"fit.nc", "forecast.csv", "curve.png", "series.png", "report.html"}
    assert bf.load("out/fit.nc").sampling.is_quick
    assert len(pd.read_csv("out/forecast.csv").dropna()) == 12 * 10
    assert "from a quick, approximate fit" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_the_model_is_chosen_and_can_be_reused(file, tmp_path, capsys):
    arguments = ["forecast", file, "--quick", "--draws", "100", "--units", "months", "--quiet"]
    assert main([*arguments, "--max-seconds", "0.01"]) == 0
    printed, first = capsys.readouterr().out, pd.read_csv("out/forecast.csv")
    assert "best naive forecast" in printed and "The model has" not in printed
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "out/report.html").read_text()).split("</main>")[
        0
    ]
    assert "The model has" in page and "(s)" not in page
    assert page.index("bands held") < page.index("<h2>") < page.index("quick fit")
    assert " months" in page and not re.search(r"position \d", page)
    assert main([*arguments, "--model", "out/model.toml"]) == 0
    gaps = abs(first["median"] - pd.read_csv("out/forecast.csv")["median"])
    assert (gaps < 0.05 * (first["upper"] - first["lower"])).all()  # the same, with other draws
    assert main([*arguments, "--model", "default"]) == 0
    assert bf.load("out/fit.nc").model == defaults.plain(bf.FDFM())


@pytest.mark.slow
def test_the_report_says_when_nothing_beats_the_naive_forecast(tmp_path, capsys):
    pd.DataFrame(np.random.default_rng(0).standard_normal((60, 5))).to_csv(tmp_path / "noise.csv")
    assert (
        main(
            [
                "forecast",
                str(tmp_path / "noise.csv"),
                "--factors",
                "1",
                "--out",
                str(tmp_path),
                *SHORT,
            ]
        )
        == 0
    )
    assert "did not beat the naive forecast" in capsys.readouterr().out.splitlines()[0]


@pytest.mark.slow
def test_a_scenario_beside_the_plain_forecast(file, tmp_path, capsys):
    (tmp_path / "if.csv").write_text("time,1\n2007-08-31,2.5\n")
    assert (
        main(["forecast", file, "--factors", "2", "--horizon", "3", "--given", "if.csv", *SHORT])
        == 0
    )
    assert "from the plain forecast" in capsys.readouterr().out
    row = pd.read_csv("out/scenario.csv").query("time == '2007-08-31' and grid == 1").iloc[0]
    assert row["lower"] == row["upper"] == 2.5


@pytest.mark.slow
def test_regressors_beside_a_single_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=41 * 6, freq="4h")
    wind = rng.standard_normal(len(times))
    price = np.where(times < times[-6], 50 - 10 * wind + rng.standard_normal(len(times)), np.nan)
    pd.DataFrame({"price": price, "wind": wind}, times).rename_axis("time").to_csv("market.csv")
    bf.FDFM(1, mean=bf.MeanCurve(regressors=True)).to_toml("model.toml")
    assert (
        main(["forecast", "market.csv", "--value", "price", "--model", "model.toml", *SHORT]) == 0
    )
    assert list(pd.read_csv("out/forecast.csv")["timestamp"]) == list(map(str, times[-6:]))
    np.testing.assert_allclose(
        pd.read_csv("out/forecast.csv")["mean"], 50 - 10 * wind[-6:], atol=1.5
    )


def test_deaths_and_exposures_give_life_expectancy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    years, ages = pd.Index(range(1990, 2015), name="year"), np.arange(60, 101, 5)
    exposures = pd.DataFrame(2000.0, years, ages)
    rates = np.outer(0.99 ** np.arange(25), 0.008 * np.exp(0.1 * (ages - 60)))
    exposures.to_csv("exposures.csv")
    (exposures * 0 + np.random.default_rng(0).poisson(2000 * rates)).to_csv("deaths.csv")
    assert (
        main(["forecast", "deaths.csv", "--exposures", "exposures.csv", "--factors", "1", *SHORT])
        == 0
    )
    page = (tmp_path / "out/report.html").read_text()
    assert "life expectancy at 65 is forecast" in page and "from age 60 to age 100" in page
