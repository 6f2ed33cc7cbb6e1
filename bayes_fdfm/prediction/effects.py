"""What each season and regressor does to the curves."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components import cohorts
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.data.zones import clock
from bayes_fdfm.prediction.bands import summarise
from bayes_fdfm.prediction.batch import Batch

_VALUES = 40


def summaries(batch: Batch, level: float) -> dict[str, xr.Dataset]:
    """See `Estimate.effects`."""
    batch = batch.thinned(1000)
    found = {}
    setting = batch.assembly.setting
    mean = batch.model.mean
    draws = batch.draws
    for on_curves in (False, True):
        start = 0
        for term in mean.terms(setting, on_curves):
            own = slice(start, start + len(term.labels))
            start = start + len(term.labels)
            curves = (
                draws["effect_curves"][:, own]
                if on_curves
                else draws["effects"][:, own] @ draws["loadings"]
            )
            index, design = _shown(setting, term)
            variables = summarise(design @ curves, level, [str(index.name), "grid"])
            name = f"{term.name} (regressor)" if term.name in found else term.name
            found[name] = xr.Dataset(variables, {index.name: index, "grid": batch.curves["grid"]})
    if "cohort_effects" in draws:
        births = {"cohort": cohorts.births(setting)}
        found["cohort"] = xr.Dataset(
            summarise(batch.continued["cohort_effects"], level, births), births
        )
    return found


def _shown(setting: Setting, term: Term) -> tuple[pd.Index, np.ndarray]:
    """The cases at which to show a term, and its columns in each."""
    if term.source and len(term.labels) > 1:
        lowest, highest = np.nanquantile(term.source.fitted, [0.005, 0.995])
        values = np.linspace(lowest, highest, _VALUES)
        return pd.Index(values, name="value"), term.source.shown(values).T
    if term.name == "year" and not term.source:
        days, rows = np.unique(
            pd.DatetimeIndex(clock(setting.times)).day_of_year, return_index=True
        )
        return pd.Index(days, name="day_of_year"), term.values.T[rows]
    labels = ["one unit more"] if term.source else term.labels
    return pd.Index(labels, name="case"), np.eye(len(labels))
