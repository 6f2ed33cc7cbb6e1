"""The rows of one forecast with their regressors settled, and the words that say how."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.errors import InputError, counted, enumerated, warn
from bayes_fdfm.examine.plausibility import check_future
from bayes_fdfm.outlook.outlook import Future, Origin, Outlook
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.clock_changes import skipped_cells
from bayes_fdfm.table.issues import moments
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import first_cell


class Ahead(NamedTuple):
    """Some rows, whose regressors are the mean of any `members`."""

    future: Table
    members: Members | None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, future: Table, members: Members | None, notes: tuple[str, ...] = ()) -> "Ahead":
        """The rows under these members. A single one is simply their regressors."""
        means = {}
        for name, x in members.regressors.items() if members else ():
            mean = x[0] + np.mean(x - x[0], axis=0)  # so that what they all share stays exact
            means[name] = mean if mean.shape[1] > 1 else mean[:, 0]
        are_several = members is not None and members.count > 1
        return cls(future.with_regressors(means), members if are_several else None, notes)


@dataclass(frozen=True)
class Uses:
    """What a fit does with regressors.

    Attributes
    ----------
    in_mean, joined : sequence of str
        Those that act on the curves' mean, and those that are forecast with the factors.
    is_screened : bool
    """

    in_mean: Sequence[str]
    joined: Sequence[str]
    is_screened: bool

    @classmethod
    def of_all(cls, each: Sequence["Uses"]) -> "Uses":
        """What several fits do together."""
        in_mean = dict.fromkeys(name for own in each for name in own.in_mean)
        joined = dict.fromkeys(name for own in each for name in own.joined)
        return cls(list(in_mean), list(joined), all(own.is_screened for own in each))

    def ahead(
        self,
        table: Table,
        futures: Sequence[Table],
        origin: Origin,
        is_wanted: np.ndarray,
        n_paths: int | None,
        rng: np.random.Generator,
    ) -> Ahead:
        """The origin's rows of the table, from their given regressors: a table for each member."""
        past, ensemble = table[: origin.rows.start], self._ensemble(table, futures)
        future = Ahead.of(futures[0], ensemble).future
        if origin.is_hidden:
            future = future.unmeasured(self.joined, origin.is_ahead)
        outlook = Outlook(past.followed_by(future), len(past), self.in_mean, self.is_screened)
        found = outlook.futures(origin, ensemble, n_paths, rng)
        members = outlook.members(found, ensemble, origin.rows)
        return Ahead.of(future, members, _notes(found, outlook.table, origin.rows, is_wanted))

    def at_origins(
        self,
        whole: Table,
        n_known: int,
        runs: Sequence[slice],
        n_paths: int,
        rng: np.random.Generator,
    ) -> list[Members | None]:
        """The members of each run of rows, from what was known before it."""
        outlook = Outlook(whole, n_known, self.in_mean, self.is_screened)
        origins = (
            Origin(rows, np.ones((rows.stop - rows.start, whole.shape[1]), bool)) for rows in runs
        )
        return [
            outlook.members(outlook.futures(x, None, n_paths, rng), None, x.rows) for x in origins
        ]

    def _ensemble(self, table: Table, futures: Sequence[Table]) -> Members | None:
        """The regressors in which these tables differ."""
        first, found = futures[0], {}
        tables = [future.conformed_to(table) for future in futures] if len(futures) > 1 else []
        for name in table.regressors if tables else ():
            each = [own.regressors[name] for own in tables]
            if all(np.array_equal(x, each[0], True) for x in each):
                continue
            if name in self.joined:
                raise InputError(f"{name!r} is forecast with the factors, so it takes no members")
            values = np.array(each)
            for extreme in (np.fmin, np.fmax) if self.is_screened else ():
                check_future(name, extreme.reduce(values), table.regressors[name], first)
            found[name] = values.reshape(len(futures), len(first), -1)
        if not found:
            return None
        is_empty = np.any([np.isnan(x).all(axis=(1, 2)) for x in found.values()], axis=0)
        if is_empty.any() and not is_empty.all():
            warn(f"left out {counted(is_empty.sum(), 'member')} with no values for the forecast")
            return Members(found).only(~is_empty)
        return Members(found)


def _notes(
    futures: dict[tuple[str, str], Future], whole: Table, rows: slice, is_wanted: np.ndarray
) -> tuple[str, ...]:
    """How the past-only regressors were forecast. It warns where a feed seems to have failed."""
    drawn, exact, missed = set(), set(), {}
    for (series, name), future in futures.items():
        if name not in whole.past_only:
            continue
        is_drawn, cells = np.zeros(is_wanted.shape, bool), whole.domain.by_series[series][0]
        is_drawn[:, cells] = future.is_drawn & is_wanted[:, cells]
        has_feed = (series, name) in whole.archive or (is_drawn != is_wanted)[:, cells].any()
        is_drawn &= ~skipped_cells(whole[rows], is_drawn & has_feed)
        if is_drawn.any() and has_feed:
            when = first_cell(
                whole[rows], is_drawn if future.values.shape[2] > 1 else is_drawn.any(1)
            )
            missed[name] = (
                f"{name!r} has no forecast at {when}, so what it lacks is drawn from its own past"
            )
        elif is_drawn.any():
            drawn.add(repr(name))
        elif future.is_stale:
            missed[name] = f"the latest forecast of {name!r} is missing, so an older one is used"
        if future.is_exact:
            exact.add(repr(name))
    notes = []
    for note in missed.values():
        warn(note := f"{note}, and the bands are wider")
        notes.append(f"{note[0].upper()}{note[1:]}.")
    if names := enumerated(sorted(drawn) or [""]):
        notes.append(f"The future of {names} is drawn from the past, which the bands allow for.")
    if names := enumerated(sorted(exact) or [""]):
        notes.append(
            f"The bands take the forecast of {names} as exact. To allow for its errors, give an "
            f"ensemble, or a week or more of past forecasts in {Option('archive')}."
        )
    return tuple(notes)


def what_a_test_knew(table: Table, names: Sequence[str], first_origin: int) -> list[str]:
    """A sentence for each way in which a test from this origin on knew the regressors."""
    start = moments(table.times[max(first_origin - 1, 0) :][:2])[-1]
    issued = {name: x.issued.min() for (_, name), x in table.archive.items() if len(x.issued)}
    end = moments(table.to_last_value().times[-1:])[0]
    ways: dict[str, list[str]] = {}
    for name in names:
        began, is_past_only = issued.get(name, np.inf), name in table.past_only
        if began < start:
            way = "The test took {} as forecast at the time."
        elif began < end:
            before = "drew it from its past" if is_past_only else "knew it in advance"
            way = "The test took {} as forecast at the time since the archive began"
            way += f", and before that {before}."
        elif is_past_only:
            way = "The test did not know {} in advance, and drew that from the past."
        else:
            way = "The test knew {} in advance, so a forecast that does not will do worse."
        ways.setdefault(way, []).append(repr(name))
    return [way.format(enumerated(names)) for way, names in ways.items()]
