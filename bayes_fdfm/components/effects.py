"""The parts of a mean: the effects of the calendar and of regressors."""

from collections.abc import Callable
from dataclasses import dataclass

from bayes_fdfm.components import terms
from bayes_fdfm.components.holiday_dates import Holidays
from bayes_fdfm.components.parts import Part
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.components.terms import Nonlinear, Term
from bayes_fdfm.table.table import Table


class Effect(Part):
    """A part of the mean."""

    def terms(self, setting: Setting) -> list[Term]:
        """The columns that it adds to the mean's regression."""
        return []


@dataclass(frozen=True)
class Seasons(Effect):
    """An effect for each phase of these cycles, and a smooth one for "year"."""

    periods: tuple[str | int, ...]
    topic = "seasons"

    def words(self) -> str:
        names = (f"the {p}" if isinstance(p, str) else f"a cycle of {p}" for p in self.periods)
        return ", ".join(names)

    def terms(self, setting: Setting) -> list[Term]:
        found = [terms.season(setting, period) for period in self.periods if period != "year"]
        return found + terms.year(setting) if "year" in self.periods else found


@dataclass(frozen=True)
class HolidayEffects(Effect):
    holidays: Holidays
    topic = "seasons"

    def words(self) -> str:
        return "holidays"

    def terms(self, setting: Setting) -> list[Term]:
        return terms.holidays(setting, self.holidays)


@dataclass(frozen=True)
class Regressors(Effect):
    """`chosen` gives those that a fit to some curves uses."""

    chosen: Callable[[Table], list[str | Nonlinear]]
    lingering: bool
    nonlinear: bool
    topic = "regressors"

    def words(self) -> str:
        return f"{'curved' if self.nonlinear else 'straight'} effects of the regressors"

    def terms(self, setting: Setting) -> list[Term]:
        chosen = self.chosen(setting.fitted)
        return [term for each in chosen for term in terms.regressor(setting, each, self.lingering)]


class WholeCurve(Effect):
    """The other effects take any smooth shape."""

    topic = "shape"

    def words(self) -> str:
        return "on the whole curve"
