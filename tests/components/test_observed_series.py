"""Observed series in the factors' VAR, against one dense joint Gaussian and against statsmodels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.pointwise import given_the_past, given_the_rest
from tests import oracle
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
NAMES = ["heat", "prices"]
CASES = [
    "VAR(2)",
    "persistent noise",
    "interpolated noise",
    "separable noise",
    "noise that runs on",
    "Nelson-Siegel",
]


class Joint:
    """A case whose cells are all the curves' values, and then all the series'."""

    def __init__(self, name):
        rng, plain = np.random.default_rng(0), oracle.MODELS[name]
        plain = replace(plain, dynamics=bf.VAR(plain.dynamics.order))
        curves, draw = oracle.case(plain, 1)
        self.model = replace(plain, dynamics=bf.VAR(plain.dynamics.order, observed=NAMES))
        (n, m), (K, p, _), q = curves.shape, draw["ar"].shape, len(NAMES)
        series = np.where(rng.random((n, q)) < 0.2, np.nan, 3 + rng.standard_normal((n, q)))
        curves[-2:], series[-1] = np.nan, np.nan
        self.curves = curves.assign_coords(
            {k: ("time", x) for k, x in zip(NAMES, series.T, strict=True)}
        )
        ar = rng.uniform(-0.8, 0.8, (K + q, p, K + q)) / (p * (K + q))
        slopes, mix = rng.standard_normal((q, K)), np.tri(q) * rng.uniform(0.5, 1, (q, q))
        self.draw = draw | {
            "ar": ar[:K, :, :K],
            "ar_on_factors": ar[:K, :, K:],
            "ar_from_factors": ar[K:, :, :K],
            "ar_observed": ar[K:, :, K:],
            "observed_mean": rng.uniform(2, 4, q),
            "observed_sd": rng.uniform(0.5, 2, q),
            "observed_slopes": slopes,
            "observed_mix": mix,
        }
        own = draw.get("innovation_mix", np.eye(K))
        root = np.block([[own, np.zeros((K, q))], [slopes @ own, mix]])
        root *= np.r_[draw["innovation_sd"], self.draw["observed_sd"]][:, None]
        self.process = VARProcess(ar.swapaxes(0, 1), None, root @ root.T)
        lagged = self.process.acf(n)
        states = np.block(
            [[lagged[t - s] if t >= s else lagged[s - t].T for s in range(n)] for t in range(n)]
        )
        seen = np.vstack(
            [
                np.kron(np.eye(n), np.c_[draw["loadings"].T, np.zeros((m, q))]),
                np.kron(np.eye(n), np.eye(q, K + q, K)),
            ]
        )
        mean, noise = oracle.joint(plain, curves, draw | {"loadings": 0 * draw["loadings"]})
        changes = [np.mean(np.diff(x[~np.isnan(x)]) ** 2) for x in series.T]
        noise = block_diag(noise, np.diag(np.tile(changes, n) * 0.003**2))
        self.mean = np.r_[mean, np.tile(self.draw["observed_mean"], n)]
        self.covariance = seen @ states @ seen.T + noise
        self.values = np.r_[curves.values.ravel(), series.ravel()]
        self.time = np.r_[np.arange(n).repeat(m), np.arange(n).repeat(q)]
        self.is_curve = np.arange(len(self.time)) < n * m
        self.batch = oracle.batch_of(self.model, self.curves, self.draw)

    def log_density(self, cells=True):
        cells = ~np.isnan(self.values) & cells
        law = self.mean[cells], self.covariance[np.ix_(cells, cells)]
        return multivariate_normal(*law).logpdf(self.values[cells]) if cells.any() else 0.0


@pytest.mark.parametrize("name", CASES)
def test_densities_are_those_of_the_dense_gaussian(name):
    case = Joint(name)
    whole, times = case.log_density(), range(len(case.curves))
    assert_allclose(case.batch.assembly.log_likelihood(case.draw), whole, rtol=1e-7)
    assert_allclose(case.batch.assembly.terms(case.draw).sum(), whole, rtol=1e-7)
    others = [~(case.is_curve & (case.time == t)) for t in times]
    past = [
        case.log_density(case.time <= t) - case.log_density((case.time <= t) & others[t])
        for t in times
    ]
    assert_allclose(given_the_past(case.batch)[0], past, atol=1e-5)
    assert_allclose(
        given_the_rest(case.batch)[0], [whole - case.log_density(x) for x in others], atol=1e-5
    )


@pytest.mark.parametrize("name", CASES)
def test_paths_have_the_law_of_the_unseen_curves_and_series(name):
    case, n_paths, rng = Joint(name), 20_000, np.random.default_rng(0)
    rows = slice(0, len(case.curves))
    states = paths.factor_paths(case.batch, 0, n_paths, rng)
    both = (
        paths.curve_paths(case.batch, states, rows, None, True, rng),
        paths.joined_paths(case.batch, states),
    )
    gaps, C = np.isnan(case.values), case.covariance
    drawn = np.hstack([x.reshape(n_paths, -1) for x in both])[:, gaps]
    weights = np.linalg.solve(C[np.ix_(~gaps, ~gaps)], C[np.ix_(~gaps, gaps)]).T
    covariance = C[np.ix_(gaps, gaps)] - weights @ C[np.ix_(~gaps, gaps)]
    assert_allclose(
        drawn.mean(axis=0), case.mean[gaps] + weights @ (case.values - case.mean)[~gaps], atol=1e-5
    )
    sd = np.sqrt(np.diag(covariance))
    assert np.all(abs(np.cov(drawn.T) - covariance) / np.outer(sd, sd) < 5 * np.sqrt(4 / n_paths))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 2, 1]])
def test_responses_and_shares_are_statsmodels_in_any_order(order):
    case = Joint("VAR(2)")
    fit, names = oracle.estimate(case.model, case.curves[:-2], case.draw), [1, 2, *NAMES]
    listed, process = [names[k] for k in order], case.process
    theirs = VARProcess(process.coefs[:, order][..., order], None, process.sigma_u[order][:, order])
    back = np.argsort(order)
    expected = theirs.orth_ma_rep(5)[:, back][..., back].transpose(2, 0, 1)
    assert_allclose(
        fit.impulse_response(5, of="factors", order=listed)["mean"], expected, atol=1e-12
    )
    of_curves = expected[..., :2] @ case.draw["loadings"]
    assert_allclose(fit.impulse_response(5, order=listed)["mean"], of_curves, atol=1e-12)
    shares = fit.variance_decomposition(6, order=listed)
    assert list(shares["source"][2:4]) == NAMES
    variances = np.cumsum(of_curves**2, axis=1)
    assert_allclose(
        shares[:4] / shares[:4].sum("source"), variances / variances.sum(axis=0), atol=1e-9
    )
    history = fit.historical_decomposition(order=listed, random_seed=0)["mean"]
    assert_allclose(history.sum("source", skipna=False), fit.curves, atol=1e-9)
    assert history.sel(source="prices").std() > 0.01


@cache
def economy(n=240):
    """Curves whose level follows last month's prices; the prices, with gaps; and the factors."""
    rng, grid = np.random.default_rng(0), np.array([3.0, 12, 24, 60, 120])
    states = np.zeros((n + 12, 3))
    for t in range(1, len(states)):
        states[t] = [[0.8, 0, 0.4], [0, 0.7, 0], [0, -0.1, 0.85]] @ states[t - 1]
        states[t] += 0.3 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0, 1]]) @ rng.standard_normal(3)
    shapes = bf.NelsonSiegel().shapes({"decay": 0.06}, grid, 2)
    values = 5 + states[:, :2] @ shapes + 0.02 * rng.standard_normal((len(states), 5))
    times = pd.date_range("1990-01-01", periods=len(states), freq="MS", name="time")
    prices = pd.Series(2 + states[:, 2], times, name="prices").mask(rng.random(len(times)) < 0.05)
    return xr.DataArray(values, {"time": times, "grid": grid}), prices, states


@cache
def fitted(loadings=bf.NelsonSiegel(0.06)):  # noqa: B008 (it is frozen)
    curves, prices, _ = economy()
    model = bf.FDFM(2, loadings, bf.VAR(1, observed=["prices"]), transform=None)
    return model.fit(curves[:-12], regressors=prices, **QUICK | {"draws": 100})


def test_a_fit_finds_the_responses_of_a_var_of_the_true_factors():
    ours = fitted().impulse_response(24, of="factors")
    theirs = VAR(economy()[2][:-12]).fit(1).irf(24).orth_irfs.transpose(2, 0, 1)
    assert ((ours["lower"] - 1e-9 <= theirs) & (theirs <= ours["upper"] + 1e-9)).mean() > 0.9


@pytest.mark.parametrize("loadings", [bf.NelsonSiegel(0.06), bf.Spline()], ids=repr)
def test_a_series_is_forecast_and_can_be_fixed(loadings):
    fit, (_, prices, _) = fitted(loadings), economy()
    plain = fit.forecast(12, random_seed=0)
    states, draws = economy()[2][:-12], plain.regressors["prices"].draws
    mean, lower, _ = (x[:, 2] for x in VAR(states).fit(1).forecast_interval(states, 12, 0.3173))
    assert_allclose(draws.mean("sample"), 2 + mean, atol=0.1)
    assert_allclose(draws.std("sample"), mean - lower, rtol=0.15)
    higher = plain.regressors["prices"].mean[:3].values + 1
    made = fit.forecast(12, given={"prices": higher}, random_seed=0)
    assert_allclose(made.regressors["prices"].draws[:, :3] - higher, 0, atol=1e-12)
    assert made.regressors["prices"].draws[:, 3].std() > 0.2
    assert 0.7 < (made.mean - plain.mean).isel(time=3).sel(grid=120) < 1.8
    assert "fixes 3 values" in str(made.scenario)
    assert made.scenario.probability < 0.1
    dated = pd.Series(higher, prices.index[-12:-9], name="prices")
    assert_allclose(fit.forecast(12, regressors=dated, random_seed=0).draws, made.draws)


def test_a_month_matches_whichever_of_its_days_labels_it(tmp_path):
    path = pd.Series(
        [3.0, 3.5], pd.date_range("2010-01-31", periods=2, freq="ME", name="date"), name="prices"
    )
    path.to_csv(tmp_path / "given.csv")
    for given in (path.to_frame(), tmp_path / "given.csv"):
        made = fitted().forecast(2, given=given, random_seed=0)
        assert_allclose(made.regressors["prices"].mean, path)
    with pytest.raises(bf.InputError, match="not among the forecast's"):
        fitted().forecast(1, given=path.to_frame())


def test_no_earlier_origin_sees_a_later_value_of_a_series():
    curves, prices, _ = economy()
    changed = prices + 0.5 * (prices.index > prices.index[-7])
    fits = [fitted().update(curves[-12:], regressors=x) for x in (prices, changed)]
    assert_allclose(*(x.forecast(3, origin=prices.index[-7], random_seed=0).draws for x in fits))
    options = {"window": len(curves) - 7, "horizons": [1, 2], **QUICK}
    models = {"ours": fitted().model}
    first, second = (
        bf.backtest(curves, models, regressors=x, **options) for x in (prices, changed)
    )
    assert_allclose(first.forecasts["mean"][:, :2], second.forecasts["mean"][:, :2])
    assert abs(first.forecasts["mean"] - second.forecasts["mean"])[:, 2].min() > 0.01
    assert "knew" not in repr(first)


def test_the_rest_of_a_fit_works_with_observed_series(tmp_path):
    fit, (curves, prices, _) = fitted(bf.Spline()).rotated(bf.NelsonSiegel(0.06)), economy()
    assert list(fit.impulse_response(2)["factor"]) == ["level", "slope", "prices"]
    assert fit.persistence()["mean"].shape == fit.volatility()["mean"].shape == (240, 2)
    assert "close to the posterior" in repr(fit.diagnose())
    assert 0.85 < (abs(fit.pit() - 0.5) < 0.45).mean() < 0.95
    news = fit.news(curves[-12:-11], regressors=prices)
    assert_allclose(news.impact.sum("observation"), news.change, atol=1e-6)

    fit.save(tmp_path / "fit.nc")
    curves[-12:].to_pandas().to_csv(tmp_path / "new.csv")
    prices.to_csv(tmp_path / "prices.csv")
    words = [
        tmp_path / "new.csv",
        "--fit",
        tmp_path / "fit.nc",
        "--regressors",
        tmp_path / "prices.csv",
    ]
    assert main(["forecast", *map(str, words), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    expected = fit.update(curves[-12:], regressors=prices).forecast(12, random_seed=0).to_frame()
    assert_allclose(pd.read_csv(tmp_path / "out" / "forecast.csv")["mean"], expected["mean"])


def test_a_pool_and_a_group_take_observed_series():
    (curves, prices, _), model = economy(), fitted().model
    pool = bf.Ensemble([model, replace(model, loadings=bf.Spline())]).fit(
        curves, regressors=prices, **QUICK
    )
    assert pool.forecast(2).regressors["prices"].draws.shape == (2000, 2)
    group = bf.Group(model).fit({"a": curves, "b": curves + 1}, regressors=prices, **QUICK)
    low, high = (group.forecast(2, given={"prices": [x]}, random_seed=0).mean for x in (1.0, 2.0))
    assert (high - low).isel(time=1).min() > 0.3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bf.VAR(1, observed=["a"], integrated=True), "cannot go with integrated"),
        (lambda: bf.VAR(1, observed=["a", "a"]), "different series"),
        (
            lambda: bf.FDFM(2, dynamics=bf.VAR(1, observed=["a"])).fit(economy()[0]),
            "needs the series 'a'",
        ),
        (lambda: fitted().impulse_response(2, order=["wages"]), "wages"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()
