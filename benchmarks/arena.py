"""`Auto` and Chronos-2, from the same origins with the same information: arena.py [PART ...]

The origins lie in the last fifth of each fresh set; with EARLIER=1, in the fifth before it. The
loss is the quantile loss over the nine deciles. ONLY limits a part to some sets or tasks, and
chronos_peer.py has the peer's settings.
"""

import warnings
from typing import Any, NamedTuple

import chronos_peer
import fev
import numpy as np
import pandas as pd
import xarray as xr
from common import DECILES, IS_EARLIER, QUICK, chosen, geometric_mean, run_parts, show
from fresh import four_fifths, hourly_sets, slow_sets
from parallel import in_parallel

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

N_ORIGINS, MONTH = 36, 30
GROWTH = 1.05  # of the history, after which ours is fitted again; in between it is only updated
LEVELS = np.r_[0.05, DECILES, 0.95]


class Contest(NamedTuple):
    """Forecasts of `steps` curves from each origin, of which the first `seen` values are known.

    With a `window`, only so many earlier curves are known too. The regressors' future is known
    unless they are `past_only`.
    """

    curves: xr.DataArray
    origins: list[int]
    steps: int
    seen: int = 0
    window: int | None = None
    past_only: tuple[str, ...] = ()

    @classmethod
    def on(cls, curves: xr.DataArray, steps: int, **options: Any) -> "Contest":
        n_tested = len(curves) - len(four_fifths(curves))
        curves = four_fifths(curves) if IS_EARLIER else curves
        possible = np.arange(len(curves) - n_tested, len(curves) - steps + 1)
        is_known = curves.notnull().mean("grid").to_numpy() > 0.5
        possible = possible[is_known[possible - 1] & is_known[possible]]
        kept = np.unique(np.linspace(0, len(possible) - 1, N_ORIGINS).round().astype(int))
        return cls(curves, possible[kept].tolist(), steps, **options)

    def outcomes(self) -> np.ndarray:
        """(origin, step, position), with gaps for what is known."""
        values = np.array([self.curves.to_numpy()[t : t + self.steps] for t in self.origins])
        values[:, 0, : self.seen] = np.nan
        return values

    def start(self, origin: int) -> int:
        return origin - (self.window or origin)

    def known_at(self, origin: int) -> xr.DataArray:
        known = self.curves[self.start(origin) : origin + bool(self.seen)].copy()
        known[origin - self.start(origin) :, self.seen :] = np.nan
        return known


def as_one_series(contest: Contest) -> np.ndarray:
    """(origin, decile, step, position): Chronos-2's forecast of the readings, end to end."""
    table = as_table(contest.curves)
    m = table.shape[1]
    inputs = []
    for t in contest.origins:
        past = slice(contest.start(t) * m, t * m + contest.seen)
        future = slice(past.stop, (t + contest.steps) * m)
        inputs.append({"target": table.values.ravel()[past]})
        for key, rows in {"past_covariates": past, "future_covariates": future}.items():
            known = (k for k in table.regressors if rows is past or k not in contest.past_only)
            inputs[-1][key] = {name: table.regressors[name].ravel()[rows] for name in known}
    made = np.concatenate(chronos_peer.deciles(inputs, contest.steps * m - contest.seen)).mT
    made = np.pad(made, [(0, 0), (0, 0), (contest.seen, 0)], constant_values=np.nan)
    return made.reshape(*made.shape[:2], contest.steps, m)


def as_many_series(contest: Contest, in_logs: bool) -> np.ndarray:
    """The same, with each position as one of several related series."""
    values = contest.curves.to_numpy()
    values = np.log(np.where(values > 0, values, np.nan)) if in_logs else values
    inputs = [{"target": values[:t].T} for t in contest.origins]
    made = np.array(chronos_peer.deciles(inputs, contest.steps)).transpose(0, 3, 2, 1)
    return np.exp(made) if in_logs else made


def by_auto(contest: Contest) -> np.ndarray:
    """(origin, level, step, position): our forecast's quantiles at the `LEVELS`."""
    made, fit, fitted_at = [], None, 0
    for t in contest.origins:
        known, ahead = contest.known_at(t), contest.curves[t : t + contest.steps]
        if fit is None or contest.window or t >= GROWTH * fitted_at:
            options = {"horizon": contest.steps, "past_only": contest.past_only}
            fit, fitted_at = bf.Auto().fit(known, **options, **QUICK), t
        else:
            fit = fit.update(known[len(fit.curves) - 1 :])
        forecast = fit.forecast(
            contest.steps - bool(contest.seen),
            from_last_reading=bool(contest.seen),
            regressors={
                name: ahead[name] for name in fit.regressor_names if name not in contest.past_only
            },
            n_paths=1000,
            random_seed=t,
        )
        if (exposures := ahead.coords.get("exposures")) is not None:  # as they will be observed
            forecast = forecast.as_counts(exposures.reset_coords(drop=True), random_seed=t)
        quantiles = forecast.quantile(LEVELS).to_numpy()[:, -contest.steps :]
        made.append(quantiles / (1 if exposures is None else exposures.to_numpy()))
    return np.array(made)


def losses(deciles: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """(origin, step, position), from (origin, decile, step, position)."""
    misses, levels = outcomes[:, None] - deciles, DECILES[:, None, None]
    return np.mean(2 * np.maximum(levels * misses, (levels - 1) * misses), axis=1)


def held(lower: np.ndarray, upper: np.ndarray, outcomes: np.ndarray) -> float:
    return float(((lower <= outcomes) & (outcomes <= upper))[~np.isnan(outcomes)].mean())


def compared(contest: Contest, ours: np.ndarray, theirs: list[np.ndarray]) -> dict[str, float]:
    """Our loss over that of the best of their forecasts, and what our bands held.

    Ages and maturities differ in size, so there each one's loss is divided by its usual change.
    """
    outcomes, scale = contest.outcomes(), 1.0
    if "minutes" not in as_table(contest.curves).domain.axis.units:
        scale = np.nanmean(np.abs(np.diff(contest.curves[: contest.origins[0]], axis=0)), axis=0)
    own = losses(ours[:, 1:-1], outcomes) / scale
    peer = min((losses(x, outcomes) / scale for x in theirs), key=np.nanmean)
    parts = {"loss": np.s_[...]}
    if contest.seen:
        parts["the next hour's"] = np.s_[:, 0, contest.seen]
    elif contest.steps == 2:
        parts |= {"day 1": np.s_[:, 0], "day 2": np.s_[:, 1], "hour 1": np.s_[:, 0, 0]}
    return {name: np.nanmean(own[x]) / np.nanmean(peer[x]) for name, x in parts.items()} | {
        "80% hold": held(ours[:, 1], ours[:, -2], outcomes),
        "90% hold": held(ours[:, 0], ours[:, -1], outcomes),
    }


def report(title: str, rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    table.loc["together"] = {
        name: column.mean() if "hold" in name else geometric_mean(column)
        for name, column in table.items()
    }
    show(f"{title}, over Chronos-2", table)


def of_hours(title: str, steps: int, **options: Any) -> None:
    sets = hourly_sets()
    contests = {name: Contest.on(sets[name], steps, **options) for name in chosen(sets)}
    made = zip(contests.items(), in_parallel(by_auto, zip(contests.values())), strict=True)
    report(title, {name: compared(x, ours, [as_one_series(x)]) for (name, x), ours in made})


def days() -> None:
    of_hours("Two days", 2)


def today() -> None:
    for hour in (9, 15):
        of_hours(f"The rest of the day from {hour}:00", 1, seen=hour)


def month() -> None:
    of_hours("Two days, from a month of history", 2, window=MONTH)


def slow() -> None:
    """Five years of rates, for which Chronos-2 may have logarithms; six months of yields."""
    sets, rows = slow_sets(), {}
    contests = {name: Contest.on(sets[name], 6 if "yields" in name else 5) for name in chosen(sets)}
    for (name, x), ours in zip(
        contests.items(), in_parallel(by_auto, zip(contests.values())), strict=True
    ):
        scales = [False] if "yields" in name else [False, True]
        rows[name] = compared(x, ours, [as_many_series(x, in_logs) for in_logs in scales])
    report("Fertility, mortality and yields", rows)


def contests_of(task: fev.Task) -> list[Contest]:
    return [Contest(x, list(fev.origins(task, x)), task.days) for x in fev.series_of(task)]


def fev_bench() -> None:
    """Each task by its own score. Chronos-2's published loss is set beside that of its run here."""
    rows = {}
    for name in chosen(fev.TASKS):
        task = fev.TASKS[name]
        contests = contests_of(task)
        series = [contest.curves for contest in contests]
        ours = fev.scores(task, series, np.array(in_parallel(by_auto, zip(contests)))[:, :, 1:-1])
        theirs = fev.scores(task, series, np.array(list(map(as_one_series, contests))))
        rows[name] = {"loss": ours["loss"] / theirs["loss"], "80% hold": ours["80% cover"]}
        if not IS_EARLIER:
            rows[name]["over its published"] = ours["loss"] / fev.published(name, "Chronos-2")
    report("fev-bench", rows)


def naive() -> None:
    """That the protocol is fev-bench's."""
    rows = {}
    for name, task in fev.TASKS.items():
        series = fev.series_of(task)
        made = np.array([fev.seasonal_naive(task, curves) for curves in series])
        ours = fev.scores(task, series, made)["loss"]
        rows[name] = {"ours": f"{ours:.5f}", "published": fev.published(name, "Seasonal Naive")}
    show("Seasonal naive", pd.DataFrame(rows).T.astype(str))


if __name__ == "__main__":
    parts = {f.__name__: f for f in (days, today, month, slow, naive)}
    run_parts(parts | {"fev": fev_bench})
