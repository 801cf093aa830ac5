"""Copies arrays out of an HDF5 or netCDF file. An attribute is called "owner@name"."""

import errno
import re
from typing import Any

import numpy as np


def _opened(file: str) -> Any:
    import h5py

    try:
        return h5py.File(file)
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            return h5py.File(file, locking=False)  # some network file systems have no locks
        if "already open for write" in str(error):
            raise BlockingIOError from error
        raise


def arrays(file: str, kind: str, pattern: str, size: str = "") -> dict[str, Any]:
    """Return the dataset `pattern` if a `size` is given, or else all whose names match it."""
    if size:
        dataset = _opened(file)[pattern]
        if dataset.size != int(size):
            raise ValueError(f"{pattern} has {dataset.size} numbers, and not {size}")
        return {pattern: dataset[()]}
    found = {}

    def keep(name: str, item: Any) -> None:
        if re.match(pattern, name):
            if hasattr(item, "shape"):
                found[name] = item[...]
            attributes = item.attrs if kind == "HDF5" else item.__dict__
            for key in attributes:
                if key not in ("DIMENSION_LIST", "REFERENCE_LIST"):
                    found[f"{name}@{key}"] = attributes[key]

    if kind == "HDF5":
        _opened(file).visititems(keep)
    else:
        import netCDF4

        dataset = netCDF4.Dataset(file)
        dataset.set_auto_mask(False)
        for name, variable in dataset.variables.items():
            keep(name, variable)
    return {name: a for name, a in found.items() if not np.asarray(a).dtype.hasobject}
