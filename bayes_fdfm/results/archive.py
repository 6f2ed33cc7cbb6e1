"""Writing a fit: one netCDF file, laid out as docs/format.md describes."""

import datetime
import io
import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.table import regressor_names
from bayes_fdfm.data.zones import clock, in_zone, times_of, zone_name, zone_of
from bayes_fdfm.output import atomically
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.version import __version__

FORMAT = 4
Contents = tuple[dict[str, str], dict[str, xr.Dataset]]  # a file's attributes and groups
_LIBRARIES = ["pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray"]


def write(path: str | Path, attrs: dict[str, str], groups: dict[str, xr.Dataset]) -> None:
    """Save these attributes and groups, with the format and the versions that wrote them."""
    versions = {"bayes-fdfm": __version__} | {name: version(name) for name in _LIBRARIES}
    root = xr.Dataset(
        attrs={"bayes_fdfm_format": FORMAT, **attrs, "versions": json.dumps(versions)}
    )
    tree = xr.DataTree.from_dict({"/": root} | {k: _plain(group) for k, group in groups.items()})
    # HDF5 crashes the process if its own write fails, as on a full disk, so it writes to memory.
    tree.to_netcdf(image := io.BytesIO(), engine="h5netcdf")
    with atomically(path) as draft:
        draft.write_bytes(image.getbuffer())


def nested(name: str, contents: Contents) -> dict[str, xr.Dataset]:
    """The same attributes and groups, within a group of this name."""
    attrs, groups = contents
    return {name: xr.Dataset(attrs=attrs)} | {f"{name}/{k}": group for k, group in groups.items()}


def curves_group(curves: xr.DataArray) -> xr.Dataset:
    """The curves, with any exposures and regressors."""
    names = regressor_names(curves)
    group = regressors_group({name: curves[name].variable for name in names})
    return group.assign(curves=curves.drop_vars(names))


def regressors_group(regressors: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Numbered variables and a list of their names, since netCDF cannot take every name."""
    numbered = {f"regressor_{i}": values for i, values in enumerate(regressors.values())}
    return xr.Dataset(numbered, attrs={"regressors": json.dumps(list(regressors))})


def derived_groups(batch: Batch, prefix: str) -> dict[str, xr.Dataset]:
    """All that a fit has derived from its curves: its constants, and any linearisations."""
    _ = batch.calendar, batch.assembly  # which between them ask for every constant
    groups = {f"{prefix}constants": xr.Dataset(attrs={"values": batch.constants.to_json()})}
    for i, linearisation in enumerate(batch.linearisations):
        tables = {name: (DIMS, table) for name, table in linearisation._asdict().items()}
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
    """Without the attributes that netCDF cannot hold, and with any zone as one."""
    group = group.drop_encoding()
    if "time" in group.indexes and (zone := zone_of(times_of(group))) is not None:
        universal = clock(in_zone(times_of(group), datetime.UTC))
        group = group.assign_coords(time=("time", universal, {"zone": zone_name(zone)}))
    for dim, labels in group.indexes.items():
        if labels.inferred_type == "string" and not all(map(str.isprintable, labels)):
            escaped = [json.dumps(label) for label in labels]
            group = group.assign_coords({dim: (dim, escaped, group[dim].attrs | {"json": 1})})
        if labels.dtype.kind == "c":  # a surface's cells
            pairs = [json.dumps([cell.real, cell.imag]) for cell in labels]
            group = group.assign_coords({dim: (dim, pairs, group[dim].attrs | {"pairs": 1})})
    for variable in group.variables.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if type(v) in (str, int, float)}
    return group
