"""How unlikely a scenario is, and which of its values move nothing."""

import numpy as np

from bayes_fdfm.errors import warn
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.ranges import SLACK
from bayes_fdfm.table.wording import first_cell

_DRAWS = 100


def distance_and_probability(batch: Batch, rows: slice) -> tuple[float, float]:
    """How far the values in these rows lie from what the earlier curves predict, and its chance."""
    if _is_impossible(batch, rows):
        return np.inf, 0.0
    batch = batch.thinned(_DRAWS)
    joined = batch.assembly.joined
    count = 0 if joined is None else int(np.count_nonzero(joined.gains[rows]))
    count = max(count + int(batch.assembly.setting.observed[rows].sum()), 1)
    squares = []
    chances = []
    for draw in batch:
        filtered = batch.assembly.filtered(draw)
        squares.append(filtered.squared_distances(filtered.log_scales[rows.start, 0])[rows].sum())
        chances.append(filtered.tails.survival(squares[-1], count))
    return float(np.sqrt(np.median(squares))), float(np.mean(chances))


def _is_impossible(batch: Batch, rows: slice) -> bool:
    """Whether a value is clearly not the only one that its cell can have, as sun at midnight."""
    values = batch.table.values[rows]
    extremes = np.array([-np.inf, np.inf])[:, None, None] * np.ones(values.shape)
    least, most = batch.transform_in(rows, None).inverse(extremes)
    slack = SLACK * (np.nanmax(batch.fitted.values) - np.nanmin(batch.fitted.values))
    return bool(np.any((least == most) & (np.abs(values - most) > slack)))


def warn_of_unused(batch: Batch, rows: slice) -> None:
    """Name a scenario's values at ages that the model does not fit."""
    curves = batch.table[rows]
    is_unused = curves.observed & closed_positions(batch.model.closed_above, batch.table)
    if is_unused.any():
        warn(
            f"the scenario's value at {first_cell(curves, is_unused)} moves no other, since the "
            f"ages above {batch.model.closed_above:g} are extended from younger ones"
        )
