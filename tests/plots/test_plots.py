import arviz as az
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests.pictures import drawn_words


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_fans_show_the_forecast_on_the_given_axes(em):
    forecast, (_, ax) = em.forecast(4), plt.subplots()
    assert forecast.plot(2, ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), forecast.mean[1])
    assert_allclose(forecast.plot(position=1.0).lines[-1].get_ydata(), forecast.mean[:, -1])
    with pytest.raises(bf.InputError, match="unknown position"):
        forecast.plot(position=7)


@pytest.mark.parametrize(
    "name", ["loadings", "factors", "volatility", "residuals", "pit", "versus_em"]
)
def test_pictures_of_a_fit_are_labelled(fit, name):
    ax = getattr(bf.plots, name)(fit)
    assert ax.get_title("left") and ax.get_xlabel() and ax.get_ylabel()


def test_arviz_can_plot_the_fit(fit):
    for plot in (az.plot_trace, az.plot_rank):
        assert "noise_sd" in drawn_words(plot, fit.idata, var_names=["ar", "noise_sd"])
    assert "marginal" in drawn_words(az.plot_energy, fit.idata)
    assert "shape parameter" in drawn_words(az.plot_khat, az.loo(fit.idata, pointwise=True))


def test_many_factors_can_be_told_apart():
    curves = bf.simulate(60, 30, 10, random_seed=0)["curves"]
    with pytest.warns(bf.FitWarning, match="not converged"):
        ax = bf.plots.loadings(bf.FDFM(10).fit_em(curves, max_iterations=3))
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines[:10]}) == 10
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1


def test_explanations_are_labelled(em, truth):
    forecast = em.forecast(3, random_seed=0)
    for ax in (
        bf.plots.impulse_response(em.impulse_response(4)),
        bf.plots.variance_decomposition(em.variance_decomposition(4)),
        em.news(truth["curves"].values[0]).plot(),
        bf.plots.scenario(em.forecast(3, given={1.0: [0.0]}), forecast, 1.0),
        forecast.apply(lambda x: x.max("grid")).plot(),
        forecast.apply(lambda x: x.max("grid") > 0).plot(),
        forecast.apply(lambda x: x.max(["grid", "time"])).plot(),
    ):
        assert ax.get_title("left") and ax.get_xlabel() and ax.get_ylabel()


def test_steps_are_ticked_at_whole_numbers(em):
    for ax in (
        bf.plots.impulse_response(em.impulse_response(3)),
        bf.plots.variance_decomposition(em.variance_decomposition(3)),
    ):
        assert not (ax.get_xticks() % 1).any()


def test_an_effect_names_its_scale(truth):
    model = bf.FDFM(1, mean=bf.MeanCurve(season=3), transform="asinh")
    fit = model.fit_em(truth["curves"])
    (name,) = fit.effects()
    assert bf.plots.effect(fit, name).get_ylabel() == "change on the asinh scale"


@pytest.mark.parametrize("name", ["depth", "$a_$"])
def test_the_positions_of_a_long_table_are_called_by_their_column(truth, name):
    table = truth["curves"].rename(grid=name).to_dataframe("value").reset_index()
    ax = bf.FDFM(1).fit_em(bf.read_curves(table, position=name, value="value")).forecast(1).plot()
    ax.figure.canvas.draw()
    assert ax.get_xlabel().replace("\\", "") == name


def test_the_factors_bands_leave_out_their_level(fit):
    whole, moving = (fit.factors(movement=flag, random_seed=0) for flag in (False, True))
    assert_allclose(moving["mean"], whole["mean"], atol=1e-9)
    assert moving["sd"].median() < 0.6 * whole["sd"].median()
