"""The two promises, against what `pin.py` recorded of each release."""

import inspect
import json
import pkgutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests.oracle import saved_terms
from tests.release import pin

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.nc")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_released_fit_opens_whole_and_forecasts_as_it_did(path, tmp_path):
    fit, expected = bf.load(path), np.loadtxt(path.with_suffix(".txt"))
    made = pin.forecast(fit)
    if hasattr(fit, "series"):  # a group's paths are tied anew, so only their mean is as it was
        spread = (expected[:9] - np.tile(expected[9:], (3, 1))).std()
        assert_allclose(made[9:], expected[9:], atol=0.05 * spread)
        assert 0.5 < (made[:9] - np.tile(made[9:], (3, 1))).std() / spread < 2
    else:
        assert_allclose(made, expected, rtol=1e-7)
    if isinstance(fit, bf.Fit):
        saved = saved_terms(path)
        if path.parent.name not in ("format1", "format2"):
            assert_allclose(fit.left_out, saved, rtol=1e-7)
            assert_allclose(replace(fit).left_out, saved, rtol=1e-7)  # computed afresh
        elif "noise_df" in fit.parameters or "shock_df" in fit.parameters:  # they were wrong
            assert fit.left_out.shape == saved[:, 1:].shape
        elif "exposures" in fit.curves.coords:  # they were rougher
            assert_allclose(fit.left_out, saved, rtol=0.05)
        else:
            assert_allclose(fit.left_out, saved, rtol=1e-7)
        assert np.isfinite(fit.em.bic)
    fit.save(tmp_path / "again.nc")
    assert_allclose(pin.forecast(bf.load(tmp_path / "again.nc")), made, rtol=1e-7)


@pytest.mark.parametrize("path", sorted(HERE.glob("*/names.json")), ids=lambda p: p.parent.name)
def test_released_names_parameters_and_flags_are_still_offered(path):
    released, now = json.loads(path.read_text()), pin.names()
    for command, flags in released.pop("flags").items():
        assert set(flags) <= set(pin.flags()[command])
    assert set(released) <= set(now)
    for name, old in released.items():
        old, new = old or [], now[name] or []
        if name == "bayes_fdfm.FDFM":  # the changelog has these defaults, which were None
            old = [[*p[:2], "'auto'"] if p[0] in ("transform", "bounds") else p for p in old]
        in_order = [p for p in old if p[1] in POSITIONAL]
        assert new[: len(in_order)] == in_order, name
        assert all(p in new for p in old), name
        if added := [p[0] for p in new if p not in old and "VAR" not in p[1]]:
            parameters = inspect.signature(pkgutil.resolve_name(name)).parameters
            assert all(parameters[p].default is not inspect.Parameter.empty for p in added), name


@pytest.mark.parametrize(
    "path",
    [
        "auto.search.Selection",
        "evaluation.backtest.Backtest",
        "evaluation.backtest.backtest",
        "evaluation.comparison.Comparison",
        "inference.options.Sampling",
        "results.convergence.Convergence",
        "results.derived.Derived",
        "results.diagnosis.Diagnosis",
        "results.estimate.Estimate",
        "results.future.Scenario",
        "results.news.News",
        "results.pooled.EnsembleFit",
    ],
)
def test_the_import_paths_in_released_manuals_still_work(path):
    module, name = f"bayes_fdfm.{path}".rsplit(".", 1)
    assert getattr(import_module(module), name).__name__ == name


def test_the_released_methods_of_the_noise_still_whiten_and_fill(truth):
    noise = bf.Noise(persistent=True)
    setting = bf.components.Setting(truth["curves"], 1, 80)
    links = noise.links(setting, noise.memory(setting.observed))
    parameters = {"noise_sd": 2.0, "noise_ar": 0.6}
    values = truth["curves"].fillna(0).to_numpy()
    y, _, _ = noise.whiten(parameters, links, values, np.zeros(10), np.ones((1, 10)))
    follows = setting.observed[1:] & setting.observed[:-1]
    assert_allclose(y[1:][follows], (values[1:] - 0.6 * values[:-1])[follows] / 1.6)
    residuals = np.array([[[1.0], [np.nan]]])
    filled = noise.fill({"noise_ar": np.array([0.6])}, residuals, np.zeros(1), np.zeros)
    assert_allclose(filled.ravel(), [1, 0.6])
