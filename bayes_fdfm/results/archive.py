"""Writing a fit: one netCDF file, laid out as docs/format.md describes."""

import datetime
import json
import re
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from bayes_fdfm.data.zones import clock, in_zone, times_of, zone_of
from bayes_fdfm.output import atomically
from bayes_fdfm.version import __version__

FORMAT = 2
_LIBRARIES = ["pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray"]


def write(path: str | Path, attrs: dict[str, str], groups: dict[str, xr.Dataset]) -> None:
    """Save these attributes and groups, with the format and the versions that wrote them."""
    versions = {"bayes-fdfm": __version__} | {name: version(name) for name in _LIBRARIES}
    root = xr.Dataset(
        attrs={"bayes_fdfm_format": FORMAT, **attrs, "versions": json.dumps(versions)}
    )
    tree = xr.DataTree.from_dict({"/": root} | {k: _plain(group) for k, group in groups.items()})
    with atomically(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")


def _plain(group: xr.Dataset) -> xr.Dataset:
    """Without the attributes that netCDF cannot hold, and with any zone as one."""
    group = group.drop_encoding()
    if "time" in group.indexes and (zone := zone_of(times_of(group))) is not None:
        universal = clock(in_zone(times_of(group), datetime.UTC))
        group = group.assign_coords(time=("time", universal, {"zone": _zone_name(zone)}))
    for variable in group.variables.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if type(v) in (str, int, float)}
    return group


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name that pandas reads back, whichever library the zone is from."""
    offset = zone.utcoffset(None)
    if offset is not None:
        return str(datetime.timezone(offset))
    return re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))
