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

from bayes_fdfm.autoregression.regression import Regression
from bayes_fdfm.components.tails import FilterState
from bayes_fdfm.errors import InputError
from bayes_fdfm.functional_ar import FunctionalAR
from bayes_fdfm.inference.linearisation import Linearisation
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.migrations import migrated
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.checkpoint import BEGINNING, Checkpoint
from bayes_fdfm.prediction.common_curve import CommonCurve
from bayes_fdfm.read.files import check_self_contained
from bayes_fdfm.results import archive
from bayes_fdfm.results.archive import FORMAT, Contents
from bayes_fdfm.results.autoregression import AutoregressionFit
from bayes_fdfm.results.common import CommonFit
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.group import GroupFit, Linked
from bayes_fdfm.results.pooled import EnsembleFit
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import in_zone, times_of, zone_of

Groups = dict[str, xr.Dataset]
_FUTURE = "future_regressor_"


def load(path: str | Path) -> Any:
    """Open a saved fit. It forecasts at once: nothing is sampled, and no model is compiled.

    Examples
    --------
    >>> bf.FDFM(2).fit_em(bf.load_example("el_nino")).save("fit.nc")
    >>> bf.load("fit.nc").model.n_factors
    2
    """
    with opened(path) as contents:
        return restored(contents)


def save_with_future(
    fit: Fitted,
    regressors: Mapping[str, xr.DataArray],
    path: str | Path,
    beside: Contents | None = None,
) -> None:
    """Save a fit, what is known of these regressors after its last curve, and anything `beside`."""
    contents = fit.contents()
    if beside is not None:
        contents = contents._replace(
            attrs=contents.attrs | beside.attrs, tables=contents.tables | beside.tables
        )
    last = fit.table.times[-1:]
    for i, (name, values) in enumerate(regressors.items()):
        is_later = in_zone(times_of(values), zone_of(last)) > last[0]
        if is_later.any():
            group = values.isel(time=is_later).to_dataset(name="values")
            contents.groups[f"{_FUTURE}{i}"] = group.assign_attrs(name=json.dumps(name))
    archive.write(path, contents)


def load_with_future(path: str | Path) -> tuple[Fitted, dict[str, xr.DataArray], Contents]:
    """A saved fit, any regressors that `save_with_future` kept, and all that the file holds."""
    with opened(path) as contents:
        kept = (group for name, group in contents.groups.items() if name.startswith(_FUTURE))
        future = {json.loads(x.attrs["name"]): x["values"] for x in kept}
        return restored(contents), future, contents


@contextmanager
def opened(path: str | Path) -> Iterator[Contents]:
    """A file's contents in the present format. A fault in them is reported as a damaged file."""
    if not Path(path).is_file():
        raise InputError(f"cannot read {str(path)!r}: there is no such file")
    try:
        check_self_contained(path, path)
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
            yield archive.read(tree) if found == FORMAT else migrated(tree, found)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{str(path)!r} is truncated, damaged or not a saved bayes-fdfm fit ({error})"
        ) from error


def restored(contents: Contents) -> Fitted:
    """The fit that saved these contents."""
    attrs = contents.attrs
    if attrs["kind"] == "estimate":
        return _estimate(*contents[:3])
    if attrs["kind"] == "autoregression":
        return _autoregression(*contents[:3])
    if attrs["kind"] == "pool":
        weights, windows = (json.loads(attrs[name]) for name in ("weights", "windows"))
        members = tuple(map(restored, contents.members))
        horizon = json.loads(attrs.get("stacked_for", "null"))
        return EnsembleFit(members, np.array(weights), tuple(windows), horizon)
    links = dict(zip(json.loads(attrs["series"]), map(linked, contents.members), strict=True))
    failures = json.loads(attrs["failures"])
    if attrs["kind"] == "group":
        return GroupFit(links, failures)
    sources = {
        x: contents.tables[f"source_{i}"] for i, x in enumerate(json.loads(attrs["sources"]))
    }
    group = CommonFit(links, failures, CommonCurve(**json.loads(attrs["split"])), sources)
    return group[json.loads(attrs["chosen"])] if "chosen" in attrs else group


def linked(contents: Contents) -> Linked:
    """One series of a group."""
    return Linked(restored(contents), contents.tables["errors"])


def _autoregression(attrs: dict[str, Any], groups: Groups, tables: dict[str, Table]) -> Fitted:
    saved = groups["regression"]
    return AutoregressionFit(
        FunctionalAR.like(FDFM.parse(attrs["model"]), bool(attrs["momentum"])),
        tables["curves"],
        tables["fitted_curves"],
        int(attrs["first"]),
        Regression(saved["coefficients"].values, saved["errors"].values, float(saved["damping"])),
        Constants(json.loads(attrs["constants"])),
    )


def _estimate(attrs: dict[str, Any], groups: Groups, tables: dict[str, Table]) -> Fit | EMFit:
    curves, fitted = tables["curves"], tables["fitted_curves"]
    em = EMFit(
        FDFM.parse(attrs["em_model"]),
        fitted,
        fitted,
        groups.get("em", groups["posterior"]),
        **json.loads(attrs["em"]),
        **_derived(groups, "em_" if "sampling" in attrs else ""),
    )
    if "sampling" not in attrs:
        return replace(em, table=curves, checkpoint=_checkpoint(groups))
    fit = Fit(
        FDFM.parse(attrs["model"]),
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
