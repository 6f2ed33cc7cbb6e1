"""The README and the docstrings run as written. The manual runs as it is built."""

import doctest
import inspect
import re
import shlex
from operator import attrgetter
from pathlib import Path

import pytest

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from bayes_fdfm.results.archive import FORMAT

ROOT = Path(__file__).parents[1]
# Users are given these, and the guides show them in use.
RESULT_TYPES = (
    *("Backtest", "Comparison", "Convergence", "Derived", "Diagnosis", "EnsembleFit", "Estimate"),
    *("Fitted", "GroupFit", "News", "Peaks", "Sampling", "Scenario", "Selection", "SeriesFit"),
    *("TestedForecast", "Verdict"),
)
MAIN_NAMES = [
    *(
        name
        for name in bf.__all__
        if callable(getattr(bf, name)) and name not in ("InputError", "FitWarning", *RESULT_TYPES)
    ),
    "actuarial.best_estimate",
    "actuarial.life_expectancy",
]
# These fits are short, and their real data draw notes.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"])
def test_links_outside_the_manual_lead_to_files(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / page).read_text())
    assert links and not [link for link in links if not (ROOT / link).exists()]


def test_python_in_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("README.md", "python")), names)
    assert names["forecast"].mean.notnull().all()


@pytest.mark.slow
def test_the_demo_is_the_readmes_command_and_beats_the_naive_forecast(
    tmp_path, monkeypatch, capsys
):
    (command,) = re.findall(r"\)/bayes-fdfm (.*)", (ROOT / "Makefile").read_text())
    assert f"bayes-fdfm {command}" in (ROOT / "README.md").read_text()
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out.startswith("The forecast can be trusted")


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_the_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(attrgetter(name)(bf))
    example = doctest.DocTestParser().get_doctest(text, {"bf": bf}, name, None, 0)
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(
        example
    )
    assert result.attempted and not result.failed


def test_every_block_of_the_manual_is_of_a_kind_that_its_build_runs():
    pages = [page.read_text() for page in (ROOT / "docs").glob("*.md")]
    kinds = {kind for page in pages for kind in re.findall(r"```(\w+)", page)}
    assert kinds == {"python", "sh", "toml", "text"}


def test_the_version_moves_with_the_saved_format():
    assert bf.__version__.split(".")[1] == str(FORMAT)
    assert f"\nversion: {bf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
