import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayes_fdfm as bf
from bayes_fdfm.cli import main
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
    assert "78 curves, monthly" in capsys.readouterr().out
    table = pd.read_csv("out/forecast.csv")
    assert list(table) == ["time", "grid", "mean", "lower", "upper"]
    assert list(table["time"].unique()) == ["2007-07-31", "2007-08-31", "2007-09-30"]
    assert table["mean"].between(table["lower"], table["upper"]).all()
    assert (tmp_path / "out/report.html").read_text().count("data:image/png") > 8
    assert main(["forecast", "new.csv", "--fit", "out/fit.nc", "--horizon", "1"]) == 0
    assert set(pd.read_csv("out/forecast.csv")["time"]) == {"2007-09-30"}
    assert len(bf.load("out/fit.nc").curves) == 80


def test_compare_on_the_bundled_example(tmp_path):
    assert (
        main(
            ["compare", "--example", "el_nino", "--factors", "1-2", "--out", str(tmp_path), *SHORT]
        )
        == 0
    )
    assert list(pd.read_csv(tmp_path / "comparison.csv")["K"]) == [1, 2]


def test_backtest_in_two_processes(file, capsys):
    assert main(["backtest", file, "--factors", "2", "--origins", "4", "--jobs", "2", *SHORT]) == 0
    assert "bands held" in capsys.readouterr().out
    assert set(pd.read_csv("out/scores.csv")["model"]) == {"fdfm", "rw", "em"}


def test_explore_suggests_a_model_and_escapes_the_users_text(truth, tmp_path):
    names = ["<script>alert(1)</script>", r"$\bad$", *"abcdefgh"]
    table = truth["curves"].to_pandas().set_axis(names, axis=1)
    table.iloc[:30, 0] = None  # so that the report names this column
    table.to_csv(tmp_path / "<b>.csv")
    assert main(["explore", str(tmp_path / "<b>.csv"), "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;.csv" in page and "&lt;script&gt;" in page and "<script" not in page
    assert bf.FDFM.from_toml(tmp_path / "model.toml").loadings == bf.Unsmoothed()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "No such file"),
        ([], "either a FILE"),
        (["old.csv", "--factors", "10"], "below the number of grid points"),
        (["old.csv", "--horizon", "0"], "--horizon"),
        (["old.csv", "--model", "yieldcurve"], "did you mean 'yield_curve'"),
        (["old.csv", "--out", "new.csv"], "cannot write"),
        (["old.csv", "--start", "2050"], "--start '2050'"),
        (["--fit", "old.csv"], "not a saved"),
    ],
)
def test_bad_input_is_one_line_and_status_2(file, capsys, arguments, message):
    assert main(["forecast", *arguments]) == 2
    (line,) = [text for text in capsys.readouterr().err.splitlines() if not text.startswith("note")]
    assert message in line


def test_the_fit_is_saved_before_anything_is_drawn(file, monkeypatch):
    monkeypatch.setattr(bf.plots, "curve_fan", None)
    with pytest.raises(TypeError):
        main(["forecast", file, "--factors", "1", *SHORT])
    assert bf.load("out/fit.nc").model.n_factors == 1


def test_ctrl_c_while_sampling_stops_and_keeps_earlier_output(file, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/fit.nc").write_text("earlier")
    announce = (
        "import nutpie, signal, sys; from bayes_fdfm.cli import main; sample = nutpie.sample\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "nutpie.sample = lambda *a, **k: (sample(*a, **k), print('sampling', flush=True))[0]\n"
        "sys.exit(main())"
    )
    command = [sys.executable, "-c", announce, "forecast", file, "--draws", "1000000", "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]
