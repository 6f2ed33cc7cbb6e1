"""One model of a few series, which share its factors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.components.loadings import basis_on
from bayes_fdfm.prediction.pointwise import given_the_rest
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.several import apart
from tests.oracle import FOR_SEVERAL, MODELS, Dense, batch_of, case, estimate, forward

QUICK = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}
MONTHS = pd.date_range("2000-01-31", periods=124, freq="ME", name="month")
GRIDS = {"home": np.arange(1.0, 9), "abroad": np.array([1, 2, 4, 6, 8, 10.0])}
NOISE = {"home": 0.05, "abroad": 20.0}

pytestmark = pytest.mark.filterwarnings("ignore:while reading")


def split_case(model):
    """The oracle's case with its columns dealt to two series, whose positions overlap."""
    curves, draw = case(model, 4, m=7)
    curves = curves.assign_coords(grid=[1, 2.5, 3, 4.5, 1, 3, 3.5], owner=("grid", list("aaaabbb")))
    tables = {"a": curves[:, :4].drop_vars("owner"), "b": curves[:, 4:].drop_vars("owner")}
    return curves, tables, draw


@pytest.mark.parametrize("name", FOR_SEVERAL)
def test_likelihood_and_loo_terms_against_the_dense_gaussian(name):
    model = MODELS[name]
    curves, tables, draw = split_case(model)
    dense, batch = Dense(model, curves, draw), batch_of(model, as_table(tables), draw)
    assert_allclose(
        batch.assembly.log_likelihood(draw), dense.log_density(jacobian=False), rtol=1e-8
    )
    rows = np.unique(dense.time[dense.seen])
    left_out = [dense.log_density() - dense.log_density(dense.time != t) for t in rows]
    assert_allclose(given_the_rest(batch)[0, rows], left_out, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "name", ["default", "correlated noise", "slow level", "cointegrated", "log"]
)
def test_a_scenario_in_one_series_against_the_dense_gaussian(name):
    model = MODELS[name]
    curves, tables, draw = split_case(model)
    fit = estimate(model, as_table({k: x[:-2] for k, x in tables.items()}), draw)
    made = fit.forecast(2, given={"a": {3.0: [1.7]}}, n_paths=20_000, random_seed=0)
    curves[-2:] = np.nan
    curves[-2, 2] = 1.7
    mean, covariance = Dense(model, curves, draw).unseen()
    drawn = np.concatenate([made.sel(series=k).draws for k in tables], axis=2)
    drawn = forward(model, curves)(np.delete(drawn.reshape(20_000, -1), 2, axis=1))
    sds = np.sqrt(np.diag(covariance)[-13:])
    assert_allclose(drawn.mean(axis=0), mean[-13:], atol=1e-6)
    assert_allclose(
        np.cov(drawn.T) / np.outer(sds, sds), covariance[-13:, -13:] / np.outer(sds, sds), atol=0.05
    )


def test_each_function_of_the_basis_lies_within_one_series():
    tables = {name: pd.DataFrame(1.0, range(3), grid) for name, grid in GRIDS.items()}
    basis = basis_on(as_table(tables).domain, bf.Spline().basis)
    home, abroad = (bf.Spline().basis(grid) for grid in GRIDS.values())
    is_home = basis.values[:, :8].any(axis=1)
    assert_array_equal(is_home, ~basis.values[:, 8:].any(axis=1))
    assert_array_equal(basis.values[is_home, :8], home.values)
    assert_array_equal(basis.roughness[~is_home], abroad.roughness)
    assert not basis.roughness[:4].any()


def shapes(name, positions):
    """(factor, position). Abroad is in other units, and its second factor works the other way."""
    level, slope = np.ones(len(positions)), (np.asarray(positions) - 5) / 5
    return np.array([level, slope]) if name == "home" else 100 * np.array([level, -slope])


@pytest.fixture(scope="module")
def factors():
    shocks = np.random.default_rng(0).standard_normal((len(MONTHS), 2)) * [1, 0.5]
    return pd.DataFrame(shocks).ewm(alpha=0.2, adjust=False).mean().to_numpy() * 5


@pytest.fixture(scope="module")
def tables(factors):
    rng = np.random.default_rng(1)
    made = {
        name: pd.DataFrame(rng.normal(factors @ shapes(name, grid), NOISE[name]), MONTHS, grid)
        for name, grid in GRIDS.items()
    }
    return made | {"abroad": made["abroad"][20:]}


@pytest.fixture(scope="module")
def long(tables):
    frame = pd.concat({name: table.stack() for name, table in tables.items()})
    return frame.rename_axis(["bank", "month", "term"]).rename("rate").reset_index()


@pytest.fixture(scope="module")
def fitted(long):
    return bf.FDFM(2).fit(bf.read_curves(long, by="bank", end=MONTHS[119]), **QUICK)


def test_each_series_has_its_own_noise_and_smooth_curves(fitted, factors):
    sds = fitted.parameters["noise_sd"].mean(["chain", "draw"])
    assert_allclose(sds, np.repeat(list(NOISE.values()), [8, 6]), rtol=0.1)
    smooth = fitted.smooth([7.5, 1 / 3 + 3], random_seed=0)["mean"]
    assert smooth.dims == ("series", "time", "grid")
    assert_allclose(smooth["grid"], [1 / 3 + 3, 7.5])
    for name in GRIDS:  # abroad's first twenty months are known from home's
        errors = smooth.sel(series=name) - factors[:120] @ shapes(name, smooth["grid"])
        assert errors.std() < NOISE[name]


def test_a_forecast_has_the_users_series_and_positions(fitted, tables):
    made = fitted.forecast(2, random_seed=0)
    assert made.draws.dims == ("sample", "series", "time", "grid") and made.series == list(GRIDS)
    assert_array_equal(made.sel(series="abroad").mean["grid"], GRIDS["abroad"])
    assert_array_equal(made.sel(series="abroad").history, tables["abroad"][:100])
    assert_array_equal(made.total().mean["grid"], [1, 2, 4, 6, 8])
    assert fitted.loadings()["mean"].dims == ("factor", "series", "grid")


def test_one_series_new_curve_moves_the_other(fitted, tables, factors):
    new = {"home": tables["home"][120:121]}
    truth = factors[120] @ shapes("abroad", GRIDS["abroad"])
    by_scenario = fitted.forecast(1, given=new, random_seed=0)
    for made in (by_scenario, fitted.update(new).nowcast(random_seed=0)):
        assert_allclose(made.sel(series="abroad").mean[0], truth, atol=NOISE["abroad"])
    news = fitted.news(new)
    n_paths = 2 * QUICK["draws"]  # an antithetic pair for each draw makes the mean exact
    before = fitted.forecast(2, n_paths=n_paths, random_seed=0).mean[:, 1:]
    after = fitted.update(new).forecast(1, n_paths=n_paths, random_seed=1).mean
    assert_allclose(news.by("source").sel(source="home"), after - before, rtol=1e-8)
    assert " in home at " in repr(news)


def test_updating_from_a_file_and_saving(fitted, tables, long, tmp_path):
    long[long["month"] > MONTHS[119]].to_csv(tmp_path / "later.csv", index=False)
    fitted.save(tmp_path / "fit.nc")
    ways = [bf.load(tmp_path / "fit.nc").update(tmp_path / "later.csv"), fitted.update(tables)]
    first, second = (fit.forecast(1, random_seed=0).draws for fit in ways)
    xr.testing.assert_allclose(first, second)
    assert_allclose(ways[0].curves.sel(series="home", grid=GRIDS["home"]), tables["home"])


def test_every_plot_draws(fitted, tables):
    news = fitted.news({"home": tables["home"][120:121]})
    drawn = [
        *(f(fitted) for f in (bf.plots.loadings, bf.plots.versus_em, bf.plots.residuals)),
        bf.plots.rainbow(tables),
        bf.plots.impulse_response(fitted.impulse_response(3)),
        bf.plots.variance_decomposition(fitted.variance_decomposition(3)),
        news.plot("source"),
    ]
    assert all(ax.has_data() for ax in drawn)
    assert max(len(line.get_xdata()) for line in drawn[3].lines) == 8
    assert [tick.get_text() for tick in drawn[0].get_xticklabels()] == list(GRIDS)


@pytest.mark.slow
def test_regressors_that_are_shared_or_each_series_own(tables):
    rng = np.random.default_rng(2)
    own = {name: pd.Series(rng.standard_normal(len(MONTHS)), MONTHS) for name in GRIDS}
    shared = pd.Series(rng.standard_normal(len(MONTHS)), MONTHS)
    sizes = {"home": 1, "abroad": 100}
    moved = {k: x.add(sizes[k] * (own[k] + shared), axis=0).dropna() for k, x in tables.items()}
    known = {"own": own, "shared": shared}
    model = bf.FDFM(2, mean=bf.MeanCurve(regressors=True, lingering=True), transform=None)
    fit = model.fit({k: x[:-2] for k, x in moved.items()}, regressors=known, **QUICK)
    assert (fit.table.regressors["own"].ndim, fit.table.regressors["shared"].ndim) == (2, 1)
    fit = fit.update({k: x[:-1] for k, x in moved.items()}, regressors=known)
    plain, raised = (
        fit.forecast(1, regressors=known | {"own": own | {"home": own["home"] + x}}, random_seed=0)
        for x in (0, 1)
    )
    shift = (raised.mean - plain.mean).mean(["time", "grid"])
    assert_allclose(shift, [1, 0], atol=0.1)


def test_asinh_is_about_each_series_own_centre(tables):
    em = bf.FDFM(2, transform="asinh").fit_em(tables)
    scaled = apart(em.batch.assembly.setting.curves)
    for table in scaled.values():
        assert_allclose(1.4826 * np.nanmedian(abs(np.sinh(table.values))), 1)
    on_grid, asked = (em.forecast(1, grid, noise=False, random_seed=0) for grid in (None, [4]))
    assert_allclose(asked.median, on_grid.median.sel(grid=[4]), rtol=1e-6)


@pytest.mark.slow
def test_a_backtest_and_an_ensemble(tables):
    models = {"one": bf.FDFM(2), "pooled": bf.Ensemble([bf.FDFM(2)], windows=[60, None])}
    scores = bf.backtest(tables, models, 121, **QUICK).table()["rmse"].unstack("model")
    assert_allclose(scores["pooled"], scores["one"], rtol=0.3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (bf.FDFM(3, bf.NelsonSiegel()), "NelsonSiegel loadings describe one series' curve"),
        (bf.FDFM(2, mean=bf.MeanCurve(cohort=True)), "cohort effects describe one series' curve"),
        (bf.FDFM(2, transform="log"), "position 1 of 'home' is out of range"),
    ],
)
def test_what_one_model_cannot_take(model, message, tables):
    with pytest.raises(bf.InputError, match=message):
        model.fit({"home": -abs(tables["home"]), "abroad": tables["abroad"]}, **QUICK)
