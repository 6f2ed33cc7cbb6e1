"""A long-term rate of mortality improvement, imposed on a projection as an assumption."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np

from bayes_fdfm.errors import InputError, check_positive
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import years_of
from bayes_fdfm.table.domain import Domain

_MOST = 0.1


@dataclass(frozen=True)
class Improvement:
    """An assumed long-term rate of fall in death rates, as in the CMI's model.

    The first year keeps the fit's own pace at each age. The long-term rate then takes over, along
    an S-shaped curve. All the paths move alike, so on the log scale the bands keep their width.

    Parameters
    ----------
    rate : float
        Such as 0.015.
    years : float
        After so many, only the long-term rate is left.
    taper : (age, age)
        Between these ages, that rate falls evenly to nothing.

    Examples
    --------
    >>> slowly = bf.Improvement(0.015, years=40)
    """

    rate: float
    _: KW_ONLY
    years: float = 20
    taper: tuple[float, float] = (85, 110)

    def __post_init__(self) -> None:
        if isinstance(self.rate, bool) or not (
            isinstance(self.rate, Real) and abs(self.rate) <= _MOST
        ):
            raise InputError(
                f"{Option('improvement')} is a yearly fraction, such as 0.015, not {self.rate!r}"
            )
        check_positive("years", self.years)
        if np.shape(self.taper) != (2,) or not 0 <= self.taper[0] < self.taper[1]:
            raise InputError(
                f"taper must be two rising ages, such as (85, 110), not {self.taper!r}"
            )

    @classmethod
    def of(cls, given: "float | Improvement") -> "Improvement":
        return given if isinstance(given, Improvement) else cls(given)

    def __str__(self) -> str:
        return (
            f"It is assumed that death rates fall by {100 * self.rate:g}% a year in the long run, "
            f"which is reached over {self.years:g} years, and tapers to nothing between the ages "
            f"of {self.taper[0]:g} and {self.taper[1]:g}."
        )


def improved(
    paths: np.ndarray, cells: Domain, times: np.ndarray, improvement: float | Improvement
) -> np.ndarray:
    """(path, ..., row, cell) rates, moved so that the mean of their logs converges as assumed."""
    assumed, years = Improvement.of(improvement), years_of(times)
    check_yearly_rates(cells, times, paths)
    if (paths <= 0).any():
        raise InputError(
            f"an improvement needs rates above zero; fit with {Option('transform', 'log')}"
        )
    own = np.diff(np.log(paths).mean(axis=0), axis=-2)
    long_run = np.log1p(-assumed.rate * np.interp(cells.grid, assumed.taper, [1, 0]))
    progress = np.minimum((years[1:] - years[0]) / assumed.years, 1)[:, None]
    moves = progress**2 * (3 - 2 * progress) * (np.diff(years)[:, None] * long_run - own)
    return paths * np.exp(np.insert(moves.cumsum(axis=-2), 0, 0, axis=-2))


def check_yearly_rates(cells: Domain, times: np.ndarray, values: np.ndarray) -> None:
    """Refuse what cannot be death rates by age, a year or more apart."""
    are_ages = len(cells.sides) == 1 and cells.axes[-1].could_be_ages()
    if not are_ages or (np.diff(years_of(times)) < 1).any() or np.nanmean(values) <= 0:
        raise InputError(
            "this is for death rates, not their logs, with a curve by age for each year"
        )
