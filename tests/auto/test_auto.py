import re
from concurrent.futures import ThreadPoolExecutor

import holidays
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.auto import pooling, search, trials
from bayes_fdfm.auto.trials import complexity
from bayes_fdfm.inference import geometry, problem
from bayes_fdfm.read.door import as_table

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
SMALL = bf.Auto(n_factors=2, noise=bf.Noise(), transform=None)


@pytest.mark.parametrize("kind", ["white noise", "random walk"])
@pytest.mark.slow
def test_nothing_elaborate_for_plain_data(kind):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 8))
    x = x if kind == "white noise" else np.outer(x[:, 0].cumsum(), np.linspace(1, 2, 8))
    model = bf.Auto().select(x[:200], progressbar=False).model
    crps = bf.backtest(x, {"": model}, 200, refit_every=100, **QUICK).table()["crps"].item()
    errors, sd = (
        (x[200:], 1.0)
        if kind == "white noise"
        else (np.diff(x[199:], axis=0), np.linspace(1, 2, 8))
    )
    z = errors / sd
    ideal = np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))
    print(f"{kind}: {model}, CRPS over the ideal {crps / ideal:.3f}")
    assert complexity(model) <= 3
    assert crps < 1.03 * ideal


@pytest.fixture(scope="module")
def daily():
    """A weekday effect, a regressor that matters, and a level that multiplies."""
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=110)
    heat, shape = rng.standard_normal(110), np.linspace(0.5, 1.5, 6)
    logs = np.outer(
        0.5 * heat - 1.0 * (days.day_of_week > 4) + 0.1 * rng.standard_normal(110), shape
    )
    return pd.DataFrame(np.exp(logs + 0.05 * rng.standard_normal((110, 6))), days), pd.DataFrame(
        {"heat": heat}, days
    )


@pytest.mark.slow
def test_it_finds_the_transform_season_and_regressor(daily):
    chosen = bf.Auto(n_factors=1).select(*daily, progressbar=False)
    model = chosen.model
    assert (model.transform, model.mean.cycles, model.mean.regressors) == (
        "log",
        ("weekday",),
        True,
    )
    assert {m.n_factors for m in chosen.table["model"]} == {1}
    assert "logarithm" in chosen.explain() and f"{len(chosen.table)} candidates" in chosen.explain()
    assert bf.FDFM.parse(model.to_toml()) == model


def test_failures_are_listed_and_an_executor_changes_nothing(truth, monkeypatch):
    def set_up(model, curves, rough):
        return 1 / 0 if isinstance(model.dynamics, bf.VAR) else problem.set_up(model, curves, rough)

    monkeypatch.setattr(trials, "set_up", set_up)
    shared = SMALL.select(truth["curves"], progressbar=False)
    with ThreadPoolExecutor(1) as pool:
        alone = SMALL.select(truth["curves"], executor=pool, progressbar=False)
    pd.testing.assert_frame_equal(alone.table, shared.table)
    assert re.search("with factors that .* each other.* skipped: division by zero", alone.explain())


def test_a_cap_on_the_time_and_progress(truth, capsys):
    chosen = bf.Auto(max_seconds=1e-3).select(truth["curves"])
    assert len(chosen.table) == 1 and "time ran out" in chosen.explain()
    assert f"Candidate 1, with {chosen.table['change'][0]}: CRPS" in capsys.readouterr().err


@pytest.fixture(scope="module")
def holdout():
    curves = bf.simulate(240, 10, 2, ar=[[0.95], [0.9]], random_seed=0)["curves"]
    return trials.Holdout(as_table(curves), 120, 1, 0)


@pytest.fixture
def ascents(monkeypatch):
    """The log density at the start of each of the optimiser's runs."""
    began, spread = [], geometry.rough_spread
    monkeypatch.setattr(
        geometry, "rough_spread", lambda f, x: began.append(f(x)[0]) or spread(f, x)
    )
    return began


def test_a_candidate_starts_from_the_leader_and_ends_where_it_would_have(holdout, ascents):
    model = bf.FDFM(2, noise=bf.Noise(varying=True))
    leader = trials.trial(bf.FDFM(2), holdout, None)
    ascents.clear()
    cold = trials.trial(model, holdout, None)
    n_cold = len(ascents)
    warm = trials.trial(model, holdout, leader)
    assert ascents[n_cold] > ascents[0]
    assert_allclose(warm.loss, cold.loss, rtol=0.005)


def test_only_a_clear_loser_is_dropped(holdout, ascents, monkeypatch):
    leader = trials.trial(bf.FDFM(2), holdout, None)
    monkeypatch.setattr(geometry, "_EVALUATIONS", 3)  # so that no fit ends by itself
    counts = {}
    for order in (0, 2):
        ascents.clear()
        assert not trials.trial(bf.FDFM(2, dynamics=bf.AR(order)), holdout, leader).error
        counts[order] = len(ascents)
    assert counts[0] == 1 < counts[2]


@pytest.mark.slow
def test_a_backtest_chooses_within_its_window(truth, monkeypatch):
    seen, trial = [], search.trial
    monkeypatch.setattr(search, "trial", lambda *given: seen.append(given[1]) or trial(*given))
    result = bf.backtest(
        truth["curves"],
        {"auto": bf.Auto(max_seconds=1e-3)},
        60,
        [2],
        n_origins=6,
        refit_every=3,
        **QUICK,
    )
    (holdout,) = seen
    assert (len(holdout.curves), holdout.horizon) == (60, 2)
    assert holdout.curves.times[-1] == result.forecasts["origin"][0]


def test_reserved_curves_play_no_part_in_the_choice(truth):
    spoilt = truth["curves"].copy()
    spoilt[-10:] *= -3
    ours, other = (
        SMALL.select(curves, reserve=10, progressbar=False) for curves in (truth["curves"], spoilt)
    )
    pd.testing.assert_frame_equal(ours.table, other.table)
    assert "the 17 curves before the latest 10" in ours.explain()


@pytest.mark.slow
def test_it_keeps_holidays_that_help():
    rng, days = np.random.default_rng(2), pd.date_range("2023-01-01", periods=520)
    is_holiday = days.isin(
        pd.to_datetime(list(holidays.country_holidays("DE", years=[2023, 2024])))
    )
    level = 10 - 3 * is_holiday + 0.3 * rng.standard_normal(len(days))
    curves = pd.DataFrame(level[:, None] + 0.1 * rng.standard_normal((len(days), 5)), days)
    auto = bf.Auto(n_factors=1, noise=bf.Noise(), transform=None, holidays="DE")
    assert auto.select(curves, progressbar=False).model.mean.holidays == "DE"


def test_a_pool_takes_a_short_window_only_where_the_past_misleads():
    rng = np.random.default_rng(3)
    steady = rng.standard_normal((400, 1)) + 0.3 * rng.standard_normal((400, 5))
    model, pools = bf.FDFM(1, dynamics=bf.AR(0)), []
    for values in (steady, steady + 3.0 * (np.arange(400) < 150)[:, None]):
        holdout = trials.Holdout(as_table(values), 300, 1, 0)
        best = trials.trial(model, holdout, None)
        pools.append(pooling.best_pool(best, best, [best], holdout))
    assert pools[0] == ((model,), (None,), 0)
    assert pools[1].windows == (None, 150) and pools[1].gain > 0.1


def test_a_pool_takes_a_model_that_knows_something_else():
    rng = np.random.default_rng(4)
    known = pd.DataFrame(rng.standard_normal((200, 2)), columns=["a", "b"])
    values = known.sum(axis=1).to_numpy()[:, None] + 0.1 * rng.standard_normal((200, 5))
    holdout = trials.Holdout(as_table(values, known), 100, 1, 0)
    models = [bf.FDFM(1, dynamics=bf.AR(0), mean=bf.MeanCurve(regressors=[x])) for x in "ab"]
    tried = sorted((trials.trial(model, holdout, None) for model in models), key=lambda x: x.loss)
    assert set(pooling.best_pool(tried[0], tried[0], tried, holdout).models) == set(models)


def test_a_regressor_is_never_fitted_to_part_of_a_year():
    """The old curves mislead, so a model without it gains from the short window."""
    rng = np.random.default_rng(3)
    heat = pd.DataFrame({"heat": rng.standard_normal(400)})
    values = heat.to_numpy() + rng.standard_normal((400, 1)) + 0.3 * rng.standard_normal((400, 5))
    values[:150] += 3
    holdout = trials.Holdout(as_table(values, heat), 300, 1, 0)
    means = [bf.MeanCurve(regressors=is_used) for is_used in (False, True)]
    plain, heated = (
        trials.trial(bf.FDFM(1, dynamics=bf.AR(0), mean=mean), holdout, None) for mean in means
    )
    assert pooling.best_pool(plain, plain, [plain], holdout).windows == (None, 150)
    assert pooling.best_pool(heated, heated, [heated], holdout).windows == (None,)


def test_asinh_is_hedged_even_where_it_is_best():
    rng = np.random.default_rng(5)
    values = np.sinh(rng.standard_normal((160, 1)) + 0.3 * rng.standard_normal((160, 5)))
    holdout = trials.Holdout(as_table(values), 80, 1, 0)
    models = tuple(bf.FDFM(1, dynamics=bf.AR(0), transform=name) for name in ("asinh", None))
    models = tuple(map(defaults.plain, models))
    spiky, plain = (trials.trial(model, holdout, None) for model in models)
    pool = pooling.best_pool(spiky, spiky, [spiky, plain], holdout)
    assert pool.models == models and -0.02 < pool.gain < 0


def test_asinh_hedges_on_the_short_window_and_joins_once():
    rng = np.random.default_rng(5)
    values = rng.standard_normal((280, 1)) + 0.3 * rng.standard_normal((280, 5))
    holdout = trials.Holdout(as_table(values), 200, 1, 0)
    models = [bf.FDFM(1, dynamics=bf.AR(0), transform=name) for name in (None, "asinh")]
    plain, spiky = (trials.trial(model, holdout, None) for model in models)
    pool = pooling.best_pool(plain, spiky, [plain, spiky], holdout)
    members = list(zip(pool.models, pool.windows, strict=True))
    assert members[1] == (models[1], 100) and len(set(members)) == len(members)


def test_asinh_hedges_on_all_the_curves_if_it_is_too_poor_on_the_short_window():
    rng = np.random.default_rng(5)
    common = np.sin(np.arange(280) / 2)[:, None]
    holdout = trials.Holdout(as_table(common + rng.normal(0, 0.1, (280, 5))), 200, 1, 0)
    plain, poor_start, spiky = (
        trials.trial(
            defaults.plain(bf.FDFM(1, dynamics=bf.AR(order), transform=name)), holdout, None
        )
        for order, name in [(2, None), (0, "asinh"), (2, "asinh")]
    )
    pool = pooling.best_pool(plain, poor_start, [plain, poor_start, spiky], holdout)
    assert (pool.models[1], pool.windows[1]) == (spiky.model, None)
    assert pool.gain < 0  # so it came in as a hedge


def test_values_that_sit_on_a_bound_get_no_hedge_that_blurs_it():
    rng = np.random.default_rng(5)
    values = np.exp(0.3 * rng.standard_normal((160, 1)) + 0.1 * rng.standard_normal((160, 5)))
    values[:, 0] = 0
    holdout = trials.Holdout(as_table(values), 80, 1, 0)
    models = [bf.FDFM(1, dynamics=bf.AR(0), transform=x, bounds=(0, None)) for x in (None, "asinh")]
    ranked, blurred = (trials.trial(model, holdout, None) for model in models)
    assert pooling.best_pool(ranked, ranked, [ranked, blurred], holdout).models == (models[0],)


def test_partners_see_no_more_curves_than_the_search_did(monkeypatch):
    monkeypatch.setattr(search, "MOST_CURVES", 40)
    monkeypatch.setattr(
        search, "best_pool", lambda best, *_: pooling.Pool((best.model,) * 3, (None, None, 20), 0.1)
    )
    curves = bf.simulate(50, 6, 1, random_seed=0)["curves"]
    auto = bf.Auto(n_factors=1, dynamics=bf.AR(1), noise=bf.Noise(), transform=None)
    assert auto.select(curves, progressbar=False).ensemble.windows == (None, 40, 20)
    assert auto.select(curves[:40], progressbar=False).ensemble.windows == (None, None, 20)


def test_fitting_whole_curves_better_earns_a_part_but_no_factor():
    rng = np.random.default_rng(6)
    old = trials.Trial(bf.FDFM(2), rng.uniform(size=50), log_densities=np.zeros(50))
    better = old._replace(log_densities=rng.normal(1, 1, 50))
    assert trials.beats(better._replace(model=bf.FDFM(2, noise=bf.Noise(varying=True))), old, 1)
    assert not trials.beats(better._replace(model=bf.FDFM(3)), old, 1)


def test_too_few_curves():
    with pytest.raises(bf.InputError, match="needs 12 curves"):
        bf.Auto().select(np.eye(6))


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
    assert stacked.fit(truth["curves"], **QUICK).weights[1] > 0.8
    models = {
        "stacked": stacked,
        "one": bf.FDFM(1),
        "equal": bf.Ensemble(stacked.models, windows=[50]),
    }
    # A second factor must be persistent for its forecasts to be clearly better than none.
    curves = bf.simulate(100, 10, 2, ar=[0.9, 0.9], innovation_sd=[3, 2], random_seed=0)["curves"]
    crps = bf.backtest(curves, models, 68, refit_every=32, **QUICK).table()["crps"].droplevel(1)
    assert crps["stacked"] < crps["one"] > crps["equal"]
