"""Data files in, observations out."""

from os import PathLike
from typing import Any

import numpy as np

from mevi_fenics.errors import InputError
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.model.observations import Observations


def read(path: str | PathLike[str], **options: Any) -> Observations:
    """Read a comma-separated table. The options are the fields of `ReadOptions`."""
    unit = ReadOptions(**options).length_unit
    try:
        with open(path) as file:
            header = [name.strip().rstrip("]").split(" [") for name in file.readline().split(",")]
            table = dict(zip((name[0] for name in header), np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    for axis in "xyz":
        if f"u{axis}_real" in table:
            table[f"u{axis}"] = table[f"u{axis}_real"] + 1j * table[f"u{axis}_imag"]
    components = tuple(i for i, axis in enumerate("xyz") if f"u{axis}" in table)
    if not components or "x" not in table or "y" not in table:
        raise InputError(f"{path} needs the columns x, y, and ux or uy.")
    return Observations(
        np.column_stack([table[axis] for axis in "xyz" if axis in table]),
        np.column_stack([table["u" + "xyz"[i]] for i in components]),
        components=components,
        length_unit=header[0][1] if len(header[0]) > 1 else unit,
    )
