"""From a file's bytes to rows of cells, or to a table if the format has one."""

from pathlib import Path
from typing import BinaryIO

import h5py
import pandas as pd
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.sheets import Sheet
from bayes_fdfm.read.text import TextTable, read_text
from bayes_fdfm.read.workbooks import read_workbook
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.layout import Layout

_BLOCK = 2**24  # bytes


def check_self_contained(source: str | Path | BinaryIO, path: str | Path) -> None:
    """Raise `InputError` if the file has an external link, external storage or a virtual array."""
    with h5py.File(source, "r") as file:

        def outside(name: str, link: object) -> str | None:
            if not isinstance(link, h5py.HardLink):
                return None if isinstance(link, h5py.SoftLink) else name
            item = file[name]
            is_elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            return name if is_elsewhere else None

        if name := file.visititems_links(outside):
            raise InputError(
                f"{str(path)!r} keeps {name!r} in another file, which will not be opened; ask for "
                "a copy that holds all its own data"
            )


def open_file(
    path: Path, layout: Layout, notes: list[str]
) -> Sheet | TextTable | pd.DataFrame | xr.DataArray:
    """Read a file according to its first bytes. Its name says only whether it is compressed."""
    try:
        _check_size(path.stat().st_size)
        file = LocalFileSystem().open(str(path.resolve()), "rb", compression="infer")
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
    try:
        with file:
            return _contents(file, path, layout, notes)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"cannot read {str(path)!r}, which may be damaged: {error}") from error


def _contents(
    file: BinaryIO, path: Path, layout: Layout, notes: list[str]
) -> Sheet | TextTable | pd.DataFrame | xr.DataArray:
    magic = file.read(4)
    file.seek(0)
    if magic == b"PAR1":
        return _parquet(file)
    if magic == b"\x89HDF":
        check_self_contained(file, path)
        return _netcdf(file, "h5netcdf", layout)
    if magic in (b"CDF\x01", b"CDF\x02"):
        return _netcdf(file, "scipy", layout)
    raw = bytearray()
    while block := file.read(_BLOCK):
        raw += block
        _check_size(len(raw))
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return read_workbook(bytes(raw), layout.sheet, notes)
    return read_text(bytes(raw), layout.encoding, notes)


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"the file has {size:,} bytes, above the limit of {limits.FILE_BYTES:,}")


def _parquet(file: BinaryIO) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata

    about = read_metadata(file)
    limits.check_cells(about.num_rows * about.num_columns)
    return pd.read_parquet(file)


def _netcdf(file: BinaryIO, engine: str, layout: Layout) -> xr.DataArray:
    value, most_dims = layout.value, 3 + len(layout.where)
    file.seek(0)
    with xr.open_dataset(file, engine=engine) as data:
        ranks = (x.ndim for x in data.values() if x.ndim <= most_dims)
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
