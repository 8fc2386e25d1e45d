"""MAT files of versions 4 to 7. Version 7.3 is HDF5."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.formats.arrays import Arrays


def load(path: Path) -> Arrays:
    """The variables, with the fields of structures as ``mesh.P`` and the entries of cell arrays as ``U{2}``."""
    found = Arrays("MAT")
    with path.open("rb") as file:
        for _, shape, _ in whosmat(file):
            limits.check_shape(shape)
        file.seek(0)
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            _add(found, name, value)
    return found


def _add(found: Arrays, name: str, value: object) -> None:
    if type(value) is not np.ndarray:  # sparse matrices, objects and function handles
        return
    if not value.dtype.hasobject:
        found.add(name, value)
        return
    for number, entry in enumerate(value.ravel(order="F"), 1):
        if value.dtype.names is None:
            _add(found, f"{name}{{{number}}}", entry)
        for child in value.dtype.names or ():
            _add(found, f"{name}({number}).{child}" if value.size > 1 else f"{name}.{child}", entry[child])
