"""Named and rotated factors, and the decompositions into their shocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import bayes_fdfm as bf
from tests import tables
from tests.pictures import drawn_words
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
GRID = np.linspace(0, 1, 8)
SHAPES = {"level": 1, "slope": lambda x: x}


@pytest.fixture(scope="module")
def known():
    """A level and a slope that follow each other, with almost no noise; and their rotated fit."""
    rng, factors = np.random.default_rng(0), np.zeros((400, 2))
    for t, shock in enumerate(rng.standard_normal((399, 2)) @ [[1, -0.4], [0, 0.7]]):
        factors[t + 1] = factors[t] @ [[0.8, 0.2], [0, 0.4]] + shock
    values = (factors + np.array([5, 2])) @ [GRID**0, GRID] + 0.01 * rng.standard_normal((400, 8))
    curves = bf.read_curves(values, grid=GRID)
    return factors, bf.FDFM(2, dynamics=bf.VAR(1), transform=None).fit(curves, **QUICK).rotated(
        SHAPES
    )


def test_rotated_factors_are_the_true_ones_and_their_var_is_statsmodels(known):
    factors, fit = known
    assert_allclose(fit.loadings()["mean"], [GRID**0, GRID], atol=0.01)
    assert_allclose(fit.factors(random_seed=0)["mean"], factors + np.array([5, 2]), atol=0.06)
    peer, table = VAR(factors).fit(1), fit.summary()["mean"]
    assert table["ar[slope, 1, level]"] == pytest.approx(peer.coefs[0, 1, 0], abs=0.03)
    sds = np.sqrt(np.diag(peer.sigma_u))
    assert_allclose(table[["innovation_sd[level]", "innovation_sd[slope]"]], sds, rtol=0.05)
    assert_allclose(fit.volatility()["mean"][0], sds, rtol=0.05)
    assert_allclose(fit.persistence()["mean"][0], np.diag(peer.coefs[0]), atol=0.04)
    responses = peer.irf(5).orth_irfs.transpose(2, 0, 1) @ [GRID**0, GRID]
    assert_allclose(fit.impulse_response(5)["mean"], responses, atol=0.06)
    every = fit.variance_decomposition(6)
    shares, of_shocks = every.sel(source="level"), every[:2].sum("source").to_numpy()
    expected = np.cumsum(responses[0] ** 2, axis=0) / np.cumsum(responses**2, axis=1).sum(axis=0)
    expected *= of_shocks  # its parameters are taken as known, and it has no noise
    assert (shares["lower"][:, 1:] < expected[:, 1:]).all()
    assert (expected[:, 1:] < shares["upper"][:, 1:]).all()
    assert (shares["upper"] - shares["lower"]).max() < 0.3


def test_the_history_of_each_shock_is_that_of_statsmodels_var(known):
    factors, fit = known
    peer, parts = VAR(factors).fit(1), fit.historical_decomposition(random_seed=0)
    shocks = np.linalg.solve(np.linalg.cholesky(peer.sigma_u), peer.resid.T)
    responses = peer.irf(60).orth_irfs.transpose(2, 0, 1) @ [GRID**0, GRID]
    for name, own, response in zip(SHAPES, shocks, responses, strict=True):
        expected = np.array([np.convolve(own, x)[: len(own)] for x in response.T]).T
        gaps = parts["mean"].sel(source=name)[1:] - expected
        assert gaps.std("time").max() < 0.1 * expected.std()
    assert_allclose(parts["mean"].sum("source"), fit.curves)
    assert "slope" in drawn_words(bf.plots.historical_decomposition, parts)


MODELS = {
    "slow level": (
        bf.FDFM(3, bf.Spline(lags=1), bf.AR(2, slow_level=True, heavy_tails=True)),
        tables.demand,
    ),
    "yields": (bf.FDFM.preset("yield_curve"), tables.yields),
    "mortality": (bf.FDFM.preset("mortality"), tables.death_rates),
    "pool": (bf.Auto(), tables.demand),
    "surface": (bf.FDFM(2), tables.surface),
    "moving": (bf.FDFM(2), tables.quotes),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_rotation_changes_no_forecast_or_total_and_lasts_through_saving(name, tmp_path):
    model, make = MODELS[name]
    curves = make()
    plain = model.fit(curves[:-1], **QUICK)
    plain.rotated({"height": 1}).save(tmp_path / "fit.nc")
    plain, turned = (x.update(curves[-1:]) for x in (plain, bf.load(tmp_path / "fit.nc")))
    assert_allclose(*(x.forecast(2, random_seed=0).draws for x in (plain, turned)), rtol=1e-6)
    K = turned.model.n_factors
    totals = [
        [
            (x.impulse_response(2)[["mean", "sd"]].to_dataarray() ** 2).sum(["variable", "factor"]),
            x.variance_decomposition(2)[K:],
            x.historical_decomposition(random_seed=0)["mean"][K:],
        ]
        for x in (plain, turned)
    ]
    for ours, theirs in zip(*totals, strict=True):
        assert_allclose(ours, theirs, atol=1e-7)
    assert turned.factor_names[0] == turned.variance_shares().index[0] == "height"
    assert "innovation_sd[height]" in turned.summary().index
    # The factors' shocks and their start leave only the noise.
    left = totals[0][2].sel(source="noise").std() / plain.parameters["noise_sd"].mean()
    assert left < 2


def test_names_reach_every_summary_and_survive_a_refit(fit):
    named = fit.named(["cost $"])
    assert {"ar[cost $, 1]", "ar[factor 2, 1]"} <= set(named.summary().index)
    assert list(named.forecast(1).factors["factor"]) == ["cost $", "factor 2"]
    assert "innovation_sd[cost $]" in named.compare_em().index
    assert "cost" in drawn_words(bf.plots.impulse_response, named.impulse_response(2), "cost $")
    turned = fit.rotated({"level": 1})
    assert_allclose(fit.shown_as(turned).loadings()["mean"], turned.loadings()["mean"], atol=0.01)


def test_names_and_shapes_that_cannot_serve_are_refused(fit):
    for names in (["a", "a"], ["a", "b", "c"], "level", [1]):
        with pytest.raises(bf.InputError, match="names"):
            fit.named(names)
    with pytest.raises(bf.InputError, match="cannot tell these shapes apart"):
        fit.rotated({"a": 1, "b": 2})
    with pytest.raises(bf.InputError, match="a number at each of the 10 positions"):
        fit.rotated({"a": [1, 2]})
    with pytest.warns(bf.FitWarning, match="comes close to zigzag"):
        fit.rotated({"zigzag": np.arange(10) % 2})


def test_a_series_of_a_shape_is_taken_by_its_labels(fit):
    shape = fit.loadings()["mean"][1].to_series()
    assert_allclose(fit.rotated({"own": shape[::-1]}).loadings()["mean"][0], shape, atol=0.01)


def test_several_series_share_a_function_of_the_position():
    fit = bf.FDFM(3).fit_em(tables.zones())
    made = fit.rotated({"slope": lambda x: x}).loadings()["mean"]
    given = fit.rotated({"slope": 0 * made[0] + made["grid"]}).loadings()["mean"]
    assert_allclose(made, given)


def test_the_history_of_counts_adds_up_to_their_log_rates_and_that_of_a_step_to_the_values():
    rng, exposures = np.random.default_rng(0), np.full((40, 6), 300.0)
    deaths = rng.poisson(exposures * 0.01 * np.exp(rng.normal(0, 0.4, (40, 1))))
    parts = bf.FDFM(1).fit(deaths, exposures=exposures, **QUICK).historical_decomposition()
    expected = np.log(np.where(deaths > 0, deaths, np.nan) / exposures)
    assert_allclose(parts["mean"].sum("source", skipna=False), expected)

    curves = tables.demand()
    curves[-10:] *= 3
    fit = bf.FDFM(2, transform="log").fit(curves[:-10], **QUICK).update(curves[-10:])
    parts = fit.historical_decomposition()["mean"]
    assert_allclose(parts.sum("source"), np.log(curves))
    assert abs(parts.sel(source="noise")[-10:]).mean() < 0.1


def test_a_finding_says_which_factor_it_means(truth):
    fit = bf.FDFM(2, dynamics=bf.AR(0)).fit(truth["curves"], **QUICK)
    assert " 1 (cost)" in repr(fit.named(["cost"]).diagnose())
    assert " 1 (before the rotation)" in repr(fit.rotated({"level": 1}).diagnose())
