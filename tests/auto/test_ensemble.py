import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import bayes_fdfm as bf
from bayes_fdfm.prediction.stacking import stacked_weights
from bayes_fdfm.read.door import as_table

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def pooled(truth):
    return bf.Ensemble([bf.FDFM(1), bf.FDFM(2)], windows=[40, None]).fit(
        truth["curves"][:-2], **QUICK
    )


def test_an_ensemble_is_the_mixture_of_its_members(pooled):
    assert [(f.model.n_factors, len(f.curves)) for f in pooled.members] == [
        (1, 40),
        (1, 78),
        (2, 40),
        (2, 78),
    ]
    made = pooled.forecast(2, n_paths=16_000, random_seed=0).draws
    parts = xr.concat(
        [f.forecast(2, n_paths=4000, random_seed=1).draws for f in pooled.members], "sample"
    )
    assert_allclose(made.mean("sample"), parts.mean("sample"), atol=1e-6)
    assert_allclose(made.std("sample"), parts.std("sample"), rtol=0.05)


def test_models_can_be_paired_with_windows(truth):
    models = [bf.FDFM(1), bf.FDFM(2)]
    fit = bf.Ensemble(models, windows=[40, None], paired=True).fit(truth["curves"], **QUICK)
    assert [(each.model.n_factors, len(each.curves)) for each in fit.members] == [(1, 40), (2, 80)]
    with pytest.raises(bf.InputError, match="cannot pair 2 models with 1 windows"):
        bf.Ensemble(models, paired=True)


def test_an_ensemble_updates_saves_and_loads(pooled, truth, tmp_path):
    updated = pooled.update(truth["curves"])
    assert [len(f.curves) for f in updated.members] == [42, 80, 42, 80]
    updated.save(tmp_path / "pool.nc")
    ours, again = (
        f.forecast(1, random_seed=0).draws for f in (updated, bf.load(tmp_path / "pool.nc"))
    )
    xr.testing.assert_allclose(ours, again)


@pytest.mark.slow
def test_stacking_favours_the_true_model_in_a_backtest_too(truth):
    stacked = bf.Ensemble([bf.FDFM(1), bf.FDFM(2)], weights="stacked")
    models = {
        "stacked": stacked,
        "one": bf.FDFM(1),
        "equal": bf.Ensemble(stacked.models, windows=[50]),
    }
    # A second factor must be persistent for its forecasts to be clearly better than none.
    curves = bf.simulate(100, 10, 2, ar=[0.9, 0.9], innovation_sd=[3, 2], random_seed=0)["curves"]
    assert stacked.fit(curves, **QUICK).weights[1] > 0.5
    crps = bf.backtest(curves, models, 68, refit_every=32, **QUICK).table()["crps"].droplevel(1)
    assert crps["stacked"] < crps["one"] > crps["equal"]


def test_stacked_weights_are_near_the_best_and_shrink_with_the_horizon(rng):
    shared, first, second = rng.standard_normal((3, 120, 40))
    errors = shared + 0.7 * first, shared + 1.4 * second
    best = minimize_scalar(lambda w: np.abs(w * errors[0] + (1 - w) * errors[1]).mean()).x
    near, far = (stacked_weights([as_table(x) for x in errors], h)[0] for h in (1, 100))
    assert 0.5 < far < near - 0.1 and 0.5 + (best - 0.5) / 2 < near < best


def test_a_member_that_is_far_worse_gets_next_to_no_weight(rng):
    errors = rng.standard_normal((120, 10))
    tables = [as_table(errors), as_table(errors + 10 * rng.standard_normal(errors.shape))]
    assert stacked_weights(tables, 1)[1] < 0.02


def test_the_leading_member_has_factors_however_light_it_is(truth):
    fits = [model.fit(truth["curves"], **QUICK) for model in (bf.FunctionalAR(), bf.FDFM(2))]
    pool = bf.EnsembleFit(tuple(fits), np.array([0.99, 0.01]), (None, None))
    assert pool.model == fits[1].model
    smooth, own = (x.forecast(1, noise=False, random_seed=0).mean for x in (pool, fits[1]))
    assert_allclose(smooth, own, atol=1e-6)
