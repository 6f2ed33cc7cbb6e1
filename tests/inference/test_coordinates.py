"""Coordinates must not change the posterior: each chart beside the plain variables it replaces."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.components import evidence

pytestmark = pytest.mark.slow
CHAINS = {"draws": 1000, "chains": 2, "random_seed": 0, "progressbar": False}


def assert_same_law(first, second):
    samples = ("chain", "draw")
    sd = second.std(samples)
    assert float(abs((first.mean(samples) - second.mean(samples)) / sd).max()) < 0.25
    assert_allclose(first.std(samples), sd, rtol=0.2)


def test_a_wandering_drift():
    rng = np.random.default_rng(0)
    pace = -0.5 + np.cumsum(0.2 * rng.standard_normal(40))
    level = np.cumsum(pace + rng.standard_normal(40))
    curves = level[:, None] * np.linspace(1, 2, 6) + 0.3 * rng.standard_normal((40, 6))
    charted = bf.AR(0, integrated=True, varying_drift=True)
    plain = replace(charted, drift_prior=bf.Prior("Normal", mu=0.0, sigma=1.0))
    fits = [bf.FDFM(1, dynamics=each).fit(curves, **CHAINS) for each in (charted, plain)]
    for name in ("drift", "drift_step", "drift_persistence"):
        assert_same_law(*(fit.parameters[name] for fit in fits))


def test_effects_of_a_regressor_on_whole_curves(monkeypatch):
    rng = np.random.default_rng(0)
    heat = rng.standard_normal((60, 1)) + 0.5 * rng.standard_normal((60, 6))
    curves = bf.simulate(60, 6, 1, random_seed=0)["curves"].values + np.linspace(0, 1, 6) * heat
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True, lingering=True, whole_curve=True))
    charted = model.fit(curves, regressors={"heat": heat}, **CHAINS)
    monkeypatch.setattr(evidence, "MOST_JOINT", 1)  # as for a wide panel
    plain = model.fit(curves, regressors={"heat": heat}, **CHAINS)
    assert_same_law(charted.parameters["effect_curves"], plain.parameters["effect_curves"])
