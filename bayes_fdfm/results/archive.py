"""Writing a fit: one netCDF file, laid out as docs/format.md describes."""

import json
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from bayes_fdfm.output import atomically
from bayes_fdfm.version import __version__

FORMAT = 1
_LIBRARIES = ["pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray"]


def write(path: str | Path, attrs: dict[str, str], groups: dict[str, xr.Dataset]) -> None:
    """Save these attributes and groups, with the format and the versions that wrote them."""
    versions = {"bayes-fdfm": __version__} | {name: version(name) for name in _LIBRARIES}
    root = xr.Dataset(
        attrs={"bayes_fdfm_format": FORMAT, **attrs, "versions": json.dumps(versions)}
    )
    tree = xr.DataTree.from_dict({"/": root, **groups})
    with atomically(path) as draft:
        tree.map_over_datasets(_plain).to_netcdf(draft, engine="h5netcdf")


def _plain(group: xr.Dataset) -> xr.Dataset:
    """Without the attributes that netCDF cannot hold."""
    group = group.drop_encoding()
    for variable in group.variables.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if type(v) in (str, int, float)}
    return group
