import numpy as np
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.paths import rein_in


def test_only_a_short_forecast_from_a_long_history_shares_draws(monkeypatch):
    curves = bf.simulate(200, 6, 1, random_seed=0)["curves"]
    fit = bf.FDFM(1).fit(curves, sampler="quick", random_seed=0, progressbar=False)
    stretches, used = paths.factor_stretches, []

    def counted(batch, *rest, **options):
        used.append(len(batch))
        return stretches(batch, *rest, **options)

    monkeypatch.setattr(paths, "factor_stretches", counted)
    shared = fit.forecast(3, random_seed=0).draws
    whole = fit.forecast(3, n_paths=1000, random_seed=0).draws
    fit.forecast(30)
    assert used == [250, 1000, 1000]
    # Neighbouring draws have their own shocks: no path of one is nearly a path of the next.
    first, second = shared[:, 0, 0].to_numpy().reshape(125, 2, 4).swapaxes(0, 1)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.25
    assert shared.shape == whole.shape
    assert_allclose(shared.std("sample"), whole.std("sample"), rtol=0.12)


def test_extreme_paths_are_drawn_in_with_their_order_kept(rng):
    drawn = np.exp(rng.standard_t(2, (2000, 3, 2)))
    drawn[0, 0, 0] = np.inf
    kept = drawn.copy()
    rein_in(kept, are_heavy=True)
    lower, upper = np.quantile(drawn, [0.01, 0.99], axis=0)
    assert np.all(kept.mean(axis=0) < upper) and np.all(kept[drawn < upper] == drawn[drawn < upper])
    far = (drawn > upper + 3 * (upper - lower)) & (drawn < 1e3 * upper)
    assert len(set(kept[far])) == far.sum() > 10
