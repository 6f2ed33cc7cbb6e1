from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm.evaluation.factors import one_step_crps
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


def test_an_executor_changes_no_digit(truth, result):
    with ThreadPoolExecutor(2) as pool, pytest.warns(bf.FitWarning, match="still rising at K = 2"):
        fewer = bf.compare_factors(truth["curves"], [1, 2], executor=pool, **SHORT)
    assert fewer.best == 2
    assert fewer.table[["elpd", "crps"]].equals(result.table[["elpd", "crps"]][:2])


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
    assert "The elpd prefers 2 factors, though their CRPS is 0." in result.notes[0]


def test_a_tolerance_is_a_share_of_the_lowest_crps(truth, result):
    excess = result.table.loc[1, "crps_diff"]
    lenient = bf.compare_factors(truth["curves"], [1, 2], tolerance=1.5 * excess, **QUICK)
    assert lenient.recommended == 1
    with pytest.raises(bf.InputError, match="takes a share from 0 to 1"):
        bf.compare_factors(truth["curves"], tolerance=5)


@pytest.mark.filterwarnings("ignore:.*(quick fit|Pareto|still rising)")  # there are few curves
def test_a_table_too_short_to_hold_out_is_still_compared_by_elpd(truth):
    with pytest.warns(bf.FitWarning, match="the recommendation rests on the elpd"):
        result = bf.compare_factors(truth["curves"][:9], [2, 3], **QUICK)
    assert result.table["crps"].isna().all() and result.recommended == result.best
