"""The findings about a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_fdfm.diagnostics.convergence import MOST_MISMATCH, Convergence
from bayes_fdfm.diagnostics.findings import Finding


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The findings about a fit; print it to read them.

    Attributes
    ----------
    convergence : Convergence
        For a pool or a group, that of its first fit to have a fault, or else of its leading one.
    findings : tuple
    parts : dict
        For a pool or a group, the diagnosis of each of its fits.
    """

    convergence: Convergence
    findings: tuple[Finding, ...]
    parts: Mapping[str, "Diagnosis"] = field(default_factory=dict)

    @classmethod
    def of_parts(cls, parts: Mapping[str, "Diagnosis"]) -> "Diagnosis":
        states = [part.convergence for part in parts.values()]
        findings = tuple(finding for part in parts.values() for finding in part.findings)
        return cls(min(states, key=lambda state: state.ok), findings, parts)

    @property
    def ok(self) -> bool:
        """Whether there is nothing to report."""
        return not self.findings

    def lines(self) -> list[str]:
        """A sentence or two on sampling, then one line for each other finding."""
        if self.parts:
            return lines_by_part(self.parts)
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


def lines_by_part(parts: Mapping[str, Diagnosis]) -> list[str]:
    """The lines of several diagnoses, each saying which fit it is about."""
    return [f"In {name}: {line}" for name, part in parts.items() for line in part.lines()]
