"""How a file was read. It stays with the curves, and so is saved with a fit to them."""

import json
from dataclasses import asdict, dataclass, field

import pandas as pd
import xarray as xr

from bayes_fdfm.data.labels import READING
from bayes_fdfm.data.schedule import Schedule
from bayes_fdfm.data.series import PERIOD_OF_UNIT, Span


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options of `read_curves` as they were given or inferred, and these.

    Attributes
    ----------
    positions : dict
        By header, each position that the header alone does not give, as when ``grid=`` gave it.
    schedule : Schedule, optional
        Of a series that was cut.
    span : (int, int), optional
        The first and the last of a day's periods, if the `position` column numbers them.
    others : list of str
        The columns beside the series.
    """

    time: str | None = None
    position: str | None = None
    value: str | None = None
    exposures: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    columns: list[str] | None = None
    transpose: bool | None = None
    period: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: list[str] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    positions: dict[str, float] = field(default_factory=dict)
    schedule: Schedule | None = None
    span: Span | None = None
    others: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, curves: xr.DataArray) -> "Recipe":
        """The curves' own, with what their labels imply where it is silent."""
        saved = json.loads(curves.attrs.get(READING, "{}"))
        if schedule := saved.get("schedule"):
            saved["schedule"] = Schedule(pd.Timedelta(seconds=schedule[0]), schedule[1])
        if span := saved.get("span"):
            saved["span"] = tuple(span)
        saved.pop("series", None)  # of several side by side, each has a recipe of its own
        implied = {
            "value": None if curves.name is None else str(curves.name),
            "period": PERIOD_OF_UNIT.get(curves["grid"].attrs.get("units", "")),
        }
        return cls(**saved | {key: saved.get(key) or implied[key] for key in implied})

    def to_json(self) -> str:
        plain = asdict(self)
        if self.schedule:
            plain["schedule"] = [self.schedule.step.total_seconds(), bool(self.schedule.are_ends)]
        return json.dumps(plain, default=str)
