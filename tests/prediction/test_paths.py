import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.prediction import paths
from tests.oracle import MODELS, case, estimate


@pytest.mark.parametrize("each", [1, 2, 3, 4])
def test_paths_pair_up_and_none_repeats_however_many_share_a_draw(each):
    curves, draw = case(MODELS["default"], 0)
    fit = estimate(MODELS["default"], curves, draw, draw)
    factors = fit.forecast(1, n_paths=2 * each, random_seed=0).factors[:, 0, 0].to_numpy()
    assert len(np.unique(factors.round(9))) == 2 * each
    assert_allclose(factors.mean(), fit.forecast(1, n_paths=2).factors[:, 0, 0].mean())


def test_only_a_short_forecast_from_a_long_history_shares_draws(monkeypatch):
    curves = bf.simulate(200, 6, 1, random_seed=0)["curves"]
    fit = bf.FDFM(1).fit(curves, sampler="quick", random_seed=0, progressbar=False)
    stretches, used = paths.factor_stretches, []

    def counted(batch, *rest):
        used.append(len(batch))
        return stretches(batch, *rest)

    monkeypatch.setattr(paths, "factor_stretches", counted)
    shared = fit.forecast(3, random_seed=0).draws
    whole = fit.forecast(3, n_paths=1000, random_seed=0).draws
    fit.forecast(30)
    assert used == [250, 1000, 1000]
    assert shared.shape == whole.shape
    assert_allclose(shared.std("sample"), whole.std("sample"), rtol=0.12)
