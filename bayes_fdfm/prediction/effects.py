"""What each season and regressor does to the curves."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components import cohorts
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.prediction.bands import summarise
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.table.labelled import labelled_each
from bayes_fdfm.table.zones import clock

_VALUES = 40


def summaries(batch: Batch, level: float) -> dict[str, xr.Dataset]:
    """A summary of each season's, regressor's and cohort's effect; see `Estimate.effects`."""
    batch = batch.thinned(1000)
    found = {}
    setting = batch.assembly.setting
    for term, curves in batch.model.mean.by_term(batch.draws, setting):
        index, design = _shown(setting, term)
        summary = summarise(design @ curves, level)
        name = f"{term.name} (regressor)" if term.name in found else term.name
        found[name] = labelled_each(summary, batch.table.domain, {str(index.name): index})
    if "cohort_effects" in batch.draws:
        births = {"cohort": cohorts.births(setting)}
        summary = summarise(batch.continued["cohort_effects"], level)
        found["cohort"] = xr.Dataset({k: ("cohort", x) for k, x in summary.items()}, births)
    return found


def by_source(batch: Batch, draw: Parameters) -> dict[str, np.ndarray]:
    """(time, grid): what each season, each regressor and the cohorts add under one draw."""
    found: dict[str, np.ndarray] = {}
    for term, curves in batch.model.mean.by_term(draw, batch.assembly.setting):
        name = f"regressor {term.regressor}" if term.regressor else term.name
        table = np.einsum("ctj,cj->tj", np.atleast_3d(term.values), curves)
        found[name] = found.get(name, 0) + table
    if "cohort_effects" in draw:
        design = batch.assembly.design["mean"]
        found["cohort"] = draw["cohort_effects"][design["cohort"]] * design["cohort_weights"]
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
