"""An observation model is added in one class, and then works with everything."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.prediction.pointwise import given_the_past, given_the_rest
from tests.oracle import Dense, batch_of, case

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
WEIGHTS = (100.0, 100.0, 1.0, 100.0, 4.0)


@dataclass(frozen=True, repr=False)
class Weighted(bf.components.Gaussian):
    """Each position's values have a sampling variance of one over its weight."""

    weights: tuple[float, ...] = ()

    def variances(self, table):
        return np.broadcast_to(1 / np.array(self.weights), table.values.shape)


MODEL = bf.FDFM(1, observations=Weighted(WEIGHTS))


def test_its_densities_are_the_dense_gaussians():
    curves, draw = case(MODEL, 0)
    dense = Dense(MODEL, curves, draw)
    dense.covariance += np.diag(np.tile(1 / np.array(WEIGHTS), len(curves)))
    batch = batch_of(MODEL, curves, draw)
    assert_allclose(given_the_past(batch).sum(), dense.log_density())
    last = dense.time[dense.seen].max()
    expected = dense.log_density() - dense.log_density(dense.time != last)
    assert_allclose(given_the_rest(batch)[0, -1], expected)


def test_it_is_fitted_saved_updated_checked_and_backtested(tmp_path):
    truth = bf.simulate(200, 5, 1, noise_sd=0.2, random_seed=0)
    errors = np.random.default_rng(1).standard_normal((200, 5)) / np.sqrt(WEIGHTS)
    curves = truth["curves"] + errors
    fit = MODEL.fit(curves[:190], **QUICK)
    assert float(fit.parameters["noise_sd"].mean()) == pytest.approx(0.2, abs=0.03)
    assert_allclose(fit.residuals().std("time"), 0.9, atol=0.25)

    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.model.observations == MODEL.observations
    made = [f.update(curves[190:]).forecast(2, random_seed=0).draws for f in (fit, loaded)]
    assert made[0].equals(made[1])

    scores = bf.backtest(curves, {"": MODEL}, 100, refit_every=50, **QUICK).scores
    assert_allclose(scores["coverage"], 0.9, atol=0.09)  # three standard errors


def test_the_manual_shows_this_class():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert code[code.index("@dataclass") : code.index("\n\n\nmodel")] in Path(__file__).read_text()
