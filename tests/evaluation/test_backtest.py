import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import stats

import bayes_fdfm as bf
from bayes_fdfm.classical import EM, SVD, RandomWalk
from bayes_fdfm.evaluation.scores import PERCENTILES, crps, diebold_mariano, energy, pinball

QUIET = {"random_seed": 0, "progressbar": False}
CURVES = bf.simulate(46, 6, 2, random_seed=0)["curves"]


def by_short_chains(*arguments, **options):
    """A backtest's forecasts from chains that are too short to converge, which it must say."""
    with pytest.warns(bf.FitWarning, match="some fits fell short of convergence"):
        return bf.backtest(*arguments, draws=40, chains=1, tune=60, **QUIET, **options).forecasts


@dataclass(frozen=True)
class Fragile:
    """A random walk that logs its fits, and fails once at time 40 in the given way."""

    folder: Path
    failure: str

    def fit(self, curves):
        last = int(curves["time"][-1])
        if last == 40 and not (self.folder / "failed").exists():
            (self.folder / "failed").touch()
            if self.failure == "exit":
                os._exit(1)
            raise {"error": ZeroDivisionError("no luck"), "interrupt": KeyboardInterrupt}[
                self.failure
            ]
        with (self.folder / "log").open("a") as log:
            log.write(f"{last} ")
        return RandomWalk().fit(curves)


def test_scores_match_a_direct_calculation():
    result = bf.backtest(CURVES, {"em": EM(bf.FDFM(2)), "rw": RandomWalk()}, 30, [1, 3], **QUIET)
    scores, errors = result.scores, CURVES.values[32:] - CURVES.values[29:-3]
    assert scores["rmse"].dims == ("model", "horizon", "grid")
    walk = scores.sel(model="rw", horizon=3)
    assert_allclose(walk["rmse"], np.sqrt(np.mean(errors**2, axis=0)))
    assert_allclose(walk["mean_error"], errors.mean(axis=0))
    assert_allclose(walk["crps"], abs(errors).mean(axis=0))
    assert_allclose(scores["skill"][0], 1 - scores["rmse"][0] / scores["rmse"][1])
    made = result.forecasts.sel(model="em", horizon=1)
    y, lower, upper = (made[name].values for name in ("outcome", "lower", "upper"))
    penalty = 20 * ((lower - y) * (y < lower) + (y - upper) * (y > upper))
    assert_allclose(scores["interval_score"][0, 0], (upper - lower + penalty).mean(axis=0))
    assert result.table().loc[("em", 1), "coverage"] == np.mean(penalty == 0)
    assert result.plot("coverage").get_ylabel() == "coverage"


def test_crps_matches_the_normal_formula():
    z, draws = 0.7, stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    expected = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(draws, z) == pytest.approx(expected, abs=1e-4)


def test_scores_match_scoringrules():
    import scoringrules as sr  # here, since it compiles for ten seconds

    rng = np.random.default_rng(0)
    draws, outcome = 50 + rng.gamma(2, size=(300, 7)), 50 + rng.gamma(2, size=7)
    levels = PERCENTILES[:, None]
    losses = sr.quantile_score(outcome, np.quantile(draws, PERCENTILES, axis=0), levels)
    assert_allclose(pinball(draws, outcome), losses.mean(axis=0))
    assert_allclose(crps(draws, outcome), sr.crps_ensemble(outcome, draws.T, estimator="nrg"))
    assert_allclose(energy(draws, outcome), sr.es_ensemble(outcome, draws))


def test_the_median_has_its_own_error():
    result = bf.backtest(np.exp(CURVES), {"em": EM(bf.FDFM(2, transform="log"))}, 40, **QUIET)
    made, row = result.forecasts, result.table().iloc[0]
    assert (made["median"] < made["mean"]).all()
    assert row["median_mae"] == pytest.approx(float(abs(made["median"] - made["outcome"]).mean()))
    assert (
        row["pinball"] == pytest.approx(row["crps"] / 2, rel=0.05) and row["energy"] > row["crps"]
    )


def test_diebold_mariano_is_a_t_test_at_one_step_and_holds_its_size_beyond():
    rng = np.random.default_rng(0)
    d = rng.standard_normal(30)
    assert_allclose(diebold_mariano(d, 1), stats.ttest_1samp(d, 0)[:2])
    overlapping = (np.convolve(rng.standard_normal(203), np.ones(4), "valid") for _ in range(1000))
    assert 0.03 < np.mean([diebold_mariano(d, 4)[1] < 0.05 for d in overlapping]) < 0.08


@pytest.mark.parametrize("expanding", [False, True])
def test_corrupting_the_future_changes_no_earlier_forecast(expanding):
    models = {"bayes": bf.FDFM(2, screen=False), "em": EM(bf.FDFM(2)), "svd": SVD(2)}
    clean, corrupt = (
        by_short_chains(curves, models, 42, [1, 2], expanding=expanding)[["mean", "lower"]]
        for curves in (CURVES, CURVES.where(CURVES["time"] < 44, CURVES + 50))
    )
    assert clean.sel(origin=slice(43)).equals(corrupt.sel(origin=slice(43)))
    assert (clean["mean"] != corrupt["mean"]).sel(origin=44, horizon=1).all()


def test_a_failed_origin_is_reported_and_the_rest_kept(tmp_path):
    with pytest.warns(bf.FitWarning, match="first at 40: ZeroDivisionError: no luck"):
        result = bf.backtest(CURVES, {"a": Fragile(tmp_path, "error")}, 36, **QUIET)
    assert list(result.failures["origin"]) == [40]
    assert (result.scores["n"] == 9).all()


def test_an_interrupted_run_resumes_and_other_data_do_not(tmp_path):
    models, options = (
        {"a": Fragile(tmp_path, "interrupt")},
        QUIET | {"checkpoint": tmp_path, "refit_every": 5},
    )
    with pytest.raises(KeyboardInterrupt):
        bf.backtest(CURVES, models, 36, **options)
    resumed = bf.backtest(CURVES, models, 36, **options)
    assert (tmp_path / "log").read_text().split() == [str(t) for t in range(35, 45)]
    assert resumed.forecasts.equals(bf.backtest(CURVES, {"a": RandomWalk()}, 36, **QUIET).forecasts)
    doubled = bf.backtest(2 * CURVES, models, 36, **options)
    assert_allclose(doubled.scores["rmse"], 2 * resumed.scores["rmse"])


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    models = {"fragile": Fragile(tmp_path, "exit"), "bayes": bf.FDFM(2), "em": EM(bf.FDFM(2))}
    options = {"window": 40, "refit_every": 3}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    )
    with cluster, Client(cluster) as client:
        remote = by_short_chains(CURVES, models, executor=client.get_executor(), **options)
    assert (tmp_path / "failed").exists()
    assert remote.equals(by_short_chains(CURVES, models, **options))
