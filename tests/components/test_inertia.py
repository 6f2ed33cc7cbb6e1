import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm.components.inertia import learned_half_life

DAYS = pd.date_range("2023-01-02", periods=402)
HOURS = np.arange(12.0)


def faded(x, half_life):
    kept = 0.5 ** (1 / half_life)
    return lfilter([1 - kept], [1, -kept], x.ravel()).reshape(x.shape)


def building(days, seed=0, n_readings=None):
    """Heat, the load without its errors, and the load. So many `days` halve the heat's effect."""
    rng = np.random.default_rng(seed)
    heat = 6 * faded(rng.standard_normal((len(DAYS), n_readings or len(HOURS))), 6)
    felt = faded(heat, days * heat.shape[1]) if days else 0
    smooth = heat + 2 * felt + (DAYS.day_of_week.to_numpy() > 4)[:, None] + np.zeros(len(HOURS))
    level = faded(rng.standard_normal((len(DAYS), 1)), 2)
    load = smooth + 0.3 * level + 0.05 * rng.standard_normal(smooth.shape)
    return heat.squeeze(), smooth, bf.read_curves(pd.DataFrame(load, DAYS, HOURS))


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("days", [0.25, 1, 4])
def test_the_half_life_is_found_from_hours_to_days(days, degree):
    heat, _, load = building(days)
    load = load.where(np.random.default_rng(0).random(load.shape) > 0.05)
    found = learned_half_life(DAYS.values, load.values, heat, [heat], degree) / len(HOURS)
    assert 0.7 * days < found < 1.5 * days


def test_a_series_has_an_inertia_too():
    heat, _, load = building(2, n_readings=1)
    assert 1.4 < learned_half_life(DAYS.values, load.values, heat, [heat], 1) < 3


def test_none_is_found_where_there_is_none_or_the_curves_are_few():
    for seed in range(20):
        heat, _, load = building(0, seed)
        assert learned_half_life(DAYS.values, load.values, heat, [heat], 3) is None
    heat, _, load = building(1)
    assert learned_half_life(DAYS.values[:30], load.values[:30], heat[:30], [heat[:30]], 3) is None


def test_a_fit_learns_the_inertia_and_keeps_it(tmp_path):
    heat, smooth, load = building(2)
    mean = bf.MeanCurve(season="weekday", regressors=True, lingering=True, whole_curve=True)
    settings = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}
    fit = bf.FDFM(1, mean=mean).fit(load[:400], regressors={"heat": heat[:400]}, **settings)
    assert_allclose(fit.effects()["heat, lasting"]["mean"], 2, atol=0.2)
    fit.save(tmp_path / "fit.nc")
    made, again = (
        each.forecast(2, regressors={"heat": heat[400:]}, random_seed=0)
        for each in (fit, bf.load(tmp_path / "fit.nc"))
    )
    assert_allclose(made.mean, smooth[400:], atol=0.35)
    assert_allclose(again.draws, made.draws)
