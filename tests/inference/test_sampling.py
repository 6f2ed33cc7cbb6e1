import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from numba.core import event
from numpy.testing import assert_allclose
from scipy import stats

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.diagnostics.convergence import Convergence
from bayes_fdfm.inference import nuts, posterior
from bayes_fdfm.inference.alignment import align
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.charts import charted
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.inference.problem import set_up
from bayes_fdfm.read.door import as_table

SHORT = {"draws": 30, "chains": 2, "tune": 30, "progressbar": False}
# For tests that need draws, and not converged ones.
short_chains = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


@pytest.mark.slow
def test_nuts_without_data_reproduces_the_prior(monkeypatch):
    """In an arbitrary frame, with two factors in polar coordinates and one not."""
    narrow = {"roughness_prior": bf.Prior("LogNormal", mu=0.0, sigma=0.3), "size_sd": 1.0}
    model = bf.FDFM(3, bf.Spline(**narrow), mean=bf.MeanCurve(**narrow), center=0.0, scale=1.0)
    curves = 0.1 * bf.simulate(8, 5, 3, noise_sd=20, random_seed=0)["curves"]
    frame_of = charted.loading_frame

    def loose_frame(scope, basis):
        frame, start = frame_of(scope, basis), scope.pilot.loadings @ basis.values.T
        axes = start[:2] / np.linalg.norm(start[:2], axis=1, keepdims=True)
        return frame._replace(axes=axes, radius=np.ones(2), precision=np.full((3, 5), 0.2))

    monkeypatch.setattr(charted, "loading_frame", loose_frame)
    information = bf.AR.level_information
    monkeypatch.setattr(bf.AR, "level_information", lambda *given: 0.01 * information(*given))
    model = defaults.plain(model)
    (_, scaling, pilot), _ = set_up(model, as_table(curves))
    pilot = pilot._replace(whiten=lambda x: 0.1 * x)
    blind = Assembly(model, bf.components.Setting(as_table(curves).up_to(0), 3, len(curves)))
    # With longer steps, a chain now and then sticks in the tails of the polar coordinates.
    options = Sampling(3000, 2, 400, target_accept=0.97, progressbar=False)
    runs = posterior.runs(Problem(blind, scaling, pilot), options, np.random.default_rng(0))
    sampled = next(runs).draws

    names = ["loadings", "innovation_sd", "smoothing", "ar", "noise_sd", "mean_curve"]
    built = model.build(curves)
    direct = pm.draw([built[name] for name in names], 3000, 0, mode="FAST_COMPILE")
    for name, expected in zip(names, direct, strict=True):
        drawn = sampled[name].values.reshape(2, 3000, -1)
        for ours, theirs in zip(np.abs(drawn).T, np.abs(expected).reshape(3000, -1).T, strict=True):
            size = 1 / (1 / float(az.ess(ours.T)) + 1 / 3000)
            assert size > 150, name
            assert stats.ks_2samp(ours.ravel(), theirs).statistic * np.sqrt(size) < 2.2, name


def density(model, curves):
    return posterior.density_for(set_up(defaults.plain(model), as_table(curves))[0])


def test_compiled_gradient_matches_finite_differences_and_pymc(truth):
    f = density(bf.FDFM(3), truth["curves"])
    x = f.start + 0.1 * np.random.default_rng(0).standard_normal(len(f.start))
    numeric = [(f(x + step)[0] - f(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    assert_allclose(f(x)[1], numeric, rtol=1e-5, atol=1e-5)
    assert_allclose(f(x)[0], f.model.compile_logp(mode="FAST_COMPILE")(f.point(x)))


@pytest.mark.parametrize(("unit", "shift"), [(1e9, 0), (1e-9, 0), (1.8, 32)])
def test_units_change_the_posterior_only_by_those_units(truth, unit, shift):
    curves = truth["curves"]
    other = (unit * curves + shift).assign_coords(grid=12 * curves["grid"] + 5)
    f, g = (density(bf.FDFM(2), data) for data in (curves, other))
    x = f.start + 0.3 * np.random.default_rng(0).standard_normal(len(f.start))
    assert_allclose(g(x)[0] + int(curves.count()) * np.log(unit), f(x)[0], rtol=1e-7)
    ours, theirs = f.parameters(x), g.parameters(x)
    assert_allclose(theirs["mean_curve"], unit * ours["mean_curve"] + shift, rtol=1e-6)
    for name, power in (("loadings", 0), ("ar", 0), ("innovation_sd", 1), ("noise_sd", 1)):
        assert_allclose(theirs[name] / unit**power, ours[name], atol=1e-6)


def test_other_data_priors_and_k_need_no_compilation():
    density(bf.FDFM(2), bf.simulate(30, 40, random_seed=0)["curves"])
    noise = bf.Noise(varying=True, sd_prior=bf.Prior("Gamma", alpha=2, beta=9))
    with event.install_recorder("numba:compile") as compiled:
        for K, n_points in ((1, 7), (4, 50)):
            curves = bf.simulate(30 + K, n_points, K, random_seed=K)["curves"]
            density(bf.FDFM(K, dynamics=bf.AR(2, ma=1), noise=noise), curves)
    assert not compiled.buffer


@short_chains
def test_the_seed_decides_the_draws_and_the_cores_do_not(truth):
    first, again, other = (
        bf.FDFM(2).fit(truth["curves"], random_seed=seed, cores=cores, **SHORT).parameters
        for seed, cores in ((1, 1), (1, 2), (2, 1))
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_short_chains_are_reported_in_words(truth):
    with pytest.warns(bf.FitWarning) as caught:
        bf.FDFM(2).fit(truth["curves"], random_seed=0, **SHORT)
    assert any("too few effective draws" in str(warning.message) for warning in caught)


@short_chains
def test_pymcs_own_functions_work_on_a_built_model(truth):
    curves, model = truth["curves"][:40], bf.FDFM(2)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        own = model.fit(curves, 10, 1, tune=10, sampler="pymc", random_seed=0, progressbar=False)
        with model.build(curves):
            prior = pm.sample_prior_predictive(5, random_seed=0)
            plain = pm.sample(
                5,
                tune=15,
                chains=1,
                nuts_sampler="pymc",
                nuts={"max_treedepth": 3, "early_max_treedepth": 3},
                random_seed=0,
                progressbar=False,
            )
    assert float(own.parameters["noise_sd"].mean()) == pytest.approx(0.2, rel=0.2)
    assert prior.prior_predictive["curves"].shape == (1, 5, 40, 10)
    for drawn in (prior.prior["loadings"][0, 0].values, plain.posterior["loadings"][0, 0].values):
        assert_allclose(drawn @ drawn.T, np.eye(2), atol=1e-8)


def test_alignment_undoes_any_signs_and_order(fit):
    draws = fit.parameters.isel(draw=slice(50))
    swapped = draws.isel(factor=[1, 0]).assign_coords(factor=[1, 2]).copy(deep=True)
    swapped["loadings"][:, ::3, 0] *= -1
    mixed = draws.where(draws["draw"] % 2 == 0, swapped)
    assert align(fit.model, mixed, fit.em.estimates["loadings"].values, fit.table.domain).equals(
        draws
    )


def test_a_replaced_prior_is_used_and_a_wrong_one_is_named(truth):
    curves = truth["curves"]
    built = bf.FDFM(2, dynamics=bf.AR(ar_prior=bf.Prior("Uniform", lower=0.2, upper=0.3))).build(
        curves
    )
    assert_allclose(pm.draw(built["ar"], 20, mode="FAST_COMPILE"), 0.25, atol=0.05)
    with pytest.raises(bf.InputError, match="did you mean 'HalfNormal'"):
        bf.FDFM(2, noise=bf.Noise(sd_prior=bf.Prior("Halfnormal"))).build(curves)


@pytest.mark.parametrize(
    ("rhat", "settings", "n_runs"),
    [(1.005, {}, 1), (1.015, {}, 3), (1.5, {}, 1), (1.015, {"draws": 1000}, 1)],
)
@short_chains
def test_default_chains_that_fall_just_short_are_joined_by_more_runs(
    rhat, settings, n_runs, truth, monkeypatch
):
    runs, aligned, builds = [], [], []
    sample, density_for = nuts.sample, posterior.density_for

    def recorded(density, gaussian, options, rng):
        runs.append(sample(density, gaussian, options, rng))
        return runs[-1]

    def recorded_align(*arguments):
        aligned.append(align(*arguments))
        return aligned[-1]

    monkeypatch.setattr(nuts, "sample", recorded)
    monkeypatch.setattr("bayes_fdfm.model.align", recorded_align)
    monkeypatch.setattr(posterior, "density_for", lambda p: builds.append(p) or density_for(p))
    monkeypatch.setattr(Sampling, "suiting", lambda *_, **__: Sampling(**SHORT))
    monkeypatch.setattr(bf.Fit, "convergence", Convergence(rhat, 900.0, "ar", (), (), 0.0, ()))
    fit = bf.FDFM(2).fit(truth["curves"], random_seed=0, progressbar=False, **settings)
    assert (len(builds), len(runs)) == (1, n_runs)
    thinned = [statistics["lp"][:, n_runs - 1 :: n_runs] for _, statistics in runs]
    assert_allclose(fit.sample_stats["lp"], np.hstack(thinned))
    kept = np.hstack([draws["noise_sd"][:, n_runs - 1 :: n_runs] for draws in aligned])
    assert_allclose(fit.parameters["noise_sd"], kept)
    assert kept.shape == fit.sample_stats["lp"].shape
    assert len(np.unique(kept)) > 0.7 * kept.size
