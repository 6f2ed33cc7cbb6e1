"""The examples, and the code in the README and the tutorial, run as written."""

import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytensor
import pytest

from bayes_fdfm.cli.arguments import parser

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    "yield_curves": "Profit over",
    "call_centre": "forecast at noon",
    "el_nino": "warmer than usual",
    "mortality": "In twenty years",
    "two_sexes": "Women outlive men by",
    "volatility_surface": "at 45 days",
    "electricity": "Tomorrow's peak",
    "custom_prior": "before the data",
    "own_component": "The shared rate is",
}
# The examples' --quick runs are too short to converge, and their real data draw notes.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(("name", "expected"), EXAMPLES.items())
@pytest.mark.slow
def test_example(name, expected, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    monkeypatch.syspath_prepend(ROOT / "examples")
    # Interpreting a few draws of a one-off PyMC model is quicker than compiling it.
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        runpy.run_path(os.fspath(ROOT / "examples" / f"{name}.py"))
    printed = capsys.readouterr().out
    assert expected in printed
    assert "nan" not in printed.lower()


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("tutorial", "what-if", "several", "surfaces", "moving")),
    ],
)
def test_python_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["forecast"].mean.notnull().all()


def test_commands_in_the_manual_parse():
    pages = ["README.md", *(ROOT / "docs").glob("*.md")]
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bayes-fdfm ")
    ]
    assert len([parser().parse_args(command) for command in commands]) > 5
