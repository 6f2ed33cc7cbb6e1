from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain
from bayes_fdfm.evaluation.factor_rule import Counts
from bayes_fdfm.evaluation.factors import one_step_crps
from bayes_fdfm.examine.movement import components
from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.read.door import as_table

SHORT = {"draws": 200, "chains": 1, "tune": 150, "random_seed": 0, "progressbar": False}
QUICK = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}
# The chains are short, to save time, and would be reported.
pytestmark = pytest.mark.filterwarnings("ignore:.*(chains|effective draws|diverged)")


@pytest.fixture(scope="module")
def result(truth):
    return bf.compare_factors(truth["curves"], [3, 1, 2], **SHORT)


def test_the_true_number_of_factors_is_chosen(result):
    assert result.best == 2 and isinstance(result.best, int)
    assert result.recommended == 2 and isinstance(result.recommended, int)
    assert result.table["weight"].sum() == pytest.approx(1)
    assert result.table.loc[1, "elpd_diff"] > 5 * result.table.loc[1, "diff_se"]
    assert "Recommended: 2." in repr(result)


def test_both_scores_are_plotted_against_the_number_of_factors(result):
    assert result.plot().get_xlabel() == "number of factors"
    drawn = result.plot(score="crps").lines[0].get_ydata()
    crps = result.table["crps"]
    assert list(drawn) == pytest.approx(list(100 * (crps / crps.min() - 1)))


def test_the_range_is_widened_from_either_edge_and_an_executor_changes_no_digit():
    curves, model = bf.simulate(50, 6, 1, random_seed=0)["curves"], plain(bf.FDFM())
    upward = bf.compare_factors(curves, [1], model, **QUICK)
    with ThreadPoolExecutor(2) as pool:
        downward = bf.compare_factors(curves, [2], model, executor=pool, **QUICK)
    for widened in (upward, downward):
        assert widened.recommended == 1 and "range was widened" in repr(widened)
    assert upward.table.equals(downward.table) and upward.table["converged"].isna().all()


def test_each_factor_has_its_true_share_within_its_interval_and_a_reason(truth, result):
    moves = truth["factors"].var("time") / truth["curves"].var("time").sum()
    factors = result.factors
    assert (factors["share_lower"][:2] < moves + 0.02).all() and (
        moves < factors["share_upper"][:2]
    ).all()
    assert list(factors["is_in"]) == list(factors["stability"] > 0.9) == [True, True, False]
    assert "Factor 3 is out: left-out curves are explained as well by 2 factors." in result.notes


def three_factors(last_shape):
    """The third has no memory, so it cannot help a forecast."""
    rng, u = np.random.default_rng(0), np.linspace(0, 1, 12)
    slow = lfilter([1], [1, -0.8], rng.standard_normal((120, 2)), axis=0) * [1, 0.5]
    shapes = np.cos(np.pi * np.outer(np.repeat([2, last_shape], 60), u))
    third = 0.5 * rng.standard_normal((120, 1)) * shapes
    return slow @ [np.ones(12), np.cos(np.pi * u)] + third + 0.03 * rng.standard_normal((120, 12))


@pytest.mark.parametrize("noise", [bf.Noise(), bf.Noise(persistent=True, correlated=True)])
def test_a_factor_that_comes_back_is_in_whatever_the_noise(noise):
    result = bf.compare_factors(three_factors(2), [1, 4], bf.FDFM(noise=noise), **QUICK)
    assert list(result.table.index) == [1, 2, 3, 4]
    assert result.recommended == 3
    assert "comes back in both halves" in result.factors.loc[3, "reason"]


@pytest.mark.parametrize(("tolerance", "expected"), [(0.01, 3), (0.05, 2)])
def test_a_factor_whose_shape_does_not_come_back_is_in_only_for_forecasts(tolerance, expected):
    facts = components(Traits(as_table(three_factors(3)), None), 4, np.random.default_rng(0))
    scores = {"elpd_diff": [900, 500, 200, 0], "crps_diff": [0.2, 0.03, 0, 0]}
    scores = pd.DataFrame(scores | {"diff_se": 20, "crps_se": 0.002}, [1, 2, 3, 4])
    counts = Counts.of(scores, facts, tolerance)
    assert counts.recommended == expected
    why = "forecasts are clearly worse" if expected == 3 else "differs between the two halves"
    assert why in counts.reason(3, facts.loc[3])


def test_the_crps_of_white_noise_is_its_sd_over_the_root_of_pi():
    noise = 100 + 7 * np.random.default_rng(0).standard_normal((200, 6))
    scores = one_step_crps(bf.FDFM(1), as_table(pd.DataFrame(noise)), 0)
    assert len(scores) == 100
    assert scores.mean() == pytest.approx(7 / np.sqrt(np.pi), abs=3 * scores.std() / 10)


def test_no_curve_is_scored_by_parameters_that_saw_it():
    curves = bf.simulate(60, 6, 1, random_seed=0)["curves"]
    changed = curves.copy()
    changed[-1] += 50
    ours, theirs = (one_step_crps(bf.FDFM(1), as_table(table), 0) for table in (curves, changed))
    assert list(ours[:-1]) == list(theirs[:-1]) and theirs[-1] > 40


def test_a_small_factor_wins_the_elpd_but_is_not_recommended():
    rng, u = np.random.default_rng(0), np.linspace(0, 1, 10)
    factors = lfilter([1], [1, -0.8], rng.standard_normal((100, 2)), axis=0) * [1, 0.03]
    table = factors @ [np.ones(10), np.cos(np.pi * u)] + 0.005 * rng.standard_normal((100, 10))
    result = bf.compare_factors(table, [1, 2], **QUICK)
    assert (result.recommended, result.best) == (1, 2)
    assert "does not clearly improve forecasts, and it carries only 0.0%" in result.notes[1]


def test_a_tolerance_is_a_share(truth):
    with pytest.raises(bf.InputError, match="takes a share from 0 to 1"):
        bf.compare_factors(truth["curves"], tolerance=5)


@pytest.mark.filterwarnings("ignore:.*(quick fit|Pareto)")  # there are few curves
def test_a_table_too_short_to_hold_out_is_still_compared_by_elpd(truth):
    with pytest.warns(bf.FitWarning, match="There is no CRPS for K = .*3"):
        result = bf.compare_factors(truth["curves"][:9], [2, 3], **QUICK)
    assert np.isnan(result.table["crps"][3]) and result.recommended <= result.best
