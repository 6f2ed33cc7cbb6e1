"""Several fits as one."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.aliases import Curves, Positions, Regressors, Seed
from bayes_fdfm.data.regressors import by_name, warn_unused
from bayes_fdfm.errors import check_count
from bayes_fdfm.prediction.arrivals import Arrival, unpacked
from bayes_fdfm.results import archive
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast

_PATHS = 2000


def shares(weights: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers in these proportions that add up to the total."""
    return np.diff(np.rint(np.cumsum(weights) / weights.sum() * total), prepend=0).astype(int)


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit:
    """A mixture of fits: each of a forecast's paths comes whole from one of them.

    Attributes
    ----------
    members : tuple of Fit
        In the order of `Ensemble.members`.
    weights : array
    """

    members: tuple[Estimate, ...]
    weights: np.ndarray

    @property
    def curves(self) -> xr.DataArray:
        """Those of the longest window."""
        return max((member.curves for member in self.members), key=len)

    def forecast(
        self,
        horizon: int,
        grid: Positions = None,
        *,
        regressors: Regressors = None,
        n_paths: int = _PATHS,
        random_seed: Seed = None,
        **options: Any,
    ) -> Forecast:
        """As `Fit.forecast`. A scenario leaves the weights alone; the heaviest fit judges it."""
        if options.get("given") is not None:
            options["given"], regressors = self._unpacked(options["given"], regressors)
        rng = np.random.default_rng(random_seed)
        parts = []
        counts = shares(self.weights, check_count("n_paths", n_paths, 2))
        for member, own, count in zip(
            self.members, self._shared_out(regressors), counts, strict=True
        ):
            made = member.forecast(
                horizon, grid, regressors=own, n_paths=max(count, 2), random_seed=rng, **options
            )
            assert made.draws is not None
            parts.append((made, made.draws[:count]))
        draws = xr.concat([paths for _, paths in parts], "sample")
        history = max((made.history for made, _ in parts), key=lambda x: x.sizes["time"])
        mean = draws.mean("sample", skipna=False, keep_attrs=True)
        heaviest = parts[self.weights.argmax()][0]
        return replace(heaviest, mean=mean, draws=draws, history=history, factors=None)

    def update(
        self,
        curves: Curves,
        *,
        regressors: Regressors = None,
        exposures: Curves | None = None,
        revise: bool = False,
    ) -> "EnsembleFit":
        """As `Fit.update`, for every member. The weights stay."""
        self._shared_out(regressors)
        longest = max(self.members, key=lambda member: len(member.curves))
        arrival = Arrival(curves, regressors, exposures, revise)
        merged = arrival.added_to(longest.curves, longest.batch.calendar, used_regressors(self))
        members = (
            m.update(merged[len(longest.curves) - len(m.curves) :], revise=revise)
            for m in self.members
        )
        return replace(self, members=tuple(members))

    def prepare_to_forecast(self) -> None:
        """As `Fit.prepare_to_forecast`."""
        for member in self.members:
            member.prepare_to_forecast()

    def save(self, path: str | Path) -> None:
        """Write one netCDF file for `load`, with a group for each member."""
        archive.write(path, *contents(self))

    def _unpacked(self, data: Any, regressors: Regressors) -> tuple[Any, Regressors]:
        return unpacked(data, self.curves, used_regressors(self), regressors)

    def _shared_out(self, regressors: Regressors) -> list[dict[str, Any]]:
        """The regressors that each member uses."""
        given = by_name(regressors)
        used = [member.model.mean.names(member.fitted_curves) for member in self.members]
        warn_unused(regressors, [name for names in used for name in names])
        return [{name: given[name] for name in names if name in given} for names in used]

    def __repr__(self) -> str:
        lines = (
            f"{weight:6.1%} {fit!r}" for weight, fit in zip(self.weights, self.members, strict=True)
        )
        return "\n".join([f"<EnsembleFit of {len(self.members)} fits>", *lines])


def members_of(fit: Estimate | EnsembleFit) -> tuple[Estimate, ...]:
    """An ensemble's fits with the heaviest first, or the one fit."""
    if isinstance(fit, Estimate):
        return (fit,)
    return tuple(fit.members[i] for i in np.argsort(-fit.weights, kind="stable"))


def used_regressors(fit: Estimate | EnsembleFit) -> list[str]:
    """The regressors that a fit or any of its members uses."""
    used = (member.model.mean.names(member.fitted_curves) for member in members_of(fit))
    return list(dict.fromkeys(name for names in used for name in names))


def contents(fit: Estimate | EnsembleFit) -> tuple[dict[str, str], dict[str, xr.Dataset]]:
    """The attributes and groups of the saved file."""
    if isinstance(fit, Estimate):
        return fit.contents()
    groups: dict[str, xr.Dataset] = {}
    for i, member in enumerate(fit.members):
        groups |= archive.nested(f"member_{i}", member.contents())
    return {"weights": json.dumps(fit.weights.tolist())}, groups
