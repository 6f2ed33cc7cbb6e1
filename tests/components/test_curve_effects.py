"""Effects on whole curves, where what the factors miss is small and smooth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_fdfm as bf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(clock|repeat|gap)")  # the reader's notes on this file
@pytest.mark.parametrize(("heavy_tails", "chosen"), [(False, [1, 4, 8, 12]), (True, [1, 4, 8])])
def test_a_yearly_cycle_in_real_load_is_near_the_monthly_means(real_data, heavy_tails, chosen):
    """Heavy tails discount cold snaps, so their December lies below the mean; see docs/model.md."""
    path = real_data / "related" / "load_ercot_zones.csv"
    load = bf.read_curves(path, value="north_central", start="2019-04-15", end="2021-04-13")
    ready = bf.FDFM.preset("intraday_load")
    model = replace(
        ready,
        mean=replace(ready.mean, season=("weekday", "year")),
        dynamics=replace(ready.dynamics, heavy_tails=heavy_tails),
        noise=replace(ready.noise, heavy_tails=heavy_tails),
    )
    effect = model.fit(load, 200, sampler="quick", random_seed=0).effects()["year"]["mean"]
    levels = np.log(load).mean("grid")
    months = (levels - levels.mean()).groupby("time.month").mean()
    for month in chosen:
        found = effect.sel(day_of_year=pd.Timestamp(2021, month, 15).day_of_year).mean()
        assert float(found) == pytest.approx(float(months.sel(month=month)), abs=0.08)


def test_a_prior_of_the_mean_may_hold_an_array():
    curves = bf.simulate(60, 8, 2, random_seed=0)["curves"]
    prior = bf.Prior("Normal", sigma=np.array([2.0, 1e-4]))
    model = bf.FDFM(2, mean=bf.MeanCurve(season=3, effect_prior=prior))
    effects = model.fit(curves, sampler="quick", random_seed=0).batch.draws["effects"].mean(axis=0)
    assert np.abs(effects[:, 1]).max() < 1e-3 * np.abs(effects[:, 0]).max()
