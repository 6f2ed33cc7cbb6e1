"""Findings about a fit, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm import compat
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.counts import has_exposures
from bayes_fdfm.data.curves import is_panel, observed_rows
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.data.wording import position_name
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import listing
from bayes_fdfm.results import checks
from bayes_fdfm.results.convergence import LEAST_ESS, MOST_MISMATCH, MOST_RHAT, Convergence
from bayes_fdfm.results.estimate import Estimate


class Finding(NamedTuple):
    """Something to know about a fit. `topic` is "sampling", "factors", "model" or "data"."""

    topic: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The findings about a fit; print it to read them."""

    convergence: Convergence
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether there is nothing to report."""
        return not self.findings

    def lines(self) -> list[str]:
        """A sentence or two on sampling, then one line for each other finding."""
        state = self.convergence
        fine = (
            f"The chains converged: R-hat at most {state.rhat:.3f}, at least {state.ess:.0f} "
            "effective draws."
        )
        if state.mismatch is not None:
            fine = (
                "This is a quick fit, which is approximate. It is close to the posterior (mismatch "
                f"{state.mismatch:.3f}, within {MOST_MISMATCH})."
            )
        nothing = [] if self.findings else ["The checks of the model found nothing amiss."]
        return [fine] * state.ok + [str(finding) for finding in self.findings] + nothing

    def __repr__(self) -> str:
        return "\n".join(f"- {line}" for line in self.lines())


def diagnose(fit: Estimate, state: Convergence, left_out: np.ndarray) -> Diagnosis:
    """Run every check. The same fit always gets the same diagnosis."""
    model = *_noise(fit), *_dynamics(fit, state)
    found = *sampling_findings(state), *_factors(state), *model, *_data(fit, left_out)
    return Diagnosis(state, found)


def sampling_findings(state: Convergence) -> Iterator[Finding]:
    """What is wrong with the chains, or with a quick fit's approximation."""
    if state.mismatch is not None:
        if not state.ok:
            yield Finding(
                "sampling",
                f"This quick fit is a poor approximation (mismatch {state.mismatch:.3f}, above "
                f"{MOST_MISMATCH}), so its bands may be off.",
                "Fit with NUTS, the default sampler, or try a simpler model.",
            )
        return
    if not state.rhat <= MOST_RHAT:
        yield Finding(
            "sampling",
            f"The chains disagree about {state.worst} (R-hat {state.rhat:.3f}, above {MOST_RHAT}).",
            "Raise draws and tune; if that does not help, try fewer factors or a simpler model.",
        )
    if not state.ess >= LEAST_ESS:
        yield Finding(
            "sampling",
            f"There are too few effective draws (ESS {state.ess:.0f}, below {LEAST_ESS}), so the "
            "edges of the bands are imprecise.",
            "Raise draws.",
        )
    if state.diverging > state.allowed:
        yield Finding(
            "sampling",
            f"{state.diverging:.1%} of the draws diverged, so part of the posterior may be missed.",
            "Raise target_accept to 0.95, or try fewer factors.",
        )


def _named(factors: list[int]) -> str:
    *others, last = factors
    return f"factors {listing(others, 30)} and {last}" if others else f"factor {last}"


def _factors(state: Convergence) -> Iterator[Finding]:
    K = len(state.factor_rhat)
    for k in state.unneeded:
        fewer = K - len(state.unneeded)
        yield Finding(
            "factors",
            f"Factor {k} is not needed: the curves are explained as well without it.",
            f"Use n_factors={fewer}." if fewer else "The curves look like noise about their mean.",
        )
    blurred = [
        k + 1
        for k in range(K)
        if k + 1 not in state.unneeded and state.factor_rhat[k] > MOST_RHAT and state.ok
    ]
    if blurred:
        yield Finding(
            "factors",
            f"The shape of {_named(blurred)} is not settled (R-hat up to "
            f"{max(state.factor_rhat[k - 1] for k in blurred):.3f}), although forecasts are.",
            "Factors of like size and persistence can mix: read them together, or raise draws.",
        )


def _noise(fit: Estimate) -> Iterator[Finding]:
    noise, n_cells = fit.model.noise, int(fit.curves.count())
    over_time, along = checks.autocorrelation(fit.batch, 1, np.random.default_rng(0)).values[:, 0]
    threshold = max(0.2, 4 / np.sqrt(n_cells))
    is_white = not (noise.persistent or noise.correlated)  # the two cannot be combined
    if over_time > threshold:
        yield Finding(
            "model",
            f"What the factors miss persists over time (lag-1 correlation {over_time:.2f}).",
            "Add a factor" + (", or use Noise(persistent=True)." if is_white else "."),
        )
    if along > threshold and not is_panel(fit.curves):
        is_open = is_white and over_time <= threshold and not has_exposures(fit.curves)
        option = ", or use Noise(correlated=True)." if is_open else "."
        yield Finding(
            "model",
            f"What the factors miss is smooth along the curve (neighbours correlate {along:.2f}).",
            f"Add a factor{option}",
        )
    residuals = checks.residuals(fit.batch).to_pandas()
    sizes = (residuals**2).mean()[residuals.count() >= 20] ** 0.5
    if not noise.varying and len(sizes) > 1 and sizes.max() > 2 * sizes.median():
        yield Finding(
            "model",
            f"The noise for {position_name(fit.curves, sizes.idxmax())} is "
            f"{sizes.max() / sizes.median():.1f} times the typical size, so the bands are too "
            "narrow there.",
            "Use Noise(varying=True).",
        )


def _dynamics(fit: Estimate, state: Convergence) -> Iterator[Finding]:
    surprises = checks.factor_surprises(fit.batch)
    n = int(observed_rows(fit.curves).sum())
    threshold = max(0.2, 3.3 / np.sqrt(n))
    needed = [k for k in range(fit.model.n_factors) if k + 1 not in state.unneeded]
    sizes = np.abs(surprises) - np.nanmean(np.abs(surprises), axis=0)
    if late := [k + 1 for k in needed if abs(lag_correlation(surprises[:, k], 1)) > threshold]:
        yield Finding(
            "model",
            f"The one-step errors of {_named(late)} are autocorrelated.",
            "Raise the AR order, or add a trend or a season.",
        )
    bursts = [k + 1 for k in needed if lag_correlation(sizes[:, k], 1) > threshold]
    dynamics = fit.model.dynamics
    is_steady = not (dynamics.varying_scale or dynamics.heavy_tails or fit.model.noise.heavy_tails)
    if bursts and is_steady:
        yield Finding(
            "model",
            f"There are calm and turbulent spells in {_named(bursts)}, so today's bands may be too "
            "wide or too narrow.",
            "Use heavy_tails=True in the dynamics.",
        )
    pit = checks.pit(fit.batch)
    covered = float((abs(pit - 0.5) < 0.45).sum() / pit.count())
    if abs(covered - 0.9) > max(0.05, 0.9 / np.sqrt(n)):
        yield Finding(
            "model",
            f"One-step 90% bands held {covered:.0%} of the data, so they are too "
            f"{'wide' if covered > 0.9 else 'narrow'}.",
            "Look for outliers, or try a transform"
            + " or heavy_tails=True in the dynamics" * is_steady
            + ".",
        )


def _data(fit: Estimate, left_out: np.ndarray) -> Iterator[Finding]:
    # In blocks, since ArviZ makes several copies of what it is given.
    blocks = np.array_split(left_out.T, 1 + left_out.size // 2_000_000)
    k = np.concatenate([compat.smoothed_weights(-block)[1] for block in blocks])
    times = times_of(fit.fitted_curves)[observed_rows(fit.fitted_curves)]
    most = compat.most_pareto_k(len(left_out))
    worst_first = np.argsort(-k)[: np.sum(k > most)]
    if len(worst_first):
        yield Finding(
            "data",
            f"{len(worst_first)} curve(s) pull hard on the fit (Pareto k above {most:.2g}): "
            f"{listing(map(label, times[worst_first]))}.",
            "Check them for errors; loo(refit=True) scores them exactly.",
        )
    if fit.refit_due:
        yield Finding("data", f"A refit is due: {fit.refit_due}.", "Fit the model to fit.curves.")
