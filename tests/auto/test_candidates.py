import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import t

import bayes_fdfm as bf
from bayes_fdfm.auto import search
from bayes_fdfm.auto.candidates import Candidates
from bayes_fdfm.auto.pooling import best_pool
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.auto.trials import Holdout, Trial, trial
from bayes_fdfm.read.door import as_table


@pytest.fixture(scope="module")
def rates():
    """Death rates that fall steadily, and then rise by a fifth in the last two years."""
    rng, years, ages = np.random.default_rng(0), np.arange(1990, 2022), np.arange(40, 105, 5)
    trend = np.cumsum(rng.normal(-0.02, 0.01, len(years))) + 0.2 * (years > 2019)
    logs = -10.5 + 0.095 * ages + trend[:, None] + rng.normal(0, 0.01, (len(years), len(ages)))
    return bf.read_curves(pd.DataFrame(np.exp(logs), years, ages))


@pytest.mark.slow
def test_a_pandemic_plays_no_part_in_the_choice(rates):
    auto = bf.Auto(n_factors=2, noise=bf.Noise(), transform="log")
    before, after = (auto.select(curves, progressbar=False) for curves in (rates[:-2], rates))
    pd.testing.assert_frame_equal(before.table, after.table)
    for model in after.table["model"]:
        assert model.passing_shocks and model.closed_above and model.dynamics.drift
    assert "pandemic" in after.explain()


def test_only_rates_that_reach_old_age_are_taken_as_a_life_table(rates):
    young = Profile(as_table(rates.sel(grid=slice(None, 70)) * np.geomspace(1, 10, 7)))
    assert list(young.ready_models()) == ["mortality"]
    assert young.suited(bf.FDFM()) == bf.FDFM(bounds=None)
    assert young.without_shocks().observed.all()


def test_knots_change_only_if_every_step_is_scored(rates):
    ready = bf.FDFM.preset("mortality")
    at_every_step, at_one_step = [
        [
            model.n_factors
            for model in Candidates(Profile(as_table(rates)), None, is_scored).factors(ready)
        ]
        for is_scored in (True, False)
    ]
    assert at_every_step and ready.n_factors not in at_every_step
    assert not at_one_step


def test_knots_are_tried_where_each_could_have_its_own_volatility(truth):
    candidates = Candidates(Profile(as_table(truth["curves"])))
    (model,) = candidates.loadings(bf.FDFM.preset("yield_curve"))
    assert isinstance(model.loadings, bf.FixedSpline) and model.dynamics.varying_scale
    assert not list(candidates.loadings(bf.FDFM()))


@pytest.mark.parametrize(("n_dark", "is_persistent"), [(0, True), (60, False)])
def test_noise_does_not_persist_across_a_dark_season(n_dark, is_persistent):
    values = np.random.default_rng(1).uniform(size=(200, 5))
    values[:, 0] = 0  # night, which never ends
    values[50 : 50 + n_dark, 1] = 0
    profile = Profile(as_table(values), bounds=(0.0, 1.0))
    model = profile.suited(bf.FDFM(noise=bf.Noise(persistent=True), transform=None))
    assert (model.bounds, model.noise.persistent) == ((0, 1), is_persistent)


def test_noise_that_the_user_fixes_persists_even_there():
    values = np.random.default_rng(1).uniform(size=(200, 5))
    values[50:110, 1] = 0
    model = bf.FDFM(noise=bf.Noise(persistent=True))
    profile = Profile(as_table(values), bounds=(0.0, 1.0))
    assert profile.suited(model, fixed=["noise"]).noise.persistent


@pytest.mark.parametrize("dynamics", [bf.VAR(cointegration=1), bf.AR((1, 2, 1))], ids=repr)
def test_fixed_dynamics_that_refuse_a_change_do_not_end_the_search(dynamics, rates, monkeypatch):
    scores = {"losses": np.linspace(1, 2, 10), "log_densities": np.zeros(10)}
    monkeypatch.setattr(search, "trial", lambda model, *_: Trial(model, **scores))
    monkeypatch.setattr(search, "best_pool", lambda *_: None)
    for curves in (rates, bf.simulate(120, 8, 3, random_seed=0)["curves"]):
        table = bf.Auto(dynamics=dynamics).select(curves, progressbar=False).table
        assert "noise" in set(table["step"])
        assert {model.dynamics for model in table["model"]} == {dynamics}


def test_several_series_get_enough_factors_to_move_apart():
    tables = {name: bf.simulate(60, 6, 1, random_seed=i)["curves"] for i, name in enumerate("abcd")}
    together, alone = Profile(as_table(tables, None)), Profile(as_table(tables["a"]))
    assert together.suited(bf.FDFM(2)).n_factors == 6
    assert together.suited(bf.FDFM(2), fixed=["n_factors"]).n_factors == 2
    assert alone.suited(bf.FDFM(1)).n_factors == 1


def test_rates_are_tried_with_steady_trends_of_two_kinds(rates):
    knotted, single = Candidates(Profile(as_table(rates))).steady_trends(
        bf.FDFM.preset("mortality")
    )
    assert (knotted.n_factors, single.n_factors) == (12, 1)
    assert single.loadings.free_order and not knotted.loadings.free_order
    assert all(m.dynamics.drift and not m.dynamics.varying_drift for m in (knotted, single))


@pytest.mark.parametrize(("degrees", "must_react"), [(2.5, True), (1e6, False)])
def test_curves_that_wander_with_jumps_get_bands_that_follow_them(degrees, must_react):
    rng = np.random.default_rng(0)
    steps = t.rvs(degrees, size=(300, 1), random_state=rng)
    profile = Profile(as_table(steps.cumsum(axis=0) + rng.normal(0, 0.1, (300, 5))))
    assert profile.suited(bf.FDFM()).dynamics.heavy_tails == must_react
    assert not profile.suited(bf.FDFM(), fixed=["dynamics"]).dynamics.heavy_tails


def test_beside_factors_that_wander_no_partner_returns_to_an_average():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(100, 1)).cumsum(axis=0) + rng.normal(0, 0.1, (100, 4))
    holdout = Holdout(as_table(values), 75, 1, 0)
    wandering, reverting = (
        trial(bf.FDFM(2, loadings, bf.AR(integrated=wanders)), holdout, None)
        for loadings, wanders in [(bf.Spline(), True), (bf.FixedSpline(), False)]
    )
    trials = [wandering, reverting]
    assert best_pool(wandering, reverting, trials, holdout).models == (wandering.model,)
    assert wandering.model in best_pool(reverting, reverting, trials, holdout).models


@pytest.mark.parametrize(("rank", "least"), [(2, 2), (9, 6)])
def test_a_surface_gets_the_factors_that_stand_out_up_to_six(rank, least):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, rank)) @ rng.normal(size=(rank, 42))
    values += rng.normal(0, 0.01, values.shape)
    coords = {"time": range(200), "a": range(6), "b": range(7)}
    assert (
        Profile(as_table(xr.DataArray(values.reshape(200, 6, 7), coords)), None).least_factors
        == least
    )


def test_beside_factors_that_wander_no_partner_brings_in_asinh():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((120, 1)).cumsum(axis=0) + 0.3 * rng.standard_normal((120, 5))
    holdout = Holdout(as_table(values), 90, 1, 0)
    plain, centred = (
        trial(bf.FDFM(1, dynamics=bf.AR(0, integrated=True), transform=name), holdout, None)
        for name in (None, "asinh")
    )
    trials = [plain, centred]
    assert best_pool(plain, plain, trials, holdout).models == (plain.model,)
    assert plain.model in best_pool(centred, centred, trials, holdout).models
