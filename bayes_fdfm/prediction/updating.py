"""Whether a fit's parameters still suit its later curves, and carrying them to new positions."""

import numpy as np
import xarray as xr

from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.prediction.resuming import distances, resumed
from bayes_fdfm.specification import out_of_range
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import plain_labels

_MOST_GROWTH = 0.25
_MOST_SURPRISE = 4.0  # standard errors


def on_more_cells(batch: Batch, parameters: xr.Dataset, cells: Domain) -> xr.Dataset:
    """The batch's parameters, carried to a domain that has more positions."""
    draws = paths.on_cells(batch, batch.draws, cells)
    if "effect_curves" in draws:
        draws["effect_curves"] = batch.table.domain.linearly(draws["effect_curves"], cells)
    moved = {
        name: (old.dims, draws[str(name)].reshape(*old.shape[:-1], -1), old.attrs)
        for name, old in parameters.items()
        if "grid" in old.dims
    }
    wider = parameters.drop_dims("grid").assign(moved).assign_coords(grid=plain_labels(cells))
    return wider[list(parameters)]


def refit_reason(batch: Batch, curves: Table, checkpoint: Checkpoint) -> str | None:
    """Why the parameters should be estimated again, given these screened curves; or None."""
    reasons = [_about_shift(batch), _about_range(batch, curves)]
    return "; ".join(filter(None, reasons)) or _about_errors(batch, curves, checkpoint)


def would_gain_by_a_refit(batch: Batch, curves: Table) -> bool:
    """Whether the same model can take these curves, and has enough to learn any new level."""
    is_new_level = batch.shift is not None and len(curves) - batch.shift.start < _MOST_GROWTH * len(
        curves
    )
    return not is_new_level and not _about_range(batch, curves)


def _about_shift(batch: Batch) -> str | None:
    if batch.shift is None:
        return None
    return (
        f"from {label(batch.table.times[batch.shift.start])} the curves have stayed farther from "
        "their forecasts than the fitted ones did, so the forecasts are moved to their new level, "
        "with bands that only roughly suit it"
    )


def _about_range(batch: Batch, curves: Table) -> str | None:
    if len(rows := np.flatnonzero(out_of_range(batch.model, curves).any(axis=1))):
        limits, remedy = batch.observations.about_refused(batch.model.transform)
        return (
            f"from {label(curves.times[rows[0]])}, some values are out of {limits}, and are "
            f"taken as the nearest seen before; fit again with {remedy}"
        )
    return None


def _about_errors(batch: Batch, curves: Table, checkpoint: Checkpoint) -> str | None:
    fitted = batch.fitted
    counts = batch.assembly.setting.observed.sum(axis=1)
    known = np.pad(fitted.observed.sum(axis=1), (0, len(counts) - len(fitted)))
    has_grown = curves.observed.sum(axis=1) > known
    new = has_grown & (counts > 0)
    old = ~has_grown & (counts > 0)
    if not new.any():
        return None
    if new.sum() > _MOST_GROWTH * len(fitted):
        return f"{new.sum()} curves have joined the {len(fitted)} that were fitted"
    distance = distances(resumed(batch, checkpoint, len(counts)))
    surprise = (distance - counts) / np.sqrt(2 * counts.clip(1))
    error = max(surprise[old].std(), 1.0) * np.sqrt(1 / new.sum() + 1 / old.sum())
    if surprise[new].mean() - surprise[old].mean() > _MOST_SURPRISE * error:
        return "the new curves are much farther from their forecasts than the fitted ones were"
    return None
