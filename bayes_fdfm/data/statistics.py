"""Statistics of tables with gaps."""

import numpy as np


def lag_correlation(x: np.ndarray, lag: int) -> float:
    """The uncentred correlation of rows that are `lag` apart, ignoring gaps."""
    both = ~np.isnan(x[lag:] * x[:-lag])
    a = x[lag:][both]
    b = x[:-lag][both]
    return float(a @ b / np.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else np.nan
