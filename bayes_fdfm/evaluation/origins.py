"""The one loop over origins: a forecaster's forecasts from a run of them, and their scores."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from bayes_fdfm.errors import InputError, gathering, suppress_warnings, warn
from bayes_fdfm.evaluation.scores import crps, energy, pinball
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.output import atomically
from bayes_fdfm.parallel import job_seed
from bayes_fdfm.prediction import bands
from bayes_fdfm.remedies import DRAWS, USE_NUTS
from bayes_fdfm.results.fitted import Fitted, Forecaster
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.totals import Outcomes

PEAKS = ("peak_error", "peak_crps", "peak_held", "peak_is_on_time")
WHOLE_CURVE = ("held", "energy", *PEAKS)
FIELDS = ("mean", "median", "lower", "upper", "rank", "crps", "pinball", *WHOLE_CURVE)
PATHS, _BRIEF_PATHS = 1000, 250


class Results(NamedTuple):
    """`FIELDS` as (field, origin, horizon, cell); failures by origin; warnings; and the
    regressors that acted on any fit's mean."""

    values: np.ndarray
    failures: dict[int, str]
    notes: list[str]
    regressors: list[str]


@dataclass(frozen=True, eq=False)
class Run:
    """A backtest's unit of work, as a `Job`. Origins are counts of known curves."""

    forecaster: Forecaster
    outcomes: Outcomes = field(repr=False)
    origins: tuple[int, ...]
    refit_every: int
    window: int | None
    horizons: tuple[int, ...]
    level: float
    sampling: Sampling
    is_brief: bool = False  # whether the median and the band are all that is wanted
    unseen: tuple[int, ...] = ()  # the cells of an origin's last curve still to come: its step 0

    @property
    def table(self) -> Table:
        return self.outcomes.source

    def identity(self) -> str:
        used = self.table[: self.origins[-1] + self.horizons[-1]]
        return repr(
            (replace(self, sampling=replace(self.sampling, cores=None)), used.digest(), FIELDS)
        )

    def write(self, result: Results, path: Path) -> None:
        if not result.failures:
            with atomically(path) as draft, draft.open("wb") as file:
                np.savez(file, values=result.values, words=json.dumps(result[2:]))

    def read(self, path: Path) -> Results | None:
        try:
            with path.open("rb") as file, np.load(file) as saved:
                return Results(saved["values"], {}, *json.loads(str(saved["words"])))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None

    def failed(self, reason: str) -> Results:
        return self._empty()._replace(failures=dict.fromkeys(self.origins, reason))

    def _empty(self) -> Results:
        shape = len(FIELDS), len(self.origins), len(self.horizons), len(self.outcomes.table.domain)
        return Results(np.full(shape, np.nan), {}, [], [])

    def __call__(self, root: int) -> Results:
        results = self._empty()
        fit = None
        served: tuple[int, ...] = ()
        with gathering(results.notes):
            for i, origin in enumerate(self.origins):
                if origin in served:
                    continue
                rng = np.random.default_rng(job_seed(root, origin))
                with _failing(results, origin):  # and then the next origin is tried
                    past = self._known(origin).latest(self.window)
                    fit = self.forecaster.refit(
                        past, self.sampling, rng, fit, self.horizons[-1] or 1
                    )
                    results.regressors[:] = dict.fromkeys([*results.regressors, *fit.uses.in_mean])
                    if not fit.is_sound:
                        warn(self._shortfall())
                    block = self.origins[i : i - i % self.refit_every + self.refit_every]
                    served = block[: 1 + fit.n_usable(self.table[origin : block[-1]])]
                    self._serve(fit, origin, served, rng, results)
        return results

    def _known(self, origin: int) -> Table:
        is_unseen = np.zeros(self.table[:origin].shape, bool)
        is_unseen[-1, list(self.unseen)] = True
        return self.table[:origin].with_gaps(is_unseen).unmeasured(self.table.past_only, is_unseen)

    def _from_part_of_a_curve(
        self,
        fit: Fitted,
        fitted_at: int,
        origins: tuple[int, ...],
        n_paths: int,
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        """The paths from each origin, by an update: no one pass gives those."""
        n_real = int(0 in self.horizons)
        for origin in origins:
            if origin != fitted_at:
                known = self._known(origin)[fitted_at - len(fit.table) :].on(fit.table.domain)
                with suppress_warnings():  # that a refit is due; a run has its own schedule
                    fit, fitted_at = fit.given(known), origin
            future = self.table[origin - n_real : origin + self._steps(origin)[-1]]
            yield fit.as_observed(future, n_paths, rng, n_real)

    def _steps(self, origin: int) -> list[int]:
        """The horizons whose outcomes are known."""
        return [h for h in self.horizons if origin + h <= len(self.table)]

    def _shortfall(self) -> str:
        if self.sampling.is_quick:
            return f"some quick fits were poor approximations; {USE_NUTS}, or use a simpler model"
        return f"some fits fell short of convergence; raise {DRAWS}"

    def _serve(
        self,
        fit: Fitted,
        fitted_at: int,
        origins: tuple[int, ...],
        rng: np.random.Generator,
        results: Results,
    ) -> None:
        """Score one fit's forecasts from all these origins."""
        futures = [slice(t - fitted_at, t - fitted_at + self._steps(t)[-1]) for t in origins]
        later = self.table[fitted_at:][: max(rows.stop for rows in futures)]
        n_paths = _BRIEF_PATHS if self.is_brief else PATHS
        try:
            if self.unseen:
                made = self._from_part_of_a_curve(fit, fitted_at, origins, n_paths, rng)
            else:
                made = fit.rolling(later, futures, n_paths, rng)
            for origin, draws in zip(origins, made, strict=True):
                with _failing(results, origin):
                    self._score(results, origin, draws, fit.unfitted)
        except InputError as error:  # one unusable curve must not cost the origins before it
            if len(origins) == 1:
                results.failures[origins[0]] = f"InputError: {error}"
            for origin in origins if len(origins) > 1 else ():
                self._serve(fit, fitted_at, (origin,), rng, results)

    def _score(
        self, results: Results, origin: int, draws: np.ndarray, unfitted: Collection[str]
    ) -> None:
        steps, outcomes = self._steps(origin), self.outcomes.table
        draws = draws[:, np.subtract(steps, min(self.horizons[0], 1))]
        is_due = np.ones(draws.shape[1:], bool)
        is_due[0] = steps[0] > 0 or np.isin(np.arange(draws.shape[2]), self.unseen)
        for name, (cells, _) in self.table.domain.by_series.items():
            if (
                name not in unfitted
                and not np.isfinite(draws[..., cells][:, is_due[:, cells]]).all()
            ):
                raise FloatingPointError("the forecast is not finite")
        score = _in_brief if self.is_brief else scored
        for j, step in enumerate(steps):
            paths, outcome = self.outcomes.of(draws[:, j]), outcomes.values[origin + step - 1]
            own = results.values[:, self.origins.index(origin), j]
            due = np.flatnonzero(self.outcomes.of(1.0 * is_due[j]))
            for series, _ in outcomes.domain.by_series.values():
                cells = due[(series.start <= due) & (due < series.stop)]
                if len(cells) and not np.isnan(paths[0, cells]).any():
                    for name, values in score(paths[:, cells], outcome[cells], self.level).items():
                        own[FIELDS.index(name), cells] = values


def _in_brief(draws: np.ndarray, outcome: np.ndarray, level: float) -> dict[str, Any]:
    limits = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    return dict(zip(("median", "lower", "upper"), limits, strict=True))


def scored(draws: np.ndarray, outcome: np.ndarray, level: float) -> dict[str, Any]:
    """The fields of one forecast curve. A point forecast is a single draw."""
    seen = ~np.isnan(outcome)
    fields: dict[str, Any] = {
        "mean": draws.mean(axis=0),
        "median": np.median(draws, axis=0),
        "crps": crps(draws, outcome),
        "pinball": pinball(draws, outcome),
    }
    if seen.any():
        fields["energy"] = energy(draws[:, seen], outcome[seen])
        fields |= _of_the_peak(draws[:, seen], outcome[seen], level)
    if len(draws) > 1:
        fields["lower"], fields["upper"] = bands.pointwise(draws, level)
        fields["rank"] = np.where(seen, np.mean(draws < outcome, axis=0), np.nan)
    if len(draws) > 1 and seen.any():
        lower, upper = bands.simultaneous(draws[:, seen], level)
        fields["held"] = np.all((lower <= outcome[seen]) & (outcome[seen] <= upper))
    return fields


def _of_the_peak(draws: np.ndarray, outcome: np.ndarray, level: float) -> dict[str, Any]:
    """The `PEAKS`, of the highest value among the cells that were seen."""
    peaks, peak = draws.max(axis=1), outcome.max()
    lower, median, upper = np.quantile(peaks, [(1 - level) / 2, 0.5, (1 + level) / 2])
    likeliest = np.bincount(draws.argmax(axis=1)).argmax()
    held = lower <= peak <= upper if len(draws) > 1 else np.nan
    scores = peak - median, crps(peaks, peak), held, outcome[likeliest] == peak
    return dict(zip(PEAKS, scores, strict=True))


@contextmanager
def _failing(results: Results, origin: int) -> Iterator[None]:
    """Record any error as this origin's failure."""
    try:
        yield
    except Exception as error:  # a forecaster may fail in any way, and the rest go on
        results.failures[origin] = f"{type(error).__name__}: {error}"
