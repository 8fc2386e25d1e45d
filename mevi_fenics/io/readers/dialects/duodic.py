"""Results of DuoDIC and MultiDIC: the positions of the same points in each frame, with NaN where one failed."""

import re
from typing import TYPE_CHECKING

from mevi_fenics.io.readers.naming.assembly import Column, assemble
from mevi_fenics.io.readers.options import ReadOptions
from mevi_fenics.io.readers.samples import Samples

if TYPE_CHECKING:
    from mevi_fenics.io.readers.formats.arrays import Arrays


def frames(source: "Arrays", options: ReadOptions) -> list[Samples]:
    """The entries of ``Points3D``. The displacements beside them are only their differences."""
    found = []
    for name, points in source.arrays.items():
        if not options.variables and re.fullmatch(r"(\w+\.)?Points3D\{\d+\}", name) and points.shape[1:] == (3,):
            columns = {axis: Column(name, points[:, n].astype(float), source.unit) for n, axis in enumerate("xyz")}
            samples = assemble(columns, options)
            samples.format, samples.name = "DuoDIC MAT", name.rpartition(".")[2]
            found.append(samples)
    return found
