"""Against other people's published numbers."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm import classical


@pytest.fixture(scope="module")
def liu_wu(real_data):
    return bf.read_curves(real_data / "liu_wu_monthly.csv", start="1985-11", end="2023-12")


@pytest.mark.slow
def test_otto_and_salish_forecast_errors(real_data, liu_wu):
    published = pd.read_csv(real_data / "published/dffm2025_LW_msfe_w120_h1.csv")
    models = {"RW": classical.RandomWalk()}
    for K in (3, 6):
        models |= {
            f"VAR1.K{K}": classical.CumulativeAutocovariance(K),
            f"FPC.K{K}": classical.FunctionalPCA(K),
        }
    result = bf.backtest(liu_wu[:-1], models, 120, progressbar=False)
    assert_allclose(result.scores["rmse"][:, 0] ** 2, published[list(models)].T, rtol=1e-6)


@pytest.mark.slow
def test_otto_and_salish_criteria(real_data, liu_wu):
    published = pd.read_csv(real_data / "published/dffm2025_LW_rolling_Kp.csv")
    for start, row in published.iterrows():
        chosen = classical.information_criteria(liu_wu[start : start + 121]).idxmin()
        assert list(chosen) == [(row["BIC_K"], row["BIC_p"]), (row["HQC_K"], row["HQC_p"])], start


def test_nelson_siegel_matches_table_7_1_of_hays(diebold_li):
    result = bf.backtest(
        diebold_li, {"dns": classical.DynamicNelsonSiegel()}, 108, [6, 12], progressbar=False
    )
    published = [[0.526, 0.703, 0.784, 0.799, 0.714], [0.897, 0.998, 1.041, 1.078, 1.018]]
    assert_allclose(result.scores["rmse"][0].sel(grid=[3, 12, 36, 60, 120]), published, atol=0.002)
