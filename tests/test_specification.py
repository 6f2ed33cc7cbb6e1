import subprocess
import sys

import pytest

import bayes_fdfm as bf
from bayes_fdfm.specification import preset_names
from tests.oracle import MODELS

CUSTOM = bf.FDFM(
    2, bf.Spline(period=24), noise=bf.Noise(sd_prior=bf.Prior("HalfNormal", sigma=2)), scale=3.0
)


@pytest.mark.parametrize("model", [*MODELS.values(), CUSTOM, *map(bf.FDFM.preset, preset_names())])
def test_toml_round_trip(model, tmp_path):
    model.to_toml(tmp_path / "model.toml")
    assert bf.FDFM.from_toml(tmp_path / "model.toml") == model


def test_the_ready_models_are_all_there():
    expected = "annual_cycle electricity_price fertility general hays2011 intraday_counts"
    assert preset_names() == [*expected.split(), "intraday_load", "mortality", "yield_curve"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_factor = 2", "did you mean 'n_factors'"),
        ("[noise]\npersistant = true", r"in \[noise\] 'persistant'; did you mean 'persistent'"),
        ("[dynamics]\nkind = 'VARR'", "did you mean 'VAR'"),
        ("[dynamics]\nkind = 'Noise'", "dynamics must be a component"),
        ("[noise]\nvarying = 'yes'", "True or False"),
        ("[dynamics]\norder = [1, 2]", "2 orders for 3 factors"),
        ("[dynamics]\ndrift = true", "needs integrated"),
        ("[loadings]\nkind = 'FixedSpline'\npower = 2", "between 0.1 and 1"),
        ("transform = 'ln'", "unknown transform"),
        ("n_factors = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bf.InputError, match=message):
        bf.FDFM.from_toml(tmp_path / "model.toml")


def test_every_public_name_resolves_without_pymc():
    code = (
        "import sys, bayes_fdfm as bf, bayes_fdfm.cli\n"
        "bayes_fdfm.cli.arguments.parser().format_help()\n"
        "assert 'numpy' not in sys.modules\n"
        "[getattr(bf, name) for name in bf.__all__]\n"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
