from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from tests.oracle import MODELS, Dense, case, estimate, monthly


@pytest.mark.filterwarnings("ignore:a refit is due")  # the parameters are made up
@pytest.mark.parametrize(
    "name", ["default", "everything", "correlated noise", "separable noise", "effects"]
)
def test_one_at_a_time_equals_all_at_once(name):
    model = MODELS[name]
    curves, _ = case(model, 0, n=26)
    start = stepwise = estimate(model, curves[:14], case(model, 0)[1])
    for t in range(14, 26):
        stepwise = stepwise.update(curves[t : t + 1, :2]).update(curves[t : t + 1])
    known = {name: [0.0, 1.0] for name in model.mean.names(curves)}
    options = {"regressors": known, "random_seed": 0}
    at_once = start.update(curves[14:]).forecast(2, **options)
    assert at_once.draws.equals(stepwise.forecast(2, **options).draws)
    assert at_once.draws.equals(replace(start, table=as_table(curves)).forecast(2, **options).draws)
    assert len(start.curves) == 14


@pytest.mark.filterwarnings("ignore:a refit is due")  # the parameters are made up
@pytest.mark.parametrize("name", ["correlated noise", "separable noise"])
def test_the_morning_forecasts_the_afternoon(name):
    model = MODELS[name]
    curves, draw = case(model, 0, missing=0)
    curves[-1, 2:] = np.nan
    nowcast = estimate(model, curves[:-1], draw).update(curves[-1:, :2]).nowcast().mean[0]
    assert_allclose(nowcast, np.r_[curves[-1, :2], Dense(model, curves, draw).unseen()[0]])


def test_a_partial_row_moves_the_forecast_and_leaves_the_fit_alone(fit):
    before = fit.forecast(2, random_seed=0).mean
    row = np.full(10, np.nan)
    row[:3] = before[0, :3] + 1.5
    after = fit.update(row).forecast(1, random_seed=0).mean
    assert after[0, 0] > before[1, 0] + 0.5
    assert fit.forecast(2, random_seed=0).mean.equals(before)


def test_a_refit_is_due_only_when_the_data_have_moved():
    curves = bf.simulate(160, 10, random_seed=0)["curves"]
    em = bf.FDFM(2).fit_em(curves[:100])
    assert em.update(curves[100:110]).refit_due is None
    with pytest.warns(bf.FitWarning, match="farther from their forecasts"):
        em.update(curves[100:110] + 15)
    with pytest.warns(bf.FitWarning, match="60 curves have joined"):
        em.update(curves)


def test_updates_keep_the_calendar_and_refuse_revisions(truth):
    curves = monthly(truth["curves"])
    em = bf.FDFM(2).fit_em(curves[:70])
    assert list(em.update(curves[72:73]).curves.indexes["time"]) == list(
        curves.indexes["time"][:73]
    )
    for bad, message in (
        (curves[60:] + 1, "differs from"),
        (curves[70:].assign_coords(grid=curves["grid"] + 9), "has no position"),
        (truth["curves"], "need times like"),
        (np.ones(3), "need all 10 columns"),
    ):
        with pytest.raises(bf.InputError, match=message):
            em.update(bad)
