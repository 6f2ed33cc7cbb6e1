"""A table of lives: their ages, sexes and amounts."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.arrays import as_pandas
from bayes_fdfm.read.numbers import parse_values
from bayes_fdfm.read.source import Source
from bayes_fdfm.table.layout import Layout

_NUMBERS = {"age": None, "amount": None, "deferred": 0.0, "escalation": 0.0}  # and their defaults
_SEXES = {
    "female": ("f", "female", "females", "w", "woman", "women"),
    "male": ("m", "male", "males", "man", "men"),
}


def read_lives(lives: pd.DataFrame | str | os.PathLike[str], series: Sequence[str]) -> pd.DataFrame:
    """The columns of numbers, and each life's ``sex`` and the ``series`` that has its rates."""
    source = Source.of(as_pandas(lives), Layout(grid="names"), [])
    table = source.cells.reset_index(drop=True).rename(
        columns=lambda name: str(name).strip().lower()
    )
    written = table[[name for name in _NUMBERS if name in table]]
    found, _ = parse_values(written, [], source.delimiter, None, None)
    for name, default in _NUMBERS.items():
        if name not in table and default is None:
            raise InputError(f"the lives need a column {name!r}, and have {listing(table, 10)}")
        if default is not None:
            found[name] = found[name].fillna(default) if name in found else default
        if (is_bad := ~np.isfinite(found[name])).any():
            raise InputError(f"row {is_bad.argmax() + 1} of the lives has no {name}")
    if (found["deferred"] % 1).any():
        raise InputError("a life is deferred by a whole number of years")
    labels = table.get("sex", pd.Series("", table.index)).astype(str).str.strip()
    found["sex"] = labels.map(lambda x: _sex_in(x) or "")
    keys = table["series"].astype(str) if "series" in table else labels
    if not series and (distinct := keys.map(lambda x: _sex_in(x) or x)).nunique() > 1:
        raise InputError(
            f"the lives are of {listing(distinct.unique())}, and the rates are of one "
            "population; fit a Group with a series for each"
        )
    names = {key: _series_for(key, series) if series else "" for key in keys.unique()}
    return found.assign(series=keys.map(names))


def _sex_in(name: str) -> str | None:
    """The sex that a name such as "F" or "scotland/male" gives."""
    words = name.lower().replace("/", " ").replace("_", " ").split()
    return next((sex for sex, own in _SEXES.items() if set(words) & set(own)), None)


def _series_for(key: str, series: Sequence[str]) -> str:
    found = (
        [key] if key in series else [x for x in series if _sex_in(x) and _sex_in(x) == _sex_in(key)]
    )
    if len(found) != 1:
        raise InputError(
            f"cannot tell which of {listing(map(repr, series), 10)} has the rates of the lives "
            f"marked {key!r}; name it in their column 'series'"
        )
    return found[0]
