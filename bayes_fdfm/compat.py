"""Every difference between the two supported generations: PyMC 5 with ArviZ 0.23, and PyMC 6 with
ArviZ 1. Libraries are imported on use, because they are slow to load."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_softmax

ARVIZ_1 = not version("arviz").startswith("0.")
_LEAST_DRAWS = 25  # with fewer, the tail is too short to fit


class gradient_method:
    """Install an Op's reverse-mode rule under the name that PyTensor calls."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __set_name__(self, owner: type, name: str) -> None:
        setattr(owner, "pullback" if hasattr(owner, "pullback") else "L_op", self.method)


def prepare_for_workers() -> None:
    """Import ArviZ 0.23 here, before any other process does.

    The first import of each day writes a file, and fails if two processes make it at once.
    """
    if not ARVIZ_1:
        import_module("arviz")


def low_rank_adaptation() -> dict[str, Any]:
    """The argument of ``nutpie.sample`` that turns on its low-rank mass matrix."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ reads."""
    import arviz as az

    if not ARVIZ_1:
        return az.InferenceData(**groups)
    # ArviZ 1 gives each number a panel, and refuses more than 40 unless told otherwise.
    panels = sum(values[0, 0].size for values in groups["posterior"].values())
    if (limit := az.rcParams["plot.max_subplots"]) is not None:
        az.rcParams["plot.max_subplots"] = max(limit, panels)
    return xr.DataTree.from_dict(groups)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of such a container."""
    return idata[name].to_dataset() if ARVIZ_1 else idata[name]


def most_pareto_k(n_draws: int) -> float:
    """The Pareto k above which so many draws make importance sampling unreliable, as in ArviZ."""
    return min(1 - 1 / np.log10(max(n_draws, 2)), 0.7)


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised Pareto-smoothed log weights along the last axis, and Pareto k."""
    if log_ratios.shape[-1] < _LEAST_DRAWS:
        return log_softmax(log_ratios, axis=-1), np.full(log_ratios.shape[:-1], np.inf)
    if ARVIZ_1:
        from arviz_stats.base import array_stats

        return array_stats.psislw(-log_ratios)  # it expects a log-likelihood
    import arviz as az

    return az.psislw(log_ratios)


def loo(idata: Any) -> Any:
    """ArviZ's pointwise LOO result, however few the draws."""
    import arviz as az

    terms = group(idata, "log_likelihood")["curves"]
    if not ARVIZ_1 or terms.size >= _LEAST_DRAWS * terms.sizes["time"]:
        return az.loo(idata, pointwise=True)
    weights, k = smoothed_weights(-terms.to_numpy().reshape(-1, terms.sizes["time"]).T)
    given = {
        "log_weights": terms.copy(data=weights.T.reshape(terms.shape)),
        "pareto_k": terms.isel(chain=0, draw=0, drop=True).copy(data=k),
    }
    return az.loo(idata, pointwise=True, **given)


# What ArviZ's LOO result calls the total, the effective parameters and the pointwise values.
LOO_FIELDS = ("elpd", "p", "elpd_i") if ARVIZ_1 else ("elpd_loo", "p_loo", "loo_i")


def summary_table(draws: xr.Dataset, level: float, diagnostics: bool) -> Any:
    """ArviZ's summary, unrounded, with highest-density intervals."""
    import arviz as az

    interval = {"ci_prob": level, "ci_kind": "hdi"} if ARVIZ_1 else {"hdi_prob": level}
    return az.summary(draws, kind="all" if diagnostics else "stats", round_to="none", **interval)
