"""HDF5 files, and MAT files of version 7.3."""

from pathlib import Path

import h5py
import numpy as np

from mevi_fenics.io.readers import limits
from mevi_fenics.io.readers.formats.arrays import Arrays
from mevi_fenics.io.readers.naming import lengths

_UNIT_ATTRIBUTES = ("unit", "units", "Unit", "Units", "length_unit")


def load(path: Path) -> Arrays:
    """Every dataset by its path. Links to other files are not followed."""
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"
    found = Arrays("MAT" if is_matlab else "HDF5")
    with h5py.File(path, "r", locking=False) as file:
        if "VTKHDF" in file:
            from mevi_fenics.io.readers.formats import vtk

            return vtk.load(path, ".vtkhdf")
        members: list[tuple[str, h5py.HLObject]] = []
        file.visititems(lambda name, member: members.append((name, member)))
        datasets = {
            name: m for name, m in members if isinstance(m, h5py.Dataset) and m.shape is not None and name[0] != "#"
        }
        limits.check_bytes(sum(dataset.nbytes for dataset in datasets.values()))
        for name, dataset in datasets.items():
            array = values(dataset)
            if is_matlab:
                name = name.replace("/", ".")
                is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
                array = np.array("".join(map(chr, array.ravel()))) if is_text else array.T  # MATLAB is column-major
            found.add(name, array)
            if unit := _unit(dataset) or lengths.known(_unit(dataset.parent) or _unit(file) or ""):
                found.units[name] = unit
    return found


def values(dataset: h5py.Dataset) -> np.ndarray:
    """A dataset's numbers, with a pair of real and imaginary fields as complex ones."""
    limits.check_shape(dataset.shape)
    array = np.asarray(dataset[()])
    if array.dtype.names in (("real", "imag"), ("re", "im")):
        real, imaginary = array.dtype.names
        return array[real] + 1j * array[imaginary]
    return array


def _unit(member: h5py.HLObject) -> str | None:
    for key in _UNIT_ATTRIBUTES:
        if key in member.attrs and np.size(member.attrs[key]) == 1:
            text = np.asarray(member.attrs[key]).item()
            return text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return None
