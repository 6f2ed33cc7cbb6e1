"""Cutting written times into a date, a time of day and an offset from UTC.

A long series has few distinct dates and few times of day, so each part is then cheap to read.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_fdfm.errors import InputError

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_ZONE = r"Z|[+-]\d\d(?::?\d\d)?|\(?[A-Z]{3,4}\)?"
# An interval's label goes on to its end, which is not needed.
_END = r"\s*(?:[-–/]|to).*:\d\d.*"
_STAMP = rf"^\s*(?P<date>.*?\d)[\sT,]+(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?(?:{_END})?\s*$"


class Stamps(NamedTuple):
    """Each label's parts. One with no time of day is all date."""

    dates: pd.Index
    clock: np.ndarray  # since midnight; 24:00 is a whole day
    offset: np.ndarray | None  # from UTC, if every label has one


def split(labels: pd.Index) -> Stamps:
    """The parts of labels that are all text."""
    text = pa.array(labels, pa.string())
    parts = pc.extract_regex(text, _STAMP)
    date, clock, zone = (pc.struct_field(parts, name) for name in ("date", "clock", "zone"))
    codes, clocks = pd.factorize(pc.fill_null(clock, "0:00").to_pandas())
    places, zones = pd.factorize(pc.fill_null(zone, "").to_pandas())
    offsets = [_offset(name) for name in zones]
    is_zoned = None not in offsets and len(zones) <= 3  # more are the ends in 01:00-02:00
    return Stamps(
        pd.Index(pc.coalesce(date, text).to_pandas()),
        np.array([time_of_day(each) for each in clocks])[codes],
        np.array(offsets, "m8[m]")[places] if is_zoned else None,
    )


def time_of_day(text: str) -> np.timedelta64:
    """The time since midnight at which a clock reading, or an interval of two, begins."""
    found = re.match(r"(\d\d?):(\d\d)(?::([\d.,]+))? ?([ap]m)?", text.strip().lower())
    if not found or (int(found[1]), int(found[2])) > (24, 0) or int(found[2]) > 59:
        raise InputError(f"cannot read {text!r} as a time of day; correct it")
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    seconds = 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
    return np.timedelta64(round(1e6 * seconds), "us")


def _offset(zone: str) -> int | None:
    """In minutes. A zone's abbreviation is too ambiguous to give one."""
    if found := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", zone):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))
    return 0 if zone in ("Z", "UTC", "GMT") else None
