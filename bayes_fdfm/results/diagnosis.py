"""The findings about a fit."""

from dataclasses import dataclass

from bayes_fdfm.diagnostics.convergence import MOST_MISMATCH, Convergence
from bayes_fdfm.diagnostics.findings import Finding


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
        nothing = ["The checks of the model found nothing amiss."]
        found = [str(finding) for finding in self.findings] or nothing
        return [fine, *found] if state.ok else found

    def __repr__(self) -> str:
        return "\n".join(f"- {line}" for line in self.lines())
