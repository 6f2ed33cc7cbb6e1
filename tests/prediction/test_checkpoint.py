"""Forecasts from the filter's kept states, against those that filter all the curves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.prediction import resuming
from bayes_fdfm.statespace import kalman
from tests.oracle import HEAVY, MODELS, case, estimate

# The curves are random, and those added are many, so a refit would be asked for.
pytestmark = pytest.mark.filterwarnings("ignore:a refit is due")
ALL = MODELS | HEAVY
RICH = replace(HEAVY["heavy shocks"], noise=bf.Noise(heavy_tails=True, persistent=True))
N_FITTED = 30


def always(monkeypatch):
    monkeypatch.setattr(resuming, "LEAST_WORK", 0)


def fitted(model, n=60):
    """A fit with three draws to curves with gaps, and later curves without any."""
    curves, _ = case(model, 0, n=n, missing=0)
    curves[3] = curves[7, 1:] = curves[11:14, 2] = np.nan
    draws = [case(model, seed, n=N_FITTED)[1] for seed in range(3)]
    return estimate(model, curves[:N_FITTED], *draws), curves


def forecast(fit, curves, **options):
    first = options.get("origin", len(fit.curves) - 1) + 1
    known = {name: curves[name][first : first + 3].values for name in fit.model.mean.names(curves)}
    return fit.forecast(3, regressors=known or None, n_paths=12, random_seed=0, **options).draws


def day_by_day(model):
    """What a user would ask, as the fit is updated by a little and then by a lot."""
    fit, curves = fitted(model)
    answers = [forecast(fit, curves)]
    for rows in (slice(30, 31), slice(31, 55), slice(55, 56)):
        fit = fit.update(curves[rows])
        answers.append(forecast(fit, curves))
    morning = fit.update(curves[56:57].where(curves["grid"] < curves["grid"][2]))
    answers.append(morning.nowcast(n_paths=12, random_seed=0).draws)
    answers.append(forecast(morning, curves))
    answers.append(forecast(fit, curves, given={float(curves["grid"][1]): [0.4, 0.5]}))
    answers.append(forecast(fit, curves, origin=40))
    return fit, answers


@pytest.mark.parametrize("name", ALL)
def test_a_checkpoint_changes_no_forecast(name, monkeypatch):
    monkeypatch.setattr(resuming, "LEAST_WORK", np.inf)
    plain, expected = day_by_day(ALL[name])
    always(monkeypatch)
    fit, found = day_by_day(ALL[name])
    assert plain.checkpoint.time == 0 and fit.checkpoint.time >= 53
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
    batch = resuming.resumed(fit.batch, fit.checkpoint, 55)
    assert batch.checkpoint is fit.checkpoint
    assert_allclose(resuming.distances(batch), resuming.distances(plain.batch), atol=1e-6)


def test_only_the_latest_curves_are_filtered(monkeypatch):
    always(monkeypatch)
    fit, curves = fitted(RICH)
    fit = fit.update(curves[30:31])
    lengths, collapse = [], kalman.collapse
    monkeypatch.setattr(kalman, "collapse", lambda y, *x: lengths.append(len(y)) or collapse(y, *x))
    forecast(fit, curves)
    assert max(lengths) == 2 + 1 + 3  # the last two fitted curves, the new one and the horizon


def test_a_revision_of_an_early_curve_voids_the_checkpoint(monkeypatch):
    def revised():
        fit, curves = fitted(RICH)
        return fit.update(curves[30:55]).update(curves[55:56]).update(9 * curves[1:2], revise=True)

    expected = forecast(revised(), fitted(RICH)[1])
    always(monkeypatch)
    fit = revised()
    assert fit.checkpoint.time == 53
    assert resuming.resumed(fit.batch, fit.checkpoint, 55).checkpoint.time == 0
    assert_allclose(forecast(fit, fit.curves), expected, rtol=1e-6, atol=1e-6)


def test_a_saved_fit_keeps_its_checkpoint(truth, tmp_path, monkeypatch):
    always(monkeypatch)
    fit = RICH.fit(truth["curves"], 20, sampler="quick", random_seed=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert resuming.resumed(loaded.batch, loaded.checkpoint, 79).checkpoint.time > 75
    assert forecast(loaded, fit.curves).equals(forecast(fit, fit.curves))
