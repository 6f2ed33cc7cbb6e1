"""The regressors of a command: the columns beside the series, or a file of their own."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import xarray as xr

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.cli import inputs
from bayes_fdfm.errors import InputError, check_choice, listing
from bayes_fdfm.model import FDFM
from bayes_fdfm.read.ensembles import member_sources
from bayes_fdfm.read.horizon import covers
from bayes_fdfm.read.later_several import newest, opened_like, regressors_in, regressors_of_file
from bayes_fdfm.read.past_only import columns_of_archive
from bayes_fdfm.table.axis import MEMBER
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
    unknown = past_only(options, curves)
    if options.regressors is None:
        known = _unasked(options, curves, wanted, unknown, ahead)
    else:
        known = named(options, curves, [*wanted, *unknown] if wanted else None)
    measured = _beside(options, curves, unknown) if unknown and options.file else {}
    known = newest(known, measured)
    for name in unknown:
        check_choice("past-only regressor", name, [*known, *curves.layout.others])
    if isinstance(model, FDFM) and not takes_any and (options.regressors is not None or unknown):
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


def _unasked(
    options: Namespace, curves: Table, wanted: list[str] | None, unknown: list[str], ahead: bool
) -> Known:
    beside = [name for name in curves.layout.others if name not in unknown]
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
    """The file's regressors, which have the dim ``member`` if it is an ensemble."""
    path, marks = options.regressors, inputs.given_marks(options)
    sources = member_sources(opened_like(path, like), wanted or past_only(options, like))
    if len(sources) == 1:
        return regressors_of_file(path, like, wanted, **marks)
    each = [regressors_of_file(source, like, wanted, **marks) for source in sources]
    return {k: xr.concat([own[k] for own in each], MEMBER, join="outer") for k in each[0]}


def past_only(options: Namespace, like: Table) -> list[str]:
    """The regressors that ``--past-only`` names, and the columns that ``--archive`` has too."""
    archive = getattr(options, "archive", None)
    archived = columns_of_archive(archive, like) if archive else []
    return list(dict.fromkeys([*getattr(options, "past_only", []), *archived]))


def only(known: Mapping[str, Values], names: Sequence[str]) -> dict[str, Values]:
    """The known regressors that have these names."""
    return {name: known[name] for name in names if name in known}
