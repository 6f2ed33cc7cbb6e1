import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.classical import (
    DynamicPrincipalComponents as Dynamic,
    EvolutionaryPrincipalComponents as Evolutionary,
)

N, M = 600, 30


def panel(kind):
    """The common part, and the panel."""
    rng = np.random.default_rng(0)
    shocks, (a, b) = rng.standard_normal(N + 2), rng.standard_normal((2, M))
    delays = np.arange(M) % 3 * (kind != "rotating")
    angle = np.linspace(0, np.pi * (kind != "delayed"), N)[:, None]
    common = shocks[2 + np.arange(N)[:, None] - delays] * (np.cos(angle) * a + np.sin(angle) * b)
    return common, common + 0.4 * rng.standard_normal((N, M))


def ordinary(x, K=1):
    axes = np.linalg.svd(x - x.mean(axis=0))[2][:K]
    return x.mean(axis=0) + (x - x.mean(axis=0)) @ axes.T @ axes


@pytest.mark.parametrize(
    ("kind", "method"),
    [("delayed", Dynamic(1)), ("rotating", Evolutionary(1)), ("both", Evolutionary(1, lags=12))],
)
def test_the_common_part_has_half_the_error_of_static_components(kind, method):
    common, x = panel(kind)
    errors = [
        np.sqrt(np.mean((np.asarray(y) - common) ** 2))
        for y in (method.fit(x).details["common"], ordinary(x))
    ]
    print(f"{kind}: RMSE over static components' {errors[0] / errors[1]:.3f}")
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("method", [Dynamic(2, lags=0), Evolutionary(2, np.inf)])
def test_without_lags_or_change_they_are_ordinary_components(method):
    x = panel("both")[1]
    assert_allclose(method.fit(x).details["common"], ordinary(x, 2), atol=1e-9)


def test_the_one_sided_forecast_sees_what_is_on_its_way():
    common, x = panel("delayed")
    late = np.arange(M) % 3 > 0
    errors = [
        Dynamic(1).fit(x[:t]).forecast(1).mean.values[0] - common[t] for t in range(N - 20, N)
    ]
    assert np.std(np.array(errors)[:, late]) < 0.4 * np.std(common[-20:, late])


def test_shares_by_frequency_and_the_plots():
    x = panel("delayed")[1]
    shares = Dynamic(2).fit(x).details["shares"]
    assert (shares[1] > 0.7).all() and (shares[2] < 0.1).all()
    assert len(bf.plots.frequency_shares(shares).lines) == 2
    loadings = Evolutionary(1).fit(panel("rotating")[1]).details["loadings"]
    assert float(loadings[0, 0] @ loadings[-1, 0]) < -0.8  # half a turn, followed without a flip
    assert "Loading 1" in bf.plots.evolving_loadings(loadings).get_title("left")
