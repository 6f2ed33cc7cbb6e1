"""How a source is read. The layout stays with the curves, and so is saved with a fit to them."""

import json
from collections.abc import Hashable
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Plain data that says how a source is read. `read.detect` finds it, and `read.apply` uses it.

    It has the options of `read_curves` as they were given or detected, and these. Where the time
    column or the transposition is None, it is sought anew in each source.

    Attributes
    ----------
    form : {"wide", "long", "series"}, optional
        Whether a row is a curve, a cell of one, or a reading of a series that is to be cut.
    axes : list of str, optional
        For a surface, the two columns that take the place of `position`.
    are_weeks : bool, optional
        Whether times such as 202110 are weeks, and not months.
    to_expiry : bool, optional
        Whether the positions are written as dates, and are read as the days until those.
    dated_by_name : int, optional
        If each file is one curve, which of the dates in its name is its time, counting from 1.
    usual_decimal : str, optional
        An earlier file's decimal mark, for numbers that do not show their own.
    clock : (str, str), optional
        The zone and the last day of an earlier series, whose clock this one is to follow.
    positions : dict
        By header, each position that the header alone does not give, as when ``grid=`` gave it.
    schedule : (float, bool), optional
        For a series that was cut: the seconds between readings, and whether stamps end them.
    span : (int, int), optional
        The first and the last of a day's periods, if the `position` column numbers them.
    others : list of str
        The columns beside the series.
    last_row : (str, int), optional
        Under ``calendar="rows"``, the last time as it was written, and the number that it got.
    series : dict
        The layout of each of several series.
    name : str, optional
        The name of the values of one of those.
    is_numbered : bool, optional
        Whether that series was known by a whole number, which its name spells.
    """

    form: str | None = None
    time: str | None = None
    position: str | None = None
    axes: list[str] | None = None
    value: str | None = None
    exposures: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    columns: list[str] | None = None
    grid: list[float] | str | None = None
    transpose: bool | None = None
    period: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    amounts: bool | None = None
    are_weeks: bool | None = None
    to_expiry: bool | None = None
    dated_by_name: int | None = None
    usual_decimal: str | None = None
    missing: list[str] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    positions: dict[str, float] = field(default_factory=dict)
    schedule: tuple[float, bool] | None = None
    span: tuple[int, int] | None = None
    clock: tuple[str, str] | None = None
    others: list[str] = field(default_factory=list)
    last_row: tuple[str, int] | None = None
    series: dict[str, "Layout"] = field(default_factory=dict)
    name: Hashable = None
    is_numbered: bool | None = None

    def to_json(self) -> str:
        return json.dumps(asdict(self, dict_factory=_without_blanks), default=str)

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        return cls.from_dict(json.loads(text))

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Layout":
        pairs = ("schedule", "span", "last_row", "name")
        tuples = {key: tuple(plain[key]) for key in pairs if isinstance(plain.get(key), list)}
        series = {name: cls.from_dict(own) for name, own in plain.get("series", {}).items()}
        fields: dict[str, Any] = plain | tuples | {"series": series}
        return cls(**fields)


def _without_blanks(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in items if value is not None and value != {}}
