"""Findings about a fit, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm import compat
from bayes_fdfm.components.noise import can_be_correlated
from bayes_fdfm.diagnostics import checks
from bayes_fdfm.diagnostics.convergence import LEAST_ESS, MOST_MISMATCH, MOST_RHAT, Convergence
from bayes_fdfm.diagnostics.loo import are_many
from bayes_fdfm.diagnostics.sensitivity import behind_the_band
from bayes_fdfm.errors import counted, enumerated, listing
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import common_unit
from bayes_fdfm.remedies import DRAWS, Advice, Option
from bayes_fdfm.specification import parts
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.geometry import lag_correlation, neighbour_correlation
from bayes_fdfm.table.wording import cell_name

_HEAVY_TAILS = Option("heavy_tails", True, "dynamics")
_LEAST_CORRELATION = 0.2  # that is worth a finding, however many values there are
_LEAST_VALUES = 20  # at a position, to judge its noise
_MOST_NOISE = 2.0  # at a position, over the typical one's
_MOST_MISCOVERAGE = 0.05
_BLOCK_VALUES = 2_000_000

Aliases = dict[int, str]  # what to say after the number of a factor


class Finding(NamedTuple):
    """A note on a fit, whose `topic` is "sampling", "factors", "model", "prior" or "data"."""

    topic: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


def all_findings(
    batch: Batch, state: Convergence, left_out: np.ndarray, refit_due: str | None, aliases: Aliases
) -> Iterator[Finding]:
    """Run every check. The same fit always gets the same findings."""
    yield from sampling_findings(state)
    yield from _factors(state, aliases)
    yield from _noise(batch)
    yield from _dynamics(batch, state, aliases)
    yield from _influential_curves(batch, left_out)
    if refit_due:
        remedy = Advice(
            "Fit the model to fit.curves.", "Run again on all the curves, without --fit."
        )
        yield Finding("data", f"A refit is due: {refit_due}.", str(remedy))


def about_priors(ahead: Batch, rows: slice, log_priors: np.ndarray) -> Iterator[Finding]:
    """Whether the band at the last of these rows rests mainly on a prior."""
    for name in behind_the_band(ahead, rows, log_priors):
        yield Finding(
            "prior",
            f"The bands {rows.stop - rows.start} steps ahead rest mainly on a prior: most of their "
            f"variance comes through {name}, of which these curves say little.",
            "State that prior as an assumption, and try others that you could defend.",
        )


def sampling_findings(state: Convergence) -> Iterator[Finding]:
    """What is wrong with the chains, or with a quick fit's approximation."""
    if state.mismatch is not None:
        if not state.ok:
            yield Finding(
                "sampling",
                f"This quick fit is a poor approximation (mismatch {state.mismatch:.3f}, above "
                f"{MOST_MISMATCH}), so its bands may be off.",
                f"{Advice('Fit with NUTS, the default sampler', 'Run with --exact')}, or try a "
                "simpler model.",
            )
        return
    if not state.rhat <= MOST_RHAT:
        yield Finding(
            "sampling",
            f"The chains disagree about {state.worst} (R-hat {state.rhat:.3f}, above {MOST_RHAT}).",
            f"Raise {Advice('draws and tune', '--draws and --tune')}; if that does not help, try "
            "fewer factors or a simpler model.",
        )
    if not state.ess >= LEAST_ESS:
        yield Finding(
            "sampling",
            f"There are too few effective draws (ESS {state.ess:.0f}, below {LEAST_ESS}), so the "
            "edges of the bands are imprecise.",
            f"Raise {DRAWS}.",
        )
    if state.diverging > state.allowed:
        yield Finding(
            "sampling",
            f"{state.diverging:.1%} of the draws diverged, so part of the posterior may be missed.",
            f"Raise {Advice('target_accept', '--target-accept')} to 0.95, or try fewer factors.",
        )


def _named(factors: list[int], aliases: Aliases) -> str:
    each = [f"{k}{aliases.get(k, '')}" for k in factors]
    return f"{'factor' if len(factors) == 1 else 'factors'} {enumerated(each)}"


def _factors(state: Convergence, aliases: Aliases) -> Iterator[Finding]:
    K = len(state.factor_rhat)
    for k in state.unneeded:
        fewer = K - len(state.unneeded)
        yield Finding(
            "factors",
            f"Factor {k}{aliases.get(k, '')} is not needed: the curves are explained as well "
            "without it.",
            f"Use {Option('n_factors', fewer)}."
            if fewer
            else "The curves look like noise about their mean.",
        )
    blurred = [
        k + 1
        for k in range(K)
        if k + 1 not in state.unneeded and state.factor_rhat[k] > MOST_RHAT and state.ok
    ]
    if blurred:
        yield Finding(
            "factors",
            f"The shape of {_named(blurred, aliases)} is not settled (R-hat up to "
            f"{max(state.factor_rhat[k - 1] for k in blurred):.3f}), although forecasts are.",
            f"Factors of like size and persistence can mix: read them together, or raise {DRAWS}.",
        )


def _add_a_factor(alternative: Option | None) -> str:
    remedy = Advice("Add a factor", "Add a factor with --factors")
    return f"{remedy}." if alternative is None else f"{remedy}, or use {alternative}."


def _noise(batch: Batch) -> Iterator[Finding]:
    noise = batch.model.noise
    n_cells = int(batch.table.observed.sum())
    tables = list(checks.whitened_noise(batch, np.random.default_rng(0)))
    over_time = np.mean([lag_correlation(table, 1) for table in tables])
    along = np.mean([neighbour_correlation(batch.table.domain, table) for table in tables])
    threshold = max(_LEAST_CORRELATION, 4 / np.sqrt(n_cells))
    setting = batch.assembly.setting
    persists = bool(over_time > threshold)
    if persists:
        is_open = not noise.persistent and (
            not noise.correlated or can_be_correlated(setting, True)
        )
        yield Finding(
            "model",
            f"What the factors miss persists over time (lag-1 correlation {over_time:.2f}).",
            _add_a_factor(Option("persistent", True, "noise") if is_open else None),
        )
    if along > threshold:
        is_open = not noise.correlated and can_be_correlated(setting, noise.persistent or persists)
        yield Finding(
            "model",
            f"What the factors miss is smooth along the curve (neighbours correlate {along:.2f}).",
            _add_a_factor(Option("correlated", True, "noise") if is_open else None),
        )
    residuals = pd.DataFrame(checks.residuals(batch))
    sizes = (residuals**2).mean()[residuals.count() >= _LEAST_VALUES] ** 0.5
    if not noise.varying and len(sizes) > 1 and sizes.max() > _MOST_NOISE * sizes.median():
        yield Finding(
            "model",
            f"The noise for {cell_name(batch.table.domain, int(sizes.idxmax()))} is "
            f"{sizes.max() / sizes.median():.1f} times the typical size, so the bands are too "
            "narrow there.",
            f"Use {Option('varying', True, 'noise')}.",
        )


def _dynamics(batch: Batch, state: Convergence, aliases: Aliases) -> Iterator[Finding]:
    surprises = checks.factor_surprises(batch)
    n = int(batch.table.has_values.sum())
    threshold = max(_LEAST_CORRELATION, 3.3 / np.sqrt(n))
    needed = [k for k in range(batch.model.n_factors) if k + 1 not in state.unneeded]
    sizes = np.abs(surprises) - np.nanmean(np.abs(surprises), axis=0)
    if late := [k + 1 for k in needed if abs(lag_correlation(surprises[:, k], 1)) > threshold]:
        yield Finding(
            "model",
            f"The one-step errors of {_named(late, aliases)} are autocorrelated.",
            str(
                Advice(
                    "Raise the AR order, or add a trend or a season.",
                    "Raise order under [dynamics] in the --model file.",
                )
            ),
        )
    bursts = [k + 1 for k in needed if lag_correlation(sizes[:, k], 1) > threshold]
    is_steady = all(part.topic != "volatility" for part in parts(batch.model))
    if bursts and is_steady:
        yield Finding(
            "model",
            f"There are calm and turbulent spells in {_named(bursts, aliases)}, so today's bands "
            "may be too wide or too narrow.",
            f"Use {_HEAVY_TAILS}.",
        )
    pit = checks.pit(batch)
    covered = float((abs(pit - 0.5) < 0.45).sum() / np.sum(~np.isnan(pit)))
    if abs(covered - 0.9) > max(_MOST_MISCOVERAGE, 0.9 / np.sqrt(n)):
        yield Finding(
            "model",
            f"One-step 90% bands held {covered:.0%} of the data, so they are too "
            f"{'wide' if covered > 0.9 else 'narrow'}.",
            f"Look for outliers, or try a transform{f' or {_HEAVY_TAILS}' if is_steady else ''}.",
        )


def _influential_curves(batch: Batch, left_out: np.ndarray) -> Iterator[Finding]:
    # In blocks, since ArviZ makes several copies of what it is given.
    blocks = np.array_split(left_out.T, 1 + left_out.size // _BLOCK_VALUES)
    k = np.concatenate([compat.smoothed_weights(-block)[1] for block in blocks])
    times = batch.fitted.times[common_unit(batch).rows(batch.on(batch.fitted))]
    most = compat.most_pareto_k(len(left_out))
    flagged = np.argsort(-k)[: np.sum(k > most)]  # the worst first
    if are_many(len(flagged), len(times)):
        yield Finding(
            "model",
            f"The fit leans heavily on {len(flagged)} of the {len(times)} curves (Pareto k above "
            f"{most:.2g}). With so many, the cause is seldom an error in the data. Either the "
            "model is very flexible for so few curves, or it fits them poorly.",
            "Judge it by a backtest, or try a simpler model or heavy tails.",
        )
    elif len(flagged):
        yield Finding(
            "data",
            f"The fit leans heavily on {counted(len(flagged), 'curve')} (Pareto k above "
            f"{most:.2g}): {listing(map(label, times[flagged]))}.",
            "Check the data there for errors.",
        )
