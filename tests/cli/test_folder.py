"""A run changes its folder whole or not at all, and destroys nothing."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import pandas as pd
import pytest

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from tests.tables import demand

TABLE = demand(34, 5).to_pandas()
NEW = ["--factors", "1", "--quick", "--draws", "30"]
GO_ON = ["--fit", "out/fit.nc"]
COMMAND = [sys.executable, "-m", "bayes_fdfm", "forecast", "--horizon", "1", "--quiet"]


@pytest.fixture(autouse=True)
def earlier_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    bf.FDFM(1).fit_em(TABLE[:30]).save("out/fit.nc")


def forecast(*words):
    return main([*COMMAND[3:], *words])


def csv(table, name):
    table.to_csv(name)
    return name


def files():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_a_run_that_fails_after_fitting_changes_nothing():
    before = files()
    assert forecast(csv(TABLE[:31], "all.csv"), *NEW, "--given", csv(TABLE[33:], "later.csv")) == 2
    assert files() == before


def test_a_fit_to_other_values_is_kept_and_one_to_fewer_is_replaced(capsys):
    assert forecast(csv(TABLE[2:], "more.csv"), *NEW) == 0
    assert "fit.1.nc" not in (before := files())
    Path("out/fit.nc").chmod(0o600)
    assert forecast(csv(TABLE + 1, "other.csv"), *NEW) == 0
    assert files()["fit.1.nc"] == before["fit.nc"] != files()["fit.nc"]
    assert Path("out/fit.1.nc").stat().st_mode & 0o777 == 0o600
    assert "now in out/fit.1.nc" in capsys.readouterr().err


def test_an_edited_model_is_kept():
    explore = ["explore", csv(TABLE, "all.csv")]
    assert main(explore) == main(explore) == 0
    assert "model.1.toml" not in files()
    bf.FDFM(4).to_toml("out/model.toml")
    assert main(explore) == 0
    assert bf.FDFM.from_toml("out/model.1.toml") == bf.FDFM(4)


def test_an_earlier_scenario_goes_and_a_users_own_file_stays():
    assert forecast(*GO_ON, "--given", csv(TABLE.iloc[30:31, :2], "morning.csv")) == 0
    csv(TABLE, "out/total.csv")
    assert forecast(*GO_ON) == 0
    assert {"scenario.csv", "total.csv"} & set(files()) == {"total.csv"}


@pytest.mark.parametrize("flag", [["--given"], []])
def test_no_input_is_written_over(flag, capsys):
    mine = csv(TABLE[30:31], "out/scenario.csv" if flag else "out/forecast.csv")
    before = files()
    assert forecast(*GO_ON, *flag, mine) == 2
    assert files() == before and "is an input" in capsys.readouterr().err


@pytest.mark.slow
def test_runs_side_by_side_each_add_their_day():
    def add(t):
        return subprocess.run([*COMMAND, csv(TABLE[t : t + 1], f"{t}.csv"), *GO_ON]).returncode

    with ThreadPoolExecutor() as threads:
        assert list(threads.map(add, [30, 31])) == [0, 0]
    assert bf.load("out/fit.nc").curves.count() == TABLE[:32].size


def test_a_full_disk_gives_one_line_and_changes_nothing():
    resource = pytest.importorskip("resource")
    before = files()
    done = subprocess.run(
        [*COMMAND, *GO_ON],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (done.returncode, files()) == (2, before)
    assert done.stderr == "bayes-fdfm: error: cannot write 'out/fit.nc': File too large\n"


def test_a_killed_saves_draft_goes_and_a_living_ones_stays():
    code = "from bayes_fdfm.output import atomically\nwith atomically('out/x.nc'): input('ready')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.read(5)
        bf.load("out/fit.nc").save("out/fit.nc")
        assert len(files()) == 2
        writer.kill()
    bf.load("out/fit.nc").save("out/fit.nc")
    assert list(files()) == ["fit.nc"]


@pytest.mark.parametrize("kind", ["storage", "link", "virtual"])
def test_a_file_that_names_another_is_not_opened(kind):
    with h5py.File("other.h5", "w") as other:
        other["secret"] = [1.0, 2.0]
    with h5py.File("out/fit.nc", "r+") as file:
        if kind == "storage":
            file.create_dataset("posterior/x", (8,), "u1", external=[("other.h5", 0, 8)])
        elif kind == "link":
            file["posterior/x"] = h5py.ExternalLink("other.h5", "secret")
        else:
            layout = h5py.VirtualLayout((2,), float)
            layout[:] = h5py.VirtualSource("other.h5", "secret", (2,))
            file.create_virtual_dataset("posterior/x", layout)
    for read in (bf.load, bf.read_curves):
        with pytest.raises(bf.InputError, match="keeps 'posterior/x' in another file"):
            read("out/fit.nc")


def test_the_commands_total_leaves_out_a_column_of_totals(capsys):
    east, west = TABLE, demand(34, 5, seed=1).to_pandas()
    csv(pd.concat({"east": east, "west": west, "All": east + west}, names=["zone"]), "zones.csv")
    assert forecast("zones.csv", "--by", "zone", *NEW) == 0
    assert pd.read_csv("out/total.csv")["median"].mean() == pytest.approx(
        2 * TABLE.mean(axis=None), rel=0.1
    )
    assert "leaves out 'All'" in capsys.readouterr().out


@pytest.mark.parametrize("locked", ["forecast.csv", "fit.nc", "report.html", "series.png"])
def test_a_file_that_another_program_holds_open_stops_them_all(locked, monkeypatch, capsys):
    """Windows refuses to replace such a file."""
    for name in {"forecast.csv", "report.html", locked} - {"fit.nc"}:
        Path("out", name).write_text("yesterday's")
    before, usual = files(), Path.replace

    def replace(draft, target):
        if target == Path("out", locked).resolve():
            raise PermissionError(13, "Access is denied")
        return usual(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    assert forecast(csv(TABLE[:31], "all.csv"), *GO_ON) == 2
    assert f"{locked}': Access is denied; if a program such as Excel" in capsys.readouterr().err
    assert files() == before


def test_output_in_a_windows_code_page_and_the_licences_in_the_report(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252"))
    assert forecast(*GO_ON, "--out", "Győr") == 0
    sys.stdout.flush()
    assert b" in Gy" in printed.getvalue()
    page = Path("Győr/report.html").read_text("utf-8")
    for words in ("Interactive Data Lab", "Mike Bostock", "Redistribution and use in source"):
        assert words in page
