"""A saved fit's file: one netCDF file of nested groups, laid out as docs/format.md describes."""

import datetime
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.output import atomically
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.table.axis import GRID, Axis
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.issues import Issues
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.table import EXPOSURES, Table
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import as_index, clock, in_zone, times_of, zone_name, zone_of
from bayes_fdfm.version import __version__

FORMAT = 4
_LIBRARIES = ["pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray"]
_MEMBER = "member_"


class Contents(NamedTuple):
    """What is saved of a fit: its attributes, datasets and tables, and those of its members."""

    attrs: dict[Any, Any]
    groups: dict[str, xr.Dataset]
    tables: dict[str, Table]
    members: Sequence["Contents"] = ()


def write(path: str | Path, contents: Contents) -> None:
    """Save these contents, with the format and the versions that wrote them."""
    attrs = {"bayes_fdfm_format": FORMAT, **contents.attrs, "versions": _versions()}
    tree = xr.DataTree.from_dict(dict(_by_path(contents._replace(attrs=attrs), "")))
    # HDF5 crashes the process if its own write fails, as on a full disk, so it writes to memory.
    tree.to_netcdf(image := io.BytesIO(), engine="h5netcdf")
    with atomically(path) as draft:
        draft.write_bytes(image.getbuffer())


@cache
def _versions() -> str:
    return json.dumps({"bayes-fdfm": __version__} | {name: version(name) for name in _LIBRARIES})


def _by_path(contents: Contents, path: str) -> Iterator[tuple[str, xr.Dataset]]:
    yield path or "/", xr.Dataset(attrs=contents.attrs)
    tables = {name: _table_group(table) for name, table in contents.tables.items()}
    yield from ((f"{path}/{name}", _plain(x)) for name, x in (contents.groups | tables).items())
    for i, member in enumerate(contents.members):
        yield from _by_path(member, f"{path}/{_MEMBER}{i}")


def read(tree: xr.DataTree) -> Contents:
    """The contents of an opened file of the present format."""
    groups = {k: in_memory(x) for k, x in tree.children.items() if not k.startswith(_MEMBER)}
    tables = {k: _table(groups.pop(k)) for k in list(groups) if "domain" in groups[k].attrs}
    return Contents(dict(tree.attrs), groups, tables, [read(x) for x in numbered(tree, _MEMBER)])


def numbered(tree: xr.DataTree, prefix: str) -> list[xr.DataTree]:
    """The groups that are named by this prefix and 0, 1 and so on."""
    names = takewhile(tree.children.__contains__, (f"{prefix}{i}" for i in count()))
    return [tree.children[name] for name in names]


def _table_group(table: Table) -> xr.Dataset:
    """Regressors are numbered and their names listed, since netCDF cannot take every name."""
    arrays = {f"regressor_{i}": values for i, values in enumerate(table.regressors.values())}
    arrays |= {"curves": table.values} | (
        {} if table.exposures is None else {EXPOSURES: table.exposures}
    )
    domain = table.domain
    axes = [
        {
            "name": axis.name,
            "labels": axis.labels.tolist(),
            "attrs": _simple(axis.attrs),
            "cells": x.tolist(),
        }
        for axis, x in zip(domain.axes, domain.columns, strict=True)
    ]
    about = {
        "domain": json.dumps({"axes": axes, "moves": domain.moves}),
        "regressors": json.dumps(list(table.regressors)),
        "layout": replace(table.layout, name=table.name).to_json(),
    }
    if table.past_only or table.archive:
        about |= {"past_only": json.dumps(table.past_only), "archive": json.dumps([*table.archive])}
    coords = {"time": as_index(table.times), GRID: plain_labels(domain)}
    variables = {k: (list(coords)[: x.ndim], x) for k, x in arrays.items()}
    for i, issues in enumerate(table.archive.values()):
        dims = [f"record_{i}", f"cell_{i}"]
        variables |= {f"{k}_{i}": (dims[: x.ndim], x) for k, x in issues._asdict().items()}
    return xr.Dataset(variables, coords, about)


def _table(group: xr.Dataset) -> Table:
    def array(labels: list[Any]) -> np.ndarray:
        return np.array(labels, object if isinstance(labels[0], str) else float)

    saved = json.loads(group.attrs["domain"])
    axes = tuple(Axis(x["name"], array(x["labels"]), x["attrs"]) for x in saved["axes"])
    names = json.loads(group.attrs["regressors"])
    layout = Layout.from_json(group.attrs["layout"])
    return Table(
        group["curves"].to_numpy(),
        times_of(group),
        Domain(axes, tuple(array(x["cells"]) for x in saved["axes"]), saved["moves"]),
        {name: group[f"regressor_{i}"].to_numpy() for i, name in enumerate(names)},
        group[EXPOSURES].to_numpy() if EXPOSURES in group else None,
        layout.name,
        replace(layout, name=None),
        past_only=tuple(json.loads(group.attrs.get("past_only", "[]"))),
        archive={
            (series, name): Issues(*(group[f"{k}_{i}"].to_numpy() for k in Issues._fields))
            for i, (series, name) in enumerate(json.loads(group.attrs.get("archive", "[]")))
        },
    )


def derived_groups(batch: Batch, prefix: str) -> dict[str, xr.Dataset]:
    """The groups that save what a fit derived from its curves: constants and linearisations."""
    _ = batch.calendar, batch.assembly  # which between them ask for every constant
    groups = {f"{prefix}constants": xr.Dataset(attrs={"values": batch.constants.to_json()})}
    for i, linearisation in enumerate(batch.linearisations):
        tables = {name: (("time", GRID), table) for name, table in linearisation._asdict().items()}
        groups[f"{prefix}linearisation_{i}"] = xr.Dataset(tables)
    return groups


def checkpoint_groups(checkpoint: Checkpoint) -> dict[str, xr.Dataset]:
    """The filter's states, if any are kept, with the lower triangle of each covariance."""
    if (states := checkpoint.states) is None:
        return {}
    rows, columns = np.tril_indices(states.mean.shape[1])
    arrays = {
        "mean": (("sample", "state"), states.mean),
        "covariance": (("sample", "pair"), states.covariance[:, rows, columns]),
        "log_scales": (("sample", "part"), states.log_scales),
        "discounted": (("sample", "grid"), states.discounted),
        "distances": ("time", checkpoint.distances),
        "fingerprint": ("entry", checkpoint.fingerprint),
    }
    return {"checkpoint": xr.Dataset(arrays)}


def _plain(group: xr.Dataset) -> xr.Dataset:
    """The group without the attributes that netCDF cannot hold, and with any zone as one."""
    group = group.drop_encoding()
    if "time" in group.indexes and (zone := zone_of(times_of(group))) is not None:
        universal = clock(in_zone(times_of(group), datetime.UTC))
        group = group.assign_coords(time=("time", universal, {"zone": zone_name(zone)}))
    for dim, labels in group.indexes.items():
        if labels.inferred_type == "string" and not all(map(str.isprintable, labels)):
            escaped = [json.dumps(label) for label in labels]
            group = group.assign_coords({dim: (dim, escaped, group[dim].attrs | {"json": 1})})
    for variable in group.variables.values():
        variable.attrs = _simple(variable.attrs)
    return group


def _simple(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {k: x.item() if isinstance(x, np.generic) else x for k, x in attrs.items()}
    return {str(k): x for k, x in plain.items() if type(x) in (str, int, float)}


def in_memory(node: xr.DataTree) -> xr.Dataset:
    """A group of an opened file, with the labels and the dtypes that a fresh fit has."""
    group = node.to_dataset().load()
    for dim in group.indexes:
        if group[dim].attrs.pop("json", False):
            labels = np.array([json.loads(label) for label in group.indexes[dim]], object)
            group = group.assign_coords({dim: (dim, labels, group[dim].attrs)})
    wanted = {"M": "M8[us]", "U": object}
    changed = {
        name: coord.variable.astype(wanted[coord.dtype.kind])
        for name, coord in group.coords.items()
        if coord.dtype.kind in wanted
    }
    group = group.assign_coords(changed)
    if "time" in group.coords and (zone := group["time"].attrs.get("zone")):
        local = group.indexes["time"].as_unit("us").tz_localize("UTC").tz_convert(zone)
        group = group.assign_coords(time=local)
    return group.drop_encoding()
