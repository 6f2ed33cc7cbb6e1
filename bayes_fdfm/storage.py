"""Opening saved fits; see docs/format.md."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.results.archive import FORMAT
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.pooled import EnsembleFit


def load(path: str | Path) -> Fit | EMFit | EnsembleFit:
    """Open a saved fit. It forecasts at once: nothing is sampled, and no model is compiled."""
    if not Path(path).is_file():
        raise InputError(f"cannot read {str(path)!r}: there is no such file")
    try:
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
            if "weights" not in tree.attrs:
                return _restore(tree)
            weights = np.array(json.loads(tree.attrs["weights"]))
            members = (_restore(tree.children[f"member_{i}"]) for i in range(len(weights)))
            return EnsembleFit(tuple(members), weights)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{str(path)!r} is truncated, damaged or not a saved bayes-fdfm fit ({error})"
        ) from error


def _restore(tree: xr.DataTree) -> Fit | EMFit:
    attrs = tree.attrs
    groups = {name: _in_memory(group.to_dataset().load()) for name, group in tree.children.items()}
    curves, fitted = (
        groups[g]["curves"].rename(attrs.get("name")) for g in ("curves", "fitted_curves")
    )
    em_model = FDFM.parse(attrs["em_model"])
    em = EMFit(
        em_model, fitted, fitted, groups.get("em", groups["posterior"]), **json.loads(attrs["em"])
    )
    if "sampling" not in attrs:
        return replace(em, curves=curves)
    model, sampling = (FDFM.parse(attrs["model"]), Sampling(**json.loads(attrs["sampling"])))
    fit = Fit(model, curves, fitted, groups["posterior"], em, groups["sample_stats"], sampling)
    terms = groups["log_likelihood"]["curves"].to_numpy()
    vars(fit)["left_out"] = terms.reshape(-1, terms.shape[-1])
    return fit


def _in_memory(group: xr.Dataset) -> xr.Dataset:
    """With the dtypes that a fresh fit has."""
    wanted = {"M": "M8[us]", "U": object}
    changed = {
        name: coord.astype(wanted[coord.dtype.kind])
        for name, coord in group.coords.items()
        if coord.dtype.kind in wanted
    }
    if "time" in group.coords and (zone := group["time"].attrs.get("zone")):
        changed["time"] = group.indexes["time"].as_unit("us").tz_localize("UTC").tz_convert(zone)
    return group.assign_coords(changed).drop_encoding()
