"""`bf.forecast`, its choice of sampler, and its verdict."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.evaluation.record import TrackRecord
from bayes_fdfm.read.horizon import Reach
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
QUIET = {"random_seed": 0, "progressbar": False}
ONE = bf.FDFM(1, bf.Spline(), bf.AR(), bf.Noise(), bf.MeanCurve(), transform=None)


def test_a_file_with_a_regressor_beside_it_needs_only_the_name_of_its_values(tmp_path):
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=42 * 6, freq="4h")
    wind, stale = rng.standard_normal((2, len(times)))
    table = pd.DataFrame(
        {"price": 50 - 10 * wind + rng.standard_normal(len(times)), "wind": wind, "stale": stale},
        times,
    )
    table.iloc[-12:, [0, 2]] = np.nan
    table.to_csv(tmp_path / "market.csv", index_label="time")
    model = bf.FDFM(1, mean=bf.MeanCurve(regressors=True))
    made = bf.forecast(tmp_path / "market.csv", 2, model=model, value="price", **QUIET)
    assert made.fit.regressor_names == ["wind"]
    assert_allclose(made.median.to_numpy().ravel(), 50 - 10 * wind[-12:], atol=1.5)
    assert list(made.verdict.to_frame()["step"]) == [1, 2]
    assert made.verdict.to_frame()["ratio"].max() < 0.3
    with pytest.raises(bf.InputError, match="did you mean 'wind'"):
        bf.forecast(tmp_path / "market.csv", 2, value="price", regressors="wnid")


def test_several_series_are_a_group_and_their_total_is_tested():
    made = bf.forecast(tables.zones(40), 1, model=ONE, **QUIET)
    assert list(made.fit) == made.series == ["east", "west"]
    assert list(made.verdict.to_frame()["series"]) == ["east", "west", "total"]


def test_the_verdict_says_how_far_its_evidence_reaches():
    verdict = bf.forecast(tables.death_rates(40), 50, model=bf.FDFM(1), **QUIET).verdict
    assert not verdict.ok and verdict.steps_tested == 10
    assert "too short to test more than 10 of the 50 steps" in verdict.headline


def test_bands_that_hold_for_a_step_but_not_for_the_horizon_are_doubted():
    """A random walk's bands grow too slowly for a level whose pace persists."""
    rng = np.random.default_rng(0)
    pace = pd.Series(rng.standard_normal(400)).ewm(alpha=0.03).mean()[100:]
    curves = np.outer(pace.cumsum(), [1, 2, 3]) + 0.001 * rng.standard_normal((300, 3))
    model = bf.FDFM(1, dynamics=bf.AR(0, integrated=True), noise=bf.Noise(), transform=None)
    verdict = bf.forecast(curves, 12, model=model, sampler="quick", **QUIET).verdict
    near, far = verdict.to_frame()["coverage"]
    assert near > 0.8 and far < near - 0.25 and not verdict.ok


def test_a_record_goes_on_with_the_fits_own_forecasts_of_new_curves():
    curves = tables.demand(60)
    fit = ONE.fit(curves[:-2], **QUICK | {"draws": 400})
    old = TrackRecord.of(fit, 0.9, Reach(1), 0)
    new = old.continued(fit, fit.update(curves[-2:]).table, 0)
    before, after = (record.forecasts[1]["median"] for record in (old, new))
    assert_allclose(after.values[:-2], before.values[2:])
    expected = fit.update(curves[-2:-1]).forecast(1, random_seed=0)
    # The median of 1,000 paths has a simulation error of 0.04 sds, and there are two.
    assert (abs(after.values[-1:] - expected.median) < 0.2 * expected.draws.std("sample")).all()


@pytest.mark.parametrize(
    ("n_curves", "limit", "sampler"), [(60, 1, "quick"), (60, 0, "nutpie"), (20, 1, "nutpie")]
)
def test_nuts_takes_over_on_a_short_table_or_from_a_poor_quick_fit(
    n_curves, limit, sampler, monkeypatch
):
    monkeypatch.setattr("bayes_fdfm.diagnostics.convergence.MOST_MISMATCH", limit)
    fit = ONE.fit(tables.demand(n_curves, 4), 100, 2, sampler="auto", **QUIET)
    assert fit.sampling.sampler == sampler


def test_a_pool_shows_its_leading_members_model():
    fits = tuple(bf.FDFM(K).fit(tables.demand(40), **QUICK) for K in (1, 2))
    pool = bf.EnsembleFit(fits, np.array([0.3, 0.7]), (None, None))
    assert pool.model == fits[1].model and pool.summary().equals(fits[1].summary())


def test_a_forecast_from_the_morning_is_tested_from_the_morning():
    """A day's last readings tell of the next, so a test that saw them would be too kind."""
    walk = np.random.default_rng(0).standard_normal(8 * 150).cumsum()
    series = pd.Series(walk, pd.date_range("2024-01-01", periods=len(walk), freq="3h"))
    options = {"model": bf.FunctionalAR(), "random_seed": 0, "progressbar": False}
    at_night, at_dawn = (bf.forecast(x, 1, **options) for x in (series, series[:-6]))
    assert "from the same point" in at_dawn.verdict.evidence[0]
    for made in (at_night, at_dawn):
        tested = made.verdict.record.forecasts[1]
        lower, upper = made.band().values()
        widths = tested["upper"].values - tested["lower"].values
        assert widths[:, 0].mean() == pytest.approx(float((upper - lower)[-1, 0]), rel=0.35)
    assert at_dawn.verdict.to_frame()["ratio"].item() == pytest.approx(1, abs=0.3)


def test_rare_counts_are_not_said_to_be_forecast():
    counts = np.random.default_rng(0).poisson(0.05, (200, 8))
    made = bf.forecast(counts, 1, model=bf.FunctionalAR(), random_seed=0, progressbar=False)
    assert made.verdict.to_frame()["ratio"].item() > 0.95
