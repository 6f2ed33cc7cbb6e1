"""Every ready model, and every shape of data. A new feature adds its subject here."""

from functools import cache, partial
from typing import Any, NamedTuple

import pytest
import xarray as xr

import bayes_fdfm as bf
from bayes_fdfm.specification import preset_names
from tests import tables

HELD_BACK = 14
READY = {
    "annual_cycle": tables.climate,
    "electricity_price": tables.prices,
    "fertility": tables.birth_rates,
    "general": tables.calls,
    "hays2011": tables.yields,
    "intraday_counts": tables.calls,
    "intraday_load": tables.demand,
    "mortality": tables.death_rates,
    "yield_curve": tables.yields,
}
SUBJECTS = {name: (bf.FDFM.preset(name), READY[name]) for name in preset_names()} | {
    "line": (bf.FDFM(), tables.demand),
    "rates": (bf.FDFM(2), tables.death_rates),
    "bounds": (bf.FDFM(2), tables.sunshine),
    "panel": (bf.FDFM(2, bf.Unsmoothed()), tables.panel),
    "surface": (bf.FDFM(2), tables.surface),
    "moving": (bf.FDFM(2), tables.quotes),
    "several": (bf.FDFM(3), tables.zones),
    "pool": (bf.Ensemble([bf.FDFM(1), bf.FDFM(3)]), tables.demand),
    "autoregression": (bf.FunctionalAR(), tables.demand),
    "momentum": (bf.FunctionalAR(momentum=True), tables.birth_rates),
    "runs on": (bf.FDFM(1, noise=bf.Noise(runs_on=True, varying=True)), tables.running),
    "auto": (bf.Auto(), partial(tables.demand, weekend=0.8)),
    "auto for prices": (bf.Auto(), tables.prices),
    "auto for rates": (bf.Auto(), tables.death_rates),
    "auto for bounds": (bf.Auto(), tables.sunshine),
    "group": (bf.Group(bf.FDFM(2)), tables.zones),
    "common": (bf.Group(bf.FDFM(2), common=True), tables.zones),
}
CAN_BE_NEGATIVE = (tables.climate, tables.prices, tables.yields)


class Subject(NamedTuple):
    """A model, the curves that it was fitted to, those that follow, and the fit."""

    model: Any
    past: xr.DataArray
    later: xr.DataArray
    fit: Any
    can_be_negative: bool


@cache
def _subject(name):
    model, make = SUBJECTS[name]
    table = make()
    past, later = (table.isel(time=x) for x in (slice(-HELD_BACK), slice(-HELD_BACK, None)))
    return Subject(model, past, later, model.fit(past, **tables.QUICK), make in CAN_BE_NEGATIVE)


@pytest.fixture(params=SUBJECTS)
def subject(request):
    return _subject(request.param)
