import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from bayes_fdfm import classical


@pytest.fixture(scope="module")
def tables():
    rng, ages = np.random.default_rng(0), np.arange(60, 80)
    index = np.cumsum(rng.normal(-0.02, 0.02, 30))
    exposures = pd.DataFrame(rng.uniform(4e3, 6e3, (30, 20)), 1990 + np.arange(30), ages)
    rates = np.exp(-4.5 + 0.1 * (ages - 60) + np.outer(index, np.linspace(1.5, 0.5, 20)))
    return pd.DataFrame(rng.poisson(exposures * rates), exposures.index, ages), exposures


def test_lee_carter_is_a_poisson_regression_on_its_own_index(tables):
    deaths, exposures = tables
    fit = classical.PoissonLeeCarter().fit(deaths, exposures=exposures)
    peer = sm.GLM(
        deaths[70], sm.add_constant(fit.factors), sm.families.Poisson(), exposure=exposures[70]
    ).fit()
    assert_allclose([fit.details["a"][10], fit.loadings[0, 10]], peer.params, rtol=1e-5)
    offset = np.log(exposures.iloc[4]) + fit.details["a"]
    peer = sm.GLM(deaths.iloc[4], fit.loadings.T, sm.families.Poisson(), offset=offset).fit()
    assert_allclose(fit.factors[4], peer.params, rtol=1e-5)


def test_cairns_blake_dowd_is_a_binomial_regression(tables):
    deaths, exposures = tables
    fit, died = classical.CairnsBlakeDowd().fit(deaths, exposures=exposures), deaths.iloc[7]
    outcomes = np.column_stack([died, exposures.iloc[7] - died / 2])
    assert_allclose(
        fit.factors[7], sm.GLM(outcomes, fit.loadings.T, sm.families.Binomial()).fit().params
    )


def test_bands_have_the_variance_of_a_walk_with_an_estimated_drift(tables):
    fit = classical.PoissonLeeCarter().fit(tables[0], exposures=tables[1])
    logs = np.log(fit.forecast(10, n_paths=20_000, random_seed=0).draws[:, -1, 0])
    step = np.var(np.diff(fit.factors[:, 0]), ddof=1) * fit.loadings[0, 0] ** 2
    assert_allclose(logs.var(), step * (10 + 100 / 29), rtol=0.04)
