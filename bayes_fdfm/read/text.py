"""Delimited text: its encoding, its separator, and the habits of some agencies."""

import csv
import re
from typing import NamedTuple

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.dates import PLAIN_STAMP, is_date, looks_like_time
from bayes_fdfm.read.numbers import looks_like_value
from bayes_fdfm.read.sheets import EPOCH, Sheet
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits

# Given every encoding to choose from, a detector garbles Western headers above many numbers.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_DELIMITERS = ["\t", ";", "|", ",", " "]
_MANY_LINES = 20_000


class TextTable(NamedTuple):
    """Cells that are already under their header, and what is known of how they were written."""

    cells: pd.DataFrame
    delimiter: str | None
    epoch: str = EPOCH


def read_text(raw: bytes, encoding: str | None, notes: list[str]) -> Sheet | TextTable:
    """The cells of a text file."""
    text = _decode(raw, encoding, notes)
    if (table := _long_and_tidy(text)) is not None:
        return table
    lines = re.split(r"\r\n|\r|\n", text)
    if re.fullmatch(r'"?sep=."?\W*', lines[0], flags=re.IGNORECASE):  # Excel's own hint
        lines[0] = ""
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError("the file is empty")
    sample = [filled[i] for i in np.unique(np.linspace(0, len(filled) - 1, 40).astype(int))]
    is_packed = re.search(r"\\time(_period)?\s*\t", filled[0].lower())
    delimiter = "\t" if is_packed else _delimiter(sample)
    limits.check_cells(
        len(filled) * int(np.median([len(row) for row in _split(sample, delimiter)]))
    )
    return (
        _eurostat(_split(filled, "\t"), notes)
        if is_packed
        else Sheet(_split(lines, delimiter), delimiter)
    )


def _long_and_tidy(text: str) -> TextTable | None:
    """Many dated rows under one line of names, and nothing else, need no search line by line."""
    if (n_lines := text.count("\n")) < _MANY_LINES:
        return None
    sample = text[:20_000].splitlines()[:-1][:40]
    delimiter = _delimiter(sample) if len(sample) > 1 else " "
    header, *rows = _split(sample, delimiter) or [[]]
    key = next((j for row in rows[:1] for j, cell in enumerate(row) if is_date(cell)), None)
    if (
        delimiter == " "
        or key is None
        or len(header) != len(rows[0])
        or looks_like_time(header[key])
    ):
        return None
    limits.check_cells(n_lines * len(header))
    # Between commas, a plain number can be read in only one way. So can a plain timestamp.
    plain = rf"{PLAIN_STAMP}|-?\d+\.\d*|-?[1-9]\d*" if delimiter == "," else PLAIN_STAMP
    as_text = {f"f{j}": pa.string() for j, x in enumerate(rows[0]) if not re.fullmatch(plain, x)}
    try:
        table = arrow.read_csv(
            pa.BufferReader(text.encode()),
            arrow.ReadOptions(skip_rows=1, autogenerate_column_names=True),
            arrow.ParseOptions(delimiter=delimiter),
            arrow.ConvertOptions(column_types=as_text, null_values=[""]),
        )
    except pa.ArrowInvalid:
        return None
    columns = [pc.utf8_trim_whitespace(x) if x.type == pa.string() else x for x in table.columns]
    times = columns[key]
    is_dated = times.type != pa.string() or pc.all(pc.match_substring_regex(times, r"^\d")).as_py()
    if len(columns) != len(header) or "" in header or times.null_count or not is_dated:
        return None
    cells = pa.table(columns, table.column_names).to_pandas()
    return TextTable(cells.set_axis(header, axis=1), delimiter)


def _eurostat(rows: list[list[str]], notes: list[str]) -> TextTable:
    """A long table from Eurostat's: codes packed in the first column, times across, and flags."""
    (packed, *times), *body = rows
    names = packed.split("\\")[0].split(",")
    if any(len(row) != len(times) + 1 or row[0].count(",") != len(names) - 1 for row in body):
        raise InputError(
            "some lines of this Eurostat file do not match its header; download it again"
        )
    cells = [
        (*row[0].split(","), *pair) for row in body for pair in zip(times, row[1:], strict=True)
    ]
    table = pd.DataFrame(cells, columns=[*names, "TIME_PERIOD", "OBS_VALUE"], dtype=object)
    values = table["OBS_VALUE"].str.replace(r"(?<=[\d:]) *@?[A-Za-z]+$", "", regex=True)
    if not values.equals(table["OBS_VALUE"]):
        notes.append("dropped the flags beside the values")
    return TextTable(table.assign(OBS_VALUE=values), ",")


def _delimiter(sample: list[str]) -> str:
    scores = {candidate: _tidiness(_split(sample, candidate)) for candidate in _DELIMITERS}
    if not any(scores.values()):  # as in a header alone
        return max(_DELIMITERS[:-1], key=sample[-1].count)
    return max(scores, key=scores.__getitem__)


def note_on_encoding() -> str:
    """What is said of a file whose encoding was guessed."""
    remedy = f"change that with {Option('encoding')}"
    return f"the file is not UTF-8, so it was read as Windows-1252; {remedy}"


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        if (found := charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS).best()) is None:
            raise InputError(
                "the file is neither text in UTF or Windows-1252, nor Excel, Parquet or netCDF; "
                f"name any other encoding with {Option('encoding')}"
            )
        if (encoding := found.encoding) == "cp1252":
            notes.append(note_on_encoding())
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"cannot decode the file as {encoding}: {error}") from None
    if "\0" in text.rstrip("\0"):
        raise InputError("the file is neither text nor Excel, Parquet or netCDF")
    for invisible in "\ufeff\u200b\x1a\0":
        text = text.replace(invisible, "")
    return text


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        # In fixed columns, a wide negative number runs into the one before it: 0.4-999.9.
        lines = [
            " ".join(re.sub(r"(?<=\d)-(?=\d+\.\d+(?![.\d]))", " -", line).split()) for line in lines
        ]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _tidiness(rows: list[list[str]]) -> float:
    """How much of a sample splits into several plain cells, to the nearest quarter."""
    shares = [
        np.mean([looks_like_value(cell) or looks_like_time(cell) for cell in row])
        for row in rows
        if len(row) > 1
    ]
    # SDMX's rows are mostly codes.
    is_sdmx = any(cell.startswith("OBS_VALUE") for cell in rows[0][1:])
    return round(4 * sum(share >= 0.3 or is_sdmx for share in shares) / len(rows))
