"""Specifications as TOML."""

import tomllib
from dataclasses import MISSING, fields
from importlib import import_module
from pathlib import Path
from typing import Any

import tomli_w

from bayes_fdfm.components.base import Component, Prior
from bayes_fdfm.errors import InputError, check_choice

# A wheel carries the ready models inside the package; a checkout has them beside it.
_HERE = Path(__file__).parent
_PRESETS = _HERE / "presets" if (_HERE / "presets").is_dir() else _HERE.parent / "models"


def preset_names() -> list[str]:
    """The names of the ready models."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_path(name: str) -> Path:
    """The file of a ready model."""
    check_choice("ready model", name, preset_names())
    return _PRESETS / f"{name}.toml"


def read(path: str | Path) -> str:
    """The text of a specification file."""
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the model file {str(path)!r}: {error}") from None


def dumps(model: Any) -> str:
    """Every setting is written, so that the text keeps its meaning if a default changes."""
    try:
        return tomli_w.dumps(_as_table(model))
    except TypeError as error:
        raise InputError(f"this model holds something that TOML cannot: {error}") from None


def loads(cls: type, text: str) -> Any:
    """The specification of class `cls` that the text describes."""
    for module in ("fixed_spline", "nelson_siegel"):  # a class is known once it is imported
        import_module(f"bayes_fdfm.components.{module}")
    try:
        return _from_table(cls, tomllib.loads(text), "key")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the model file is not valid TOML: {error}") from None


def _as_table(value: Any) -> Any:
    if isinstance(value, Prior):
        return {"distribution": value.distribution, **dict(value.parameters)}
    if not hasattr(value, "__dataclass_fields__"):
        return value
    settings = {f.name: getattr(value, f.name) for f in fields(value)}
    kind = {"kind": type(value).__name__} if isinstance(value, Component) else {}
    return kind | {name: _as_table(item) for name, item in settings.items() if item is not None}


def _from_table(cls: type, table: dict[str, Any], where: str) -> Any:
    known, settings = {f.name: f for f in fields(cls)}, {}
    for key, value in table.items():
        check_choice(where, key, known)
        settings[key] = value
        if not isinstance(value, dict):
            continue
        value = dict(value)
        if (default := known[key].default_factory) is not MISSING:
            kind = value.pop("kind", type(default()).__name__)
            check_choice(f"kind of {key}", kind, Component.kinds)
            settings[key] = _from_table(Component.kinds[kind], value, f"key in [{key}]")
        elif "distribution" in value:
            settings[key] = Prior(**value)
        else:
            raise InputError(f'{key} is a table, so it must be a prior, with distribution = "..."')
    return cls(**settings)
