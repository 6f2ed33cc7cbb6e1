"""Tables that are mostly gaps, of which the filter sees only the values."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.components import noise
from bayes_fdfm.prediction.pointwise import drawn_given_the_rest, given_the_past, given_the_rest
from tests.oracle import MODELS, Dense, batch_of, case

NAMES = ["default", "varying noise", "effects", "cohorts", "interpolated, long state"]
every_model = pytest.mark.parametrize("model", [MODELS[name] for name in NAMES], ids=NAMES)


def sparse_case(model):
    return case(model, 0, m=20, missing=0.8)


@every_model
def test_the_densities_are_those_of_the_dense_gaussian(model):
    curves, draw = sparse_case(model)
    dense = Dense(model, curves, draw)
    batch = batch_of(model, curves, draw)
    assert batch.assembly.system(draw)[0].y.shape[1] == curves.count("grid").max() < 10

    so_far = [dense.log_density(dense.time <= t) for t in range(len(curves))]
    assert_allclose(given_the_past(batch)[0].cumsum(), so_far, rtol=1e-8, atol=1e-9)
    rows = np.unique(dense.time[dense.seen])
    left_out = [so_far[-1] - dense.log_density(dense.time != t) for t in rows]
    assert_allclose(given_the_rest(batch)[0, rows], left_out, rtol=0, atol=1e-7)


@every_model
def test_the_gradient_is_that_of_the_dense_gaussian(model):
    curves, draw = sparse_case(model)
    symbols = {name: pt.tensor(name, shape=(None,) * value.ndim) for name, value in draw.items()}
    assembly = batch_of(model, curves, draw).assembly.converted(lambda _, x: pt.constant(x))
    inputs = list(symbols.values())
    slopes = pytensor.grad(assembly.log_likelihood(symbols), inputs, disconnected_inputs="ignore")
    mode = pytensor.Mode("py", None)
    gradients = pytensor.function(inputs, slopes, mode=mode, on_unused_input="ignore")(**draw)

    rng = np.random.default_rng(0)
    steps = {name: 1e-5 * rng.standard_normal(x.shape) * (x != 0) for name, x in draw.items()}
    down, up = (
        Dense(model, curves, {name: x + sign * steps[name] for name, x in draw.items()})
        for sign in (-1, 1)
    )
    change = sum(map(np.vdot, gradients, steps.values()))
    assert_allclose(change, (up.log_density() - down.log_density()) / 2, rtol=1e-5)


def test_a_spike_is_discounted_as_on_the_whole_table(monkeypatch):
    model = bf.FDFM(2, noise=bf.Noise(heavy_tails=True, varying=True))
    curves, draw = sparse_case(model)
    curves[curves.count("grid").argmax("time")] *= np.arange(20) ** 2

    def results():
        batch = batch_of(model, curves, draw)
        return batch.assembly.system(draw)[0].y.shape[1], given_the_past(batch), batch.robust_values

    width, terms, values = results()
    monkeypatch.setattr(noise, "is_sparse", lambda _: False)
    whole_width, whole_terms, whole_values = results()
    assert width < whole_width
    assert np.nanmax(abs(values - curves)) > 1
    assert_allclose(terms, whole_terms, rtol=1e-9)
    assert_allclose(values, whole_values, rtol=1e-9)


def test_curves_that_are_left_out_are_drawn_with_their_dense_variances():
    model = MODELS["varying noise"]
    curves, draw = sparse_case(model)
    batch = batch_of(model, curves, draw)
    rng = np.random.default_rng(0)
    t = int(curves.count("grid").argmax("time"))
    drawn = np.array([drawn_given_the_rest(batch, rng)[0, t] for _ in range(1000)])
    without = curves.where(curves["time"] != t)
    mean, covariance = Dense(model, without, draw).unseen()
    own = (curves.notnull() & without.isnull()).values[without.isnull().values]
    standard = (drawn[:, curves[t].notnull()] - mean[own]) / np.sqrt(np.diag(covariance)[own])
    assert_allclose(standard.mean(axis=0), 0, atol=4 / np.sqrt(1000))
    assert_allclose(standard.var(axis=0), 1, atol=4 * np.sqrt(2 / 1000))
