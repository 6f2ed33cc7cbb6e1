"""From a file's bytes to rows of cells, or to a table if the format has one."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.dates import looks_like_time
from bayes_fdfm.data.numbers import looks_like_value
from bayes_fdfm.errors import InputError, listing

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DELIMITERS = ["\t", ";", "|", ",", " "]


class Sheet(NamedTuple):
    """Rows of stripped text or spreadsheet values, and what separated them in a text file."""

    rows: list[list[Any]]
    delimiter: str | None


def open_file(
    path: Path, notes: list[str], encoding: str | None, sheet: str | int | None, value: str | None
) -> Sheet | pd.DataFrame | xr.DataArray:
    """Read a file according to its first bytes, whatever its name says."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
    if size > limits.FILE_BYTES:
        raise InputError(f"the file has {size:,} bytes, above the limit of {limits.FILE_BYTES:,}")
    try:
        if magic == b"PAR1":
            return _parquet(path)
        if magic == b"\x89HDF" or magic in (b"CDF\x01", b"CDF\x02"):
            return _netcdf(path, "h5netcdf" if magic == b"\x89HDF" else "scipy", value)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return _excel(path, sheet, notes)
        return _text(_decode(path.read_bytes(), encoding, notes))
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"cannot read {str(path)!r}, which may be damaged: {error}") from error


def _parquet(path: Path) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata

    about = read_metadata(path)
    _check_cells(about.num_rows * about.num_columns)
    return pd.read_parquet(path)


def _netcdf(path: Path, engine: str, value: str | None) -> xr.DataArray:
    with xr.open_dataset(path, engine=engine) as data:
        tables = [name for name, variable in data.items() if variable.ndim == 2]
        chosen = [name for name in tables if value is None or str(name).lower() == value.lower()]
        if len(chosen) != 1:
            raise InputError(
                f"the file's 2-D variables are: {listing(tables) or 'none'}; choose one "
                "with value=, or open a saved fit with load"
            )
        _check_cells(data[chosen[0]].size)
        return data[chosen[0]].load()


def _excel(path: Path, sheet: str | int | None, notes: list[str]) -> Sheet:
    with pd.ExcelFile(io.BytesIO(path.read_bytes())) as book:
        if isinstance(sheet, str) and sheet not in book.sheet_names:
            raise InputError(f"no sheet is called {sheet!r}; choose {listing(book.sheet_names)}")
        wanted = book.sheet_names if sheet is None else [sheet]
        tables = pd.read_excel(book, wanted, header=None, dtype=object, keep_default_na=False)
    filled = {name: table for name, table in tables.items() if len(table) > 2}
    name = max(filled or tables, key=lambda name: tables[name].size)
    if len(filled) > 1:
        notes.append(f"read the largest sheet, {name!r}; choose another with sheet=")
    cells = tables[name].fillna("").to_numpy().tolist()
    return Sheet([[c.strip() if isinstance(c, str) else c for c in row] for row in cells], None)


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(f"cannot decode the file as {encoding}: {error}") from None
        notes.append(
            "the file is not UTF-8, so read it as Windows-1252; change that with encoding="
        )
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError("the file is neither text nor Excel, Parquet or netCDF")
    return re.sub("[\ufeff\u200b\x1a\0]", "", text)


def _text(text: str) -> Sheet:
    lines = re.split(r"\r\n|\r|\n", text)
    if re.fullmatch(r'"?sep=."?\W*', lines[0], flags=re.IGNORECASE):  # Excel's own hint
        lines[0] = ""
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError("the file is empty")
    sample = [filled[i] for i in np.unique(np.linspace(0, len(filled) - 1, 40).astype(int))]
    delimiter = max(_DELIMITERS, key=lambda candidate: _tidiness(_split(sample, candidate)))
    _check_cells(len(filled) * int(np.median([len(row) for row in _split(sample, delimiter)])))
    return Sheet(_split(lines, delimiter), delimiter)


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _tidiness(rows: list[list[str]]) -> float:
    """How much of a sample splits into several plain cells, to the nearest quarter."""
    shares = [
        np.mean([looks_like_value(cell) or looks_like_time(cell) for cell in row])
        for row in rows
        if len(row) > 1
    ]
    return round(4 * sum(share >= 0.3 for share in shares) / len(rows))


def _check_cells(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(f"the file has {count:,} cells, above the limit of {limits.CELLS:,}")
