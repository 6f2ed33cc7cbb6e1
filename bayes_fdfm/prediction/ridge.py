"""Ridge regression whose penalty, and whose errors, come from leaving each row out in turn."""

from typing import NamedTuple

import numpy as np

_PENALTIES = np.r_[np.inf, np.logspace(1, -6, 22)]  # over the largest squared singular value


class Ridge(NamedTuple):
    """The slopes (predictor, outcome), and each row's errors in a fit to the other rows."""

    slopes: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "Ridge":
        """Regress (row, outcome) on (row, predictor), with the penalty of least absolute error."""
        left, singular, right = np.linalg.svd(x, full_matrices=False)
        projected = left.T @ y
        penalties = _PENALTIES * max(singular[0] ** 2, 1e-300)

        def errors(penalty: float) -> np.ndarray:
            kept = singular**2 / (singular**2 + penalty)
            return (y - (left * kept) @ projected) / (1 - left**2 @ kept)[:, None]

        best = min(penalties, key=lambda penalty: np.abs(errors(penalty)).sum())
        return cls((right.T * singular / (singular**2 + best)) @ projected, errors(best))
