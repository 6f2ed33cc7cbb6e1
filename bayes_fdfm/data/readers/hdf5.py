"""Refusing an HDF5 file that would make its reader open other files."""

from pathlib import Path

import h5py

from bayes_fdfm.errors import InputError


def check_self_contained(path: str | Path) -> None:
    """Raise `InputError` if the file has an external link, external storage or a virtual array."""
    with h5py.File(path, "r") as file:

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
