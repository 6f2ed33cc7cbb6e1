"""Opening saved fits, and keeping future regressors beside them; see docs/format.md."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.components.inertia import LEARNS_INERTIA
from bayes_fdfm.components.tails import FilterState
from bayes_fdfm.data.common_curve import CommonCurve
from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.holiday_dates import LOCAL_WEEKEND
from bayes_fdfm.data.readers.hdf5 import check_self_contained
from bayes_fdfm.data.zones import in_zone, times_of, zone_of
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.linearisation import Linearisation
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.results.archive import FORMAT, write
from bayes_fdfm.results.common import Common
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.pooled import EnsembleFit, contents
from bayes_fdfm.results.separate import Linked, Separate
from bayes_fdfm.specification import AUTO

Groups = dict[str, xr.Dataset]
_FUTURE = "future_regressor_"


def load(path: str | Path) -> Fit | EMFit | EnsembleFit | GroupFit:
    """Open a saved fit. It forecasts at once: nothing is sampled, and no model is compiled.

    Examples
    --------
    >>> bf.FDFM(2).fit_em(bf.load_example("el_nino")).save("fit.nc")
    >>> bf.load("fit.nc").model.n_factors
    2
    """
    with _opened(path) as tree:
        found = int(tree.attrs["bayes_fdfm_format"])
        return _group(tree, found) if "series" in tree.attrs else _one_series(tree, found)


def load_linked(path: str | Path) -> tuple[Linked, dict[Any, Any]]:
    """One series of a group that was written to a file of its own, and the file's attributes."""
    with _opened(path) as tree:
        return _linked(tree, int(tree.attrs["bayes_fdfm_format"])), dict(tree.attrs)


def save_with_future(
    fit: Estimate | EnsembleFit, regressors: Mapping[str, xr.DataArray], path: str | Path
) -> None:
    """Save a fit, and whatever is known of these regressors after its last curve."""
    attrs, groups = contents(fit)
    last = times_of(fit.curves)[-1:]
    for i, (name, values) in enumerate(regressors.items()):
        is_later = in_zone(times_of(values), zone_of(last)) > last[0]
        if is_later.any():
            group = values[is_later].to_dataset(name="values")
            groups[f"{_FUTURE}{i}"] = group.assign_attrs(name=json.dumps(name))
    write(path, attrs, groups)


def load_future(path: str | Path) -> dict[str, xr.DataArray]:
    """The regressors that `save_with_future` kept."""
    with _opened(path) as tree:
        kept = (group for name, group in tree.children.items() if name.startswith(_FUTURE))
        groups = [_in_memory(group.to_dataset().load()) for group in kept]
    return {json.loads(group.attrs["name"]): group["values"] for group in groups}


@contextmanager
def _opened(path: str | Path) -> Iterator[xr.DataTree]:
    if not Path(path).is_file():
        raise InputError(f"cannot read {str(path)!r}: there is no such file")
    try:
        check_self_contained(path)
        dates = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="us")  # of any century
        with xr.open_datatree(
            path, engine="h5netcdf", phony_dims="sort", decode_times=dates
        ) as tree:
            found = tree.attrs.get("bayes_fdfm_format")
            if found is None:
                raise InputError(f"{str(path)!r} is a netCDF file, but not a saved bayes-fdfm fit")
            if found > FORMAT:
                raise InputError(
                    f"{str(path)!r} has format {found}, and this version reads up to {FORMAT}; "
                    "upgrade bayes-fdfm"
                )
            yield tree
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{str(path)!r} is truncated, damaged or not a saved bayes-fdfm fit ({error})"
        ) from error


def _one_series(tree: xr.DataTree, found: int) -> Fit | EMFit | EnsembleFit:
    if "weights" not in tree.attrs:
        return _restore(*_contents(tree, found))
    weights = np.array(json.loads(tree.attrs["weights"]))
    members = (tree.children[f"member_{i}"] for i in range(len(weights)))
    return EnsembleFit(tuple(_restore(*_contents(each, found)) for each in members), weights)


def _linked(tree: xr.DataTree, found: int) -> Linked:
    errors = _in_memory(tree.children["errors"].to_dataset().load())
    return Linked(_one_series(tree, found), errors["errors"])


def _group(tree: xr.DataTree, found: int) -> GroupFit:
    names = json.loads(tree.attrs["series"])
    members = {name: _linked(tree.children[f"series_{i}"], found) for i, name in enumerate(names)}
    failures = json.loads(tree.attrs["failures"])
    if "common" not in tree.attrs:
        return GroupFit(Separate(members), failures)
    sources = {
        name: _curves(_in_memory(tree.children[f"source_{i}"].to_dataset().load())).rename(values)
        for i, (name, values) in enumerate(json.loads(tree.attrs["sources"]).items())
    }
    split = CommonCurve(**json.loads(tree.attrs["common"]))
    return GroupFit(Common(split, Separate(members), sources), failures)


def _contents(tree: xr.DataTree, found: int) -> tuple[dict[Any, Any], Groups]:
    """One fit's attributes and groups, as the present format has them."""
    groups = {name: _in_memory(group.to_dataset().load()) for name, group in tree.children.items()}
    return (dict(tree.attrs), groups) if found >= 3 else _from_format_2(dict(tree.attrs), groups)


def _from_format_2(attrs: dict[Any, Any], groups: Groups) -> tuple[dict[Any, Any], Groups]:
    """It also serves for format 1. Their constants were not saved, and are derived on first use."""
    if "name" in attrs:
        attrs["name"] = json.dumps(attrs["name"])
    for name in ("curves", "fitted_curves"):
        # netCDF took a regressor with a space in its name for data, and not for a coordinate.
        spaced = [key for key in groups[name].data_vars if key != "curves"]
        groups[name] = groups[name].set_coords(spaced).assign_attrs(regressors="[]")
    rules = {LOCAL_WEEKEND: False, LEARNS_INERTIA: False}
    constants = xr.Dataset(attrs={"values": json.dumps(rules)})
    return attrs, groups | {"constants": constants, "em_constants": constants}


def _restore(attrs: dict[Any, Any], groups: Groups) -> Fit | EMFit:
    name = json.loads(attrs.get("name", "null"))
    name = tuple(name) if isinstance(name, list) else name
    curves, fitted = (_curves(groups[g]).rename(name) for g in ("curves", "fitted_curves"))
    em = EMFit(
        _model(attrs["em_model"]),
        fitted,
        fitted,
        groups.get("em", groups["posterior"]),
        **json.loads(attrs["em"]),
        **_derived(groups, "em_" if "sampling" in attrs else ""),
    )
    if "sampling" not in attrs:
        return replace(em, curves=curves, checkpoint=_checkpoint(groups))
    fit = Fit(
        _model(attrs["model"]),
        curves,
        fitted,
        groups["posterior"],
        em,
        groups["sample_stats"],
        Sampling(**json.loads(attrs["sampling"])),
        **_derived(groups, ""),
        checkpoint=_checkpoint(groups),
    )
    terms = groups["log_likelihood"]["curves"]
    # Earlier formats did not say what the terms were given, and with heavy tails they were wrong.
    if "given" in terms.attrs:
        vars(fit)["left_out"] = terms.to_numpy().reshape(-1, terms.sizes["time"])
    return fit


def _model(text: str) -> FDFM:
    """A fit's model leaves nothing to be read. Up to format 3, it said "none" by saying nothing."""
    model = FDFM.parse(text)
    unsaid: dict[str, Any] = {k: None for k in ("transform", "bounds") if getattr(model, k) == AUTO}
    return replace(model, **unsaid)


def _curves(group: xr.Dataset) -> xr.DataArray:
    return group["curves"].assign_coords(_regressors(group))


def _regressors(group: xr.Dataset) -> dict[str, xr.Variable]:
    names = json.loads(group.attrs["regressors"])
    return {name: group[f"regressor_{i}"].variable for i, name in enumerate(names)}


def _derived(groups: Groups, prefix: str) -> dict[str, Any]:
    """The arguments that give a fit what `archive.derived_groups` saved of it."""
    names = takewhile(groups.__contains__, (f"{prefix}linearisation_{i}" for i in count()))
    tables = ({str(k): table.to_numpy() for k, table in groups[name].items()} for name in names)
    return {
        "constants": Constants(json.loads(groups[f"{prefix}constants"].attrs["values"])),
        "linearisations": tuple(Linearisation(**each) for each in tables),
    }


def _checkpoint(groups: Groups) -> Checkpoint:
    if "checkpoint" not in groups:
        return BEGINNING
    saved = {name: values.to_numpy() for name, values in groups["checkpoint"].items()}
    n_draws, size = saved["mean"].shape
    rows, columns = np.tril_indices(size)
    covariance = np.empty((n_draws, size, size))
    covariance[:, rows, columns] = covariance[:, columns, rows] = saved["covariance"]
    states = FilterState(saved["mean"], covariance, saved["log_scales"], saved["discounted"])
    return Checkpoint(len(saved["distances"]), states, saved["distances"], saved["fingerprint"])


def _in_memory(group: xr.Dataset) -> xr.Dataset:
    """With the labels and the dtypes that a fresh fit has."""
    for dim in group.indexes:
        if group[dim].attrs.pop("json", False):
            labels = np.array([json.loads(label) for label in group.indexes[dim]], object)
            group = group.assign_coords({dim: (dim, labels, group[dim].attrs)})
        if group[dim].attrs.pop("pairs", False):
            cells = np.array([complex(*json.loads(pair)) for pair in group.indexes[dim]])
            group = group.assign_coords({dim: (dim, cells, group[dim].attrs)})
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
