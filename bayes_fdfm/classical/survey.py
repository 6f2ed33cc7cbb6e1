"""What the classical criteria say about a data set, and a specification to start from."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm import classical
from bayes_fdfm.errors import InputError
from bayes_fdfm.examine.principal import standardised
from bayes_fdfm.scales.transforms import transformed
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.table import Table

_LEVEL = 0.05
_MOST_FACTORS = 8
_LEAST_CURVES = 12


class Survey(NamedTuple):
    """The criteria's answers, each component's share of variance and its scores."""

    answers: pd.DataFrame
    shares: np.ndarray
    scores: np.ndarray
    lagged_eigenvalues: pd.DataFrame
    n_factors: int  # the median of the criteria's


def survey(curves: Table, transform: str | None = None, random_seed: Seed = None) -> Survey:
    """Run every criterion, none of which needs MCMC."""
    n = int(curves.has_values.sum())
    m = len(curves.domain)
    if n < _LEAST_CURVES or m < 2:
        raise InputError(f"exploring needs {_LEAST_CURVES} curves of 2 points, not {n} of {m}")
    x = standardised(transformed(curves, transform))
    table = curves.with_values(x)
    most = max(min(_MOST_FACTORS, m - 1, n // 6), 1)
    criteria = classical.information_criteria(table, most).idxmin()
    pvalues = classical.bootstrap_factor_test(table, most, 1, random_seed=random_seed)
    long_run = classical.LongRunFactors().fit(table)
    counts = {
        "BIC (Otto & Salish)": criteria["bic"],
        "HQC (Otto & Salish)": criteria["hqc"],
        "final prediction error": classical.final_prediction_error(table, most).idxmin(),
        "IC2 (Bai & Ng)": (classical.bai_ng(table, most)["ic2"].idxmin(), None),
        "eigenvalue ratio": (len(long_run.loadings), None),
        "bootstrap test (Hays)": (
            next(iter(pvalues.index[pvalues > _LEVEL]), f"over {pvalues.index[-1]}")
            if len(pvalues)
            else None,
            None,
        ),
    }
    votes = [most if isinstance(K, str) else K for K, _ in counts.values() if K is not None]
    K = int(np.clip(np.median(votes), 1, most))
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    scores = (left * singular)[:, :K]
    orders = classical.order_criteria(scores, min(4, n // 6)).idxmin()
    counts |= {f"{name.upper()} of the factors' AR": (None, p) for name, p in orders.items()}
    stationary = classical.stationarity_test(table).pvalue
    independent = classical.independence_test(table, min(10, n // 4)).pvalue
    rows = {
        name: ["" if v is None else str(v) for v in pair] + [""] for name, pair in counts.items()
    }
    for word, pvalue in (("stationary", stationary), ("independent", independent)):
        rows[f"test that the curves are {word}"] = ["", "", _verdict(pvalue)]

    answers = pd.DataFrame.from_dict(rows, orient="index", columns=["factors", "order", "verdict"])
    shares = singular**2 / np.sum(singular**2)
    return Survey(answers, shares, scores, classical.lagged_eigenvalues(table), K)


def _verdict(pvalue: float) -> str:
    chance = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    return f"{'no' if pvalue < _LEVEL else 'plausibly'} ({chance})"
