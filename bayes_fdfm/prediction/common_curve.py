"""The curve that several series have in common, and each one's departure from it."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayes_fdfm.components.observations import observations_of
from bayes_fdfm.errors import for_each_series
from bayes_fdfm.examine.screening import Screening, screen, warn_of
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.several import Tables, joined
from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class CommonCurve:
    """How series are split into a common curve and departures, and put together again.

    Attributes
    ----------
    scale : {None, "log", "sqrt", "logit"}
        On which departures are differences. Counts with exposures ignore it.
    closed_above : float, optional
        As in `FDFM`. Death rates above this age play no part.
    sizes : dict
        What each series is divided by, if some are far larger than others.
    screen : bool
        Whether false readings are set aside first, so that one series' do not reach the others.
    constant : list of str
        The series that had never changed. They stay apart, and each is its own departure.
    books : dict
        The first and last age of each small population, whose ratio stays level beyond those.
    """

    scale: str | None
    closed_above: float | None = None
    sizes: dict[str, float] = field(default_factory=dict)
    screen: bool = False
    constant: list[str] = field(default_factory=list)
    books: dict[str, list[float]] = field(default_factory=dict)

    def extended(self, tables: Tables) -> dict[str, Table]:
        """The tables, with gaps in each book at the ages that only the others have."""
        ages = Domain.spanning(joined(tables).domain.axes[-1])
        return {name: x.on(ages) if name in self.books else x for name, x in tables.items()}

    def screened(self, tables: Tables, earlier: Tables | None = None) -> dict[str, Table]:
        """The tables with gaps for false readings. It names those that the `earlier` ones lack."""

        def sound(name: str) -> Table:
            found = self.screening(name, tables[name])
            if len(aside := found.to_frame()):
                warn_of(aside, self.screening(name, earlier[name]).to_frame() if earlier else None)
            return found.applied()

        return for_each_series(sound, tables)

    def screening(self, name: str, table: Table) -> Screening:
        """The false readings of one series."""
        if not self.screen or name in self.constant:
            return Screening(table, {})
        return screen(table, in_logs=self.scale == "log")

    def of(self, tables: Tables) -> Table:
        """The common curve of tables that end at the same time. Its regressors are their means."""
        whole = joined({k: self._comparable(k, x) for k, x in self._followers(tables).items()})
        return replace(observations_of(whole).pooling(self.scale).common(whole), name=whole.name)

    def departure(self, name: str, table: Table, common: Table) -> Table:
        """One series' departure from the common curve."""
        if name in self.constant:
            return table
        table = replace(self._comparable(name, table), layout=Layout())
        if name in self.books:
            (first, last), ages = self.books[name], table.domain.grid
            table = table.on(
                Domain.spanning(
                    replace(table.domain.axis, labels=ages[(first <= ages) & (ages <= last)])
                )
            )
        shared = common[len(common) - len(table) :].on(table.domain).values
        return observations_of(table).pooling(self.scale).departure(table, shared)

    def combined(
        self, name: str, common: np.ndarray, departure: np.ndarray, table: Table
    ) -> np.ndarray:
        """The values of this table's series, from the common curve's and its departure's."""
        if name in self.constant:
            return departure
        values = observations_of(table).pooling(self.scale).combined(common, departure)
        return self.sizes.get(name, 1) * values

    def _followers(self, tables: Tables) -> Tables:
        return {name: table for name, table in tables.items() if name not in self.constant}

    def _comparable(self, name: str, table: Table) -> Table:
        """The table over its size, and without any closed ages."""
        is_closed = closed_positions(self.closed_above, table)
        return table.with_values(table.values / self.sizes.get(name, 1)).with_gaps(is_closed)
