import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.group import jobs

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
MODEL = bf.FDFM(1)
DAYS = pd.date_range("2024-01-01", periods=205, name="day")
GRID = [1.0, 2.0, 3.0, 4.0]
AR, CORRELATION = 0.7, 0.8

pytestmark = pytest.mark.filterwarnings("ignore:while reading")


@pytest.fixture(scope="module")
def tables():
    """Levels that are AR(1). Those of a and b have correlated shocks; c starts late."""
    rng = np.random.default_rng(0)
    shocks = rng.multivariate_normal(np.zeros(3), [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], len(DAYS))
    levels = pd.DataFrame(shocks).ewm(alpha=1 - AR, adjust=False).mean().to_numpy() / (1 - AR)
    made = {
        name: pd.DataFrame(10 + level[:, None] + rng.normal(0, 0.2, (len(DAYS), 4)), DAYS, GRID)
        for name, level in zip("abc", levels.T, strict=True)
    }
    return made | {"c": made["c"][40:]}


@pytest.fixture(scope="module")
def long(tables):
    frame = pd.concat({name: table.stack() for name, table in tables.items()})
    return frame.rename_axis(["zone", "day", "position"]).rename("load").reset_index()


@pytest.fixture(scope="module")
def past(long):
    return bf.read_curves(long[long["day"] < DAYS[200]], by="zone")


@pytest.fixture(scope="module")
def fitted(past):
    return bf.Group(MODEL).fit(past, **QUICK)


def draws_of(fit, horizon=2, **options):
    return fit.forecast(horizon, n_paths=200, random_seed=0, **options).draws


def test_the_total_has_the_spread_of_the_true_sum(fitted):
    made = fitted.forecast(3, n_paths=4000, random_seed=0)
    assert made.draws.dims == ("sample", "series", "time", "grid")
    each = np.cumsum(AR ** (2 * np.arange(3)))
    true_sd = np.sqrt(each * (3 + 2 * CORRELATION) + 3 * 0.2**2)
    assert_allclose(made.total().draws.std("sample")[:, 0], true_sd, rtol=0.12)
    spread = made.apply(lambda x: (x.sel(series="a") - x.sel(series="b")).mean("grid"))
    assert_allclose(spread.draws.std("sample"), np.sqrt(each * 2 * (1 - CORRELATION)), rtol=0.15)
    assert_allclose(made.total().history[-1], fitted.curves[:, -1].sum("series"))


def test_a_series_has_its_own_fit_and_that_fits_forecast(fitted):
    assert isinstance(fitted["c"], bf.Fit) and len(fitted["c"].curves) == 160
    alone = fitted["c"].forecast(2, n_paths=4000, random_seed=1)
    part = fitted.forecast(2, n_paths=4000, random_seed=0).sel(series="c")
    assert type(part) is bf.Forecast
    assert_allclose(part.quantile([0.1, 0.5, 0.9]), alone.quantile([0.1, 0.5, 0.9]), atol=0.12)
    xr.testing.assert_equal(part.history, alone.history)
    with pytest.raises(bf.InputError, match="unknown series 'd'"):
        fitted["d"]


def test_tables_bands_and_plots(fitted):
    made = fitted.forecast(2, grid=[1.5, 4], random_seed=0)
    frame = made.to_frame(simultaneous=True)
    assert list(frame) == ["series", "time", "grid", "mean", "lower", "upper"]
    own = frame[frame["series"] == "b"].drop(columns="series").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, made.sel(series="b").to_frame(simultaneous=True))
    assert made.sel(series=["c", "a"]).series == ["c", "a"]
    assert [line.get_label() for line in made.plot(position=4).lines] == ["a", "b", "c"]


def test_series_that_end_early_or_lack_a_position(tables):
    fit = bf.Group(MODEL).fit({"a": tables["a"][:60], "b": tables["b"].iloc[:55, :3]}, **QUICK)
    made = fit.forecast(1, random_seed=0)
    assert list(made.mean["time"]) == [DAYS[60]]
    alone = fit["b"].forecast(6, origin=DAYS[54], random_seed=1).draws[:, -1:]
    assert_allclose(made.sel(series="b").draws.std("sample"), alone.std("sample"), rtol=0.1)
    assert made.sel(series="b").mean.shape == made.total().mean.shape == (1, 3)
    assert len(made.to_frame()) == 7


def test_every_form_of_update_agrees_with_the_members_own(fitted, tables, long, tmp_path):
    later = long[long["day"] >= DAYS[200]]
    later.to_csv(tmp_path / "later.csv", index=False)
    forms = [tmp_path / "later.csv", later, bf.read_curves(later, by="zone"), tables]
    first, *others = (fitted.update(form) for form in forms)
    for other in others:
        xr.testing.assert_allclose(draws_of(other), draws_of(first))
    own = fitted["c"].update(tmp_path / "later.csv")
    xr.testing.assert_allclose(draws_of(own), draws_of(first["c"]))


def test_an_update_of_one_series_leaves_gaps_that_the_next_fills(fitted, tables):
    partly = fitted.update({"a": tables["a"][200:]})
    assert list(partly.curves[:, 200:].count(["time", "grid"])) == [20, 0, 0]
    assert partly.forecast(1).mean["time"] == DAYS[-1] + pd.Timedelta(days=1)
    xr.testing.assert_allclose(draws_of(partly.update(tables)), draws_of(fitted.update(tables)))


def test_bad_updates(fitted, tables, long):
    with pytest.raises(bf.InputError, match=r"in series 'b': the value .* differs"):
        fitted.update({"b": tables["b"] + 1})
    with pytest.raises(bf.InputError, match="unknown column 'zone'"):
        fitted.update(long[long["zone"] == "a"].drop(columns="zone"))
    with pytest.warns(bf.FitWarning, match="'d' are left out"):
        fitted.update({"a": tables["a"], "d": tables["a"]})


def test_saving(fitted, tmp_path):
    fitted.save(tmp_path / "group.nc")
    loaded = bf.load(tmp_path / "group.nc")
    xr.testing.assert_identical(draws_of(loaded), draws_of(fitted))
    xr.testing.assert_identical(loaded.curves, fitted.curves)


def test_one_series_that_fails_is_listed(tables, tmp_path):
    some = {"a": tables["a"][:60], "bad": -tables["b"][:60]}
    with pytest.warns(bf.FitWarning, match="'bad' could not be fitted"):
        fit = bf.Group(bf.FDFM(1, transform="log")).fit(some, **QUICK)
    fit.save(tmp_path / "fit.nc")
    assert "needs positive values" in bf.load(tmp_path / "fit.nc").failures["bad"]
    assert fit.update({k: tables[k[0]][60:61] for k in some}).forecast(1).series == ["a"]
    with pytest.raises(bf.InputError, match="no series could be fitted"):
        bf.Group(bf.FDFM(1, transform="log")).fit({"bad": some["bad"]}, **QUICK)
    with pytest.raises(bf.InputError, match="several series are needed"):
        bf.Group(MODEL).fit(tables["a"])


def test_regressors_that_are_shared_or_each_series_own(long):
    rng = np.random.default_rng(1)
    heat = pd.DataFrame(rng.standard_normal((len(DAYS), 3)), DAYS, list("abc"))
    frame = long.merge(heat.stack().rename_axis(["day", "zone"]).rename("heat").reset_index())
    frame["load"] += 5 * frame["heat"]
    curves = bf.read_curves(frame, by="zone", value="load", regressors="heat", end=DAYS[199])
    fit = bf.Group(bf.FDFM(1, mean=bf.MeanCurve(regressors=True))).fit(curves, **QUICK)
    forms = [{"heat": dict(heat.items())}, {k: {"heat": heat[k]} for k in heat}, frame]
    first, *others = (draws_of(fit, regressors=form) for form in forms)
    for other in others:
        assert_allclose(other, first)
    shift = draws_of(fit, regressors={"heat": heat["a"]}) - first
    expected = 5 * (heat[["a"]].to_numpy() - heat)[200:202].T
    assert_allclose(shift.mean(["sample", "grid"]), expected, rtol=0.05)
    assert_array_equal(fit.update(frame).curves["heat"].sel(series="b"), heat["b"])


def test_a_scenario_for_one_series(fitted):
    made = draws_of(fitted, given={"a": {1.0: [20.0]}})
    assert (made.sel(series="a", grid=1)[:, 0] == 20).all()
    assert made.sel(series="a")[:, 1].mean() > 14 > made.sel(series="c")[:, 1].mean()


def test_an_interrupted_run_resumes(past, fitted, tmp_path, monkeypatch):
    run = jobs.Fitting.run
    started = []

    def interrupted(job, seed):
        started.append(job.name)
        if len(started) == 3:
            raise KeyboardInterrupt
        return run(job, seed)

    monkeypatch.setattr(jobs.Fitting, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bf.Group(MODEL).fit(past, checkpoint=tmp_path, **QUICK)
    resumed = bf.Group(MODEL).fit(past, checkpoint=tmp_path, **QUICK)
    assert started == ["a", "b", "c", "c"]
    xr.testing.assert_identical(draws_of(resumed), draws_of(fitted))

    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    bf.Group(MODEL).fit(past, checkpoint=tmp_path, **QUICK)
    bf.Group(MODEL).fit(past[:1] + 1, checkpoint=tmp_path, **QUICK)
    assert started[4:] == ["a", "b", "c", "a"]


def test_threads_change_nothing(past, fitted):
    with ThreadPoolExecutor(2) as pool:
        shared = bf.Group(MODEL).fit(past, executor=pool, **QUICK)
        draws = draws_of(shared, executor=pool)
    xr.testing.assert_allclose(draws, draws_of(fitted))


@dataclass(frozen=True, repr=False)
class Fatal(bf.FDFM):
    """The first process that fits it dies."""

    marker: str = ""

    def fit(self, curves, **settings):
        if not Path(self.marker).exists():
            Path(self.marker).touch()
            os._exit(1)
        return MODEL.fit(curves, **settings)


@pytest.mark.slow
def test_a_pool_of_processes_that_loses_its_worker(past, fitted, tmp_path):
    group = bf.Group(Fatal(marker=str(tmp_path / "died")))
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool:
        with pytest.warns(bf.FitWarning, match="a worker was lost"):
            fit = group.fit(past, executor=pool, **QUICK)
        with pytest.warns(bf.FitWarning, match="a worker was lost"):
            draws = draws_of(fit, executor=pool)
    xr.testing.assert_identical(draws, draws_of(fitted))


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(past, fitted, tmp_path):
    group = bf.Group(Fatal(marker=str(tmp_path / "died")))
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
    ):
        fit = group.fit(past, executor=client.get_executor(), **QUICK)
        draws = draws_of(fit, executor=client.get_executor())
    assert (tmp_path / "died").exists()
    xr.testing.assert_allclose(draws, draws_of(fitted))


def test_with_auto_each_series_forecasts_as_it_would_alone(tables):
    some = {name: table[-60:] for name, table in tables.items()}
    together = bf.Group(bf.Auto()).fit(some, horizon=2, **QUICK).forecast(2, random_seed=0)
    alone = bf.Auto().fit(some["b"], horizon=2, **QUICK).forecast(2, random_seed=0)
    ours, theirs = (x.quantile([0.1, 0.5, 0.9]) for x in (together.sel(series="b"), alone))
    assert (abs(ours - theirs) < 0.1 * (theirs[2] - theirs[0]).to_numpy()).all()


def test_a_backtest_gives_each_series_to_the_executor_and_gets_the_same(tables):
    class Counting(ThreadPoolExecutor):
        n_jobs = 0

        def submit(self, *arguments):
            self.n_jobs += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        alone, shared = (
            bf.backtest(tables, {"": bf.Group(MODEL)}, 204, executor=x, **QUICK)
            for x in (None, pool)
        )
    assert pool.n_jobs == 2 * len(tables)  # its fit, and its forecasts
    xr.testing.assert_allclose(alone.forecasts, shared.forecasts)


def test_a_backtest_scores_each_series_and_their_total(tables):
    models = {"group": bf.Group(MODEL), "walk": bf.classical.RandomWalk()}
    result = bf.backtest(tables, models, 199, [1, 2], refit_every=6, **QUICK)
    assert list(result.forecasts["series"]) == ["a", "b", "c", "total"]
    total = sum(tables.values())
    walk = bf.backtest(total, {"walk": models["walk"]}, 199, [1, 2], progressbar=False)
    pd.testing.assert_frame_equal(result.table().loc["total"].loc[["walk"]], walk.table())

    alone = bf.backtest(tables["a"], {"": MODEL}, 199, [1, 2], refit_every=6, **QUICK)
    ours = result.sel(series="a").forecasts.sel(model="group")
    assert_allclose(ours["mean"], alone.forecasts["mean"][0], atol=0.05)
    assert result.sel(series="total").plot().lines
