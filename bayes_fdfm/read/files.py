"""From a file's bytes to rows of cells, or to a table if the format has one."""

import re
from pathlib import Path
from typing import IO
from zipfile import ZipFile, ZipInfo

import h5py
import pandas as pd
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.netcdf import read_netcdf
from bayes_fdfm.read.sheets import Sheet
from bayes_fdfm.read.text import TextTable, read_text
from bayes_fdfm.read.workbooks import read_workbook
from bayes_fdfm.table import limits
from bayes_fdfm.table.layout import Layout

_BLOCK = 2**24  # bytes
_ZIP = b"PK\x03\x04"
_ABOUT = r"read.?me|lies.?mich|lisez|l[eé]eme|licen[cs]e|meta.?dat"
_NO_TABLE = rf"/$|(^|/)(__macosx/|\.|{_ABOUT})|\.(pdf|html?|md|json|xml|png|zip)$"


def check_self_contained(source: str | Path | IO[bytes], path: str | Path) -> None:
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
        compression = None if path.suffix.lower() == ".zip" else "infer"
        file = LocalFileSystem().open(str(path.resolve()), "rb", compression=compression)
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
    file: IO[bytes], path: Path, layout: Layout, notes: list[str]
) -> Sheet | TextTable | pd.DataFrame | xr.DataArray:
    magic = file.read(4)
    file.seek(0)
    if magic == _ZIP and "[Content_Types].xml" not in (archive := ZipFile(file)).namelist():
        with archive, archive.open(_only_table(archive)) as member:
            return _contents(member, path, layout, notes)
    file.seek(0)
    if magic == b"PAR1":
        return _parquet(file)
    if magic == b"\x89HDF":
        check_self_contained(file, path)
        return read_netcdf(file, "h5netcdf", layout, notes)
    if magic in (b"CDF\x01", b"CDF\x02"):
        return read_netcdf(file, "scipy", layout, notes)
    raw = bytearray()
    while block := file.read(_BLOCK):
        raw += block
        _check_size(len(raw))
    if magic in (_ZIP, b"\xd0\xcf\x11\xe0"):
        return read_workbook(bytes(raw), layout.sheet, notes)
    return read_text(bytes(raw), layout.encoding, notes)


def _only_table(archive: ZipFile) -> ZipInfo:
    members = [x for x in archive.infolist() if not re.search(_NO_TABLE, x.filename.lower())]
    if len(members) != 1:
        names = listing(x.filename for x in members or archive.infolist())
        raise InputError(
            f"the archive holds {names}, and not one table; unpack it, and name a file"
        )
    _check_size(members[0].file_size)
    return members[0]


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"the file has {size:,} bytes, above the limit of {limits.FILE_BYTES:,}")


def _parquet(file: IO[bytes]) -> pd.DataFrame:
    from pyarrow.parquet import read_metadata

    about = read_metadata(file)
    limits.check_cells(about.num_rows * about.num_columns)
    return pd.read_parquet(file)
