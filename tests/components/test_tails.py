"""Heavy tails and volatility that reacts."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import multivariate_t

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.components import tails
from bayes_fdfm.components.tails import StudentT
from bayes_fdfm.prediction import paths
from bayes_fdfm.read.door import as_table
from bayes_fdfm.statespace import robust
from tests.oracle import HEAVY, Dense, batch_of, case

QUICK = {"sampler": "quick", "random_seed": 0, "draws": 300}
UNGUARDED = defaults.plain(bf.FDFM(2, screen=False))
ROBUST = defaults.plain(
    bf.FDFM(2, dynamics=bf.AR(heavy_tails=True), noise=bf.Noise(heavy_tails=True), screen=False)
)
# The made-up curves are unlike the fitted ones, or many, so a refit would be asked for.
pytestmark = pytest.mark.filterwarnings("ignore:a refit is due")


def between_ends(grid, draw):
    """The covariance of a curve's noise, given the process half a step beyond each end."""
    half = np.median(np.diff(grid)) / 2
    places = np.r_[grid[0] - half, grid[-1] + half, grid]
    C = np.exp(-abs(places - places[:, None]) / draw["noise_range"])
    bridge = C[2:, 2:] - C[2:, :2] @ np.linalg.solve(C[:2, :2], C[:2, 2:])
    share, sd = draw["noise_share"], draw["noise_sd"]
    return (share * bridge + (1 - share) * np.eye(len(grid))) * np.outer(sd, sd)


def dense_terms(model, curves, draw):
    """Each curve's density from the dense Gaussian's one-step moments, and the robust values."""
    dense = Dense(model, curves, draw)
    rows, inverse_limit = tails.of(draw).table, tails.of(draw).inverse_limit()
    C, values, h, terms = dense.covariance, dense.values.copy(), np.zeros(2), []
    for t in range(len(curves)):
        past, now = dense.seen & (dense.time < t), dense.seen & (dense.time == t)
        weights = np.linalg.solve(C[np.ix_(past, past)], C[np.ix_(past, now)]).T
        error = (values - dense.mean)[now] - weights @ (values - dense.mean)[past]
        S = C[np.ix_(now, now)] - weights @ C[np.ix_(past, now)]
        # The first part is the error as the loadings see it, weighted by the noise's precision.
        blind = draw | {"loadings": 0 * draw["loadings"]}
        N = Dense(model, curves, blind).covariance
        fresh = N[np.ix_(now, now)] - N[np.ix_(now, past)] @ np.linalg.solve(
            N[np.ix_(past, past)], N[np.ix_(past, now)]
        )
        if model.noise.runs_on:
            fresh = between_ends(curves["grid"].values, draw)[np.ix_(*[curves[t].notnull()] * 2)]
        seen_by = np.linalg.solve(fresh, draw["loadings"][:, curves[t].notnull()].T)
        root = np.linalg.cholesky(S)
        axes = np.linalg.qr(root.T @ seen_by, "complete")[0]
        parts = np.split(axes.T @ np.linalg.solve(root, error), [min(model.n_factors, len(error))])
        total, surprise = -np.log(np.diag(root)).sum(), 0.0
        for i, part in enumerate(parts):
            if i >= len(rows):
                total -= 0.5 * (part @ part + len(part) * np.log(2 * np.pi))
                continue
            (nu, reaction, memory), k, x = rows[i], len(part), part @ part * np.exp(-h[i])
            total += multivariate_t(np.zeros(k), np.exp(h[i]), nu).logpdf(part) if k else 0
            score = max((x - k) * (nu + k + 2) / (k * (nu + x)), -3) if k else 0
            h[i], surprise = memory * h[i] + reaction * score, surprise + x / max(k, 1)
        values[now] -= error * (1 - 1 / np.hypot(1, inverse_limit * surprise))
        terms.append(total)
    return terms, values.reshape(curves.shape)


def samplers_log_likelihood(assembly, draw):
    """On tensors it comes from the kernel that also gives the gradient."""
    on_tensors = assembly.converted(lambda _, x: pt.constant(np.array(x)))
    total = on_tensors.log_likelihood({name: pt.constant(x) for name, x in draw.items()})
    return total.eval(mode=pytensor.Mode("py", None))


@pytest.mark.parametrize("model", HEAVY.values(), ids=HEAVY)
def test_the_likelihood_and_the_forecast_match_a_dense_calculation(model):
    curves, draw = case(model, 3)
    curves[-1] = np.nan
    batch, (terms, robust_values) = batch_of(model, curves, draw), dense_terms(model, curves, draw)
    assert_allclose(batch.assembly.terms(draw), terms, atol=1e-7)
    assert_allclose(batch.assembly.log_likelihood(draw), np.sum(terms))
    assert_allclose(samplers_log_likelihood(batch.assembly, draw), np.sum(terms))
    assert_allclose(batch.robust_values, robust_values, atol=1e-7)
    states = paths.factor_paths(batch, 0, 1, None)
    mean = paths.curve_paths(batch, states, slice(13, 14), None, True, None)
    assert_allclose(
        mean.ravel(),
        Dense(model, curves.copy(data=robust_values), draw).unseen()[0][-5:],
        atol=1e-7,
    )


def test_gains_that_settle_slowly_give_nearly_the_exact_likelihood_and_its_gradient():
    model = bf.FDFM(2, dynamics=bf.VAR(1, slow_level=True, heavy_tails=True))
    curves, draw = case(model, 0, n=400, missing=0)
    draw |= {"slow_step": np.array([0.02, 0.05]), "slow_half_life": np.array(60.0)}
    assembly = batch_of(model, curves, draw).assembly
    system = assembly.as_seen(draw, assembly.transitions(draw))[0]
    assert len(system.filter()[0][1]) > 200  # records of the exact filter
    whitening = assembly.whitening(draw)
    heavy = tails.of(draw)
    inputs = robust.Inputs(
        **system._asdict(), **whitening._asdict(), tails=heavy.table, inverse_limit=0.0
    )
    value, _, _, dT, *_ = robust.LOG_LIKELIHOOD(*inputs)

    def exact(T):
        return heavy.terms(system._replace(T=T), lambda: whitening).sum()

    step = 1e-6 * np.random.default_rng(0).standard_normal(dT.shape)
    assert 0 < abs(value - exact(system.T)) < 0.02
    change = (exact(system.T + step) - exact(system.T - step)) / 2
    assert_allclose(np.vdot(dT, step), change, rtol=0.01)


def test_each_part_takes_its_own_prior_on_the_scales_memory(truth):
    short, long = (bf.Prior("Uniform", lower=x, upper=x + 0.05) for x in (0.5, 0.9))
    dynamics = bf.AR(heavy_tails=True, memory_prior=short)
    model = bf.FDFM(2, dynamics=dynamics, noise=bf.Noise(heavy_tails=True, memory_prior=long))
    drawn = model.fit(truth["curves"], **QUICK).parameters
    assert_allclose(drawn["shock_memory"], 0.525, atol=0.025)
    assert_allclose(drawn["noise_memory"], 0.925, atol=0.025)


def width(fit, steps=1):
    band = fit.forecast(steps, n_paths=4000, random_seed=0).band()
    return float((band["upper"] - band["lower"])[-1].mean())


@pytest.mark.parametrize("cells", [np.s_[:], np.s_[3]], ids=["a whole curve", "one value"])
def test_one_spike_neither_widens_the_bands_for_long_nor_drags_the_forecast(cells):
    clean = bf.simulate(200, 10, random_seed=0)["curves"]
    spiked = clean.copy()
    spike = 600 / clean[0, cells].size
    spiked[100, cells] += spike
    fit, reference = (ROBUST.fit(curves[:199], **QUICK) for curves in (spiked, clean))
    assert width(fit) < 1.2 * width(reference) < 0.7 * width(UNGUARDED.fit(spiked[:199], **QUICK))
    last = clean[199:].copy()
    last[0, cells] += spike
    unseen = reference.forecast(2, random_seed=0).median[1]
    assert abs(reference.update(last).forecast(1, random_seed=0).median[0] - unseen).max() < 0.5


@pytest.mark.parametrize("model", [ROBUST, bf.FDFM(2, dynamics=bf.AR(varying_scale=True))])
@pytest.mark.slow
def test_updates_widen_and_narrow_the_bands_and_volatility_stays_bounded(model):
    truth = bf.simulate(230, 10, ar=[0.3, 0.2], random_seed=1)
    fit, moves = (
        model.fit(truth["curves"][:200], **QUICK),
        truth["curves"][200:] - truth["mean_curve"],
    )
    turbulent = fit.update(4 * moves[:7] + truth["mean_curve"])
    calm = turbulent.update(0.5 * moves[7:] + truth["mean_curve"])
    assert width(turbulent) > 1.4 * width(fit)
    assert width(calm) < 0.75 * width(turbulent)
    assert width(fit, 400) < 1.6 * width(fit, 10)


def test_one_pass_learns_no_volatility_from_curves_after_an_origin():
    model = bf.FDFM(2, dynamics=bf.AR(varying_scale=True))
    curves, _ = case(model, 0, n=30, missing=0)
    batch, futures = batch_of(model, curves[:14], case(model, 0)[1]), [slice(18, 24)]
    made = [
        next(
            paths.rolling_paths(
                batch.on(as_table(table)),
                futures,
                [None] * len(futures),
                10,
                np.random.default_rng(0),
            )
        )
        for table in (
            curves.where(curves["time"] < 18, 30 * curves),
            curves.where(curves["time"] < 18),
        )
    ]
    assert_allclose(*made)


@pytest.mark.slow
def test_tails_and_volatility_are_recovered_and_the_bands_are_calibrated():
    rng, n, truth = np.random.default_rng(0), 2400, bf.simulate(5, 10, random_seed=0)
    h, factors, values = np.zeros(2), np.zeros(2), np.empty((n, 10))
    for t in range(n):
        scales = np.exp(h / 2) * np.sqrt([5, 8] / rng.chisquare([5, 8]))
        shocks, noise = rng.standard_normal(2), rng.standard_normal(10)
        factors = 0.6 * factors + scales[0] * shocks * [3, 1.5]
        values[t] = factors @ truth["loadings"].values + 0.05 * scales[1] * noise
        outside = noise - noise @ truth["loadings"].values.T @ truth["loadings"].values
        x, k, nu = (
            scales**2 * np.exp(-h) * [shocks @ shocks, outside @ outside],
            np.array([2, 8]),
            np.array([5, 8]),
        )
        h = 0.95 * h + 0.15 * (x - k) * (nu + k + 2) / (k * (nu + x))
    curves = xr.DataArray(values, {"time": range(n), "grid": truth["grid"].values})
    fit = ROBUST.fit(curves[:1500], **QUICK)
    expected = {
        "shock_df": 5,
        "noise_df": 8,
        "shock_reaction": 0.15,
        "shock_memory": 0.95,
        "ar": 0.6,
    }
    for name, value in expected.items():
        draws = fit.parameters[name].values[0]
        assert np.all(abs(draws.mean(0) - value) < 4 * draws.std(0)) and np.all(
            draws.std(0) < 0.25 * value
        ), name
    result = bf.backtest(curves, {"": ROBUST}, 1500, refit_every=900, progressbar=False, **QUICK)
    rank = result.forecasts["rank"].values
    assert np.mean(abs(rank - 0.5) < 0.45) == pytest.approx(0.9, abs=0.025)
    assert np.mean(abs(rank - 0.5) < 0.49) == pytest.approx(0.98, abs=0.012)


def test_noise_that_runs_on_takes_the_scale_of_the_noise_and_not_of_the_shocks(monkeypatch):
    model = HEAVY["heavy, runs on"]
    curves, draw = case(model, 0, missing=0)
    curves[-3:] = np.nan
    batch = batch_of(model, curves, draw)
    spreads = []
    for scales in ([1.0, 1.0], [1.0, 0.0], [0.0, 1.0]):
        monkeypatch.setattr(StudentT, "path_scales", lambda *_, x=scales: np.reshape(x, (1, 1, 2)))
        states = paths.factor_paths(batch, len(curves) - 3, 4000, np.random.default_rng(0))
        spreads.append(states.factors[:, -1, model.n_factors].std())
    assert_allclose(spreads[1:], [0, spreads[0]], atol=0.05 * spreads[0])
