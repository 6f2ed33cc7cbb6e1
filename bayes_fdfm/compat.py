"""Every difference between the two supported generations: PyMC 5 with ArviZ 0.23, and PyMC 6 with
ArviZ 1. Libraries are imported on use, because they are slow to load."""

import inspect
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

ARVIZ_1 = not version("arviz").startswith("0.")


class gradient_method:
    """Install an Op's reverse-mode rule under the name that PyTensor calls."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __set_name__(self, owner: type, name: str) -> None:
        setattr(owner, "pullback" if hasattr(owner, "pullback") else "L_op", self.method)


def low_rank_adaptation() -> dict[str, Any]:
    """The argument of ``nutpie.sample`` that turns on its low-rank mass matrix."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ reads."""
    if ARVIZ_1:
        return xr.DataTree.from_dict(groups)
    import arviz as az

    return az.InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of such a container."""
    return idata[name].to_dataset() if ARVIZ_1 else idata[name]


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised Pareto-smoothed log weights along the last axis, and Pareto k."""
    if ARVIZ_1:
        from arviz_stats.base import array_stats

        return array_stats.psislw(-log_ratios)  # it expects a log-likelihood
    import arviz as az

    return az.psislw(log_ratios)


# What ArviZ's LOO result calls the total, the effective parameters and the pointwise values.
LOO_FIELDS = ("elpd", "p", "elpd_i") if ARVIZ_1 else ("elpd_loo", "p_loo", "loo_i")


def summary_table(draws: xr.Dataset, level: float, diagnostics: bool) -> Any:
    """ArviZ's summary, unrounded, with highest-density intervals."""
    import arviz as az

    interval = {"ci_prob": level, "ci_kind": "hdi"} if ARVIZ_1 else {"hdi_prob": level}
    return az.summary(draws, kind="all" if diagnostics else "stats", round_to="none", **interval)


def stacking_weights(results: Mapping[str, Any]) -> Any:
    """The stacking weight of each named LOO result, unrounded."""
    import arviz as az

    return az.compare(dict(results), **({"round_to": "none"} if ARVIZ_1 else {}))["weight"]
