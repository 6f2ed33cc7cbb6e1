"""How the posterior is sampled."""

from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

from bayes_fdfm.errors import InputError, check_choice, check_count

SAMPLERS = ("nutpie", "pymc", "quick", "auto")
FEW_CURVES = 25  # below which a quick fit can be poor without its mismatch showing it
QUICK_SHARE = 5  # a quick fit that was not asked for by name has this many times fewer draws
MANY_CURVES, MANY_VALUES = 2000, 8000
DRAWS_FOR_MANY = 600
SHORT_WARM_UP = {"tune": 150, "max_depth": 5}


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings; see `FDFM.fit`."""

    draws: int = 1000
    chains: int = 4
    tune: int = 500
    sampler: str = "nutpie"
    target_accept: float = 0.85
    cores: int | None = None
    progressbar: bool = True
    max_depth: int = 10  # of nutpie's trees, which early in the warm-up grow long for little gain

    @classmethod
    def suiting(cls, n_curves: int, n_values: int = 0, **settings: Any) -> "Sampling":
        """The settings that are not None, and defaults for the rest.

        nutpie runs in the quick fit's coordinates, so unless `tune` is given it has the
        `SHORT_WARM_UP`, with short trees. With many curves or values each step is dear, but the
        posterior is nearly Gaussian and needs fewer draws.
        """
        given = {name: value for name, value in settings.items() if value is not None}
        if n_curves > MANY_CURVES or (n_values > MANY_VALUES and given.get("sampler") != "quick"):
            given.setdefault("draws", DRAWS_FOR_MANY)
        if "tune" not in given and given.get("sampler", cls.sampler) in ("nutpie", "auto"):
            given = SHORT_WARM_UP | given
        return cls(**given)

    def in_turn(self, n_curves: int) -> list["Sampling"]:
        """The settings to try until a fit is sound. Only the sampler "auto" has more than one."""
        if self.sampler != "auto":
            return [self]
        exact = replace(self, sampler="nutpie")
        quick = replace(self, sampler="quick", draws=max(self.draws // QUICK_SHARE, 10))
        return [exact] if n_curves < FEW_CURVES else [quick, exact]

    def as_options(self) -> dict[str, Any]:
        """The arguments of `FDFM.fit` that give these settings."""
        options = asdict(self)
        if options.pop("max_depth") == SHORT_WARM_UP["max_depth"]:
            del options["tune"]
        return options

    @property
    def is_quick(self) -> bool:
        """Whether the draws come from a fitted Gaussian, and not from chains."""
        return self.sampler == "quick"

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("chains", 1), ("tune", 10), ("max_depth", 1)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        check_choice("sampler", self.sampler, SAMPLERS)
        if self.is_quick:
            object.__setattr__(self, "chains", 1)
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}")
        if self.cores is not None:
            check_count("cores", self.cores)
