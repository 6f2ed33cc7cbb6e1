"""The regressors of a command: the columns beside the series, or a file of their own."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import xarray as xr

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.cli import inputs
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.model import FDFM
from bayes_fdfm.read.arrays import parsed
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.horizon import covers
from bayes_fdfm.read.later import read_columns
from bayes_fdfm.read.later_several import regressors_in
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import times_of

Known = dict[str, xr.DataArray]  # by name: a series by time, or a table of curves
Values = TypeVar("Values")
Model = TypeVar("Model", bound=FDFM | Auto)


def for_model(
    options: Namespace, model: Model, curves: Table, ahead: bool = False
) -> tuple[Model, Known]:
    """The regressors for a new fit, and the model, made to use any that the command names.

    With `ahead`, a column that nobody asked for is taken only if it reaches past the curves, or
    to the horizon.
    """
    takes_any = isinstance(model, Auto) or model.mean.regressors is True
    wanted = None if takes_any else model.uses(curves)
    if options.regressors is None:
        known = _unasked(options, curves, wanted, ahead)
    else:
        known = named(options, curves, wanted or None)
    if isinstance(model, FDFM) and not takes_any and options.regressors is not None:
        listed = model.mean.chosen(curves) + [k for k in known if k not in model.uses(curves)]
        model = replace(model, mean=replace(model.mean, regressors=tuple(listed)))
    return model, known


def named(options: Namespace, like: Table, wanted: list[str] | None) -> Known:
    """The regressors that ``--regressors`` names. A file gives its `wanted` columns, or all."""
    if options.regressors in (None, "none"):
        return {}
    if Path(options.regressors).is_file():
        return _from_file(options, like, wanted)
    names = options.regressors.split(",")
    known = _beside(options, like, names) if options.file else {}
    if lacking := [name for name in names if name not in known]:
        beside = next(iter(apart(like).values())).layout.others
        raise InputError(
            f"--regressors {lacking[0]} is no file, nor a column beside the values"
            + (f"; choose from {listing(beside)}" if beside else "")
        )
    return known


def _unasked(options: Namespace, curves: Table, wanted: list[str] | None, ahead: bool) -> Known:
    beside = curves.layout.others
    names = [name for name in beside if wanted is None or name in wanted]
    known = _beside(options, curves, names) if names else {}
    if ahead and wanted is None:
        known = {name: x for name, x in known.items() if _reaches_on(curves, name, x, options)}
    if known:
        print(
            f"Taking {listing(known, 10)} as known in advance; --regressors chooses, or says none."
        )
    return known


def _reaches_on(curves: Table, name: str, values: xr.DataArray, options: Namespace) -> bool:
    if times_of(values)[-1] > curves.times[-1]:
        return True
    return options.horizon is not None and covers(curves, options.horizon, name, {name: values})


def _beside(options: Namespace, like: Table, names: list[str]) -> Known:
    reading = inputs.given_reading(options, "start", "end", "columns", "value")
    return regressors_in(options.file, like, names, **reading)


def _from_file(options: Namespace, like: Table, wanted: list[str] | None) -> Known:
    """Series to cut; one regressor that is a curve, if the headers are positions; or columns."""
    path = options.regressors
    marks = inputs.given_marks(options)
    table = None if like.domain.series else read_columns(path, like, **marks)
    if table is None:
        return regressors_in(path, like, wanted, **marks)
    names = table.domain.index
    if len(names) > 1 and all(map(parse_position, names)) and not names.isin(wanted or []).any():
        # A later file of a fit's only regressor may have any name.
        name = wanted[0] if wanted and len(wanted) == 1 else Path(path).stem
        return {name: as_array(parsed(table.frame(), []))}
    columns = as_array(table)
    return {k: columns.sel(grid=k, drop=True) for k in names if wanted is None or k in wanted}


def only(known: Mapping[str, Values], names: list[str]) -> dict[str, Values]:
    """The known regressors that have these names."""
    return {name: known[name] for name in names if name in known}
