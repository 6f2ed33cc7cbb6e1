"""Reading the files of formats 1 to 3 as contents of the present format; see docs/format.md."""

import json
import tomllib
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from bayes_fdfm.components.holiday_dates import LOCAL_WEEKEND
from bayes_fdfm.components.inertia import LEARNS_INERTIA
from bayes_fdfm.read.arrays import surface_axes
from bayes_fdfm.results import archive
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.table.axis import GRID, SERIES, Axis
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.moving import positions_move
from bayes_fdfm.table.table import EXPOSURES, Table
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import times_of

_FUTURE = "future_regressor_"


def migrated(tree: xr.DataTree, found: int) -> Contents:
    """The contents of a file of an earlier format, or of one member within it."""
    attrs = dict(tree.attrs)
    members = archive.numbered(tree, "member_") + archive.numbered(tree, "series_")
    groups = {
        name: archive.in_memory(node)
        for name, node in tree.children.items()
        if not name.startswith(("member_", "series_"))
    }
    tables = {"errors": _table(groups.pop("errors"), "errors")} if "errors" in groups else {}
    inner = [migrated(member, found) for member in members]
    if "weights" in attrs:
        lengths = [len(member.tables["fitted_curves"]) for member in inner]
        windows = [None if length == max(lengths) else length for length in lengths]
        attrs |= {"kind": "pool", "windows": json.dumps(windows)}
    elif "common" in attrs:
        names = json.loads(attrs["sources"])
        for i, name in enumerate(names.values()):
            tables[f"source_{i}"] = _table(groups.pop(f"source_{i}"), "curves", name)
        attrs |= {"kind": "common", "split": attrs["common"], "sources": json.dumps(list(names))}
    elif "series" in attrs:
        attrs["kind"] = "group"
    else:
        return _estimate(Contents(attrs, groups, tables), found)
    return Contents(attrs, groups, tables, inner)


def _estimate(old: Contents, found: int) -> Contents:
    attrs, groups, tables, _ = old
    name = json.loads(attrs.get("name", "null")) if found >= 3 else attrs.get("name")
    for key in ("curves", "fitted_curves"):
        tables[key] = _table(groups.pop(key), "curves", name)
    domain = tables["curves"].domain
    tables["fitted_curves"] = replace(tables["fitted_curves"], domain=domain)
    for key, group in groups.items():
        if GRID in group.indexes and not key.startswith(_FUTURE):
            groups[key] = group.assign_coords(grid=plain_labels(domain))
        elif GRID in group.indexes:
            future = _table(group, "values")
            values = labelled(future.values, future.domain, {"time": future.times})
            groups[key] = values.to_dataset(name="values").assign_attrs(group.attrs)
    if found < 3:  # their constants were not saved, and are derived on first use, by these rules
        rules = {LOCAL_WEEKEND: False, LEARNS_INERTIA: False}
        constants = xr.Dataset(attrs={"values": json.dumps(rules)})
        groups |= {"constants": constants, "em_constants": constants}
    models = {key: _model(attrs[key]) for key in ("model", "em_model")}
    return Contents(attrs | models | {"kind": "estimate"}, groups, tables)


def _model(text: str) -> str:
    """A model that said "none" by saying nothing, which now leaves the choice to the data."""
    return tomli_w.dumps({"transform": "none", "bounds": "none"} | tomllib.loads(text))


def _table(group: xr.Dataset, variable: str, name: Hashable = None) -> Table:
    curves = group[variable]
    known = {str(k): x.to_numpy() for k, x in group.variables.items() if "time" in x.dims}
    values = known.pop(variable)
    del known["time"]
    exposures = known.pop(EXPOSURES) if np.ndim(known.get(EXPOSURES, 0)) == 2 else None
    if "regressors" in group.attrs:  # before format 3, each had its own name
        names = json.loads(group.attrs["regressors"])
        known = {key: known[f"regressor_{i}"] for i, key in enumerate(names)}
    domain = _domain(group[GRID])
    domain = replace(domain, moves=positions_move(domain, ~np.isnan(values)))
    name = tuple(name) if isinstance(name, list) else name
    return Table(values, times_of(group), domain, known, exposures, name, _layout(curves.attrs))


def _layout(attrs: Mapping[Any, Any]) -> Layout:
    saved = json.loads(attrs.get("reading", "{}"))
    series = {key: _layout(own) for key, own in saved.pop("series", {}).items()}
    saved |= {"last_row": json.loads(attrs.get("last_row", "null")), "name": attrs.get("name")}
    return replace(Layout.from_dict(saved), series=series)


def _domain(grid: xr.DataArray) -> Domain:
    """Format 3 wrote a surface's cells as pairs in JSON, and set several series far apart."""
    labels, attrs = grid.to_numpy(), dict(grid.attrs)
    if attrs.get("pairs"):
        columns = tuple(np.array([json.loads(pair) for pair in labels]).T)
        axes = [
            Axis(name, np.array(shown or np.unique(cells)), {"units": units})
            for (name, units, shown), cells in zip(json.loads(attrs["axes"]), columns, strict=True)
        ]
        return Domain(surface_axes(axes), columns)
    if "stack" not in attrs:
        return Domain.spanning(Axis(GRID, labels, attrs))
    stack = json.loads(attrs.pop("stack"))
    numbers = np.rint(labels / stack["spacing"]).astype(int)
    names, positions = np.array(stack["names"], object), np.array(stack["positions"])
    nearest = np.abs((labels - numbers * stack["spacing"])[:, None] - positions).argmin(axis=1)
    axes = [Axis(SERIES, names), Axis(GRID, positions, attrs)]
    return Domain(tuple(axes), (names[numbers], positions[nearest]))
