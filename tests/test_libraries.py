"""PyMC's and ArviZ's own functions give right answers on our models and fits."""

import os
import subprocess
import sys
import threading
import warnings
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import arviz as az
import distributed
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_fdfm as bf
from bayes_fdfm import compat
from bayes_fdfm.inference import nuts
from bayes_fdfm.parallel import run_jobs
from tests.oracle import MODELS, SPARSE, Dense, batch_of, case
from tests.pictures import drawn_words

QUIET = {"random_seed": 0, "progressbar": False}
# These tests need draws, not converged ones, and their short chains would be reported.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


@pytest.fixture(scope="module")
def built(truth):
    """A built model, and a few draws by PyMC itself."""
    with (
        pytensor.config.change_flags(mode="FAST_COMPILE"),
        bf.FDFM(2).build(truth["curves"]) as model,
    ):
        step = pm.NUTS(max_treedepth=3, early_max_treedepth=3)
        return model, pm.sample(
            6, tune=30, chains=1, step=step, compute_convergence_checks=False, **QUIET
        )


@pytest.mark.parametrize("noise", [bf.Noise(), bf.Noise(heavy_tails=True)], ids=str)
def test_pymcs_own_sampler_gets_the_slope_of_its_density(truth, noise):
    model = bf.FDFM(1, noise=noise).build(truth["curves"][:20])
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        density = model.logp_dlogp_function(ravel_inputs=True)
    density.set_extra_values({})
    x = pm.blocking.DictToArrayBijection.map(model.initial_point()).data
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(x))
    change = (density(x + step)[0] - density(x - step)[0]) / 2
    assert change == pytest.approx(density(x)[1] @ step, rel=1e-5)


def test_the_posterior_predictive_is_not_the_prior(built):
    model, trace = built
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        drawn = pm.sample_posterior_predictive(trace, model, **QUIET).posterior_predictive["curves"]
    for s in range(6):  # what the draw's own loadings leave is the draw's own noise
        draw = compat.group(trace, "posterior").isel(chain=0, draw=s)
        rest, F = drawn.values[0, s] - draw["mean_curve"].values, draw["loadings"].values
        assert (rest - rest @ F.T @ F).std() == pytest.approx(
            0.8**0.5 * float(draw["noise_sd"]), rel=0.15
        )


def test_pymcs_log_likelihood_has_each_curve_given_the_past(built, truth):
    model, trace = built
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        terms = pm.compute_log_likelihood(
            trace, model=model, extend_inferencedata=False, progressbar=False
        )
    draw = compat.group(trace, "posterior").isel(chain=0, draw=2)
    names = ["loadings", "innovation_sd", "ar", "noise_sd", "mean_curve"]
    dense = Dense(bf.FDFM(2), truth["curves"], {name: draw[name].values for name in names})
    assert terms["curves"].shape == (1, 6, 80)
    for t in (4, 79):
        assert_allclose(terms["curves"][0, 2, : t + 1].sum(), dense.log_density(dense.time <= t))


@pytest.mark.filterwarnings("ignore:Loop fusion failed")  # without a compiler, only speed is lost
@pytest.mark.parametrize(
    "name",
    [
        "mortality",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("intraday_load", "electricity_price")),
    ],
)
def test_pymc_samples_a_rich_model_without_a_compiler(name):
    rng = np.random.default_rng(0)
    curves = np.exp(bf.simulate(30, 12, 2, random_seed=0)["curves"] / 9)
    if name != "mortality":
        curves = curves.assign_coords(
            time=pd.date_range("2024-01-01", periods=30),
            wind=(curves.dims, rng.standard_normal(curves.shape)),
        )
    flags = {"cxx": "", "mode": pytensor.Mode("vm", "fast_run").excluding("cxx_only")}
    with pytensor.config.change_flags(**flags), bf.FDFM.preset(name).build(curves):
        # Untuned steps of the usual length would leap to where the density overflows.
        step = pm.NUTS(max_treedepth=1, early_max_treedepth=1, step_scale=1e-3)
        trace = pm.sample(2, tune=2, chains=1, step=step, compute_convergence_checks=False, **QUIET)
    assert np.isfinite(compat.group(trace, "sample_stats")["lp"]).all()


def test_blas_keeps_to_one_thread_until_a_pools_last_job_ends():
    first_is_done = threading.Event()

    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def job(waits):
        if waits:
            assert first_is_done.wait(20)
        return threads()

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threads()
        for _, seen in run_jobs(job, {"first": (False,), "last": (True,)}, pool, None):
            first_is_done.set()
            assert seen == threads() == {1}
        assert threads() == before


def test_pymc_can_compile_a_kernel_and_its_gradient_with_numba():
    from bayes_fdfm.statespace import stacked

    x, A = pytensor.tensor.dtensor3(), np.array([[[2.0, 1], [0, 4]]])
    y = stacked.inverse(x).sum()
    with pytensor.config.change_flags(numba__cache=False):
        value, gradient = pytensor.function([x], [y, pytensor.grad(y, x)], mode="NUMBA")(A)
    X = np.linalg.inv(A[0])
    assert_allclose([value, *gradient.ravel()], [X.sum(), *-np.outer(X.sum(0), X.sum(1)).ravel()])


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("default", {}),
        ("correlated noise", {}),
        ("persistent noise", {}),
        ("separable noise", {}),
        ("varying noise", SPARSE),
    ],
)
def test_left_out_draws_have_the_dense_law(name, table):
    from bayes_fdfm.prediction.pointwise import drawn_given_the_rest

    model, (curves, draw) = MODELS[name], case(MODELS[name], 4, **table)
    one = batch_of(model, curves, draw)
    many = replace(one, draws={k: np.repeat(v, 1500, axis=0) for k, v in one.draws.items()})
    t = int(curves.count("grid")[2:-2].argmax("time")) + 2
    drawn = drawn_given_the_rest(many, np.random.default_rng(0))[:, t, curves[t].notnull()]
    without = curves.where(curves["time"] != t)
    mean, covariance = Dense(model, without, draw).unseen()
    own = (curves.notnull() & without.isnull()).values[without.isnull().values]
    white = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(own, own)]), (drawn - mean[own]).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(1500))
    assert_allclose(np.cov(white), np.eye(len(white)), atol=4 * np.sqrt(2 / 1500))


def test_arvizs_predictive_checks(fit):
    idata = fit.predictive_idata(200, random_seed=0)
    if compat.ARVIZ_1:
        pit = az.loo_pit(idata, var_names="curves")["curves"]
        assert "curves" in drawn_words(az.plot_ppc_dist, idata, num_samples=5)
    else:
        pit = az.loo_pit(idata, y="curves")
        assert "curves" in drawn_words(az.plot_ppc, idata, num_pp_samples=5)
    assert stats.kstest(np.ravel(pit)[::10], "uniform").pvalue > 0.01
    plt.close("all")


def test_a_bare_trace_plot_of_more_than_forty_numbers():
    fit = bf.FDFM(2).fit(bf.simulate(40, 14, random_seed=0)["curves"], 20, 2, tune=30, **QUIET)
    assert "loadings" in drawn_words(az.plot_trace, fit.idata)
    plt.close("all")


@pytest.mark.parametrize("shift", [0, -2000, 2000])
def test_stacking_weights_ignore_the_size_of_the_densities(fit, shift):
    fits, rng = {"a": replace(fit), "b": replace(fit)}, np.random.default_rng(0)
    terms = {name: rng.normal(mean, 1, 79) for name, mean in zip(fits, (0.3, 0), strict=True)}
    for name, each in fits.items():
        noise = 1e-3 * rng.standard_normal(fit.left_out.shape)
        vars(each)["left_out"] = terms[name] + shift + noise
    a, b = np.exp(list(terms.values()))
    best = minimize_scalar(lambda w: -np.log(w * a + (1 - w) * b).sum(), bounds=(0, 1)).x
    assert bf.compare(fits).table.loc["a", "weight"] == pytest.approx(best, abs=1e-3)


def test_the_limit_on_pareto_k_follows_the_draws(truth):
    few, more = (bf.FDFM(2).fit(truth["curves"], n, 1, tune=60, **QUIET) for n in (20, 100))
    assert np.isfinite(getattr(few.loo(), compat.LOO_FIELDS[0]))
    assert "Pareto k above 0.23" in repr(few.diagnose())
    assert "Pareto k above 0.5" in repr(more.diagnose())
    assert more.loo().good_k == compat.most_pareto_k(100) == 0.5


@dataclass(frozen=True)
class Chatty:
    """Warns while another thread is at work too."""

    name: str
    together: threading.Barrier

    def fit(self, curves):
        self.together.wait(20)
        warnings.warn(f"from {self.name}", bf.FitWarning, stacklevel=1)
        self.together.wait(20)
        return bf.classical.RandomWalk().fit(curves)


def test_a_backtest_on_threads_keeps_its_warnings(truth):
    together = threading.Barrier(2)
    models = {name: Chatty(name, together) for name in "ab"}
    with ThreadPoolExecutor(2) as pool, pytest.warns(bf.FitWarning) as caught:
        result = bf.backtest(truth["curves"], models, 77, executor=pool, **QUIET)
    assert result.notes == ("a: from a", "b: from b")
    assert tuple(str(warning.message) for warning in caught) == result.notes


@pytest.mark.skipif(compat.ARVIZ_1, reason="only ArviZ 0.23 writes a file on import")
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")
def test_arviz_writes_its_daily_file_before_any_job_starts(tmp_path):
    """Two workers that both wrote it could fail."""
    script = (
        "import os, sys; from concurrent.futures import ThreadPoolExecutor\n"
        "from bayes_fdfm.parallel import run_jobs\n"
        "print(dict(run_jobs(os.path.exists, {0: (sys.argv[1],)}, ThreadPoolExecutor(1), None)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "arviz/daily_warning"]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.check_output(command, env=environment, text=True) == "{0: True}\n"


def test_a_result_is_let_go_once_it_has_been_handed_on():
    with ThreadPoolExecutor(1) as pool:
        results = run_jobs(np.zeros, dict.fromkeys("abcd", (3,)), pool, None)
        first = weakref.ref(next(results)[1])
        next(results), next(results)
        assert first() is None


class KilledWorker(Exception):
    """It stands in for Dask's error, which a cluster takes many seconds to raise."""


class Deadly(ThreadPoolExecutor):
    """Its workers die of any job for the series "b"."""

    def submit(self, function, call, job, root):
        if job.name != "b":
            return super().submit(function, call, job, root)
        (future := Future()).set_exception(KilledWorker())
        return future


def test_a_series_that_kills_its_workers_is_a_failure_and_the_rest_are_kept(truth):
    assert distributed.KilledWorker.__name__ == KilledWorker.__name__
    with Deadly(1) as pool:
        curves = dict.fromkeys("ab", truth["curves"])
        fit = bf.Group(bf.FDFM(1)).fit(curves, executor=pool, sampler="quick", draws=20, **QUIET)
    assert list(fit) == ["a"] and "died" in fit.failures["b"]


def test_polars_categories_name_series():
    import polars as pl

    table = pl.DataFrame({"k": [*"aabb"], "year": [2001, 2002] * 2, "1": range(4), "2": range(4)})
    curves = bf.read_curves(table.with_columns(pl.col("k").cast(pl.Categorical)), by="k")
    assert_allclose(curves.sel(series="b", grid=2), [2, 3])


def test_a_process_counts_only_the_cores_that_it_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    assert nuts.cpu_count() == 1
