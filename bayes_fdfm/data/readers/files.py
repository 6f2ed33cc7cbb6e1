"""From a file's bytes to rows of cells, or to a table if the format has one."""

from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.readers.hdf5 import check_self_contained
from bayes_fdfm.data.readers.sheets import Sheet
from bayes_fdfm.data.readers.text import TextTable, read_text
from bayes_fdfm.data.readers.workbooks import read_workbook
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.remedies import Option


def open_file(
    path: Path, notes: list[str], encoding: str | None, sheet: str | int | None, value: str | None
) -> Sheet | TextTable | pd.DataFrame | xr.DataArray:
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
        if magic == b"\x89HDF":
            check_self_contained(path)
            return _netcdf(path, "h5netcdf", value)
        if magic in (b"CDF\x01", b"CDF\x02"):
            return _netcdf(path, "scipy", value)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return read_workbook(path.read_bytes(), sheet, notes)
        return read_text(path.read_bytes(), encoding, notes)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"cannot read {str(path)!r}, which may be damaged: {error}") from error


def _parquet(path: Path) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata

    about = read_metadata(path)
    limits.check_cells(about.num_rows * about.num_columns)
    return pd.read_parquet(path)


def _netcdf(path: Path, engine: str, value: str | None) -> xr.DataArray:
    with xr.open_dataset(path, engine=engine) as data:
        ranks = (x.ndim for x in data.values() if x.ndim <= 3)
        rank = max(ranks, default=1)
        tables = [name for name, variable in data.items() if variable.ndim == rank]
        chosen = [name for name in tables if value is None or str(name).lower() == value.lower()]
        if len(chosen) != 1:
            asked = "" if value is None else f"there is no variable {value!r}; "
            raise InputError(
                f"{asked}the file's {rank}-D variables are: {listing(tables) or 'none'}; choose "
                f"one with {Option('value')}, or open a saved fit with load"
            )
        limits.check_cells(data[chosen[0]].size)
        return data[chosen[0]].load()
