"""From a source to a tested forecast, in one call. The command takes the same steps."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.auto.auto import Auto
from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.errors import check_choice, check_level, listing, warn_of_reading
from bayes_fdfm.evaluation.verdict import Verdict
from bayes_fdfm.group.group import Group
from bayes_fdfm.model import FDFM
from bayes_fdfm.progress import waiting
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.horizon import Horizon, checked_horizon, covers, reach_of
from bayes_fdfm.read.later_several import regressors_in
from bayes_fdfm.read.past_only import columns_of_archive, with_past_only
from bayes_fdfm.read.reader import read_curves
from bayes_fdfm.results.fitted import Fitted, Forecaster
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class TestedForecast(Forecast):
    """A `Forecast`, with the fit that made it and the verdict on it.

    Attributes
    ----------
    fit : Fit, EnsembleFit or GroupFit
    verdict : Verdict
    """

    fit: Fitted = field(kw_only=True)
    verdict: Verdict = field(kw_only=True)

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.verdict}"


def forecast(
    source: Any,
    horizon: Horizon,
    *,
    model: FDFM | Auto | Ensemble | Group | str | None = None,
    regressors: Any = None,
    past_only: str | Sequence[str] | None = None,
    archive: Any = None,
    exposures: Any = None,
    level: float = 0.9,
    sampler: str = "auto",
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **reading: Any,
) -> TestedForecast:
    """Read curves, choose a model, fit it, forecast, and test such forecasts on the latest curves.

    Parameters
    ----------
    source
        A file, or anything else that `read_curves` takes. Several series are fitted as a `Group`.
    horizon : int, str or timedelta
        How many curves after any rest of today, which may be 0; or a length of time, such as "36h".
    model : FDFM, Auto, Ensemble, Group or the name of a ready model, optional
        By default, `Auto` chooses.
    regressors : str, list of str, DataFrame or dict, optional
        Columns beside the series, or values as in `FDFM.fit`. They must cover the horizon. By
        default, any columns beside the series that do are offered to the model.
    past_only, archive : optional
        As in `FDFM.fit`. Such regressors need not cover the horizon.
    exposures : str or table, optional
        A column beside the counts, or a table as in `FDFM.fit`. The forecast is of rates.
    level : float
        Of the bands that are tested.
    sampler : str
        As in `FDFM.fit`. By default it is a quick fit where that agrees with NUTS.
    executor : concurrent.futures.Executor, optional
        Runs several series, or the variants for one, side by side.
    random_seed : int or Generator, optional
    progressbar : bool
    **reading
        The options of `read_curves`.

    Examples
    --------
    >>> made = bf.forecast(bf.load_example("el_nino"), 2, model="annual_cycle", random_seed=1)
    >>> made.median.shape, made.verdict.steps_tested
    ((2, 12), 2)
    """
    checked_horizon(horizon)
    check_level(level)
    model = FDFM.preset(model) if isinstance(model, str) else model or Auto()
    if _are_names(exposures) and not Path(str(exposures)).is_file():
        reading, exposures = reading | {"exposures": exposures}, None
    table = as_table(read_curves(source, **reading) if reading else source, None, exposures)
    reach = reach_of(table, horizon)
    if regressors is None or _are_names(regressors):
        named = [past_only] if isinstance(past_only, str) else list(past_only or [])
        named += [] if archive is None else columns_of_archive(archive, table)
        regressors = _beside(source, table, regressors, horizon, model, named)
    rng = np.random.default_rng(random_seed)
    options: dict[str, Any] = {"sampler": sampler, "random_seed": rng, "progressbar": progressbar}
    whole = with_past_only(as_table(table, regressors), past_only, archive)
    fit = fitted(model, whole, reach.steps or 1, executor, **options)
    used = {k: x for k, x in regressor_keys(regressors, table).items() if k in fit.regressor_names}
    made = fit.forecast(
        horizon,
        from_last_reading=True,
        regressors=regressors if used and table.domain.series else used,
        random_seed=rng,
        executor=executor,
    )
    with waiting("Testing on the latest curves", progressbar):
        verdict = Verdict.of(fit.on(executor), level, reach, rng)
    return TestedForecast(**vars(made), fit=fit, verdict=verdict)


def fitted(
    model: Any,
    table: Table,
    horizon: int,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
    **sampling: Any,
) -> Fitted:
    """The model's fit, which is a group's for several series. Only that has a checkpoint."""
    if table.domain.series and not isinstance(model, Group):
        model = Group(model)
    if isinstance(model, Group):
        sampling |= {"checkpoint": checkpoint}
    if isinstance(model, Group | Auto):
        sampling |= {"horizon": horizon, "executor": executor}
    return model.fit(table, **sampling)


def _are_names(given: object) -> bool:
    return isinstance(given, str) or (
        isinstance(given, list) and all(isinstance(x, str) for x in given)
    )


def _beside(
    source: Any, table: Table, names: Any, horizon: Horizon, model: Forecaster, past_only: list[str]
) -> dict[str, xr.DataArray]:
    """The named columns beside the series, or with None those that cover the horizon; and those
    that are past-only."""
    named = [*([names] if isinstance(names, str) else names or []), *past_only]
    wanted = list(dict.fromkeys([*named, *(table.layout.others if names is None else [])]))
    found = regressors_in(source, table, wanted) if wanted else {}
    for name in named:
        check_choice("column", name, [*found, *table.layout.others])
    others = {
        k: x for k, x in found.items() if k not in named and covers(table, horizon, k, {k: x})
    }
    others = {name: others[name] for name in model.uses(as_table(table, others)) if name in others}
    warn_of_reading([f"took {listing(others, 10)} as known in advance"] if others else [])
    return {name: found[name] for name in named} | others
