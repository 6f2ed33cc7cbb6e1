"""The description of a model, and its TOML."""

import tomllib
from dataclasses import MISSING, dataclass, field, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, Final, Literal, Self, TypeVar

import numpy as np
import tomli_w

from bayes_fdfm.components.automatic import AutoAR, AutoMean, AutoNoise, settled
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.dynamics import Dynamics
from bayes_fdfm.components.loadings import Loadings, Spline
from bayes_fdfm.components.mean import Mean
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.observations import (
    Bounded,
    Gaussian,
    checked_bounds,
    limits_of,
    observations_of,
)
from bayes_fdfm.components.parts import Part, parts_of
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.errors import InputError, check_choice, check_count, check_positive
from bayes_fdfm.output import atomically
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.scales.transforms import TRANSFORMS
from bayes_fdfm.table import limits
from bayes_fdfm.table.table import Table

# A wheel carries the ready models inside the package; a checkout has them beside it.
_HERE = Path(__file__).parent
_PRESETS = _HERE / "presets" if (_HERE / "presets").is_dir() else _HERE.parent / "models"


AUTO: Final = "auto"
_NONE = "none"  # as TOML has it, which has no None
_VARIANTS = "variants"
PARTS = {"loadings": Loadings, "dynamics": Dynamics, "noise": Noise, "mean": Mean}
Model = TypeVar("Model", bound="Specification")


@dataclass(frozen=True)
class Specification:
    """Everything that describes a model; see `FDFM`, which can also be fitted."""

    n_factors: int = 3
    loadings: Loadings = field(default_factory=Spline)
    dynamics: Dynamics = field(default_factory=AutoAR)
    noise: Noise = field(default_factory=AutoNoise)
    mean: Mean = field(default_factory=AutoMean)
    transform: str | None = AUTO
    center: float | None = None
    scale: float | None = None
    observations: Gaussian | None = field(default=None, kw_only=True)
    bounds: Bounds | Literal["auto"] | None = field(default=AUTO, kw_only=True)
    closed_above: float | None = field(default=None, kw_only=True)
    passing_shocks: bool = field(default=False, kw_only=True)
    screen: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        n_factors = check_count("n_factors", self.n_factors, 1, limits.FACTORS)
        object.__setattr__(self, "n_factors", n_factors)
        for name, kind in PARTS.items():
            if not isinstance(part := getattr(self, name), kind):
                example = settled(getattr(Specification(), name))
                raise InputError(f"{name} must be a component such as {example!r}, not {part!r}")
        if not isinstance(self.observations, Gaussian | None):
            raise InputError(
                f"observations must be an observation model, not {self.observations!r}"
            )
        if not (isinstance(self.bounds, str) and self.bounds == AUTO):
            object.__setattr__(self, "bounds", checked_bounds(self.bounds))
        if isinstance(self.bounds, tuple) and self.observations:
            raise InputError("bounds are an observation model, so they cannot go with another")
        check_choice("transform", self.transform, [*TRANSFORMS, AUTO])
        check_choice("screen", self.screen, [False, True])
        check_choice("passing_shocks", self.passing_shocks, [False, True])
        if self.closed_above is not None:
            check_positive("closed_above", self.closed_above)
        if self.scale is not None:
            check_positive("scale", self.scale)
        if self.center is not None and not (
            isinstance(self.center, Real) and np.isfinite(self.center)
        ):
            raise InputError(f"center must be a finite number, not {self.center!r}")
        self.dynamics.orders(n_factors)
        self._check_joined()

    def _check_joined(self) -> None:
        if not (joined := self.dynamics.joined):
            return
        if self.noise.heavy_tails or self.loadings.n_delays:
            raise InputError(
                "observed series join a Gaussian VAR whose present factors make the curves, "
                "so they "
                "cannot go with heavy-tailed noise or with loadings that have lags"
            )
        listed = self.mean.regressors if isinstance(self.mean.regressors, tuple) else ()
        if both := [x for x in listed if getattr(x, "name", x) in joined]:
            raise InputError(f"{both[0]!r} is in both the VAR and the mean; keep it in one")

    @property
    def components(self) -> tuple[Component, ...]:
        """The loadings, dynamics, noise and mean."""
        return tuple(getattr(self, name) for name in PARTS)

    @classmethod
    def preset(cls, name: str) -> Self:
        """A ready model: "yield_curve", "intraday_counts", "intraday_load", "electricity_price",
        "mortality", "fertility", "annual_cycle", "general" or "hays2011"."""
        return cls.from_toml(_preset_path(name))

    @classmethod
    def from_toml(cls, path: str | Path) -> Self:
        """Read a specification from a file."""
        return cls.parse(_read(path))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a specification from the text of such a file."""
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"the model file is not valid TOML: {error}") from None
        return cls.of_settings(table)

    @classmethod
    def of_settings(cls, table: dict[str, Any]) -> Self:
        """The specification with a file's settings. Any variants that it lists are `Auto`'s."""
        own = {name: value for name, value in table.items() if name != _VARIANTS}
        nothing = [name for name in ("transform", "bounds") if own.get(name) == _NONE]
        return _from_table(cls, own | dict.fromkeys(nothing), "key")

    def to_toml(self, path: str | Path | None = None) -> str:
        """The specification as TOML, which is also written to `path` if one is given."""
        # Every setting is written, so that the text keeps its meaning if a default changes.
        table = _as_table(self)
        table["transform"] = self.transform or _NONE
        bounds = self.bounds or _NONE
        table["bounds"] = bounds if isinstance(bounds, str) else limits_of(bounds)
        try:
            text = tomli_w.dumps(table)
        except TypeError as error:
            raise InputError(f"this model holds something that TOML cannot: {error}") from None
        if path is not None:
            with atomically(path) as draft:
                draft.write_text(text, encoding="utf-8")
        return text

    def uses(self, table: Table) -> list[str]:
        """The names of the regressors that a fit to these curves may use."""
        return list(dict.fromkeys([*self.mean.names(table), *self.dynamics.joined]))

    def em_form(self) -> Self:
        """The nearest model that `fit_em` can fit, which is this one if it can."""
        plain = replace(self, dynamics=settled(self.dynamics), noise=settled(self.noise))
        return replace(plain, **{name: getattr(plain, name).em_form() for name in PARTS})


def parts(model: Specification) -> list[Part]:
    """The parts of all the model's components."""
    return [part for component in model.components for part in parts_of(component)]


def observation_model(model: Specification, table: Table) -> Gaussian:
    """The model's own; or else Poisson for a table with exposures, and Gaussian for any other."""
    if isinstance(model.bounds, tuple):
        return Bounded(*limits_of(model.bounds))
    return model.observations or observations_of(table)


def out_of_range(model: Specification, table: Table) -> np.ndarray:
    """(time, grid): the values that the model cannot take."""
    refused = observation_model(model, table).refuses(table, model.transform)
    return refused & ~closed_positions(model.closed_above, table)


def preset_names() -> list[str]:
    """The names of the ready models."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_variants(name: str) -> list[dict[str, Any]]:
    """The settings of each variant that a ready model's file lists: the model's, and its own."""
    table = tomllib.loads(_read(_preset_path(name)))

    def changed(name: str, value: Any) -> Any:
        """A part's options add to those of the model's own, unless they name another kind."""
        return table.get(name, {}) | value if name in PARTS and "kind" not in value else value

    return [table | {k: changed(k, x) for k, x in own.items()} for own in table.pop(_VARIANTS)]


def _preset_path(name: str) -> Path:
    """The file of a ready model."""
    check_choice("ready model", name, preset_names())
    return _PRESETS / f"{name}.toml"


def _read(path: str | Path) -> str:
    """The text of a specification file."""
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the model file {str(path)!r}: {error}") from None


def _as_table(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_table(item) for item in value]
    if isinstance(value, Prior):
        return {"distribution": value.distribution, **dict(value.parameters)}
    if not hasattr(value, "__dataclass_fields__"):
        return value
    settings = {f.name: getattr(value, f.name) for f in fields(value)}
    kind = {"kind": type(value).__name__} if isinstance(value, Component) else {}
    return kind | {name: _as_table(item) for name, item in settings.items() if item is not None}


def _from_table(cls: type, table: dict[str, Any], where: str) -> Any:
    known = {f.name: f for f in fields(cls)}
    settings = {}
    for key, value in table.items():
        check_choice(where, key, known)
        settings[key] = value
        if not isinstance(value, dict):
            continue
        value = dict(value)
        if (default := known[key].default_factory) is not MISSING:
            kind = value.pop("kind", type(settled(default())).__name__)
            check_choice(f"kind of {key}", kind, Component.kinds)
            settings[key] = _from_table(Component.kinds[kind], value, f"key in [{key}]")
        elif key == "observations":
            check_choice("kind of observations", value.get("kind"), Component.kinds)
            settings[key] = _from_table(
                Component.kinds[value.pop("kind")], value, f"key in [{key}]"
            )
        elif "distribution" in value:
            settings[key] = Prior(**value)
        else:
            raise InputError(f'{key} is a table, so it must be a prior, with distribution = "..."')
    return cls(**settings)
