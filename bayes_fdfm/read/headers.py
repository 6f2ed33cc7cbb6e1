"""Grid positions from column headers."""

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_UNITS = {  # spelling: the size, and the unit it is converted to
    r"d|days?": (12 / 365.25, "months"),
    r"w|wks?|weeks?": (84 / 365.25, "months"),
    r"m|mos?|mths?|months?|[ヶケかカ]月": (1, "months"),
    r"y|yrs?|years?|年": (12, "months"),
    r"mins?|minutes?": (1, "minutes"),
    r"h|hrs?|hours?": (60, "minutes"),
}
_SERIES_CODES = [  # FRED's and the Federal Reserve's names for yields
    (r"[dw]?gs(\d+)mo?", 1),
    (r"[dw]?gs(\d+)(?:yr)?", 12),
    (r"(?:h15/h15/)?riflgfcm(\d+)_n\.\w+", 1),
    (r"(?:h15/h15/)?riflgfcy(\d+)_n\.\w+", 12),
]
_YEARS = r"(?: ?(?:years?|yrs?|y|歳)(?: old)?)"
_AGES = [  # each gives the lower end, or else the one age that it names
    rf"(?:y_?lt|under |less than |< ?)\d+{_YEARS}?()",
    r"y_?(?:ge)?(\d+)(?:[-t]\d+)?",  # Eurostat's and SDMX's codes
    rf"(?:aged? |from )?(\d+) ?(?:[-–]|to) ?\d+{_YEARS}?",
    rf"(?:aged? )?(\d+){_YEARS}?(?: ?\+| (?:and|or) (?:over|older|above|more)){_YEARS}?",
    rf"(?:aged? )?(\d+){_YEARS}?(?: ?-| plus| (?:and|or) (?:under|younger|below|less)){_YEARS}?",
    rf"(?:[<>]=|[≤≥>]|up to|over) ?(\d+){_YEARS}?",
    rf"aged? (\d+){_YEARS}?",
]
# Numbers that would be absurd as years, as in ZC025YR and ZC1000YR.
_HUNDREDTHS = r".*(?<![\d.,])(0\d\d+|[2-9]\d\d|\d{4})_?(y|yrs?)"
_MONTHS = "january february march april may june july august september october november december"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian files have
# Without \S or \w, pandas leaves the matching of a column to Arrow, which is far faster.
_TOTAL = r"([^ ]+ )?(sub-?|grand )?totals?( .*)?|all( ages| years)?|sum|average|(ins)?gesamt|summe"
# The words of maturities and age groups in other languages.
_IN_ENGLISH = {
    r"(?<![a-z])(jahren?|jahr|jährige|jaar|ans?|années?|años?|anos?|anni|anno)\b": "years",
    r"(?<![a-z])(monaten?|monat|mon(?=\.)|mois|mes|mês|meses|mes[ei]|maand|maanden)\b": "months",
    r"(?<![a-z])(wochen?|semaines?|semanas?|settiman[ae]|weken)\b": "weeks",
    r"(?<![a-z])(tagen?|tag|jours?|d[ií]as?|giorn[oi]|dagen)\b": "days",
    r"\b(bis unter|bis|à|a|tot)\b(?= \d)": "to",
    r"^(unter|moins d[e']|menos de|menores de|meno di) ?": "under ",
    r"\bun(?= years)": "1",
    r"^(\d+) years (?:et|und|y|and) (\d+) months$": r"\1y\2m",
    r"^(von|de|da)\b": "from",
    r"\b(und mehr|und älter|(ou|et) plus|y más|o más|e (più|oltre))$": "and over",
    r"^(?:from )?(\d+) y más years": r"\1 years and over",
    r"^from (\d+ years and over)": r"\1",
    r"(?<=\d)-years": " years",
}
_AGE_TITLE = r"\b([aâ]ges?|alter\w*|edad|età)\b"
_CYCLES = {"minutes after midnight": 1440, "month of the year": 12}


def parse_position(header: Hashable) -> tuple[float, str] | None:
    """The position that one header names and its unit (empty for a bare number), or None."""
    if isinstance(header, Real):
        return (float(header), "") if np.isfinite(float(header)) else None
    text = _in_english(str(header))
    text = re.sub(r"\s*(\(.*\)|\[.*\])$", "", text)
    text = text.replace("−", "-").split(": ")[0]  # SDMX may write a code, then its label
    if found := re.fullmatch(
        r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)(?:\+| ?[-–] ?\d*)?", text
    ):
        return float(found[1].replace(",", ".")), ""
    if found := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?(?: ?[-–] ?\d\d?:\d\d)?", text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        return 60 * hour + int(found[2]) + int(found[3] or 0) / 60, "minutes after midnight"
    for number, name in enumerate(_MONTHS.split(), 1):
        if len(text) >= 3 and name.startswith(text.rstrip(".")):
            return number, "month of the year"
    for spelling, (size, unit) in _UNITS.items():
        if found := re.fullmatch(rf"(?:[a-z]+_)?{_NUMBER}[-_ ]?(?:{spelling})\.?", text):
            return float(found[1].replace(",", ".")) * size, unit
    if found := re.fullmatch(r"(?:[a-z]+_)?(\d+)y(\d+)m", text):
        return 12 * float(found[1]) + float(found[2]), "months"
    for pattern in _AGES:
        if found := re.fullmatch(pattern, text):
            return float(found[1] or 0), "years"
    for code, size in _SERIES_CODES:
        if found := re.fullmatch(code, text):
            return float(found[1]) * size, "months"
    return None


@lru_cache(4096)
def _in_english(header: str) -> str:
    text = " ".join(header.translate(_FULL_WIDTH).lower().split())
    for pattern, english in _IN_ENGLISH.items():
        text = re.sub(pattern, english, text)
    return text


def is_total(label: Hashable) -> bool:
    """Whether a label marks a sum or an average of other rows or columns."""
    return isinstance(label, str) and bool(re.fullmatch(_TOTAL, label.strip(" :").lower()))


def are_blank_or_totals(labels: pd.Index) -> np.ndarray:
    """Which labels are missing, empty or totals. A long file has too many to ask `is_total`."""
    labels = labels.to_flat_index()
    if labels.dtype.kind not in "OU":
        return labels.isna()
    pattern = f"(?i)[ :]*(?:{_TOTAL})?[ :]*"
    return labels.isna() | np.asarray(labels.astype(str).str.fullmatch(pattern, na=False), bool)


def parse_grid(
    headers: Sequence[Hashable], notes: list[str], title: Hashable = None
) -> tuple[np.ndarray, str]:
    """The positions that the headers name and their unit, or the names themselves for a panel.

    `title` is what the table calls them, if anything.
    """
    if odd := [header for header in headers if re.fullmatch(_HUNDREDTHS, str(header).lower())]:
        raise InputError(
            f"the number in column {odd[0]!r} may be years or hundredths of a year; give the "
            f"positions with {Option('grid', ...)}"
        )
    parsed = _with_ages(headers, [parse_position(header) for header in headers], str(title).lower())
    positions = [item for item in parsed if item is not None]
    advice = (
        f"choose the curve's columns with {Option('columns', ...)} or give positions with "
        f"{Option('grid', ...)}"
    )
    if len(positions) < len(headers):
        if (numbers := _numbered(headers)) is not None:
            notes.append(f"took grid positions from the numbers in headers such as {headers[0]!r}")
            return numbers, ""
        if 2 * len(positions) < len(headers):
            notes.append(
                "the headers name no positions, so the columns form an unordered panel; give any "
                f"positions with {Option('grid', ...)}"
            )
            return as_names(headers), ""
        raise InputError(f"column {headers[parsed.index(None)]!r} names no grid position; {advice}")
    units = [unit for _, unit in positions]
    if len(set(units)) > 1:
        other = headers[[unit != units[0] for unit in units].index(True)]
        raise InputError(f"columns {headers[0]!r} and {other!r} are in different units; {advice}")
    grid = np.array([value for value, _ in positions], dtype=float)
    unit = units[0]
    if unit in _CYCLES and len(grid) > 3 and (np.diff(grid) < 0).sum() == 1:
        # A day that ends at 00:00, or a year from July to June, stays in its own order.
        steps = np.diff(grid) % _CYCLES[unit]
        if (steps == steps[0]).all():
            grid = grid[0] + steps[0] * np.arange(len(grid))
            notes.append(f"counted on past the turn, so that {headers[-1]!r} is {grid[-1]:g}")
    if unit:
        notes.append(f"converted the headers to {unit}")
    return grid, unit


def _with_ages(
    headers: Sequence[Hashable], parsed: list[tuple[float, str] | None], title: str
) -> list[tuple[float, str] | None]:
    """The parsed positions, with "5 years" in years if it is an age and in months if a maturity."""
    words = [_in_english(str(header)) for header in headers]
    if re.search(_AGE_TITLE, title) and parsed[0] and re.fullmatch(r"-\d+", words[0]):
        parsed = [(-parsed[0][0], ""), *parsed[1:]]  # "-14" is up to 14
    in_years = [bool(re.fullmatch(rf"\d+{_YEARS}", word)) for word in words]
    years = [p[0] / 12 for p, chosen in zip(parsed, in_years, strict=True) if p and chosen]
    units = {p[1] for p, chosen in zip(parsed, in_years, strict=True) if p and not chosen}
    if not units <= {"", "years"} or re.search(r"matur|tenor|term|laufzeit|plazo", title):
        return parsed
    are_ages = "years" in units or bool(years and re.search(_AGE_TITLE, title))
    if years and not units and "year" in words[0]:
        is_lifetime = max(years) > 50 and np.diff(np.sort(years)).max(initial=0) <= 5
        are_ages = are_ages or not 0 < min(years) < 15 or is_lifetime
    if not are_ages:
        return parsed
    return [
        p and (p[0] / (12 if chosen else 1), "years")
        for p, chosen in zip(parsed, in_years, strict=True)
    ]


def plainly_spaced(cells: pd.Series) -> pd.Series:
    """Cells as text, without the no-break and doubled spaces that pasting leaves in names."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Series(np.array([one_space(x) for x in distinct], object)[codes], cells.index)


def one_space(name: object) -> str:
    """A name with one plain space between its words, and none around them."""
    return " ".join(str(name).split())


def as_names(headers: Sequence[Hashable]) -> np.ndarray:
    """The labels of a panel's columns."""
    return np.array([str(header).strip() for header in headers], dtype=object)


def _numbered(headers: Sequence[Hashable]) -> np.ndarray | None:
    """The numbers in headers that differ in nothing else: ``age_0, age_1``."""
    found = [
        re.fullmatch(r"(\D*?)(\d+(?:\.\d+)?)\+?(\D*)", str(h).strip().lower()) for h in headers
    ]
    matches = [match for match in found if match]
    if len(matches) < len(headers) or len({(match[1], match[3]) for match in matches}) > 1:
        return None
    return np.array([float(match[2]) for match in matches])
